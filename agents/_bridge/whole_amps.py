"""From a profile's watts to the currents that a charger can offer: none, or whole amps from 6 A."""

from math import ceil, floor

from ...protocol._timed_profile import TimedProfile
from .terms import LEAST_AMPS

_SLACK_AMPS = 0.02
"""A profile in whole watts may miss a whole current by this much."""


def amps_below(amps: float) -> int:
    """The highest offer that does not exceed this current."""
    whole = floor(amps + _SLACK_AMPS)
    return whole if whole >= LEAST_AMPS else 0


def amps_above(amps: float) -> int:
    """The lowest offer that gives at least this current."""
    return max(ceil(amps - _SLACK_AMPS), LEAST_AMPS) if amps > 0 else 0


def nearest_amps(planned_amps: float, carried_amps: float) -> int:
    """One of the two offers around the planned current.

    `carried_amps` is what would make up for the energy that earlier offers have lost or gained. It
    only decides between those two offers, so a planned pause always stays a pause.
    """
    below, above = amps_below(planned_amps), amps_above(planned_amps)
    return above if planned_amps + carried_amps >= (below + above) / 2 else below


def rounded_down(profile: TimedProfile, amp_w: float) -> TimedProfile:
    """What a car draws if no offer exceeds the profile, where each amp gives it `amp_w`."""
    steps = [(at_s, round(amp_w * amps_below(watts / amp_w))) for at_s, watts in profile.all_steps]
    return TimedProfile.of(steps, profile.end_s)
