"""Learns a day's demand from a meter's readings: "the same as yesterday"."""

import numpy as np

from .._horizon import DAY_S
from .._limits import MAX_LOAD_KW
from .._wire.messages import Forecast
from .saved import LiveSaved

_STEP_S = 900
_STEPS_A_DAY = DAY_S // _STEP_S
_LONGEST_GAP_S = 3 * 3_600
"""A day with a longer silence is not learnt. Shorter ones are bridged by a straight line."""


def learn(saved: LiveSaved, demand_kw: float, time_s: float) -> None:
    """Keep this demand, and make the past 24 hours the `metered_day` if readings cover them."""
    steps, present_s = saved.metered_steps, int(time_s // _STEP_S * _STEP_S)
    mean_kw, count = steps.pop(present_s, (0.0, 0))
    steps[present_s] = mean_kw + (demand_kw - mean_kw) / (count + 1), count + 1
    # By age of entry, not by time, so that one reading under a wrong clock cannot empty it.
    for start_s in list(steps)[: -2 * _STEPS_A_DAY]:
        del steps[start_s]
    first_s = present_s - DAY_S
    known_s = sorted(each for each in steps if first_s - _LONGEST_GAP_S <= each <= present_s)
    if known_s[0] > first_s or np.diff(known_s).max() > _LONGEST_GAP_S:
        return
    starts_s = first_s + _STEP_S * np.arange(_STEPS_A_DAY)
    day_kw = np.interp(starts_s, known_s, [steps[each][0] for each in known_s])
    saved.metered_day = Forecast(
        starts_at=first_s,
        step_s=_STEP_S,
        demand_kw=day_kw.clip(-MAX_LOAD_KW, MAX_LOAD_KW).round(3).tolist(),
    )
