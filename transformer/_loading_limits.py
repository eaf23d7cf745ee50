"""The loading limits of IEC 60076-7."""

from typing import NamedTuple


class LoadingLimits(NamedTuple):
    """The most that the standard allows a distribution transformer. The load is per rated load."""

    hot_spot_c: float
    top_oil_c: float
    load_pu: float


NORMAL = LoadingLimits(120.0, 105.0, 1.5)
"""For normal cyclic loading."""
EMERGENCY = LoadingLimits(140.0, 115.0, 1.8)
"""For long-time emergency loading. Above that hot spot gas may form, and no ageing law holds."""
