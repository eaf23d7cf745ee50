"""The limit on open files, of which each connection takes one."""

import contextlib
import resource

from ...errors import InputError

SPARE_FILES = 100


def allow_open_files(connections: int) -> None:
    """Raise the limit on open files as far as needed, or raise `InputError`."""
    needed = connections + SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < needed:
        with contextlib.suppress(ValueError, OSError):
            return resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        raise InputError(
            f"this swarm needs {needed} open files, and the system allows {hard}:"
            " raise `ulimit -n`, or use --broker memory"
        )
    return None
