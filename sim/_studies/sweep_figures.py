"""A sweep's figures: one key along the x axis, and a line for each setting of the others."""

from .._plots.figure import Axis, Figure, Line
from .._results.table import Cell, Row
from .._results.wording import synthetic_note
from .intervals import interval_note, mean_line
from .sweep_grid import SweepGrid, as_cell, described

MAX_LINES = 12

_LOG_BEYOND_RATIO = 30
_VIRTUAL = "Time is virtual, and 0 on a perfect link: see network.delay_ms."
_SIGNED = {"peak_hot_spot_c"}
_PLOTTED = {
    "messages": ("PUBLISH packets", ""),
    "publish_bytes": ("Size of PUBLISH packets", "bytes"),
    "ip_bytes": ("Traffic at the IP layer", "bytes"),
    "negotiation_seconds": ("Negotiation time", "s"),
    "rounds": ("Rounds", ""),
    "peak_hot_spot_c": ("Peak hot spot", "°C"),
    "ageing_hours": ("Ageing", "hours of nominal life"),
}
_WHERE_MEASURED = {
    "unmet_kwh": ("Unmet energy", "kWh"),
    "min_voltage_pu": ("Lowest voltage", "pu"),
    "cable_percent": ("Fullest cable", "% of its rating"),
}


def sweep_figures(
    grid: SweepGrid, rows: list[Row], broker: str, synthetic: list[str]
) -> list[Figure]:
    """A figure for each main column, with the means over the seeds and their intervals."""
    x_key, x_axis, positions = _x_axis(grid)
    groups: dict[str, list[Row]] = {}
    for row in rows:
        others = {key: row[key] for key in grid.varied if key != x_key}
        groups.setdefault(described(others), []).append(row)
    notes = [interval_note(grid.seeds), synthetic_note(synthetic)]
    if failed := sum(row.get("status") == "failed" for row in rows):
        notes.append(f"{failed} of {len(rows)} runs failed, and are left out.")
    if unsettled := sum(not row["agreed"] for row in rows) - failed:
        notes.append(f"{unsettled} of {len(rows)} runs ended without full agreement.")
    if len(groups) > MAX_LINES:
        notes.append(f"Only the first {MAX_LINES} of {len(groups)} lines: the CSV has them all.")
    figures: list[Figure] = []
    measured = {column for row in rows for column in row}
    plotted = _PLOTTED | {key: each for key, each in _WHERE_MEASURED.items() if key in measured}
    for column, (title, unit) in plotted.items():
        lines = [
            mean_line(
                label,
                ((positions[row.get(x_key)], row.get(column)) for row in group),
                signed=column in _SIGNED,
            )
            for label, group in list(groups.items())[:MAX_LINES]
        ]
        if not grid.varied:
            lines = _by_seed(grid, lines[0], [row.get(column) for row in rows])
        elif x_axis.categories or len(positions) == 1:
            lines = [_as_points(line) for line in lines]
        means = [y for line in lines for y in line.y if y is not None]
        figures.append(
            Figure(
                name=column,
                title=f"{title} against {x_key}" if x_key else title,
                x=x_axis,
                y=Axis(label=title, unit=unit, log=_spans_decades(means)),
                lines=lines,
                note=" ".join(filter(None, [*notes, *_column_notes(column, rows, broker)])),
            )
        )
    return figures


def clock_notes(broker: str) -> dict[str, str]:
    """What to say of the figures that show time, by their names."""
    return {"negotiation_seconds": _VIRTUAL} if broker == "memory" else {}


def _column_notes(column: str, rows: list[Row], broker: str) -> list[str]:
    played = [row for row in rows if row.get("status") != "failed"]
    notes = [clock_notes(broker).get(column, "")]
    if column == "ip_bytes":
        sources = sorted({str(source) for row in played if (source := row.get("ip_source"))})
        notes.append(f"Source of the counts: {', '.join(sources)}.")
    if missing := sum(row.get(column) is None for row in played):
        notes.append(f"{missing} of {len(rows)} runs have no value here, and are left out.")
    return notes


def _by_seed(grid: SweepGrid, mean: Line, cells: list[Cell]) -> list[Line]:
    """With nothing varied, each run is a point, and the mean is a level behind them."""
    seeds = [float(run["seed"]) for run in grid.runs()]
    values = [float(cell) if isinstance(cell, int | float) else None for cell in cells]
    runs = Line(label="Each run", x=seeds, y=values, style="points")
    if len(seeds) == 1:
        return [runs]
    y, low, high = ([*(each or ())] * 2 for each in (mean.y, mean.low, mean.high))
    ends = [seeds[0], seeds[-1]]
    return [Line(label="Mean", x=ends, y=y, low=low, high=high, style="dashed"), runs]


def _x_axis(grid: SweepGrid) -> tuple[str, Axis, dict[Cell, float]]:
    """The first key with several numbers for values; failing that, the first key."""
    for key, values in grid.varied.items():
        if len(values) > 1 and all(type(value) in (int, float) for value in values):
            return key, Axis(label=key, log=_spans_decades(values)), {v: v for v in values}
    if not grid.varied:
        return "", Axis(label="Seed"), {None: 0}
    key = next(iter(grid.varied))
    cells = [as_cell(value) for value in grid.varied[key]]
    axis = Axis(label=key, categories=[str(cell) for cell in cells])
    return key, axis, {cell: position for position, cell in enumerate(cells)}


def _as_points(line: Line) -> Line:
    return line.model_copy(update={"style": "points"})


def _spans_decades(values: list[float]) -> bool:
    return bool(values) and min(values) > 0 and max(values) / min(values) > _LOG_BEYOND_RATIO
