"""A night is scored by what its cars draw."""

import numpy as np
import pytest

import evswarm
from support.runs import night

FLAT = {"demand": {"kw": [10] * 30}}


def ev_kw(outcome):
    return (np.array(outcome.load_kw) - 10).round(6).tolist()


def log_of(folder, *arrivals, kwh=7):
    rows = [f"2019-01-15 {arrival},2019-01-16 07:00,{kwh}" for arrival in arrivals]
    (folder / "log.csv").write_text("\n".join(["arrival,departure,kwh", *rows]))
    return FLAT | {"fleet": {"file": str(folder / "log.csv"), "power_kw": 7.4}}


def test_under_plug_and_charge_a_car_draws_from_its_real_arrival(tmp_path):
    result = night(log_of(tmp_path, "13:00", "14:00", "15:00"))
    assert ev_kw(result.comparison.plug_and_charge) == [0] * 30
    assert sum(ev_kw(result.comparison.agreed)) == pytest.approx(3 * 2 * 7.4)
    assert any("3 EVs that plugged in before the night drew 22.2 kWh" in w for w in result.warnings)


def test_the_algorithm_plug_and_charge_is_the_baseline(tmp_path):
    keys = log_of(tmp_path, "13:00", "16:00", "18:00", kwh=11.1)
    result = night(keys, algorithm="plug-and-charge")
    assert ev_kw(result.comparison.agreed)[:6] == [7.4, 0, 7.4, 7.4, 7.4, 0]
    assert result.comparison.agreed == result.comparison.plug_and_charge
    assert result.unmet_kwh == 0


class Presumes(evswarm.Algorithm):
    def coordinate(self, transformer):
        yield None
        return transformer.assign({"early": transformer.profile_from("early", 17)})

    def respond(self, ev, signal):
        return ev.profile_from(ev.arrival) if ev.id == "late" else ev.answer()


@pytest.mark.parametrize("broker", ["memory", "embedded"])
def test_a_car_that_refuses_its_profile_is_scored_by_what_it_draws(broker):
    car = {"id": "early", "departure": 8, "power_kw": 11, "energy_kwh": 33}
    other = {"id": "late", "arrival": 28, "slots": 1}
    keys = FLAT | {"fleet": {"evs": [car, other]}, "protocol": {"turn_timeout_s": 1}}
    result = night(keys, algorithm=Presumes, broker=broker)
    drawn_kw = ev_kw(result.comparison.agreed)
    assert (sum(drawn_kw[:8]) / 2, any(drawn_kw[8:28]), result.unmet_kwh) == (33, False, 0)
    assert result.schedule[0].profile_kw[:28] == drawn_kw[:28]
    assert result.warnings == [
        "1 of the EVs refused the profile that was committed, or never got it;"
        " the figures have what they drew instead"
    ]


def test_what_a_stay_is_too_short_for_is_unmet(tmp_path):
    result = night(log_of(tmp_path, "23:00", kwh=80))
    assert result.unmet_kwh == pytest.approx(80 - 8 * 7.4)


def test_the_energy_that_whole_slots_add_to_a_log_is_given(tmp_path):
    keys = log_of(tmp_path, "18:00", "19:00", kwh=5)
    assert (
        "rounding each charge up to whole slots adds 4.8 kWh, or 48.0%, to what was logged;"
        " fleet.exact_energy = true keeps the energy exact"
    ) in str(night(keys))
    assert "rounding" not in str(night(keys, fleet__exact_energy=True))
