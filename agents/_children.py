"""Child processes that cannot outlive a run."""

import asyncio
import contextlib
import shutil

_EXIT_TIMEOUT_S = 5.0


def die_with_parent(*command: str) -> list[str]:
    """The command, such that Linux ends it even if this process is killed outright."""
    setpriv = shutil.which("setpriv")
    return [setpriv, "--pdeathsig", "TERM", *command] if setpriv else list(command)


async def end_process(process: asyncio.subprocess.Process) -> None:
    """Ask a child process to end, and kill it if it does not."""
    try:
        with contextlib.suppress(ProcessLookupError, TimeoutError):
            process.terminate()
            await asyncio.wait_for(process.wait(), _EXIT_TIMEOUT_S)
    finally:
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
