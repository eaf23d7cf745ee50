"""An algorithm that exists only in the tests, and whose profiles both vary and pause."""

import numpy as np

import evswarm

SHARES_OF_FULL_POWER = (1.0, 0.5, 0.0)


class Pulsing(evswarm.Algorithm):
    """Each car draws full power for a slot, then half, then nothing, and so on until it is full.

    The pattern follows the clock, so a new plan carries on where the last one was. A car that the
    pattern would leave short draws the nearest profile that gives it its energy.
    """

    name = "pulsing"

    def coordinate(self, transformer):
        yield None

    def respond(self, ev, signal):
        first_slot = round(ev.starts_at / (3600 * ev.slot_hours))
        slots = first_slot + np.arange(len(ev.max_kw))
        pattern_kw = ev.max_kw * np.array(SHARES_OF_FULL_POWER)[slots % 3]
        so_far_kw = np.minimum(pattern_kw.cumsum(), ev.energy_kwh / ev.slot_hours)
        return ev.nearest_feasible(np.diff(so_far_kw, prepend=0))
