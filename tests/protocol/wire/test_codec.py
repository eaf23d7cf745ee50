"""What the codec needs of cbor2, in every version that pyproject.toml allows."""

import cbor2
import pytest
from cbor2 import CBORTag

from evswarm.protocol._limits import MAX_DATA_DEPTH
from evswarm.protocol._wire.codec import decode, encode

LIST_THAT_HOLDS_ITSELF = bytes.fromhex("d81c81d81d00")


def signal(code, data):
    """The payload of a `signal` whose data is this CBOR."""
    return b"\x86" + b"".join(map(cbor2.dumps, [code, 7, 1, 1, 1])) + data


def doubling(times):
    """Lists that each refer twice to the one before, so that a few bytes stand for very many."""
    return [CBORTag(28, [0]), *(CBORTag(28, 2 * [CBORTag(29, n)]) for n in range(times))]


@pytest.mark.parametrize("code", [18, -19], ids=["compact", "tight"])
@pytest.mark.parametrize(
    "data",
    [
        LIST_THAT_HOLDS_ITSELF,
        cbor2.dumps(doubling(3)),
        cbor2.dumps(CBORTag(256, ["text", CBORTag(25, 0)])),
        cbor2.dumps(CBORTag(55799, 1)),
    ],
    ids=["cycle", "shared lists", "shared text", "self-described"],
)
def test_tagged_data_is_no_message(code, data):
    assert decode(signal(code, cbor2.dumps([[0]]))).data == [[0]]
    assert decode(signal(code, data)) is None


def test_a_tag_is_refused_even_in_a_field_that_nobody_reads():
    """A long decimal fraction takes many seconds to build, whether or not it is then used."""
    assert decode(cbor2.dumps([18, 7, 1, 1, 1, 0, [1, 15]])).data == 0
    assert decode(cbor2.dumps([18, 7, 1, 1, 1, 0, CBORTag(4, [1, 15])])) is None


def nested(depth):
    return [nested(depth - 1)] if depth else 1


@pytest.mark.parametrize("encoding", ["compact", "tight"])
@pytest.mark.parametrize(
    "data",
    [
        [2**70, -(2**70)],
        {"first": [[1, "a"], [2]], "second": [[3], {"third": [4, None]}]},
        nested(MAX_DATA_DEPTH),
        ["long" * 2_000, *range(3_000)],
    ],
    ids=["big integers", "lists in maps", "deepest", "long"],
)
def test_an_algorithms_data_comes_back_unchanged(encoding, data):
    message = decode(signal(18, b"\x00")).model_copy(update={"data": data})
    assert decode(encode(message, encoding)).data == data
