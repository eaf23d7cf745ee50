"""What agreement costs in messages, bytes and time, and what schedule it buys."""

from typing import NamedTuple

from ...errors import InputError
from .._batch.batch import Batch
from .._plots.figure import Axis, Figure, Line
from .._results.findings import Findings
from .._results.table import Row
from .._results.wording import synthetic_note
from .._scenario.links import link_of
from .._scenario.night import prepare
from .._scenario.scenario import Scenario
from .._scenario.scenario_file import load_scenario
from .intervals import estimate, interval_note, mean_line
from .measures import measure_night
from .scaling import resized


class _Ranges(NamedTuple):
    """The fleet sizes to play without loss, and the loss probabilities to play at `lossy_size`."""

    sizes: tuple[int, ...]
    lossy_size: int
    losses: tuple[float, ...]
    seeds: int


_QUICK = _Ranges((5, 10, 20, 40), 20, (0.05, 0.1, 0.2), 4)
_FULL = _Ranges((5, 10, 20, 50, 100, 200), 50, (0.01, 0.02, 0.05, 0.1, 0.2), 10)
_DELAY_MS = 50
_VARIANTS = (
    "broadcast json",
    "broadcast compact",
    "unicast json",
    "unicast compact",
    "concurrent compact",
    "simultaneous json",
)
_PLOTTED = {
    "ip_bytes": ("IP bytes", Axis(label="At the IP layer", unit="bytes", log=True)),
    "ip_bytes_per_ev": ("IP bytes per EV", Axis(label="IP layer, per EV", unit="bytes", log=True)),
    "messages": ("Messages", Axis(label="PUBLISH packets, both directions", log=True)),
    "publish_bytes": ("PUBLISH bytes", Axis(label="PUBLISH packets", unit="bytes", log=True)),
    "publish_bytes_per_ev": (
        "PUBLISH bytes per EV",
        Axis(label="PUBLISH per EV", unit="bytes", log=True),
    ),
    "agreement_seconds": ("Time to agreement", Axis(label="Virtual time", unit="s", log=True)),
    "ageing_ratio": ("Schedule quality", Axis(label="Ageing relative to broadcast json")),
}
_MODELLED = "IP bytes are modelled."
_NOTES = {
    "ip_bytes": _MODELLED,
    "ip_bytes_per_ev": _MODELLED,
    "agreement_seconds": "Only runs that agreed are timed.",
    "ageing_ratio": "Lower is better.",
}


def study(scenario: Scenario, full: bool, batch: Batch) -> Findings:
    """Play each protocol variant in memory, by fleet size and by message loss."""
    ranges = _FULL if full else _QUICK
    if not link_of(scenario.network).delay_ms and scenario.network.delay_ms is None:
        scenario = load_scenario(scenario, {"network.delay_ms": _DELAY_MS})
    smallest = resized(scenario, ranges.sizes[0])
    given = prepare(scenario, with_evs=False)
    variants, refusals = _playable(smallest)
    points = [(evs, 0.0) for evs in ranges.sizes]
    points += [(ranges.lossy_size, loss) for loss in ranges.losses]
    runs = [
        (variant, evs, loss, scenario.seed + offset)
        for variant in variants
        for evs, loss in points
        for offset in range(ranges.seeds)
    ]
    nights = [_night(resized(scenario, evs), name, loss, seed) for name, evs, loss, seed in runs]
    rows: list[Row] = [
        {"variant": variant, "evs": evs, "loss": loss, "seed": seed} | row
        for (variant, evs, loss, seed), row in zip(
            runs, batch.play(measure_night, nights, "signalling"), strict=True
        )
    ]
    _compare(rows)
    note = synthetic_note(given.synthetic)
    setup = f"Link: {_link(scenario)}, QoS {scenario.protocol.qos}. {note}"
    warnings = list(given.warnings)
    if warned := [row["warning"] for row in rows if row.get("warning")]:
        warnings.append(f"{len(warned):,} of {len(rows):,} runs warned; the first: {warned[0]}")
    return Findings(
        name="signalling",
        title="The cost of agreement",
        summary=[
            _finding(rows, variants, ranges.sizes[-1]),
            *_summary(rows, variants, ranges.sizes[-1]),
            *refusals,
            f"{_MODELLED} {setup}".strip(),
            *(f"Warning: {text}." for text in warnings),
        ],
        rows=rows,
        figures=_figures(rows, variants, ranges, f"{interval_note(ranges.seeds)} {setup}"),
    )


def _night(scenario: Scenario, variant: str, loss: float, seed: int) -> Scenario:
    mode, encoding = variant.split()
    keys = {"protocol.mode": mode, "protocol.encoding": encoding, "network.loss": loss}
    return load_scenario(scenario, {**keys, "seed": seed})


def _playable(scenario: Scenario) -> tuple[list[str], list[str]]:
    """The variants that this game allows, and why it does not allow the others."""
    variants: list[str] = []
    refusals: list[str] = []
    for variant in _VARIANTS:
        try:
            prepare(_night(scenario, variant, 0.0, scenario.seed))
            variants.append(variant)
        except InputError as error:
            refusals.append(f"Left out {variant}: {error}.")
    return variants, refusals


def _link(scenario: Scenario) -> str:
    link = link_of(scenario.network)
    others = scenario.network.model_dump(exclude_none=True, exclude={"delay_ms", "loss"})
    return ", ".join([f"{link.delay_ms:g} ms each way", *(f"{k} {v}" for k, v in others.items())])


