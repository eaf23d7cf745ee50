"""The limits that every part of the product shares."""

import re

MAX_EVS = 50_000
MAX_FEEDERS = 10_000
MAX_HOUSES = 2_000
MAX_PROCESSES = 256
MAX_SLOTS = 2_000
MAX_PLAYED_SLOTS = 600_000
"""The most slots in a simulation, or in a year on a street. It allows a year of minutes."""
MAX_HOUSE_SLOTS = 75_000_000
"""The most slots times houses. It allows the largest street a year in quarters of an hour."""
MAX_ROUNDS = 100_000
MAX_POWER_KW = 2_000
MAX_LOAD_KW = 1e9
MAX_SEED = 2**32 - 1
MAX_UPSTREAM_BYTES = 1_024
MAX_DOWNSTREAM_BYTES = 256 * 1_024
# An algorithm's signal or data, as JSON. CBOR can take 2.25 times that, and a profile goes along.
MAX_DATA_BYTES = 100_000
MAX_DATA_DEPTH = 16

# Safe as a topic level, a user name, a file name and a spreadsheet cell.
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
NAME_RULE = "1 to 64 letters, digits, '_', '.' or '-', starting with a letter or digit"

_NAME = re.compile(NAME_PATTERN)


def is_name(text: str) -> bool:
    """Whether it may be an id or a feeder's name: see `NAME_RULE`."""
    return _NAME.fullmatch(text) is not None
