"""Earliest deadline first, least laxity first, and profiles that may fall short."""

import numpy as np
import pytest

import evswarm
from support.runs import night


def two_cars(limit_kw):
    """Under 4 kW, both are served only if the car that needs its whole stay goes first."""
    cars = [
        {"id": "soon", "departure": 3, "energy_kwh": 2, "power_kw": 2},
        {"id": "tight", "departure": 4, "energy_kwh": 12, "power_kw": 3},
    ]
    return {
        "night": {"slots": 4, "slot_minutes": 60},
        "demand": {"kw": [1] * 4},
        "fleet": {"evs": cars},
        "transformer": {"limit_kw": limit_kw},
    }


def profiles(result):
    return [charge.profile_kw for charge in result.schedule]


def test_edf_serves_the_car_that_leaves_first_and_says_what_is_unmet():
    result = night(two_cars(5), algorithm="edf")
    assert profiles(result) == [[2, 0, 0, 0], [2, 3, 3, 3]]
    assert (result.unmet_kwh, result.warnings) == (1, ["edf leaves 1 EV short, by 1.0 kWh in all"])
    assert result.comparison.agreed.hours_above_limit_kw == 0
    assert result.comparison.plug_and_charge.hours_above_limit_kw == 1


def test_llf_serves_the_car_with_no_time_to_spare():
    result = night(two_cars(5), algorithm="llf")
    assert profiles(result) == [[1, 1, 0, 0], [3, 3, 3, 3]]
    assert result.unmet_kwh == 0
    assert result.warnings == [
        "llf draws 14% of the energy at less than 6 A, which no charger can offer"
    ]


def test_a_listed_limit_may_leave_a_car_nothing():
    result = night(two_cars([0, 1, 0.5, 3]), algorithm="edf")
    assert profiles(result) == [[0, 0, 0, 0], [0, 0, 0, 2]]
    assert result.unmet_kwh == 12
    assert "the load is above transformer.limit_kw for 2 h" in result.warnings


def test_a_limit_needs_a_value_for_each_slot():
    with pytest.raises(evswarm.InputError, match=r"transformer\.limit_kw has 3 values"):
        night(two_cars([5, 5, 5]), algorithm="edf")


@pytest.mark.parametrize("algorithm", ["edf", "llf", "plug-and-charge"])
def test_without_a_limit_each_baseline_charges_from_the_arrival(algorithm):
    compared = night(algorithm=algorithm, fleet__exact_energy=True, fleet__power_kw=7.4).comparison
    assert compared.agreed == compared.plug_and_charge


class Half(evswarm.Algorithm):
    def coordinate(self, transformer):
        yield None

    def respond(self, ev, signal):
        return ev.profile_from(ev.arrival) * self.share

    share = 0.5


def test_only_an_algorithm_that_says_so_may_fall_short_and_none_may_give_more():
    with pytest.raises(evswarm.AlgorithmError, match="it gives 1 kWh, and the EV needs 2 kWh"):
        night(two_cars(5), algorithm=Half)
    short = type("Short", (Half,), {"may_fall_short": True})
    assert night(two_cars(5), algorithm=short).unmet_kwh == 7
    greedy = type("Greedy", (short,), {"respond": lambda _, ev, signal: np.array(ev.max_kw)})
    with pytest.raises(evswarm.AlgorithmError, match="it gives 6 kWh, and the EV needs 2 kWh"):
        night(two_cars(5), algorithm=greedy)
