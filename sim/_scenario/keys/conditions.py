"""The keys of what the EVs cannot change: the night, its demand, weather and prices."""

import datetime as dt
from typing import Annotated, Literal, Self, cast

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    model_validator,
)

from ....protocol._limits import MAX_LOAD_KW, MAX_SLOTS
from ....protocol._wire.rules import Celsius, Kilowatts, Plant
from ..._readers.keys import SeriesFileKeys, checked_zone
from .values import Clock, Date, Price, Section, Seed, as_text, checked_clock


class NightKeys(Section):
    """`[night]`: when the night starts, and its slots."""

    date: Date = dt.date(2019, 1, 15)
    start: Annotated[Clock, BeforeValidator(as_text)] = "17:00"
    timezone: Annotated[str, AfterValidator(checked_zone)] = "Europe/Paris"
    slots: int = Field(default=30, ge=1, le=MAX_SLOTS)
    slot_minutes: float = Field(default=30, ge=0.1, le=1_440)


class DemandKeys(SeriesFileKeys):
    """`[demand]`: all load but the EVs'."""

    kw: list[Kilowatts] | None = None
    houses: Annotated[int, Field(ge=1, le=100_000)] | None = None
    house_kwh: Annotated[float, Field(ge=1, le=1e6)] | None = None
    scale: Literal["none", "lifetime"] | Annotated[float, Field(gt=0, le=1e9)] | None = None
    seed: Seed = 0
    cumulative: bool | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file and self.kw is not None:
            raise ValueError("give kw or file, not both")
        if self.houses and (self.file or self.kw is not None):
            raise ValueError(f"give houses or {'file' if self.file else 'kw'}, not both")
        if self.house_kwh and not self.houses:
            raise ValueError("house_kwh needs houses, the number of households")
        return self


class AmbientKeys(SeriesFileKeys):
    """`[ambient]`: the temperature of the air."""

    celsius: Celsius | list[Celsius] | None = None
    typical: bool | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file and self.celsius is not None:
            raise ValueError("give celsius or file, not both")
        return self


def _as_periods(value: object) -> object:
    """One period may stand alone, or be a pair of times."""
    items = cast("list[object]", value) if isinstance(value, list) else [value]
    texts = [as_text(item) for item in items]
    if len(texts) == 2 and all(isinstance(text, str) and "-" not in text for text in texts):
        return [f"{texts[0]}-{texts[1]}"]
    return texts


def _checked_period(text: str) -> str:
    times = text.replace(" ", "").replace("24:00", "00:00").split("-")
    if len(times) != 2:
        raise ValueError(f'{text[:80]!r} is not a period such as "22:00-06:00"')
    return "-".join(map(checked_clock, times))


Period = Annotated[str, AfterValidator(_checked_period)]
Periods = Annotated[list[Period], Field(min_length=1, max_length=48), BeforeValidator(_as_periods)]


class PriceKeys(SeriesFileKeys):
    """`[prices]`: the tariff."""

    per_kwh: Price | list[Price] = 0.0
    peak_per_kwh: Price | None = None
    off_peak_per_kwh: Price | None = None
    off_peak_hours: Periods | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        rates = (self.peak_per_kwh, self.off_peak_per_kwh)
        if None in rates and (self.off_peak_hours or rates != (None, None)):
            raise ValueError("a two-rate tariff needs both peak_per_kwh and off_peak_per_kwh")
        if bool(self.per_kwh) + bool(self.file) + (None not in rates) > 1:
            raise ValueError("give only one of per_kwh, file, and the peak and off-peak rates")
        return self


class ForecastKeys(Section):
    """`[forecast]`: how wrong the demand that is planned on may be."""

    method: Literal["perfect", "yesterday", "week-mean"] | None = None
    fsnr_db: Annotated[float, Field(ge=-40, le=200)] | None = None


TRANSFORMER_PRESETS: dict[str, dict[str, float | str]] = {
    "paper": {},
    # IEC 60076-7's ONAN distribution transformer. Its rises, 55 K and 23 K, are the paper's too.
    "iec-distribution": {
        "inertia_hours": 3.0,
        "loss_ratio": 5.0,
        "oil_exponent": 0.8,
        "winding_exponent": 0.8,  # half of y
        "ageing_law": "iec",
    },
}


LimitKw = Annotated[float, Field(ge=0, le=MAX_LOAD_KW)]


class TransformerKeys(Plant, Section):
    """`[transformer]`: its physics, its oil's temperature at the start, and any cap on its load."""

    initial_oil_c: Annotated[float, Field(ge=-100, le=1_000)] | Literal["year"] = 75.0
    preset: Literal["paper", "iec-distribution"] | None = None
    limit_kw: LimitKw | Annotated[list[LimitKw], Field(min_length=1)] | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _over_preset(cls, values: object, validate: ModelWrapValidatorHandler[Self]) -> Self:
        keys = validate(values)
        if keys.preset is None:
            return keys
        # The preset's values count as not set, so that another preset can take its place.
        given = keys.model_dump(exclude_unset=True)
        return cls.model_construct(set(given), **(TRANSFORMER_PRESETS[keys.preset] | given))
