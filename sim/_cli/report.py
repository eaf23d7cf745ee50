"""`evswarm report`."""

from pathlib import Path
from typing import Annotated

import typer

from . import options as o


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Output folders.", show_default=False)
    ],
    out: Annotated[
        Path | None,
        o.option("out", "Default: DIR itself, or a new folder for a comparison.", metavar="DIR"),
    ] = None,
) -> None:
    """Rebuild a folder's report.html, or compare several nights in one.

    Example: evswarm report runs/broadcast runs/unicast --out runs/both
    """
    from .._report.page import REPORT, to_html
    from .._report.rebuild import page_of
    from .._store.folder import new_folder, open_folder
    from .._store.saved import write_atomically

    o.start_logs("auto", "warning")
    html = to_html(page_of(folders))
    if out is None and len(folders) == 1:
        write_atomically((out := folders[0]) / REPORT, html)
    else:
        with open_folder(out := out or new_folder("comparison")) as folder:
            folder.write(REPORT, html)
            folder.publish(REPORT)
    print(f"The report is {out / REPORT}")
