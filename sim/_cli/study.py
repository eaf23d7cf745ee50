"""`evswarm study`."""

from functools import partial
from typing import Annotated

import typer

from ...errors import InputError
from .._studies.registry import ARENA, STUDIES, chosen, load_study
from . import options as o
from .summary import print_findings

_NAMES = "\n\n".join([*(f"{name}: {what}." for name, what in STUDIES.items()), "all: every one."])


def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help=_NAMES, show_default=False)],
    scenario: o.ScenarioFile = None,
    settings: o.Overrides = None,
    algorithm: Annotated[
        list[str] | None,
        o.option(
            "algorithm",
            "For the arena: your own, as module:Class or file.py:Class. Repeat it for more.",
            metavar="A",
        ),
    ] = None,
    full: Annotated[bool, o.option("full", "More points and seeds, which take longer.")] = False,
    jobs: o.Jobs = None,
    out: o.Out = None,
) -> None:
    """Answer a ready-made question with a table and figures. With the same --out, it resumes.

    Example: evswarm study signalling --set network.delay_ms=200
    """
    from .._batch.journal import OtherWorkError
    from .._results.progress import show_progress
    from .._scenario.algorithms import resolve
    from .._store.folder import new_folder
    from .._studies.study_folder import open_study_folder

    o.start_logs("auto", "warning")
    names, base = chosen(name), o.scenario_from(scenario, settings)
    algorithms = [resolve(each) for each in algorithm or ()]
    if ARENA not in names and not all(each.is_named for each in algorithms):
        raise InputError(f"`algorithm` is for the {ARENA}: {name} plays its own algorithms")
    if base.grid:
        raise InputError("a study knows no cables: remove [grid], or compare with evswarm sweep")
    refusals: list[str] = []
    with show_progress(), open_study_folder(out or new_folder("study"), name, base, full) as folder:
        for each in names:
            more = {"algorithms": algorithms} if each == ARENA else {}
            try:
                findings = folder.play(each, partial(load_study(each), base, full, **more), jobs)
            except OtherWorkError:
                raise
            except InputError as error:
                if name != "all":
                    raise InputError(f"{each}: {error}") from None
                refusals.append(f"{each}: {error}")  # the scenario may still suit the rest
            else:
                print_findings(findings, folder.path_of(each))
    if refusals:
        raise InputError("\n".join(refusals))
