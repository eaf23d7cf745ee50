"""How much of a schedule's energy flows at a current that no charger can offer.

IEC 61851 has no way to signal less than 6 A to a car, so a charger either pauses or offers more.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ...agents._bridge.terms import LEAST_AMPS
from ...protocol._profile import Profile
from ...transformer._physics import Floats
from .._caveats import Caveat

_PHASE_VOLTS = 230
_LEAST_SHARE = 0.005  # A smaller share would be printed as 0%.


def low_current_warnings(algorithm: str, draws: Iterable[tuple[Profile, int]]) -> list[str]:
    """A warning with the share of the energy below 6 A, from each car's profile and phases."""
    low_kw = total_kw = 0.0
    for profile, phases in draws:
        power_kw = np.array(profile.watts) / 1000
        low_kw += summed_low_kw(power_kw, phases)
        total_kw += float(power_kw.sum())
    return low_share_warnings(algorithm, low_kw / total_kw if total_kw else 0.0)


def summed_low_kw(power_kw: Floats, phases: ArrayLike) -> float:
    """The sum of the powers [..., slot] that are below 6 A on each car's `phases` [...].

    A car that is low only in its last slot does not count, since it just finishes within the slot.
    """
    least_kw = np.asarray(phases)[..., None] * LEAST_AMPS * _PHASE_VOLTS / 1000
    drawing = power_kw > 0
    low = drawing & (power_kw < least_kw)
    last_slot = drawing.shape[-1] - 1 - drawing[..., ::-1].argmax(axis=-1)
    low[low.argmax(axis=-1) == last_slot] = False
    return float(np.vdot(power_kw, low))


def low_share_warnings(algorithm: str, share: float) -> list[str]:
    """The same warning, from the share itself."""
    if share <= _LEAST_SHARE:
        return []
    text = (
        f"{algorithm} draws {share:.0%} of the energy at less than {LEAST_AMPS} A,"
        " which no charger can offer"
    )
    return [Caveat(text, "low current")]
