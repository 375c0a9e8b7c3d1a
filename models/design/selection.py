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
_DOUBT = 0.01  # what the coarse tables may be out by; anything this near is worked out in full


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
    flow/efficiency, here called the load. Arrays are [set, period].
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
        rows = np.arange(len(sets.counts))[:, None]
        self._loads = np.where(able, sets.costs.at(rows, self._flows), np.inf)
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
        rows = np.flatnonzero(allowed)
        if not len(rows):
            return []
        capital = self._investment[rows] * self._brief.economics.recovery_factor
        least = self._least()[0][rows]
        energy, doubt = least @ self._worth, least @ np.abs(self._worth) * _DOUBT
        bar = np.sort(capital + energy + doubt)[:count][-1]
        near = capital + energy - doubt <= bar
        self._refine(rows[near], least[near])
        least, running = self._least()
        rows, totals = rows[near], capital[near] + least[rows[near]] @ self._worth
        return [self._design(row, running[row]) for row in rows[totals.argsort()[:count]].tolist()]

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
            better = least[smaller] <= least[larger] * (1 + 1e-9)  # fewer pumps win a tie
            least[larger] = np.where(better, least[smaller], least[larger])
            running[larger] = np.where(better, running[smaller], running[larger])
        return least, running

    def _refine(self, stations: Ints, least: Floats) -> None:
        """Work out in full each load that might be the least of one of these stations."""
        bar = np.full(self._loads.shape, -1.0)
        bar[stations] = least * (1 + 2 * _DOUBT)
        for larger, smaller in reversed(self._removals):
            bar[smaller] = np.maximum(bar[smaller], bar[larger])
        sets, periods = np.nonzero(self._loads <= bar)
        self._loads[sets, periods] = self._sets.share(sets, self._flows[periods])[2]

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
