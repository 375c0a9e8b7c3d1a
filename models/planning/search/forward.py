"""A forward search on EPANET's own steps, for a few pumps that switch on a coarse grid.

There no small shift can repair a plan, and the best one often clears its limits by less than the
surrogate's error. So paths are extended a grid step at a time on the full model. Of those that
store the same volume with the same pumps on and no fewer starts, only the cheapest goes on.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from math import prod

import os
import numpy as np

from ...series import Floats, Ints, Series
from ..compiled import Switches
from ..spells import most_starts
from .merit import wear_cost
from .session import Session

COARSE_GRID_S = 1800
MOST_MODES = 16
NARROWEST = 30  # paths; with room for fewer, annealing does better
SCOUT = 0.25
BINS = int(os.environ.get("BI", 100))
SLACK = float(os.environ.get("SL", 0.001))
Moves = tuple[Ints, Ints, Floats]  # the bin of volume before and after, and the cost
ANSWERS, ASSIGNMENTS = 12, 60


@dataclass(frozen=True)
class Paths:
    levels: Floats  # by path and tank
    cost: Floats
    starts: Ints  # by path and set of twins
    modes: Ints  # by path and grid step

    @classmethod
    def joined(cls, parts: list["Paths"]) -> "Paths":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def only(self, chosen: Ints) -> "Paths":
        return Paths(*(array[chosen] for array in vars(self).values()))


def suits(session: Session, work_s: float) -> bool:
    problem, twins = session.problem, session.surrogate.structure.twins
    return (
        problem.grid_s >= COARSE_GRID_S
        and bool(problem.network.tanks)
        and not (problem.washes or session.model.local_links or len(session.wear.forced))
        and max(session.units.choices) == 1
        and prod(len(members) + 1 for members in twins) <= MOST_MODES
        and Forward(session, work_s).width >= NARROWEST
    )


class Forward:
    """A mode is the number that run of each set of twins."""

    def __init__(self, session: Session, work_s: float) -> None:
        self._session, problem = session, session.problem
        self._twins = session.surrogate.structure.twins
        self._counts = np.array(list(product(*(range(len(t) + 1) for t in self._twins))))
        self._grid = [*range(0, problem.horizon_s, problem.grid_s), problem.horizon_s]
        self._areas = np.array([tank.area_m2 for tank in problem.network.tanks.values()])
        self._start, self._floors, self._tops, self._shuts_at = session.objective.day.tanks
        self._worth = float(os.environ.get("WO", 0.5)) * session.objective.water * self._areas
        rules = [problem.links[name] for name in session.units.names]
        self._budgets = np.array(
            [sum(most_starts(problem, rules[u]) for u in t) for t in self._twins]
        )
        solves = len(self._counts) * problem.horizon_s / min(session.model.step_s, problem.grid_s)
        self.width = int(work_s / solves / session.snapshot_s)

    def schedules(self, ceiling: float) -> Iterator[Switches]:
        """The cheapest found below the ceiling, cheapest first."""
        # A narrow pass learns what the rest of the day costs, so that the wide one wastes nothing.
        stages = len(self._grid) - 1
        budgets, self._budgets = self._budgets, self._budgets + np.inf
        _, moves = self._sweep(
            int(SCOUT * self.width), np.full((stages + 1, BINS), -np.inf), np.inf
        )
        to_go = np.full((stages + 1, BINS), np.inf)
        to_go[-1, self._bins(self._session.objective.exact_limits[2]) - 1 :] = 0
        for stage in reversed(range(stages)):
            for before, after, cost in moves[stage]:
                np.minimum.at(to_go[stage], before, cost + to_go[stage + 1, after])
            to_go[stage] = _filled(to_go[stage])
        self._budgets = budgets
        paths, _ = self._sweep(int((1 - SCOUT) * self.width), to_go, ceiling + SLACK * abs(ceiling))
        for path in np.argsort(paths.cost)[:ANSWERS]:
            yield self._assign(self._counts[paths.modes[path]])

    def _sweep(self, width: int, to_go: Floats, ceiling: float) -> tuple[Paths, list[list[Moves]]]:
        """The paths that end well, and every move that was seen to keep the limits."""
        starts, modes = np.zeros((1, len(self._twins)), int), np.zeros((1, 0), int)
        paths, moves = Paths(self._start[None], np.zeros(1), starts, modes), []
        for stage in range(len(self._grid) - 1):
            self._session.check_time()
            paths = self._thin(paths, width, to_go[stage])
            extended = [self._extend(paths, stage, mode) for mode in range(len(self._counts))]
            moves.append([made for _, made in extended])
            paths = Paths.joined([longer for longer, _ in extended])
            hope = paths.cost + to_go[stage + 1, self._bins(paths.levels)]
            paths = paths.only(np.flatnonzero(hope < ceiling))
        ends = self._session.objective.exact_limits[2]
        return paths.only(np.flatnonzero((paths.levels >= ends).all(axis=1))), moves

    def _bins(self, levels: Floats) -> Ints:
        return np.asarray((self._fill(levels) * BINS).astype(np.int64).clip(1, BINS - 1))

    def _fill(self, levels: Floats) -> Floats:
        volume = (self._tops - self._floors) @ self._areas
        return np.asarray((levels - self._floors) @ self._areas / volume)

    def _solve(self, time: int, mode: int, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row of levels: the gauges, the cost per second, and the faults."""
        surrogate, objective = self._session.surrogate, self._session.objective
        states = np.zeros(len(surrogate.units.names), dtype=int)
        for members, count in zip(self._twins, self._counts[mode], strict=True):
            states[members[:count]] = 1
        period = objective.period_at(time)
        inside = list(levels.clip(self._floors + 1e-6, self._tops))
        trace = surrogate.snapshots.solve(
            int(objective.day.slot_of[period]), states.tolist(), inside
        )
        rows = np.ones((len(levels), len(surrogate.outputs.all)))  # faulty, unless solved
        if trace is not None:
            rows = surrogate.outputs.of(trace, np.tile(states * 1.0, (len(levels), 1)))
        gauges, meters = np.split(rows, [len(surrogate.outputs.gauges)], axis=1)
        return gauges, meters @ objective.goals.prices[period], meters[:, -1]

    def _step(self, stage: int, mode: int, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """Through one grid step: the levels, the cost, and 1 where every limit was kept."""
        objective, tanks = self._session.objective, len(self._areas)
        low, high, _ = objective.exact_limits
        start, end = self._grid[stage : stage + 2]
        steps = range(start, end, self._session.model.step_s)
        levels, cost, kept = levels.copy(), np.zeros(len(levels)), np.ones(len(levels))
        for since, until in pairwise(np.union1d(steps, objective.edges.clip(start, end))):
            alive, period = np.flatnonzero(kept), objective.period_at(since)
            gauges, rate, faults = self._solve(since, mode, levels[alive])
            risen = levels[alive] + gauges[:, :tanks] / self._areas * (until - since)
            gauges[:, :tanks] = levels[alive] = np.minimum(risen, self._shuts_at)
            kept[alive] = ((gauges >= low[period]) & (gauges <= high[period])).all(1) & (
                faults == 0
            )
            cost[alive] += rate * (until - since)
        return levels, cost, kept

    def _extend(self, paths: Paths, stage: int, mode: int) -> tuple[Paths, Moves]:
        counts, starts = self._counts, paths.starts
        if stage:
            starts = starts + (counts[mode] - counts[paths.modes[:, -1]]).clip(0)
        needed = starts
        if stage and self._session.problem.cyclic:  # to come round to the day's first mode
            needed = starts + (counts[paths.modes[:, 0]] - counts[mode]).clip(0)
        modes = np.column_stack([paths.modes, np.full(len(starts), mode)])
        allowed = np.flatnonzero((needed <= self._budgets).all(axis=1))
        paths = Paths(paths.levels, paths.cost, starts, modes).only(allowed)
        levels, cost, kept = self._step(stage, mode, paths.levels)
        good = np.flatnonzero(kept)
        made = self._bins(paths.levels[good]), self._bins(levels[good]), cost[good]
        return Paths(levels, paths.cost + cost, paths.starts, paths.modes).only(good), made

    def _thin(self, paths: Paths, width: int, to_go: Floats) -> Paths:
        """With volumes told apart as finely as the width allows."""
        order = np.argsort(paths.cost - paths.levels @ self._worth)
        paths = paths.only(order)
        fills = self._fill(
            paths.levels
            + float(os.environ.get("DI", 0))
            * (paths.levels - paths.levels.mean(1, keepdims=True)) ** 2
        )
        starts = paths.starts @ np.isfinite(self._budgets)
        if paths.modes.size and self._session.problem.cyclic:
            wrap = self._counts[paths.modes[:, 0]] - self._counts[paths.modes[:, -1]]
            starts = starts + wrap.clip(0) @ np.isfinite(self._budgets)
        chosen = np.arange(len(order))
        for bins in np.geomspace(20_000, 2, 40):
            if len(chosen) <= width * (
                float(os.environ.get("HO", 1)) if np.isfinite(to_go).any() else 1
            ):
                break
            cells = (fills * bins).astype(int) * MOST_MODES + paths.modes[:, -1]
            by_cell = np.argsort(cells, kind="stable")
            # Within a cell, in order of cost, a path stays if it has fewer starts than all before.
            scores = starts[by_cell] - cells[by_cell] * 1000
            chosen = by_cell[np.diff(np.minimum.accumulate(scores), prepend=np.inf) < 0]
        hope = paths.cost + to_go[self._bins(paths.levels)]
        chosen = chosen[np.argsort(hope[chosen], kind="stable")[:width]]
        return paths.only(chosen[np.argsort(fills[chosen])])  # neighbours solve faster

    def _assign(self, counts: Ints) -> Switches:
        """Which of some twins runs when: the best of a few tries at sharing the starts."""
        session, random = self._session, np.random.default_rng(0)
        names, best = session.units.names, []
        for _ in range(ASSIGNMENTS):
            states = np.zeros((len(counts), len(names)))
            for members, wanted in zip(self._twins, counts.T, strict=True):
                running, starts = np.zeros(len(members)), np.zeros(len(members))
                for stage, count in enumerate(wanted):
                    keenest = np.argsort(starts - 100 * running + 1.5 * random.random(len(members)))
                    now = np.isin(range(len(members)), keenest[:count])
                    starts += (now > running) * bool(stage)
                    states[stage, members] = running = now * 1.0
            switches = session.encode(
                {
                    n: Series.of(zip(self._grid, s, strict=False))
                    for n, s in zip(names, states.T, strict=True)
                }
            )
            best.append((wear_cost(session.wear, switches, self._grid[-1]), len(best), switches))
            if best[-1][0] < session.wear.prices[0, 2]:
                break
        return min(best)[2]


def _filled(costs: Floats) -> Floats:
    """A bin that no path came through is taken to be as good as its better neighbour."""
    beside = np.minimum(np.append(costs[1:], np.inf), np.append(np.inf, costs[:-1]))
    return np.where(np.isinf(costs), beside, costs)
