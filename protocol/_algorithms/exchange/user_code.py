"""The border between an `Algorithm` and the agents: what may cross it, and its failures."""

import contextlib
import inspect
import json
from collections.abc import Generator
from types import SimpleNamespace
from typing import Any, get_type_hints

from pydantic import BaseModel, JsonValue

from ....errors import AlgorithmError
from ..._limits import MAX_DATA_BYTES, MAX_DATA_DEPTH
from ..feasibility import UnusableError
from ..interface import Algorithm


@contextlib.contextmanager
def blamed_on(place: str) -> Generator[None]:
    """Turn any exception, `sys.exit` too, into an `AlgorithmError` that says where it happened."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, UnusableError) and not _passed_through_user_code(error):
            raise AlgorithmError(f"{place}: {error}") from None
        raise AlgorithmError(f"{place}: {type(error).__name__}: {error}") from error


def as_json(value: Any, what: str) -> Any:
    """A copy in JSON's own types, so that it arrives the same in either encoding."""
    try:
        text = _ENCODER.encode(value)
        size = len(text.encode())
    except (TypeError, ValueError, RecursionError) as error:
        cause = "it holds NaN or an infinity" if "Out of range" in str(error) else error
        raise UnusableError(f"{what} cannot be sent: {cause}") from None
    if size > MAX_DATA_BYTES:
        raise UnusableError(f"{what} is {size:,} bytes of JSON; the limit is {MAX_DATA_BYTES:,}")
    copy = json.loads(text)
    if text.count("[") + text.count("{") > MAX_DATA_DEPTH and _deeper_than(copy, MAX_DATA_DEPTH):
        raise UnusableError(f"{what} is nested more than {MAX_DATA_DEPTH} deep")
    return copy


def own_copy(value: Any) -> Any:
    """A copy of JSON values, as the agents of one process share each decoded message."""
    return json.loads(json.dumps(value)) if isinstance(value, list | dict) else value


def signal_model(algorithm: Algorithm) -> type[BaseModel] | None:
    """The pydantic model with which `respond` annotates its signal, if any."""
    try:
        _, signal, *_ = inspect.signature(algorithm.respond).parameters.values()
        function = inspect.unwrap(type(algorithm).respond)
        # Alone, since the other annotations may name what only a type checker imports.
        alone = SimpleNamespace(__annotations__={"signal": signal.annotation})
        hint = get_type_hints(alone, function.__globals__)["signal"]
    except (AttributeError, NameError, SyntaxError, TypeError, ValueError):
        return None
    if not (isinstance(hint, type) and issubclass(hint, BaseModel)):
        return None
    function.__annotations__[signal.name] = hint  # a worker could not look up a quoted name
    return hint


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", by_alias=True, fallback=_plain)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} is not a JSON value, an array or a pydantic model")


_ENCODER = json.JSONEncoder(
    default=_plain, allow_nan=False, ensure_ascii=False, separators=(",", ":")
)


def _deeper_than(value: JsonValue, levels: int) -> bool:
    if not isinstance(value, list | dict):
        return False
    items = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_deeper_than(item, levels - 1) for item in items)


def _passed_through_user_code(error: BaseException) -> bool:
    """A traceback that lies wholly in evswarm would tell the user nothing."""
    ours, step = (__name__.partition(".")[0], "contextlib"), error.__traceback__
    while step and step.tb_frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        step = step.tb_next
    return step is not None
