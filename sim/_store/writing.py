"""Files of a service. Cars matter more than files, so a failed write only warns."""

import contextlib
from collections.abc import Generator
from pathlib import Path

from ...agents._logs import log


class Writing:
    """Warns of a file's first failure, and says when it can be written again."""

    def __init__(self) -> None:
        self.failing: set[Path] = set()

    @contextlib.contextmanager
    def to(self, path: Path, *, proves_nothing: bool = False) -> Generator[None]:
        """Swallow an `OSError` of the block, which writes to this path."""
        try:
            yield
        except OSError as error:
            if path not in self.failing:
                self.failing.add(path)
                log.warning("cannot write", path=str(path), reason=error.strerror)
        else:
            if path in self.failing and not proves_nothing:
                self.failing.remove(path)
                log.info("writing again", path=str(path))
