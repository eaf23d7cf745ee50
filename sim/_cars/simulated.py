"""A simulated car as a live EV: what it wishes for, its agent, and the link that it is behind."""

from collections.abc import Callable
from dataclasses import replace

from ...agents._link import Link
from ...agents._mqtt.host import new_token
from ...protocol._horizon import Horizon
from ...protocol._live.car_planner import Wish
from ...protocol._live.ev import LiveEv
from ...protocol._rounds.roles import Roles
from ...protocol._series import Series
from .._scenario.fleet import Stay
from .._scenario.links import link_of
from .._scenario.scenario import Scenario


def wish_of(stay: Stay, clock: Horizon, scenario: Scenario, prices: Series | None) -> Wish:
    """What the car wants, whose stay is in the slots of `clock`. `prices` is its tariff."""
    fleet, keys, beta = scenario.fleet, stay.keys, scenario.game.beta
    leaves_s = clock.time_at(stay.departure)
    own_taper_kwh = keys.taper_kwh if keys else None
    return Wish(
        stay.asked_kwh,
        round(1000 * stay.power_kw),
        lambda _: leaves_s,
        replace(prices, values=beta * prices.values) if prices and beta else None,
        prices_per_kwh=prices,
        arrives_s=clock.time_at(stay.arrival),
        # A need that is given in whole slots is exact already.
        exact_energy=fleet.exact_energy and not (keys and keys.slots),
        taper_kwh=fleet.taper_kwh if own_taper_kwh is None else own_taper_kwh,
        house=stay.house,
        phases=stay.phases,
    )


def live_ev(
    ev_id: str,
    scenario: Scenario,
    roles: Roles,
    wall_s: Callable[[float], float],
    recheck_s: float | None = None,
) -> LiveEv:
    """The agent of a simulated car. It has no meter to tell of, so it may keep quiet."""
    return LiveEv(
        ev_id,
        feeder=scenario.protocol.feeder,
        session=new_token(),
        patience_s=scenario.protocol.fallback_after_s,
        wall_s=wall_s,
        roles=roles,
        may_be_quiet=True,
        recheck_s=recheck_s,
    )


def link_for(stay: Stay, scenario: Scenario) -> Link:
    """The simulated link of that stay's car."""
    return link_of(scenario.network, stay.keys.network if stay.keys else None)
