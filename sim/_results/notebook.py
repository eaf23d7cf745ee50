"""What a result looks like in a notebook."""

import base64
import datetime as dt
import html
from collections.abc import Iterable

from .._plots.drawing import small_png
from .._plots.figure import Axis, Figure, Line
from .summary import Summary
from .wording import synthetic_note


def to_html(text: str, figures: Iterable[Figure]) -> str:
    """The lines of `text`, the first in bold, above the figures. It needs no script or file."""
    title, *lines = map(html.escape, text.splitlines())
    images = (
        f'<img alt="{html.escape(figure.title)}"'
        f' src="data:image/png;base64,{base64.b64encode(small_png(figure)).decode()}">'
        for figure in figures
    )
    return f"<div><p>{'<br>'.join([f'<b>{title}</b>', *lines])}</p>{''.join(images)}</div>"


def load_figure(
    summary: Summary, start: dt.datetime, slot_minutes: float, rated_kw: float
) -> Figure:
    """The loads that the summary compares, against the rating."""
    hours = [slot * slot_minutes / 60 for slot in range(len(summary.outcome.load_kw) + 1)]
    lines = [
        Line(label=label, x=hours, y=[*outcome.load_kw, outcome.load_kw[-1]], style="steps")
        for label, outcome in reversed([*summary.outcomes.items()])  # The demand is drawn on top.
    ]
    rating = Line(label="Rating", x=[0, hours[-1]], y=[rated_kw] * 2, style="dashed")
    return Figure(
        name="load",
        title="Load on the transformer",
        x=Axis(label=f"Time since {start:%Y-%m-%d %H:%M}", unit="hours"),
        y=Axis(label="Load", unit="kW"),
        lines=[*lines, rating],
        note=synthetic_note(summary.synthetic),
    )
