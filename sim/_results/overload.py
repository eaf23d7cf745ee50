"""How long a load keeps the transformer above the limits of IEC 60076-7."""

import numpy as np

from ...transformer._loading_limits import EMERGENCY, NORMAL, LoadingLimits
from ...transformer._physics import Floats
from .._caveats import Caveat
from .._record import Record

_HOPELESS_C = 300.0


class HoursAbove(Record):
    """Hours above any of three limits, and above each."""

    any: float
    hot_spot: float
    top_oil: float
    load: float


class Overload(Record):
    """Hours above the limits for normal cyclic loading, and for a long emergency."""

    normal: HoursAbove
    emergency: HoursAbove


def overload_of(
    hot_spot_c: Floats, top_oil_c: Floats, load_pu: Floats, slot_hours: float
) -> Overload:
    """From a value for each slot. Export counts like import."""
    values = np.array([hot_spot_c, top_oil_c, np.abs(load_pu)])

    def hours(limits: LoadingLimits) -> HoursAbove:
        above = values > np.array(limits)[:, None]
        hot_spot, top_oil, load = (above.sum(axis=1) * slot_hours).tolist()
        either = float(above.any(axis=0).sum()) * slot_hours
        return HoursAbove(any=either, hot_spot=hot_spot, top_oil=top_oil, load=load)

    return Overload(normal=hours(NORMAL), emergency=hours(EMERGENCY))


def overload_warnings(peak_hot_spot_c: float, overload: Overload | None = None) -> list[str]:
    """A warning if a limit for emergencies is passed. Without `overload`, only the hot spot's."""
    reaches = f"the hot spot reaches {peak_hot_spot_c:,.0f} °C"
    if peak_hot_spot_c > _HOPELESS_C:
        advice = "check transformer.rated_kw and demand.scale"
        return [Caveat(f"the transformer is hopelessly overloaded: {reaches}; {advice}", "heat")]
    if peak_hot_spot_c > EMERGENCY.hot_spot_c:
        found = reaches
    elif overload and overload.emergency.load:
        found = f"the load passes {EMERGENCY.load_pu:g} times the rating"
    elif overload and overload.emergency.top_oil:
        found = f"the top oil passes {EMERGENCY.top_oil_c:g} °C"
    else:
        return []
    return [Caveat(f"the transformer is overloaded: {found}", "heat")]
