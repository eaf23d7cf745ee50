"""One rule for every command: a key that is set, and that nothing reads, gives a warning.

A key counts as set when it differs from its default, because the `scenario.toml` that a run saves
spells out every default.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

from .._caveats import Caveat, caveats
from .algorithms import ResolvedAlgorithm
from .scenario import Scenario

MESSAGE_KEYS = ("protocol", "network", "fleet.evs.network")
"""What only a command that sends messages reads."""

# Every command reads all other keys. The mode is left out because it shapes the game itself.
_OPTIONAL_KEYS = (*MESSAGE_KEYS, "live", "transformer.initial_oil_c")
_BEST_RESPONSE_KEYS = (
    "game.alpha",
    "game.beta",
    "game.network_weight",
    "game.crowding_price",
    "game.window",
    "game.ties",
    "game.order",
    "game.delta",
    "protocol.mode",
    "protocol.standing_proposals",
    "fleet.pricing",
    "fleet.evs.pricing",
)
# These values ask for what happens anyway.
_NEUTRAL = {"transformer.initial_oil_c": "year", "forecast.method": "perfect"}


class Usage(NamedTuple):
    """What warnings call a command, and which of the optional keys it reads.

    Each of `reads` is a dotted key, such as "live.horizon_hours", or a whole table, such as "live".
    `ignores` has any further keys that it does not read.
    """

    name: str
    reads: tuple[str, ...] = ()
    ignores: tuple[str, ...] = ()


ONE_NIGHT = Usage("a single night", (*MESSAGE_KEYS, "transformer.initial_oil_c"))
LIVE_MODE = Usage("live mode", _OPTIONAL_KEYS)


def unused_key_warnings(
    scenario: Scenario, algorithm: ResolvedAlgorithm, usage: Usage
) -> list[str]:
    """Warnings of the keys that are set, and that this command or this algorithm does not read."""
    given = _keys_set(scenario)
    unread = _unread_keys(given, usage)
    read = [key for key in given if key not in unread]
    warnings = caveats("unused keys", _ignores(usage.name, unread))
    if not scenario.network.shared:
        for key in _among(read, ("network.broadcast", "network.duplex")):
            text = f"{key} has no effect unless network.shared is true"
            warnings.append(Caveat(text, "unused keys"))
    ignored = _among(read, _ignored_by(algorithm))
    warnings += caveats("algorithm's keys", _ignores(algorithm.name, ignored))
    if scenario.fleet.tapers and algorithm.varies_power:
        text = f"{algorithm.name} varies each EV's power freely, so it ignores the taper"
        warnings.append(Caveat(text, "inputs"))
    return warnings + caveats("prices", _unheeded_prices(scenario, algorithm))


def unread_key_warnings(scenario: Scenario, usage: Usage) -> list[str]:
    """The command's part of those warnings, which is all for a study of several algorithms."""
    return caveats("unused keys", _ignores(usage.name, _unread_keys(_keys_set(scenario), usage)))


def _unread_keys(given: list[str], usage: Usage) -> list[str]:
    optional = _among(given, (*_OPTIONAL_KEYS, *usage.ignores))
    read = _among(optional, ("protocol.mode", *usage.reads))
    return [key for key in optional if key not in read]


def _ignored_by(algorithm: ResolvedAlgorithm) -> list[str]:
    """A user's own algorithm can read the tail and the limit, so it is taken to do so."""
    keys = [] if algorithm.picks_starts else [*_BEST_RESPONSE_KEYS]
    if algorithm.is_built_in and not algorithm.picks_starts:
        keys.append("game.tail_hours")
    if not algorithm.reads_gan_weight:
        keys.append("game.gan_weight")
    if algorithm.is_built_in and not algorithm.may_fall_short:
        keys.append("transformer.limit_kw")
    if algorithm.is_uncontrolled:
        keys.append("forecast")
    return keys


def _unheeded_prices(scenario: Scenario, algorithm: ResolvedAlgorithm) -> list[str]:
    prices, game = scenario.prices, scenario.game
    per_kwh = prices.per_kwh if isinstance(prices.per_kwh, list) else [prices.per_kwh]
    own = [ev.prices for ev in scenario.fleet.evs or ()]
    priced = any([prices.file, prices.peak_per_kwh, prices.off_peak_per_kwh, *per_kwh, *own])
    if algorithm.picks_starts and (priced or game.crowding_price) and not game.beta:
        return ["prices are given, but game.beta is 0, so no EV heeds them"]
    if priced and algorithm.is_built_in and not algorithm.picks_starts:
        return [f"prices are given, but {algorithm.name} does not heed them"]
    return []


def _keys_set(scenario: Scenario) -> list[str]:
    """The dotted keys that differ from their defaults, in the order of the tables."""
    keys = [
        f"{table}.{key}"
        for table, defaults in _defaults().items()
        for key, default in defaults.items()
        if (value := getattr(getattr(scenario, table), key)) != default
        and value != _NEUTRAL.get(f"{table}.{key}", default)
    ]
    for key in ("network", "pricing"):
        if any(getattr(ev, key) for ev in scenario.fleet.evs or ()):
            keys.append(f"fleet.evs.{key}")
    return keys


@cache
def _defaults() -> dict[str, dict[str, Any]]:
    usual = Scenario()
    tables = ("forecast", "transformer", "game", "protocol", "live", "network", "fleet")
    return {table: dict(getattr(usual, table)) for table in tables}


def _among(keys: Iterable[str], wanted: Iterable[str]) -> list[str]:
    """The keys that are wanted themselves, or whose table is."""
    names = set(wanted)
    return [key for key in keys if key in names or key.partition(".")[0] in names]


def _ignores(name: str, keys: list[str]) -> list[str]:
    return [f"{name} ignores {', '.join(keys)}"] if keys else []
