"""The geometry of charts, which the macros in templates/charts.html draw.

Positions are percentages, so a chart fills any width while its text keeps its size.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from calib_tasks.report.formats import known

# A narrower range than this, relative to its figures, is the solver's rounding.
_NARROWEST = 1e-6
_UNDERFLOW = 1e-200


@dataclass(frozen=True)
class Interval:
    """A row of an interval chart. `earlier` is drawn hollow."""

    label: str
    value: float
    lower: float = math.nan
    upper: float = math.nan
    earlier: float = math.nan


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: tuple[float, ...]

    @classmethod
    def over(cls, values: Iterable[float | None], steps: int = 4) -> Self:
        """From one round number to another, around the finite values."""
        finite = [value if abs(value) > _UNDERFLOW else 0.0 for value in values if known(value)] or [0.0, 1.0]
        low, high = min(finite), max(finite)
        size = max(abs(low), abs(high))
        if high - low <= _NARROWEST * size:
            low, high = low - (size / 20 or 1), high + (size / 20 or 1)
        power = 10.0 ** math.floor(math.log10((high - low) / steps))
        step = next(power * times for times in (1, 2, 5, 10) if power * times * steps >= high - low)
        first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
        return cls(first * step, last * step, tuple(step * count for count in range(first, last + 1)))

    @classmethod
    def around(cls, rows: Iterable[Interval], reference: float | None = None) -> Self:
        return cls.over([reference, *(end for row in rows for end in (row.value, row.lower, row.upper, row.earlier))])

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)

    def x(self, value: float) -> str:
        return f"{100 * self.share(value):.2f}%"

    def y(self, value: float) -> str:
        return f"{100 - 100 * self.share(value):.2f}%"

    def length(self, start: float, end: float) -> str:
        return f"{100 * (self.share(end) - self.share(start)):.2f}%"


@dataclass(frozen=True)
class Histogram:
    """Equal bins from one end of `axis` to the other. The series are stacked."""

    axis: Axis
    series: dict[str, list[int]]

    @property
    def stacks(self) -> list[tuple[int, ...]]:
        return list(zip(*self.series.values(), strict=True))

    @property
    def heights(self) -> Axis:
        return Axis.over([0, 4, *map(sum, self.stacks)])
