"""Step functions of time: prices, limits, demands and switch lists."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Series:
    """`values[i]` holds from `times[i]`, in seconds from the plan's start, until the next time."""

    times: tuple[int, ...]
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        if not self.times or self.times[0] != 0 or len(self.times) != len(self.values):
            raise ValueError("a series starts at time 0 and has one value for each time")
        if any(later <= earlier for earlier, later in pairwise(self.times)):
            raise ValueError("the times of a series must rise")

    @classmethod
    def constant(cls, value: float) -> "Series":
        return cls((0,), (float(value),))

    @classmethod
    def of(cls, pairs: Iterable[tuple[float, float]]) -> "Series":
        """From (time, value) in order. Repeats merge; what lies before 0 gives the first value."""
        latest = {max(int(time), 0): float(value) for time, value in pairs}
        times: list[int] = []
        values: list[float] = []
        for time, value in latest.items():
            if not values or value != values[-1]:
                times.append(time)
                values.append(value)
        return cls(tuple(times), tuple(values))

    def pairs(self) -> list[tuple[int, float]]:
        return list(zip(self.times, self.values, strict=True))

    def at(self, time: float) -> float:
        return self.values[max(bisect_right(self.times, time) - 1, 0)]

    def sample(self, times: ArrayLike) -> Floats:
        index = np.searchsorted(self.times, np.asarray(times), side="right") - 1
        return np.asarray(self.values, dtype=np.float64)[np.maximum(index, 0)]

    def means(self, edges: ArrayLike) -> Floats:
        """The average between each pair of neighbouring edges."""
        bounds = np.asarray(edges, dtype=np.float64)
        knots = np.union1d(bounds, self.times)
        area = np.concatenate(([0.0], np.cumsum(self.sample(knots[:-1]) * np.diff(knots))))
        return np.asarray(np.diff(np.interp(bounds, knots, area)) / np.diff(bounds))

    def shifted(self, seconds: int) -> "Series":
        """The same series as seen from `seconds` later."""
        return Series.of((time - seconds, value) for time, value in self.pairs())

    def until(self, time: int, then: "Series") -> "Series":
        before = (pair for pair in self.pairs() if pair[0] < time)
        after = (pair for pair in then.pairs() if pair[0] > time)
        return Series.of([*before, (time, then.at(time)), *after])
