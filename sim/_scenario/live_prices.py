"""What a scenario's prices cost a real car, at any hour of any day."""

from dataclasses import replace

import numpy as np

from ...agents._logs import log
from ...errors import InputError
from ...protocol._horizon import DAY_S, slots_over
from ...protocol._series import Series
from .._caveats import about
from .._readers.cache import series_in
from .algorithms import Choice, ResolvedAlgorithm, resolve
from .clock import NightClock
from .conditions import tariff
from .nightly import Nightly
from .scenario import Scenario
from .unused_keys import LIVE_MODE, unused_key_warnings

_STEP_S = 300


class LivePrices:
    """Gives the tariff between two Unix times, which under best response is multiplied by β.

    Raises `InputError` for bad prices.
    """

    def __init__(self, scenario: Scenario, algorithm: Choice | ResolvedAlgorithm = None) -> None:
        self._scenario, self._warned, resolved = scenario, False, resolve(algorithm)
        self.weight = scenario.game.beta if resolved.picks_starts else 1.0
        for warning in about(unused_key_warnings(scenario, resolved, LIVE_MODE), "prices"):
            log.warning(warning)
        if self.weight and scenario.prices.file:
            series_in("prices", scenario.prices, scenario.night.timezone)
        elif self.weight:
            tariff(scenario, NightClock.of(scenario.night))

    def __call__(self, from_s: float, to_s: float) -> Series | None:
        if not self.weight:
            return None
        start_s = min(max(from_s, 1e6), 2**37) // _STEP_S * _STEP_S
        slots = max(slots_over(min(to_s - start_s, 2 * DAY_S), _STEP_S), 1)
        night = NightClock.of(self._scenario.night)
        clock = replace(night.moved_to(start_s), slot_s=_STEP_S, slots=slots)
        try:
            prices = self._tariff(clock)
        except InputError as error:
            if not self._warned:
                log.warning("charging without prices", reason=str(error))
            self._warned = True
            return None
        self._warned = False
        return Series(clock.start_s, _STEP_S, self.weight * np.array(prices), repeats=False)

    def _tariff(self, clock: NightClock) -> list[float]:
        keys, listed = self._scenario.night, self._scenario.prices.per_kwh
        if self._scenario.prices.file or not isinstance(listed, list):
            return tariff(self._scenario, clock)
        return Nightly(keys, listed).over(clock.start_s, clock.slot_s, clock.slots).tolist()
