import json
import os
import subprocess
import sys

from support.tools import wait_until

WITHOUT_COUNTS = """
import asyncio, runpy
from evswarm.agents._counts.reporting import Counted
Counted.send_counts = lambda *_: asyncio.sleep(0)
runpy.run_module("evswarm", run_name="__main__")
"""
"""For `python -c`: the command line, with EVs that send no counts."""


class Process:
    def __init__(self, command, folder, name, env=None):
        self._stdout, self._stderr = folder / f"{name}.out", folder / f"{name}.err"
        with self._stdout.open("wb") as stdout, self._stderr.open("wb") as stderr:
            self.popen = subprocess.Popen(
                [str(word) for word in command],
                cwd=folder,
                stdout=stdout,
                stderr=stderr,
                stdin=subprocess.DEVNULL,
                env={**os.environ, "COLUMNS": "100", **(env or {})},
            )

    @property
    def stdout(self):
        return self._stdout.read_text()

    @property
    def stderr(self):
        return self._stderr.read_text()

    def events(self, name):
        """The JSON log lines of one event."""
        lines = [line for line in self.stderr.splitlines(True) if line[0] + line[-2:] == "{}\n"]
        return [event for event in map(json.loads, lines) if event["event"] == name]

    def wait_for(self, name, count=1):
        def logged():
            running = self.popen.poll() is None
            found = self.events(name)
            assert running or len(found) >= count, f"ended before {name}:\n{self.stderr}"
            return len(found) >= count and found

        return wait_until(logged, f"the event {name}")

    def finish(self, status=0, timeout_s=90):
        code = self.popen.wait(timeout_s)
        assert code == status, f"exit status {code}:\n{self.stderr}"
        assert "Traceback" not in self.stderr, self.stderr
        return self

    def kill(self):
        self.popen.kill()
        self.popen.wait(10)


class Processes:
    def __init__(self, folder):
        self._folder = folder
        self._started = []

    def start(self, *command, env=None):
        self._started.append(Process(command, self._folder, f"process-{len(self._started)}", env))
        return self._started[-1]

    def evswarm(self, *arguments, env=None):
        return self.start(sys.executable, "-m", "evswarm", *arguments, env=env)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()


def sets(**keys):
    """`--set` options, with __ for each dot."""
    return [f"--set={key.replace('__', '.')}={value}" for key, value in keys.items()]
