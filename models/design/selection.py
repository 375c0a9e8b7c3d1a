"""Etana's choice of pumps, by enumeration: every station, each run at its best in every period."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..series import Floats, Ints
from ..stations.curves import WATER_KN_M3
from ..stations.sharing import Costs, PumpSets
from .brief import Brief, PumpType

MAX_STATIONS = 50_000
_SAMPLES = 1025
_RATES = 101
_FIRST_BATCH = 256  # stations
_CHUNK = 4096  # loads worked out at once, which bounds the memory
_TIE = 1e-9


@dataclass(frozen=True)
class Operation:
    period: str
    flow_m3s: float
    head_m: float
    pumps: tuple[tuple[str, float], ...]  # the type and flow of each that runs
    bypassed_m3s: float  # where the pumps cannot turn down as far as the demand
    power_kw: float
    energy_kwh: float
    cost: float


@dataclass(frozen=True)
class Design:
    counts: Mapping[str, int]
    investment: float
    capital: float  # a year
    operation: tuple[Operation, ...]

    @property
    def energy_cost(self) -> float:
        return sum(period.cost for period in self.operation)

    @property
    def total(self) -> float:
        return self.capital + self.energy_cost


def count_stations(catalogue: Sequence[PumpType], max_pumps: int) -> int:
    """How many stations there are to compare."""
    by_size = np.ones(1)
    for most in _most(catalogue, max_pumps):
        by_size = np.convolve(by_size, np.ones(most + 1))[: max_pumps + 1]
    return int(by_size.sum()) - 1


def best_designs(catalogue: Sequence[PumpType], brief: Brief, count: int) -> list[Design]:
    """The cheapest stations that meet the brief, best first. Empty if none does."""
    stations = _Stations(catalogue, brief, _most(catalogue, brief.max_pumps), brief.max_pumps)
    return stations.ranked(
        stations.firm(brief.standby) & (stations.sizes >= brief.min_pumps), count
    )


def assess(installed: Mapping[PumpType, int], brief: Brief) -> Design | None:
    """A given station at its best, or None if it cannot meet every period."""
    size = sum(installed.values())
    stations = _Stations(list(installed), brief, list(installed.values()), size)
    return next(iter(stations.ranked(stations.firm(0) & (stations.sizes == size), 1)), None)


def _most(catalogue: Sequence[PumpType], size: int) -> list[int]:
    return [size if each.max_count is None else min(each.max_count, size) for each in catalogue]


class _Stations:
    """All sets of pumps. Each is a station to buy, and also a choice of pumps to run in one.

    All pumps in a period work against one head, so its power is that head times the sum of
    flow/efficiency, here called the load. Arrays are [set, period]. Until a load is worked out, a
    floor under it stands in its place.
    """

    def __init__(
        self, types: Sequence[PumpType], brief: Brief, most: Sequence[int], size: int
    ) -> None:
        self._types, self._brief = types, brief
        low, high = np.array([(each.min_flow_m3s, each.max_flow_m3s) for each in types]).T
        grid = np.linspace(low, high, _SAMPLES, axis=1)
        loads = np.array([q / each.efficiency_at(q) for each, q in zip(types, grid, strict=True)])
        self._sets = sets = PumpSets(Costs(low, high, loads), most, size)
        self.sizes: Ints = sets.counts.sum(axis=1)
        self._flows = np.array([period.flow_m3s for period in brief.periods])
        heads = np.array([brief.head_m(period.flow_m3s) for period in brief.periods])
        self._worth = WATER_KN_M3 * heads * [p.hours * p.price_per_kwh for p in brief.periods]
        unfit = np.array([(heads < each.min_head_m) | (heads > each.max_head_m) for each in types])
        able = (sets.counts @ unfit == 0) & (self._flows <= sets.costs.high[:, None] + 1e-12)
        self._loads = np.where(able, _floors(sets, grid, loads, self._flows), np.inf)
        self._worked_out = np.zeros(able.shape, dtype=np.bool_)
        factor = brief.economics.construction_factor
        self._investment = sets.counts @ [each.cost * factor for each in types]
        self._removals = self._find_removals()

    def firm(self, standby: int) -> NDArray[np.bool_]:
        """Which stations meet every period, whichever `standby` of their pumps are out."""
        firm = np.asarray(np.isfinite(self._least()[0]).all(axis=1))
        for _ in range(standby):
            before = firm.copy()
            for larger, smaller in self._removals:
                firm[larger] &= before[smaller]
        return firm

    def ranked(self, allowed: NDArray[np.bool_], count: int) -> list[Design]:
        """Settles the stations whose floors are lowest, until no other could join the list."""
        capital = self._investment * self._brief.economics.recovery_factor
        # At a negative price, a floor under the load would be no floor under the cost.
        self._work_out(np.isfinite(self._loads) & (self._worth < 0))
        settled, batch = np.zeros(len(capital), dtype=np.bool_), max(count, _FIRST_BATCH)
        while True:
            least, running = self._least()
            totals = np.full(len(capital), np.inf)
            totals[allowed] = capital[allowed] + least[allowed] @ self._worth
            order = totals.argsort(kind="stable")
            best = order[settled[order]][:count]
            bar = totals[best[-1]] - _TIE * abs(totals[best[-1]]) if len(best) == count else np.inf
            doubtful = order[~settled[order] & (totals[order] < bar)][:batch]
            if not len(doubtful):
                return [self._design(row, running[row]) for row in best.tolist()]
            self._settle(doubtful, running[doubtful])
            settled[doubtful], batch = True, 4 * batch

    def _find_removals(self) -> list[tuple[Ints, Ints]]:
        """Sets, and the same sets less one pump of a type; small sets first."""
        counts = self._sets.counts
        index = {row.tobytes(): number for number, row in enumerate(counts)}
        removals = []
        for size in range(1, int(self.sizes.max()) + 1):
            for kind, one in enumerate(np.eye(len(self._types), dtype=np.int64)):
                larger = np.flatnonzero((self.sizes == size) & (counts[:, kind] > 0))
                smaller = [index[row.tobytes()] for row in counts[larger] - one]
                removals.append((larger, np.array(smaller, dtype=np.int64)))
        return removals

    def _least(self) -> tuple[Floats, Ints]:
        """Each station's least load, and which of its subsets runs for it."""
        least = self._loads.copy()
        running = np.repeat(np.arange(len(least))[:, None], len(self._flows), axis=1)
        for larger, smaller in self._removals:
            better = least[smaller] <= least[larger] * (1 + _TIE)  # fewer pumps win a tie
            least[larger] = np.where(better, least[smaller], least[larger])
            running[larger] = np.where(better, running[smaller], running[larger])
        return least, running

    def _settle(self, stations: Ints, likeliest: Ints) -> None:
        """Work out each load that might be the least of one of these stations."""
        periods = np.arange(len(self._flows))
        first = np.zeros(self._loads.shape, dtype=np.bool_)
        first[likeliest, periods] = True
        self._work_out(first)
        bar = np.full(self._loads.shape, -1.0)
        bar[stations] = self._loads[likeliest, periods] * (1 + 100 * _TIE)
        for larger, smaller in reversed(self._removals):
            bar[smaller] = np.maximum(bar[smaller], bar[larger])
        self._work_out(self._loads <= bar)

    def _work_out(self, wanted: NDArray[np.bool_]) -> None:
        sets, periods = np.nonzero(wanted & ~self._worked_out)
        for first in range(0, len(sets), _CHUNK):
            rows, columns = sets[first : first + _CHUNK], periods[first : first + _CHUNK]
            self._loads[rows, columns] = self._sets.share(rows, self._flows[columns])[2]
        self._worked_out |= wanted

    def _design(self, station: int, running: Ints) -> Design:
        members, flows, loads = self._sets.share(running, self._flows)
        operation = []
        for number, period in enumerate(self._brief.periods):
            duties = zip(members[number].tolist(), flows[number].tolist(), strict=True)
            pumps = tuple(sorted((self._types[k].name, q) for k, q in duties if k >= 0 and q > 0))
            head = self._brief.head_m(period.flow_m3s)
            power = WATER_KN_M3 * head * float(loads[number])
            bypassed = round(max(float(flows[number].sum()) - period.flow_m3s, 0.0), 9)
            energy = power * period.hours
            cost = energy * period.price_per_kwh
            operation.append(
                Operation(period.name, period.flow_m3s, head, pumps, bypassed, power, energy, cost)
            )
        counts = zip(self._types, self._sets.counts[station].tolist(), strict=True)
        investment = float(self._investment[station])
        return Design(
            counts={each.name: count for each, count in counts if count},
            investment=investment,
            capital=investment * self._brief.economics.recovery_factor,
            operation=tuple(operation),
        )


def _floors(sets: PumpSets, grid: Floats, loads: Floats, flows_m3s: Floats) -> Floats:
    """[set, period]: no sharing of the flow has a smaller load.

    Pay for flow at any one rate, and let each pump choose its own: that is Lagrange's bound. The
    best rate makes it tight wherever the pumps work on the convex parts of their curves.
    """
    slopes = np.diff(loads) / np.maximum(np.diff(grid), 1e-15)
    rates = np.unique(np.quantile(slopes, np.linspace(0, 1, _RATES), method="nearest"))
    alone = np.array([(loads - rate * grid).min(axis=1) for rate in rates])
    together = sets.counts @ alone.T
    pumped = np.clip(flows_m3s[:, None], sets.costs.low, sets.costs.high)
    return np.array([(together + np.outer(flow, rates)).max(axis=1) for flow in pumped]).T
