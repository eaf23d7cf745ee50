"""From the powers that an algorithm returns to whole watts that meet the need, or to a reason."""

import numpy as np
from numpy.typing import ArrayLike

from ...transformer._physics import Floats
from .._need import Need, nearest_feasible
from .._profile import Ints

# In each slot, a profile may be off by as much as rounding to whole watts would put it.
_TOLERANCE_KW = 0.0005 + 1e-9


class UnusableError(ValueError):
    """A profile, a signal or some data cannot be sent. The message says why."""


def max_kw_of(need: Need, slots: int) -> Floats:
    """The most that the EV can draw in each of the night's slots."""
    max_kw = np.zeros(slots)
    max_kw[need.arrival : need.departure] = need.peak_w / 1000
    return max_kw


def one_a_slot(values: ArrayLike | None, slots: int) -> Floats:
    """A new array of finite numbers, one for each slot of the night."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.ndim > 1:
        raise UnusableError(f"a profile has one dimension, not the shape {array.shape}")
    if array.dtype.kind not in "biuf" or array.ndim != 1:
        raise UnusableError(f"a profile is a list or an array of numbers, not {values!r:.60}")
    if len(array) != slots:
        raise UnusableError(f"the profile has {len(array)} values, but the night has {slots} slots")
    if not (finite := np.isfinite(array)).all():
        raise UnusableError(f"the profile is {array[finite.argmin()]} in slot {finite.argmin()}")
    return array.astype(np.float64)


def whole_watts(need: Need, profile_kw: Floats, slot_hours: float) -> Ints:
    """The profile rounded so that it has exactly the energy needed. It must be feasible.

    A profile that may fall short, and does so by more than rounding explains, keeps its own energy.
    """
    max_kw, total_w = max_kw_of(need, len(profile_kw)), need.total_w
    _check_powers(need, profile_kw, max_kw)
    exact_kw = profile_kw.clip(0, max_kw)
    given_kw = float(exact_kw.sum())
    if need.may_fall_short and given_kw < total_w / 1000 - _TOLERANCE_KW:
        total_w = int(1000 * given_kw + 1e-6)
    else:
        _check_energy(need, profile_kw, slot_hours)
        if abs(given_kw - total_w / 1000) > 1e-7:
            exact_kw = nearest_feasible(exact_kw, max_kw, total_w / 1000)
    watts = np.floor(1000 * exact_kw + 1e-6).astype(np.int64)
    if (missing_w := total_w - int(watts.sum())) > 0:
        # The largest remainders are rounded up.
        watts[np.argsort(watts - 1000 * exact_kw, kind="stable")[:missing_w]] += 1
    return watts


def _check_powers(need: Need, profile_kw: Floats, max_kw: Floats) -> None:
    outside = (profile_kw < -_TOLERANCE_KW) | (profile_kw > max_kw + _TOLERANCE_KW)
    if outside.any():
        slot = int(outside.argmax())
        if profile_kw[slot] < 0:
            limit = "and an EV cannot give power back"
        elif max_kw[slot]:
            limit = f"above the EV's {max_kw[slot]:g} kW"
        else:
            limit = f"outside the EV's stay of slots {need.arrival} to {need.departure - 1}"
        raise UnusableError(
            f"the profile is infeasible: it has {profile_kw[slot]:g} kW in slot {slot}, {limit}"
        )


def _check_energy(need: Need, profile_kw: Floats, slot_hours: float) -> None:
    given_kw, total_kw = float(profile_kw.sum()), need.total_w / 1000
    if abs(given_kw - total_kw) > _TOLERANCE_KW * (need.departure - need.arrival):
        raise UnusableError(
            f"the profile is infeasible: it gives {given_kw * slot_hours:g} kWh,"
            f" and the EV needs {total_kw * slot_hours:g} kWh"
        )
