"""Results on the terminal."""

from collections.abc import Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from .._report.page import TextTable
from .._report.summary import body, heading
from .._results.result import Result, summary_of
from .._results.summary import Summary


def console() -> Console:
    """Text from users is never read as markup."""
    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """The first column names each row; the others hold figures."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(title, justify="right" if index else "left")
    for row in rows:
        table.add_row(*row)
    console().print(table, soft_wrap=False)


def print_summary(result: Result | Summary, out: Path) -> None:
    """How a run ended, its traffic, and what its load does to the transformer."""
    summary = summary_of(result) if isinstance(result, Result) else result
    say = console().print
    say(f"\n{heading(summary)}", style="bold")
    for part in body(summary):
        if isinstance(part, TextTable):
            print_table(part.header, part.rows)
        else:
            say(part)
    for alert in summary.alerts():
        say(alert, style="yellow")
    say(f"Results are in {out}; open report.html there.")


def print_findings(findings: object, out: Path) -> None:
    """The title and the summary of a year, a capacity search, a sweep or a study."""
    title, *sentences = str(findings).splitlines()
    console().print(title, style="bold")
    console().print(*sentences, f"Results are in {out}; open report.html there.", sep="\n")
