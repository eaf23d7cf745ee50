"""Every EV charges at full power from the moment it arrives."""

from .nights import Charging, Nights


def charge(nights: Nights) -> Charging:
    """Start each EV at its real arrival, which for a logged car may be before the night."""
    starts = nights.arrival - nights.early_slots()
    if not (early := -int(starts.min(initial=0))):
        return Charging(nights.drawn_kw(starts), starts=starts)
    drawn_kw = nights.drawn_kw(starts, early)
    return Charging(drawn_kw[..., early:], starts=starts, early_kw=drawn_kw[..., :early])
