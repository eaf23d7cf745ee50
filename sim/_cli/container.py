"""Makes a command in a container name paths and addresses as its user knows them on the host."""

import io
import re
import sys
from typing import cast


class _TranslatingStream(io.TextIOWrapper):
    def __init__(self, stream: io.TextIOWrapper, host_names: dict[str, str]) -> None:
        encoding, errors = stream.encoding, stream.errors
        super().__init__(stream.detach(), encoding, errors, line_buffering=True)
        self._host_names = host_names
        # The look-behind leaves "/runs/" alone in the middle of another path.
        self._pattern = re.compile(rf"(?<![\w./-])(?:{'|'.join(map(re.escape, host_names))})")

    def write(self, text: str, /) -> int:
        super().write(self._pattern.sub(lambda found: self._host_names[found[0]], text))
        return len(text)


def print_host_names(table: str) -> None:
    """Translate all that is printed or logged from now on. Files keep the container's names.

    Each line of the table is INSIDE=OUTSIDE, such as "/runs/=runs/".
    """
    pairs = (line.partition("=") for line in table.splitlines())
    if host_names := {inside: outside for inside, _, outside in pairs if inside and outside}:
        sys.stdout = _TranslatingStream(cast("io.TextIOWrapper", sys.stdout), host_names)
        sys.stderr = _TranslatingStream(cast("io.TextIOWrapper", sys.stderr), host_names)
