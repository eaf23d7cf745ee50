import pytest

from evswarm.protocol._profile import Profile
from evswarm.sim._results.low_current import low_current_warnings
from support.runs import night


def test_central_warns_of_the_energy_that_no_charger_can_offer():
    assert night(algorithm="central").warnings == [
        "central draws 68% of the energy at less than 6 A, which no charger can offer"
    ]


@pytest.mark.parametrize(
    ("watts", "phases", "share"),
    [
        ((1_000, 0, 3_000), 1, "25%"),
        ((1_380, 3_000), 1, None),
        ((4_000, 6_000), 3, "40%"),
        ((4_140, 6_000), 3, None),
        ((3_000, 500, 0), 1, None),  # The car finishes early in its last slot.
        ((0,), 1, None),
    ],
)
def test_six_amps_count_on_each_phase(watts, phases, share):
    warnings = low_current_warnings("mine", [(Profile(4, watts), phases)])
    assert [warning.split()[2] for warning in warnings] == ([share] if share else [])
