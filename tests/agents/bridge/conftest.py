import pytest

from evswarm.sim._cars.car import VirtualCar
from evswarm.sim._cars.charger import ChargerModel
from evswarm.sim._chaos.live.world import BEGAN_S, Setting, World

VALLEY_FROM_HOUR_3 = [50, 50, 50, 0, 25, 30, 40, 50]


class Night(World):
    """Eight hours, in which the cars want 10 kWh. The oracle of the fault schedules watches."""

    def __init__(self, *models, hourly_kw=VALLEY_FROM_HOUR_3, **keys):
        chargers = dict(zip("abc", models or [ChargerModel()], strict=False))
        super().__init__(Setting(chargers, hourly_kw, **{"meter_s": 30, **keys}))
        self.run_until(10)

    def arrive(self, name="a", **keys):
        car = VirtualCar(**keys)
        self.plug_in(name, car)
        self.wait(5)
        return car

    def wait(self, seconds):
        self.run_until(self.network.now + seconds)

    def until(self, hours):
        self.run_until(3600 * hours)

    def status(self, name="a"):
        return self.bridge.status(name)

    def booked(self, name="a"):
        """The transformer's start and end in hours, and its power."""
        booking = self.feeder.transformer.saved.bookings[name]
        hours = [(at_s - BEGAN_S) / 3600 for at_s in (booking.starts_at, booking.ends_at)]
        return *hours, booking.power_w

    def noted(self, kind):
        return [note.facts for _, note in self.bridge.notes if note.kind == kind]


@pytest.fixture
def begin():
    """Begins a `Night`, in which no promise may be broken."""
    nights = []
    yield lambda *models, **keys: nights.append(Night(*models, **keys)) or nights[-1]
    assert [night.broken for night in nights if night.broken] == []
