"""The ways in which evswarm fails."""

import contextlib
import errno
import traceback
from collections.abc import Generator
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class EvswarmError(Exception):
    """The work could not be finished. The command line exits with status 1."""


class InputError(EvswarmError, ValueError):
    """A scenario, file, option or broker address is at fault. The command line exits with 2."""


class AlgorithmError(EvswarmError):
    """An `Algorithm` raised an exception, or gave an answer or a signal that cannot be used.

    The message names the EV or the transformer, and the round. The algorithm's own exception is
    the `__cause__`. If that was raised in another process, its traceback is in a note instead.
    """

    def __reduce__(self) -> tuple[object, ...]:
        # Pickling drops the cause, which a worker's parent must still be able to show.
        notes = [text] if (text := traceback_of(self)) else []
        return type(self), self.args, {"__notes__": notes}


def traceback_of(error: AlgorithmError) -> str:
    """The traceback of the algorithm's own exception, or nothing if it raised none."""
    notes = getattr(error, "__notes__", ())
    if notes or error.__cause__ is None:
        return "\n".join(notes)
    return "".join(traceback.format_exception(error.__cause__)).rstrip()


@contextlib.contextmanager
def during(run: str) -> Generator[None]:
    """Put the name of one run among many before the message of an `AlgorithmError`."""
    try:
        yield
    except AlgorithmError as error:
        error.args = (f"{run}: {error}",)
        raise


@contextlib.contextmanager
def naming_full_disk(path: Path) -> Generator[None]:
    """Put this path on the error for a full disk, as a failed write does not name its file."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM and error.filename is None:
            error.filename = str(path)
        raise
