"""The delivery of at most n steps that needs the least regulating volume (Bayraktar's problem).

With the step boundaries fixed it is a linear programme. Branch and bound places the boundaries one
at a time, so the answer comes with a proof.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import highspy
import numpy as np

from .series import Floats

MAX_PERIODS = 96
MAX_PROGRAMMES = 200_000
_TIE = 1e-9  # in periods of mean demand


@dataclass(frozen=True)
class Step:
    """Periods are counted from 0. A step that wraps past midnight ends before it starts."""

    start: int
    end: int
    rate: float


@dataclass(frozen=True)
class StepSchedule:
    """Rates are in the demand's unit, and volumes in that unit times one period."""

    steps: tuple[Step, ...]
    delivery: tuple[float, ...]
    stored: tuple[float, ...]  # at each period's start, and at the day's end
    volume: float
    proven: bool

    @property
    def volume_percent(self) -> float:
        return 100 * self.volume / sum(self.delivery)


def best_steps(
    demand: Sequence[float], steps: int, *, wrap: bool = False, budget: int = MAX_PROGRAMMES
) -> StepSchedule:
    """The best schedule; unproven only if the search needs over `budget` linear programmes."""
    given = np.asarray(demand, dtype=np.float64)
    if steps < 1 or not 1 <= len(given) <= MAX_PERIODS or given.min() < 0 or given.sum() <= 0:
        raise ValueError("needs at least one step, and demands that are not negative or all zero")
    if np.count_nonzero(np.diff(given)) + (not wrap or given[0] != given[-1]) <= steps:
        return _schedule(given, given, wrap, proven=True)
    search = _Search(given / given.mean(), steps, budget)
    for first in range(len(given) - steps + 1 if wrap and steps > 1 else 1):
        search.branch((first,))
    return _schedule(given, search.delivery * given.mean(), wrap, proven=search.budget > 0)


class _Programme:
    """Columns: the store at each period's start, then the volume. The first rows forbid steps."""

    def __init__(self, demand: Floats) -> None:
        self._demand, count = demand, len(demand)
        rise = np.roll(np.eye(count), 1, axis=1) - np.eye(count)
        rows = np.zeros((3 * count, count + 1))
        rows[:, :count] = np.vstack((rise - np.roll(rise, 1, axis=0), rise, np.eye(count)))
        rows[2 * count :, count] = -1
        self._level = np.roll(demand, 1) - demand
        low = np.concatenate((self._level, demand.min() - demand, np.full(count, -np.inf)))
        high = np.concatenate((self._level, demand.max() - demand, np.zeros(count)))
        self._solver = highspy.Highs()  # type: ignore[no-untyped-call]
        self._solver.setOptionValue("output_flag", False)
        self._solver.setOptionValue("presolve", "off")
        self._solver.addVars(count + 1, np.zeros(count + 1), np.full(count + 1, np.inf))
        self._solver.changeColCost(count, 1.0)
        for row, least, most in zip(rows, low, high, strict=True):
            columns = np.flatnonzero(row).astype(np.int32)
            self._solver.addRow(least, most, len(columns), columns, row[columns])
        self._free: set[int] = set()

    def volume(self, boundaries: set[int]) -> float:
        for period in boundaries ^ self._free:
            slack = np.inf if period in boundaries else 0.0
            level = self._level[period]
            self._solver.changeRowBounds(period, level - slack, level + slack)
        self._free = boundaries
        self._solver.run()
        if self._solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise ArithmeticError("HiGHS failed, though a steady delivery is always feasible")
        return float(self._solver.getObjectiveValue())

    def delivery(self) -> Floats:
        stored = np.asarray(self._solver.getSolution().col_value[:-1], dtype=np.float64)
        return self._demand + np.roll(stored, -1) - stored


class _Search:
    def __init__(self, demand: Floats, steps: int, budget: int) -> None:
        self.budget = budget
        self.delivery = np.ones(len(demand))
        self._volume = float(np.ptp(np.cumsum(demand - 1)))
        self._count, self._steps = len(demand), steps
        self._programme = _Programme(demand)
        self._widths = _widths(demand)
        self._rests: dict[int, Floats] = {}

    def branch(self, starts: tuple[int, ...]) -> None:
        """Try every way to go on from steps that begin at `starts`."""
        left = self._steps - len(starts)
        if left == 0:
            return
        rest = self._rest(starts[0])[left]
        children = []
        for start in range(starts[-1] + 1, self._count - left + 1):
            if self._widths[starts[-1], start] >= self._volume - _TIE or self.budget <= 0:
                break
            if rest[start] >= self._volume - _TIE:
                continue
            self.budget -= 1
            undecided = range(start, self._count) if left > 1 else (start,)
            volume = self._programme.volume({*starts, *undecided})
            if left > 1:
                children.append((max(volume, rest[start]), -start))
            elif volume < self._volume - _TIE:
                self._volume, self.delivery = volume, self._programme.delivery()
        for bound, start in sorted(children):
            if bound < self._volume - _TIE:
                self.branch((*starts, -start))

    def _rest(self, first: int) -> Floats:
        """[k, t]: a floor on the volume that k steps from t round to `first` need."""
        if first not in self._rests:
            count = self._count
            rest = np.zeros((self._steps + 1, count))
            rest[1] = self._widths[:, first + count]
            for k in range(2, self._steps + 1):
                rest[k] = np.maximum(self._widths[:, :count], rest[k - 1]).min(axis=1)
            self._rests[first] = rest
        return self._rests[first]


def _widths(demand: Floats) -> Floats:
    """[i, j]: a floor on the volume that any one rate needs from period i to j, over two days.

    Whatever the rate, the store swings by at least the gap between the running sum and any chord.
    """
    count = len(demand)
    sums = np.concatenate(([0.0], np.cumsum(np.tile(demand, 2))))
    widths = np.zeros((2 * count + 1, 2 * count + 1))
    for length in range(2, count + 1):
        spans = np.lib.stride_tricks.sliding_window_view(sums, length + 1)
        chords = np.linspace(spans[:, 0], spans[:, -1], length + 1, axis=1)
        i = np.arange(len(spans))
        inner = np.maximum(widths[i + 1, i + length], widths[i, i + length - 1])
        widths[i, i + length] = np.maximum(np.abs(spans - chords).max(axis=1), inner)
    widths[np.tril_indices(len(widths))] = np.inf
    return widths[:count]


def _schedule(demand: Floats, delivery: Floats, wrap: bool, *, proven: bool) -> StepSchedule:
    changes = np.abs(delivery - np.roll(delivery, 1)) > 1e-7 * demand.mean()
    changes[0] |= not wrap or not changes.any()
    starts = np.flatnonzero(changes).tolist()
    ends = [*starts[1:], starts[0] or len(demand)]
    stored = np.concatenate(([0.0], np.cumsum(delivery - demand)))
    return StepSchedule(
        steps=tuple(Step(a, b, float(delivery[a])) for a, b in zip(starts, ends, strict=True)),
        delivery=tuple(delivery.tolist()),
        stored=tuple((stored - stored.min()).tolist()),
        volume=float(np.ptp(stored)),
        proven=proven,
    )
