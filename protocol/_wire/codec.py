"""Messages to bytes and back: a JSON object, or a CBOR array of the type's code and its fields.

In the tight encoding the code is negative, so that an agent that does not know it sees an unknown
type of message.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Annotated, Any, NoReturn

import cbor2
import numpy as np
from pydantic import Field, JsonValue, TypeAdapter

from .._limits import MAX_DATA_DEPTH, MAX_DOWNSTREAM_BYTES
from .._profile import Ints
from .messages import TYPES, Encoding, Message, Turn
from .tight import Loosener, tightened

_FIELDS = {kind: tuple(kind.model_fields)[1:] for kind in TYPES}
_CODES = {kind: code for code, kind in enumerate(TYPES)}
_CBOR_MAP = 5
_CBOR_ARRAYS = range(0x81, 0xA0)
_CBOR_NEGATIVES = range(0x20, 0x39)
_CBOR_BIG_INTEGER_TAGS = (2, 3)


def encode(message: Message, encoding: Encoding) -> bytes:
    """The payload: a JSON object, or a CBOR array that starts with the type's code."""
    if encoding == "json":
        return message.model_dump_json(exclude_none=True).encode()
    values, code = message.model_dump(), _CODES[type(message)]
    if encoding == "tight":
        values, code = {name: tightened(name, value) for name, value in values.items()}, -1 - code
    if "data" in values:
        values["data"] = _in_order(values["data"])
    row = [code, *(values[name] for name in _FIELDS[type(message)])]
    while row[-1] is None:
        row.pop()
    return cbor2.dumps(row, canonical=True, default=_write_pairs)


@dataclass(frozen=True)
class _Pairs:
    """A map that keeps its order, as in JSON. Canonical CBOR, used for its short floats, sorts."""

    items: list[tuple[str, object]]


def _in_order(data: JsonValue) -> object:
    if isinstance(data, dict):
        return _Pairs([(key, _in_order(value)) for key, value in data.items()])
    return [_in_order(item) for item in data] if isinstance(data, list) else data


def _write_pairs(encoder: cbor2.CBOREncoder, pairs: _Pairs) -> None:
    encoder.encode_length(_CBOR_MAP, len(pairs.items))
    for key, value in pairs.items:
        encoder.encode(key)
        encoder.encode(value)


def is_tight(payload: bytes) -> bool:
    """Whether a payload that `decode` has read is in the tight encoding."""
    return payload[0] in _CBOR_ARRAYS and payload[1] in _CBOR_NEGATIVES


def decode(payload: bytes) -> Message | None:
    """The message in any encoding, or None if the payload is not one."""
    return _decode(payload) if 0 < len(payload) <= MAX_DOWNSTREAM_BYTES else None


# Agents in one process receive the same broadcast, and the tally reads each payload too.
@lru_cache(maxsize=64)
def _decode(payload: bytes) -> Message | None:
    try:
        if payload[0] not in _CBOR_ARRAYS:
            return _json_reader().validate_json(payload)
        code, *values = _read_cbor(payload)
        if type(code) is not int or not -len(TYPES) <= code < len(TYPES):
            return None
        kind = TYPES[max(code, -1 - code)]
        fields = dict(zip(_FIELDS[kind], values, strict=False))
        if code < 0:
            loosener = Loosener()
            fields = {name: loosener.field(name, value) for name, value in fields.items()}
        return kind.model_validate(fields)
    except (ValueError, cbor2.CBORError):
        return None


def _read_cbor(payload: bytes) -> list[Any]:
    return cbor2.loads(payload, max_depth=MAX_DATA_DEPTH + 2, semantic_decoders=_TAG_DECODERS)


class _TagDecoders(dict[int, Any]):
    """Refuses every CBOR tag but those of big integers, which an algorithm's data may hold.

    cbor2 would otherwise build whatever a tag asks for. A few bytes can ask for a list that holds
    itself, and one decimal fraction can take many seconds. cbor2 looks each tag up here first, and
    uses its own decoder after a `KeyError`.
    """

    def __missing__(self, tag: int) -> Any:
        if tag in _CBOR_BIG_INTEGER_TAGS:
            raise KeyError(tag)
        return _refuse_tag


def _refuse_tag(_value: object, _immutable: bool) -> NoReturn:
    raise ValueError("no message holds this tag")


_TAG_DECODERS = _TagDecoders()


@cache
def _json_reader() -> TypeAdapter[Message]:
    return TypeAdapter(Annotated[Message, Field(discriminator="type")])


def steps_between(base_w: Ints, load_w: Ints, encoding: Encoding) -> list[int] | None:
    """The steps from one load to another, or None where the whole load is about as short."""
    if encoding == "json":
        return None
    steps: list[int] = []
    level = 0
    for slot, change in enumerate((load_w - base_w).tolist()):
        if change != level:
            steps += (slot, change - level)
            level = change
    if encoding == "tight":
        return steps
    return steps if len(cbor2.dumps(steps)) + 4 < len(cbor2.dumps(load_w.tolist())) else None


def load_of(turn: Turn, base_turn: int | None, base_w: list[int]) -> list[int] | None:
    """The load that a turn carries, or None if it builds on a turn other than `base_turn`."""
    if turn.load_w is not None:
        return turn.load_w
    if turn.base != base_turn or turn.steps is None:
        return None
    if not turn.steps:
        return base_w
    edges = np.zeros(len(base_w), dtype=np.int64)
    for slot, watts in zip(turn.steps[::2], turn.steps[1::2], strict=True):
        if not 0 <= slot < len(base_w):
            return None
        edges[slot] += watts
    return (edges.cumsum() + base_w).tolist()
