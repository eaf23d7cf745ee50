"""Inputs and the outputs that any implementation must give."""

from typing import Any

from ...protocol._algorithms.best_response.game import Game
from ...protocol._algorithms.best_response.player import Player
from ...protocol._draws import uniform
from ...protocol._need import Need
from ...protocol._wire import messages as m
from ...protocol._wire.codec import encode, load_of
from .._conformance.games import Position, cost_changes, level, rules_of, slope, telling_position
from .._conformance.malformed import malformed

_SLOTS = 8
_NEED = Need(arrival=1, departure=8, slots=2, power_w=7_400)
_EV = "ev-1"
_TURN = m.Turn(negotiation=7, turn=1, round=1, ev=_EV, load_w=[43_000, 41_500, -2_000])


def vectors() -> dict[str, list[dict[str, Any]]]:
    """Worked examples, against which firmware can be tested."""
    return {
        "messages": [
            {
                "json": message.model_dump(exclude_none=True),
                "cbor": encode(message, "compact").hex(),
                "tight": encode(message, "tight").hex(),
            }
            for message in _messages()
        ],
        "invalid": [{"name": name, "hex": bad.hex()} for name, bad in malformed(_TURN).items()],
        "draws": [
            {"seed": seed, "name": name, "counter": count, "uniform": uniform(seed, name, count)}
            for seed, name in ((1, _EV), (0, f"{_EV}/fallback"), (2**32 - 1, "Z" * 64))
            for count in (0, 1, 100_000)
        ],
        "deltas": [
            _delta(steps)
            for steps in ([], [3, 3_000, 5, -3_000], [0, -700], [1, 5, 1, 5, 5, -20], [6, 1_000])
        ],
        "best_responses": _best_responses(),
    }


def _messages() -> list[m.Message]:
    ids: dict[str, Any] = {"negotiation": 7, "session": 9}
    clock = m.FeederClock(wall_s=1_800_000_000.5, feeder_s=1_800_003_600.0, scale=900.0)
    return [
        m.Open(
            negotiation=7,
            mode="broadcast",
            encoding="compact",
            retry_s=0.25,
            idle_s=10.1,
            starts_at=1_800_000_000,
            rules=rules_of(3, tail_kw=[40.0]),
        ),
        m.Hello(session=2**31 - 1),
        m.Join(**ids, start=0, slots=2, power_w=3_000),
        m.Hold(**ids, turn=0, round=0, start=0),
        _TURN,
        m.Turn(negotiation=7, turn=2, round=1, base=1, steps=[0, -3_000, 2, 3_000]),
        m.Turn(negotiation=7, turn=3, round=2, start=1, load_w=[0, 1, 2**40], charging=[0, 1, 1]),
        m.Reply(**ids, turn=1, round=1, was=0, start=3),
        m.Reply(**ids, turn=2, round=1, was=0, start=1, private_change=-0.125),
        m.Repeat(**ids, turn=2, round=1),
        m.Commit(**ids, start=1),
        m.Ack(**ids),
        m.Close(negotiation=7, status="converged"),
        m.Close(negotiation=7, status="round_limit", clock=clock),
        m.Bye(session=9),
        m.Gone(session=9),
        m.Probe(**ids),
        m.Refuse(**ids, reason="duplicate_id"),
        m.Claim(negotiation=7, serving=True, over=8),
        m.Report(session=9, starts_at=1.8e9, ends_at=1.8e9 + 3_600, power_w=3_000, firm=False),
        m.Forecast(starts_at=1.8e9, step_s=1_800.0, demand_kw=[40.0, 38.5], ambient_c=[4.0, 3.5]),
        m.Reading(load_kw=61.2, oil_c=70.0),
        m.Join(**ids, start=0, slots=2, power_w=3_000, algorithm="price"),
        m.Signal(negotiation=7, turn=1, round=1, first_round=1, data={"price": [2.5, 0.1], "n": 3}),
        m.Answer(**ids, turn=1, round=1, count=1, start=1, watts=[2_500, 3_000, 500]),
        m.Answer(**ids, turn=2, round=2, count=2, data=[True, None, "text"]),
        m.Assign(**ids, start=1, watts=[2_500, 3_000, 500]),
        m.Fail(**ids, turn=1, round=1, count=1, reason="the profile is infeasible"),
        m.Signal(negotiation=7, turn=1, round=1, first_round=1, data=[7.54, 7.44, 7.29, -0.1]),
        m.Join(**ids, start=0, slots=3, power_w=3_000, last_w=[2_100, 400]),
        m.Join(**ids, start=0, slots=2, power_w=3_000, reads_house=True, house=47, phases=1),
        m.House(
            negotiation=7,
            turn=1,
            round=1,
            microohm=85_000,
            voltage_v=230.0,
            others_microohm_w=[612_000_000, 0, -4_500],
        ),
        m.Counts(
            session=9,
            published={"reply": [[1, 1, 81, 113], [2, 1, 81, 113]], "session": [[0, 3, 0, 190]]},
            delivered={"turn": [[1, 2, 230, 284]], "acknowledgement": [[0, 2, 0, 8]]},
            connections=1,
            lost=0,
            duplicated=0,
            ip=[21, 1_816, 0],
        ),
    ]


def _delta(steps: list[int]) -> dict[str, Any]:
    base_w = [40_000, 41_000, 42_000, 43_000, 44_000, 45_000]
    turn = m.Turn(negotiation=7, turn=2, round=1, base=1, steps=steps)
    return {"base_w": base_w, "steps": steps, "load_w": load_of(turn, 1, base_w)}


def _best_responses() -> list[dict[str, Any]]:
    cases = [
        _case(name, telling_position(rules_of(_SLOTS, **change), _NEED), was=3, round_=1)
        for name, change in cost_changes(_SLOTS).items()
    ]
    keep, random = (rules_of(_SLOTS, alpha=0.0, ties=ties) for ties in ("keep", "random"))
    peak = Position(keep, [50_000 + 9_000 * (slot == 3) for slot in range(_SLOTS)])
    return [
        *cases,
        _case("a tie that keeps the start", level(keep), was=3, round_=1),
        _case("a tie among other starts", peak, was=3, round_=2),
        *(_case(f"a random tie in round {n}", level(random), was=3, round_=n) for n in (1, 2, 3)),
        _case("a falling load", slope(keep, falling=True), was=1, round_=2),
    ]


def _case(name: str, faced: Position, was: int, round_: int) -> dict[str, Any]:
    rules, player = faced.rules, Player(_EV, _NEED, Game.of(faced.rules))
    load_w, charging = faced.load_w(_NEED, was), faced.charging(_NEED, was)
    waves = rules.has_potential and rules.ties == "keep"
    return {
        "name": name,
        "rules": rules.model_dump(),
        "id": _EV,
        "need": {key: getattr(_NEED, key) for key in ("arrival", "departure", "slots", "power_w")},
        "round": round_,
        "was": was,
        "load_w": load_w,
        "charging": charging,
        "best": faced.best(_NEED),
        "start": player.respond(round_, was, load_w, charging),
        "proposal": player.propose(round_, was, load_w, charging)[0] if waves else None,
    }