def _compare(rows: list[Row]) -> None:
    """Set each run beside the paper's protocol with the same fleet on a lossless link."""
    baselines = {
        (row["evs"], row["seed"]): row.get("ageing_hours")
        for row in rows
        if row["variant"] == _VARIANTS[0] and not row["loss"]
    }
    for row in rows:
        ours, baseline = row.get("ageing_hours"), baselines[row["evs"], row["seed"]]
        row["agreement_seconds"] = row["negotiation_seconds"] if row["agreed"] else None
        row["ageing_ratio"] = None
        if isinstance(ours, float) and isinstance(baseline, float) and baseline:
            row["ageing_ratio"] = ours / baseline
        size, evs = row.get("ip_bytes"), row["evs"]
        row["ip_bytes_per_ev"] = (
            size / evs if isinstance(size, int) and isinstance(evs, int) else None
        )


def _lossless(rows: list[Row], variant: str, evs: int) -> list[Row]:
    return [row for row in rows if (row["variant"], row["evs"], row["loss"]) == (variant, evs, 0)]


def _mean(runs: list[Row], column: str) -> float | None:
    return estimate([value for run in runs if isinstance(value := run.get(column), float)]).mean


def _finding(rows: list[Row], variants: list[str], evs: int) -> str:
    """The leanest and the fastest of the variants that always agreed."""
    groups = {variant: _lossless(rows, variant, evs) for variant in variants}
    agreed = {name: runs for name, runs in groups.items() if all(run["agreed"] for run in runs)}
    case, paper = f"With {evs} EVs and no loss", _VARIANTS[0]
    if not agreed:
        return f"{case}, no variant agreed in every run."
    sizes, times = (
        {name: _mean(runs, column) or 0.0 for name, runs in agreed.items()}
        for column in ("ip_bytes_per_ev", "agreement_seconds")
    )
    leanest, fastest = min(sizes, key=sizes.__getitem__), min(times, key=times.__getitem__)
    size, time = f"{sizes[leanest]:,.0f} per EV", f"{times[fastest]:,.1f} s"
    if paper in agreed and leanest != paper:
        size = f"{100 * sizes[leanest] / sizes[paper]:.3g}% of what {paper} needs"
    if paper in agreed and fastest != paper:
        time += f", against {times[paper]:,.1f} s for {paper}"
    return (
        f"{case}, {leanest} agrees with the fewest IP bytes ({size}),"
        f" and {'it also' if fastest == leanest else fastest} agrees soonest ({time})."
    )


def _summary(rows: list[Row], variants: list[str], evs: int) -> list[str]:
    sentences: list[str] = []
    for variant in variants:
        runs = _lossless(rows, variant, evs)
        ip, publish, seconds = (
            _mean(runs, column)
            for column in ("ip_bytes_per_ev", "publish_bytes_per_ev", "agreement_seconds")
        )
        sentences.append(
            f"{evs} EVs, {variant}:"
            + ("" if ip is None else f" {ip:,.0f} IP bytes per EV, {publish:,.0f} in PUBLISH;")
            + f" {sum(bool(run['agreed']) for run in runs)} of {len(runs)} runs agreed"
            + ("." if seconds is None else f", in {seconds:,.1f} s.")
        )
    return sentences


def _figures(rows: list[Row], variants: list[str], ranges: _Ranges, note: str) -> list[Figure]:
    lossless = [row for row in rows if not row["loss"]]
    one_size = [row for row in rows if row["evs"] == ranges.lossy_size]
    views = (
        ("evs", "fleet size, without loss", Axis(label="EVs", log=True), lossless),
        ("loss", f"loss, {ranges.lossy_size} EVs", Axis(label="Probability of loss"), one_size),
    )
    figures: list[Figure] = []
    for key, against, x_axis, shown in views:
        groups = {name: [row for row in shown if row["variant"] == name] for name in variants}
        for column, (title, y_axis) in _PLOTTED.items():
            lines = [
                mean_line(_label(name, group), ((row[key], row.get(column)) for row in group))
                for name, group in groups.items()
            ]
            notes = [note.strip(), _NOTES.get(column, "")]
            if column == "ageing_ratio":
                lines, apart = _of_agreement(lines, groups)
                notes += apart
            figures.append(
                Figure(
                    name=f"{column}-by-{key}",
                    title=f"{title} against {against}",
                    x=x_axis,
                    y=y_axis,
                    lines=lines,
                    note=" ".join(filter(None, notes)),
                )
            )
    return figures


def _of_agreement(lines: list[Line], groups: dict[str, list[Row]]) -> tuple[list[Line], list[str]]:
    """A variant that never agreed would flatten the others' lines, so it becomes a sentence."""
    kept: list[Line] = []
    sentences: list[str] = []
    for place, (line, (name, runs)) in enumerate(zip(lines, groups.items(), strict=True)):
        if any(run["agreed"] for run in runs):
            kept.append(line.model_copy(update={"colour": place}))
        elif means := [y for y in line.y if y is not None]:
            span = " to ".join(dict.fromkeys(f"{y:.3g}" for y in (min(means), max(means))))
            sentences.append(f"Not drawn: {name}, which never agreed, at {span}.")
    return (kept, sentences) if kept else (lines, [])


def _label(variant: str, runs: list[Row]) -> str:
    agreed = sum(bool(run["agreed"]) for run in runs)
    return variant if agreed == len(runs) else f"{variant} ({agreed}/{len(runs)} agreed)"
