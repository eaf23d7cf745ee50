"""What an EV draws in each slot."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class Profile:
    """Whole watts in each slot from `start` on, and nothing before or after."""

    start: int
    watts: tuple[int, ...]

    @classmethod
    def constant(cls, start: int, slots: int, power_w: int) -> Self:
        """One power without a pause: the paper's way to charge."""
        return cls(start, (power_w,) * slots)

    @classmethod
    def of(cls, night_w: Ints) -> Self:
        """From a value for each slot of the night. Nothing at all becomes one slot of 0 W."""
        (drawing,) = night_w.nonzero()
        first, last = (int(drawing[0]), int(drawing[-1])) if len(drawing) else (0, 0)
        return cls(first, tuple(night_w[first : last + 1].tolist()))

    @property
    def slots(self) -> int:
        return len(self.watts)

    @property
    def end(self) -> int:
        """The slot after the last one in which it draws."""
        return self.start + len(self.watts)

    @property
    def span(self) -> slice:
        return slice(self.start, self.end)

    @property
    def peak_w(self) -> int:
        return max(self.watts)

    @property
    def mean_w(self) -> float:
        return sum(self.watts) / len(self.watts)

    def moved_to(self, start: int) -> "Profile":
        """The same shape from another slot."""
        return Profile(start, self.watts)

    def over(self, slots: int) -> Ints:
        """The watts in each slot of a night of that many slots."""
        night_w = np.zeros(slots, dtype=np.int64)
        night_w[self.span] = self.watts
        return night_w
