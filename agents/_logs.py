"""Structured logs. They go through `logging`, so a program that imports evswarm decides where."""

import datetime as dt
import logging
from typing import Literal, TextIO

import structlog

from ..protocol._machine import Note

LogFormat = Literal["auto", "console", "json"]

_root = logging.getLogger("evswarm")
_root.addHandler(logging.NullHandler())

log: structlog.stdlib.BoundLogger = structlog.wrap_logger(
    _root,
    wrapper_class=structlog.stdlib.BoundLogger,
    processors=[
        structlog.stdlib.filter_by_level,
        structlog.stdlib.add_log_level,
        structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
    ],
)


def log_to(stream: TextIO, log_format: LogFormat, level: str) -> None:
    """Write logs to a stream: for people on a terminal, and as JSON lines elsewhere."""
    if log_format == "json" or (log_format == "auto" and not stream.isatty()):
        stamp, render = structlog.processors.TimeStamper("iso"), structlog.processors.JSONRenderer()
    else:
        stamp = structlog.processors.TimeStamper("%H:%M:%S", utc=False)
        render = structlog.dev.ConsoleRenderer(
            colors=stream.isatty(), sort_keys=False, pad_event_to=18
        )
    bare = structlog.stdlib.ProcessorFormatter.remove_processors_meta
    handler = logging.StreamHandler(stream)
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(processors=[bare, stamp, render]))
    _root.handlers = [handler]
    _root.setLevel(level.upper())
    _root.propagate = False


def log_live_note(note: Note) -> None:
    """Log a live agent's note, with any start in local time. One with a reason is a warning."""
    serious = "reason" in note.facts or note.facts.get("source") == "fallback"
    facts = note.facts
    if note.kind == "failed":  # its `error` is None once the algorithm works again
        if facts["error"]:
            log.error("failed", ev=facts["ev"], reason=str(facts["error"]))
        return
    if isinstance(start_s := facts.get("start_s"), float) and 0 <= start_s < 2**37:
        moment = dt.datetime.fromtimestamp(start_s, dt.UTC).astimezone()
        facts = facts | {"starts": moment.isoformat(timespec="seconds")}
    (log.warning if serious else log.info)(note.kind, **facts)
