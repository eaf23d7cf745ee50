"""A run's link in words. Only its `scenario.toml` records it."""

from dataclasses import asdict
from pathlib import Path

from ...agents._link import Link
from ...errors import InputError
from .._results.result import Result
from .._results.wording import counted
from .._scenario.links import link_of
from .._scenario.scenario_file import load_scenario
from .._store.folder import SCENARIO, output_in

PERFECT, UNKNOWN = "no added delay or loss", "not recorded"

_WORDS = {
    "delay_ms": "{:g} ms each way",
    "jitter_ms": "{:g} ms jitter",
    "loss": "{:g}% loss",
    "duplicate": "{:g}% duplicated",
    "reorder": "{:g}% reordered",
    "bandwidth_kbps": "{:g} kbit/s",
}


def link_text(folder: Path, result: Result) -> str:
    """The run's simulated link in words, from the scenario stored beside it."""
    elsewhere = result.signalling.inferred_evs + result.signalling.reported_evs
    if elsewhere and elsewhere >= len(result.schedule) + len(result.unresponsive):
        return UNKNOWN  # an EV in another program brings its own link
    text = stored_link_text(folder)
    if elsewhere and text != UNKNOWN:
        text += f", and {UNKNOWN} for {counted(elsewhere, 'EV')} in other programs"
    return text


def stored_link_text(folder: Path) -> str:
    """The link of the scenario that is stored in this folder, in words."""
    try:
        scenario = load_scenario(output_in(folder, SCENARIO))
    except InputError:
        return UNKNOWN
    link, perfect = asdict(link_of(scenario.network)), asdict(Link())
    parts = [
        words.format(link[key] * (100 if "%" in words else 1))
        for key, words in _WORDS.items()
        if link[key] != perfect[key]
    ]
    if link["shared"]:
        carried = "once" if link["broadcast"] == "once" else "for each EV"
        parts.append(f"shared at {link['duplex']} duplex with a broadcast sent {carried}")
    text = ", ".join(parts) or PERFECT
    if scenario.network.preset:
        text = f"{scenario.network.preset} ({text})"
    if own := sum(ev.network is not None for ev in scenario.fleet.evs or ()):
        text += f", but {own:,} of the EVs set their own"
    return text
