"""What a year's cars draw, pay and go without, summed as batches of nights are played."""

from collections import Counter, defaultdict

import numpy as np

from ...protocol._profile import Ints
from ...transformer._cables import Outlet
from ...transformer._physics import Floats
from .._caveats import Caveat
from .._results.ledger import LEAST_SHORT_KWH, shortfall_warnings
from .._results.low_current import summed_low_kw
from .._results.wording import counted
from .._scenario.algorithms import ResolvedAlgorithm
from .._scenario.conditions import tariff_before
from .._scenario.fleet import Rounding, rounding_of, unmet_warnings
from .._scenario.keys.fleet import FleetKeys
from .inputs import YearInputs
from .nights import Charging, Ending, Nights


class YearLedger:
    """The load in each slot of the year, and lists with a value for each night so far."""

    def __init__(self, inputs: YearInputs, algorithm: ResolvedAlgorithm) -> None:
        self._inputs, self._algorithm = inputs, algorithm
        self.load_kw = inputs.demand_kw.copy()
        self.outlet_kw = defaultdict[Outlet, Floats](lambda: np.zeros(inputs.slots.count))
        """On a street, what the EVs draw at each outlet."""
        self.evs: list[int] = []
        self.energy_kwh: list[float] = []
        self.charging_cost: list[float] = []
        self.unmet_kwh: list[float] = []
        """What the night's cars asked for and did not get, for whatever cause."""
        self.endings: list[Ending] = []
        self.withheld_kwh: list[float] = []
        """For each charge that the algorithm left short, what the stay had room for and lacks."""
        self._cut_kwh: list[float] = []
        self._early_kwh: list[float] = []
        self._rounding = Rounding()
        self._low_current_kwh = 0.0
        self._nights_warned = Counter[str]()

    def add(self, nights: Nights, charging: Charging) -> None:
        """Enter the nights that come next."""
        part = slice(len(self.evs), len(self.evs) + len(nights.fleets))
        power_kw, tariffs = charging.power_kw, nights.tariffs()
        slots, slot_hours = self._inputs.slots.windows[part], self._inputs.clocks[0].slot_hours
        if charging.early_kw is not None:
            early: int = charging.early_kw.shape[-1]
            power_kw = np.concatenate([charging.early_kw, power_kw], axis=-1)
            prices = [tariff_before(nights.scenario, c, early) for c in self._inputs.clocks[part]]
            early_tariffs = np.broadcast_to(np.array(prices)[:, None], charging.early_kw.shape)
            tariffs = np.concatenate([early_tariffs, tariffs], axis=-1)
            # The lifetime takes the span to repeat, so what comes before its start is at its end.
            steps = np.arange(-early, nights.rules.slots, dtype=np.int64)
            slots = np.mod(slots[:, :1] + steps, len(self.load_kw))
            early_kwh: Floats = charging.early_kw.sum(axis=-1) * slot_hours
            self._early_kwh += early_kwh[early_kwh > 0].tolist()
        np.add.at(self.load_kw, slots, power_kw.sum(axis=1))
        self._add_by_outlet(nights, power_kw, slots)
        self.evs += map(len, nights.fleets)
        self.charging_cost += ((power_kw * tariffs).sum(axis=(1, 2)) * slot_hours).tolist()
        self._add_energy(nights, power_kw.sum(axis=-1) * slot_hours, slot_hours)
        if self._algorithm.varies_power:
            self._low_current_kwh += summed_low_kw(power_kw, nights.phases()) * slot_hours
        self.endings += charging.endings or ()
        self._nights_warned.update(charging.warnings)

    @property
    def low_current_share(self) -> float | None:
        """The share of the energy below 6 A. None unless the algorithm varies the power."""
        if not self._algorithm.varies_power:
            return None
        return self._low_current_kwh / sum(self.energy_kwh) if self._low_current_kwh else 0.0

    def warnings(self, fleet: FleetKeys) -> list[str]:
        """Where the cars drew more, less or otherwise than a user would expect."""
        name, warned = self._algorithm.name, self._nights_warned.most_common()
        return [
            *unmet_warnings(self._cut_kwh),
            *self._rounding.warnings(fleet),
            *shortfall_warnings(f"{name} leaves", "session", self.withheld_kwh),
            *self._early_warnings(),
            *(f"{warning} (on {counted(nights, 'night')})" for warning, nights in warned),
        ]

    def _add_energy(self, nights: Nights, drawn_kwh: Floats, slot_hours: float) -> None:
        asked_kwh, needed_kwh = nights.asked_kwh(), nights.watts.sum(axis=-1) * slot_hours / 1000
        unmet_kwh = asked_kwh - drawn_kwh
        self.energy_kwh += drawn_kwh.sum(axis=1).tolist()
        self.unmet_kwh += unmet_kwh.sum(axis=1, where=unmet_kwh >= LEAST_SHORT_KWH).tolist()
        withheld_kwh = np.minimum(needed_kwh - drawn_kwh, unmet_kwh)
        self.withheld_kwh += withheld_kwh[withheld_kwh >= LEAST_SHORT_KWH].tolist()
        self._rounding = self._rounding.plus(rounding_of(asked_kwh, needed_kwh))
        if unmet_kwh.max(initial=0) > 0:
            self._cut_kwh += (ev.unmet_kwh for evs in nights.fleets for ev in evs if ev.unmet_kwh)

    def _add_by_outlet(self, nights: Nights, power_kw: Floats, slots: Ints) -> None:
        if not nights.outlets:
            return
        drawn_kw = np.zeros((len(nights.outlets), *slots.shape))
        np.add.at(drawn_kw, (nights.outlet, np.arange(len(slots))[:, None]), power_kw)
        for outlet, its_kw in zip(nights.outlets, drawn_kw, strict=True):
            np.add.at(self.outlet_kw[outlet], slots, its_kw)

    def _early_warnings(self) -> list[str]:
        if not self._early_kwh:
            return []
        text = (
            f"under plug and charge, {counted(len(self._early_kwh), 'session')} drew"
            f" {sum(self._early_kwh):,.1f} kWh before the night began, which is in the year's"
            " figures, but not in the night losses or the nightly peaks"
        )
        return [Caveat(text, "early charging")]
