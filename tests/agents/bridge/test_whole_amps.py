import pytest

from evswarm.agents._bridge.whole_amps import nearest_amps, rounded_down
from evswarm.protocol._timed_profile import TimedProfile


@pytest.mark.parametrize(
    ("planned", "carried", "offered"),
    [(10.4, 0, 10), (10.4, 0.2, 11), (10.4, 50, 11), (2, 0, 0), (2, 1, 6), (5, -50, 0), (0, 50, 0)],
)
def test_the_carry_only_chooses_between_the_offers_around_the_plan(planned, carried, offered):
    assert nearest_amps(planned, carried) == offered


def test_rounding_down_loses_all_that_is_below_6_amps():
    profile = TimedProfile.of([(0, 2400), (10, 1379 - 230), (20, 1379)], 30)
    assert rounded_down(profile, 230) == TimedProfile.of([(0, 2300), (10, 0), (20, 1380)], 30)
