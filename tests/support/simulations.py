"""Small random scenarios, and the baselines as a plain loop that shares none of our code."""

from hypothesis import strategies as st

import evswarm

ALGORITHMS = [
    "best-response",
    "gan",
    "shinwari",
    "admm",
    "central",
    "plug-and-charge",
    "edf",
    "llf",
]
SLOTS = 12


def simulated(source=None, algorithm=None, broker="none", days=None, foresight=False, **keys):
    """Simulate a scenario, with __ for each dot in a key."""
    scenario = evswarm.load_scenario(source, {k.replace("__", "."): v for k, v in keys.items()})
    return evswarm.simulate(
        scenario, algorithm=algorithm, broker=broker, days=days, foresight=foresight
    )


def drawn(result):
    return [session.drawn_kw for session in result.sessions]


def substance(result):
    """All of a result that does not depend on how the agents talk."""
    talk = {"ip_bytes"}
    exclude = {"broker": True, "signalling": True, "warnings": True}
    return result.model_dump(
        exclude=exclude | {"sessions": {"__all__": talk}, "daily": {"__all__": talk}}
    )


@st.composite
def cars(draw, *, together=False, fitting=False):
    arrival = 0 if together else draw(st.integers(0, SLOTS - 1))
    departure = draw(st.integers(arrival + 1, SLOTS))
    power_kw = draw(st.sampled_from([2.3, 7.4, 11]))
    share = draw(st.integers(1, 100 if fitting else 130)) / 100
    energy_kwh = round(share * power_kw * (departure - arrival), 3)
    return {
        "arrival": arrival,
        "departure": departure,
        "power_kw": power_kw,
        "energy_kwh": energy_kwh,
    }


@st.composite
def nights(draw, **kind):
    """Twelve hours with a few listed cars, which may not be able to finish unless `fitting`."""
    demand_kw = draw(st.lists(st.integers(0, 60), min_size=SLOTS, max_size=SLOTS))
    return {
        "seed": draw(st.integers(0, 99)),
        "night": {"slots": SLOTS, "slot_minutes": 60},
        "demand": {"kw": demand_kw},
        "transformer": {"rated_kw": 60, "limit_kw": draw(st.integers(20, 80))},
        "fleet": {
            "evs": draw(st.lists(cars(**kind), min_size=1, max_size=5)),
            "exact_energy": True,
        },
    }


def plain_loop(stays, room_kw, slot_hours, policy):
    """Each car's kW in each slot of its stay. A stay is (arrival, departure, kWh, kW)."""
    left_kwh, drawn_kw = [stay[2] for stay in stays], [[] for _ in stays]

    def urgency(car):
        _, departure, _, power_kw = stays[car]
        return departure - (left_kwh[car] / power_kw / slot_hours if policy == "llf" else 0)

    for slot, room in enumerate(room_kw):
        present = [car for car, stay in enumerate(stays) if stay[0] <= slot < stay[1]]
        room = float("inf") if policy == "plug-and-charge" else max(room, 0)
        for car in sorted(present, key=lambda car: round(urgency(car), 9)):
            power_kw = min(stays[car][3], left_kwh[car] / slot_hours, room)
            room, left_kwh[car] = room - power_kw, left_kwh[car] - power_kw * slot_hours
            drawn_kw[car].append(power_kw)
    return drawn_kw
