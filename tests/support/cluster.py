"""A Dask scheduler and its workers, each a process of its own."""

import re
import sys

from support.tools import wait_until

_DASHBOARD = ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]


class Cluster:
    def __init__(self, processes, host="127.0.0.1", within=(), env=None):
        self._processes = processes
        options = [f"--host={host}", "--port=0", *_DASHBOARD]
        self.scheduler = self._start(within, "dask_scheduler", *options, env=env)
        self.address = _logged(self.scheduler, r"Scheduler at:\s+(\S+)")
        self.workers = {}

    def add_workers(self, *hosts, env=None):
        """Each host is an IP address, then the command that enters its namespace, if any."""
        options = [self.address, "--no-nanny", "--nthreads=1", *_DASHBOARD]
        started = [
            self._start(within, "dask_worker", *options, f"--host={ip}", env=env)
            for ip, *within in hosts
        ]
        for worker in started:
            _logged(worker, r"Registered to:\s+(\S+)")
            self.workers[_logged(worker, r"Start worker at:\s+(\S+)")] = worker
        return list(self.workers)[-len(started) :]

    def _start(self, within, module, *options, env=None):
        command = [*within, sys.executable, "-m", f"distributed.cli.{module}", *options]
        return self._processes.start(*command, env=env)


def _logged(process, pattern):
    def found():
        assert process.popen.poll() is None, process.stderr
        return re.search(pattern + r"\s", process.stderr)

    return wait_until(found, pattern)[1]
