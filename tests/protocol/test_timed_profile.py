"""A profile on absolute time, against a list with a value for each second."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evswarm.protocol._horizon import Horizon
from evswarm.protocol._profile import Profile
from evswarm.protocol._timed_profile import TimedProfile

BEGAN_S, SECONDS = 1_800_000_000, 60
profiles = st.builds(
    Profile,
    st.integers(0, 8),
    st.lists(st.sampled_from([-2, 0, 0, 3, 7]), min_size=1, max_size=8).map(tuple),
)
moments = st.integers(0, SECONDS)


def both(profile, slot_s=3):
    timed = TimedProfile.on(Horizon(BEGAN_S, slot_s, 20), profile)
    return timed, np.repeat(profile.over(SECONDS // slot_s), slot_s)


def by_second(timed):
    return [timed.power_w_at(BEGAN_S + second) for second in range(SECONDS)]


@given(profiles, moments, moments)
def test_its_power_energy_and_parts(profile, first, last):
    timed, watts = both(profile)
    assert by_second(timed) == watts.tolist()
    assert timed.mean_w(Horizon(BEGAN_S, 4, 15)) == pytest.approx(watts.reshape(15, 4).mean(axis=1))
    span = BEGAN_S + first, BEGAN_S + last
    assert timed.energy_kwh(*span) * 3.6e6 == pytest.approx(watts[first:last].sum())
    inside = [first <= second < last for second in range(SECONDS)]
    assert by_second(timed.between(*span)) == (watts * inside).tolist()


@given(profiles, profiles, moments)
def test_one_profile_takes_over_from_another(earlier, later, switch):
    (before, before_w), (after, after_w) = both(earlier), both(later, slot_s=2)
    joined = before.then(BEGAN_S + switch, after)
    assert by_second(joined) == [*before_w[:switch], *after_w[switch:]]
    differs_ws = np.abs(before_w - after_w)[switch:].sum()
    assert before.differs_kwh(after, BEGAN_S + switch) * 3.6e6 == pytest.approx(differs_ws)


def test_a_constant_power_has_no_steps_and_no_idle_ends():
    timed, _ = both(Profile(1, (0, 7, 7, 0)))
    assert timed == TimedProfile(BEGAN_S + 6, BEGAN_S + 12, 7)
