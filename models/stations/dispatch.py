"""Which of a station's pumps to run, and how fast, for a flow and a head."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import inf, isclose

import numpy as np

from ..series import Floats, Ints
from .curves import WATER_KN_M3, PumpCurves
from .sharing import Costs, PumpSets

MAX_PUMPS = 10
_SAMPLES = 257
_SHORTLIST = 1.005  # sets this near the best on the coarse tables are worked out in full


@dataclass(frozen=True)
class StationPump:
    curves: PumpCurves
    min_speed: float = 1.0
    max_speed: float = 1.0
    min_flow_m3s: float = 0.0
    max_flow_m3s: float = inf
    min_head_m: float = 0.0
    max_head_m: float = inf

    def head_range_m(self) -> tuple[float, float]:
        """From the end of its curve at its slowest, to its least flow at its fastest."""
        curves = self.curves
        low = curves.head_m(curves.end_m3s, 1) * self.min_speed**2
        high = curves.head_m(self.min_flow_m3s, self.max_speed)
        return max(low, self.min_head_m), min(high, self.max_head_m)

    def flow_range_m3s(self, head_m: float) -> tuple[float, float] | None:
        """What it can give against a head, within its bounds and the maker's curve."""
        curves = self.curves
        end_head_m = curves.head_m(curves.end_m3s, 1)
        on_curve = (head_m / end_head_m) ** 0.5 if end_head_m > 0 else inf
        fastest = min(self.max_speed, on_curve * (1 + 1e-9))
        if fastest < self.min_speed or not self.min_head_m <= head_m <= self.max_head_m:
            return None
        low = max(self.min_flow_m3s, curves.flow_m3s(head_m, self.min_speed))
        high = min(self.max_flow_m3s, curves.flow_m3s(head_m, fastest))
        return (low, high) if high > 0 and low <= high else None


@dataclass(frozen=True)
class Duty:
    speed: float
    flow_m3s: float
    power_kw: float


@dataclass(frozen=True)
class Dispatch:
    """Where the flow asked for is out of reach, `met` is false and this is the nearest."""

    running: Mapping[str, Duty]
    head_m: float
    met: bool

    @property
    def flow_m3s(self) -> float:
        return sum(duty.flow_m3s for duty in self.running.values())

    @property
    def power_kw(self) -> float:
        return sum(duty.power_kw for duty in self.running.values())

    @property
    def efficiency(self) -> float:
        return WATER_KN_M3 * self.flow_m3s * self.head_m / self.power_kw if self.running else 0.0


def dispatch(
    pumps: Mapping[str, StationPump],
    flow_m3s: float,
    head_m: float,
    *,
    running: Collection[str] = (),
    must_run: Collection[str] = (),
    switch_share: float = 0.0,
) -> Dispatch:
    """The least power. Each change from `running` counts as `switch_share` more of it."""
    return AtHead(pumps, head_m).dispatch(flow_m3s, running, must_run, switch_share)


class AtHead:
    """A station working against one head, ready to answer for any flow."""

    def __init__(self, pumps: Mapping[str, StationPump], head_m: float) -> None:
        if head_m <= 0 or len(pumps) > MAX_PUMPS:
            raise ValueError(f"needs a positive head and at most {MAX_PUMPS} pumps")
        ranges = {name: r for name, pump in pumps.items() if (r := pump.flow_range_m3s(head_m))}
        self._pumps, self._names, self._head_m = pumps, list(ranges), head_m
        low, high = np.array(list(ranges.values())).reshape(-1, 2).T
        table = np.zeros((len(ranges), _SAMPLES))
        for row, name in enumerate(ranges):
            curves, flows = pumps[name].curves, np.linspace(low[row], high[row], _SAMPLES)
            speeds = curves.speeds(flows, head_m)
            table[row] = (curves.idle_kw * speeds + curves.kw_per_m3s * flows) * speeds**2
        self._sets = PumpSets(Costs(low, high, table), [1] * len(ranges), max(len(ranges), 1))

    def dispatch(
        self,
        flow_m3s: float,
        running: Collection[str] = (),
        must_run: Collection[str] = (),
        switch_share: float = 0.0,
    ) -> Dispatch:
        sets = self._candidates(flow_m3s, must_run)
        costs, counts = self._sets.costs, self._sets.counts
        switches = np.abs(counts[sets] - [name in running for name in self._names]).sum(axis=1)
        penalty = 1 + (switch_share + 1e-9) * switches  # of two like pumps, keep the one that runs
        totals = np.clip(flow_m3s, costs.low[sets], costs.high[sets])
        rough = costs.at(sets, totals) * penalty
        near = rough <= rough.min() * _SHORTLIST
        members, flows, power = self._sets.share(sets[near], totals[near])
        best = int((power * penalty[near]).argmin())
        duties = {
            self._names[kind]: self._duty(self._names[kind], flow)
            for kind, flow in sorted(zip(members[best].tolist(), flows[best].tolist(), strict=True))
            if kind >= 0
        }
        return Dispatch(duties, self._head_m, isclose(flows[best].sum(), flow_m3s, rel_tol=1e-6))

    def _candidates(self, flow_m3s: float, must_run: Collection[str]) -> Ints:
        """The sets that can give the flow or, if none can, those that come nearest."""
        costs, counts = self._sets.costs, self._sets.counts
        needed = np.array([name in must_run for name in self._names], dtype=np.int64)
        allowed = counts @ needed == needed.sum()
        if flow_m3s > 0 and len(allowed) > 1:
            allowed[0] = False  # too much water is a smaller failing than none
        miss = np.abs(np.clip(flow_m3s, costs.low, costs.high) - flow_m3s)
        return np.flatnonzero(allowed & (miss <= miss[allowed].min() + 1e-12))

    def _duty(self, name: str, flow_m3s: float) -> Duty:
        pump = self._pumps[name]
        speed = float(pump.curves.speeds(np.asarray(flow_m3s), self._head_m))
        speed = min(max(speed, pump.min_speed), pump.max_speed)
        return Duty(speed, flow_m3s, pump.curves.power_kw(flow_m3s, speed))

    def rough_power_kw(self, flows_m3s: Floats) -> tuple[Floats, Ints]:
        """The least power for each flow (inf if out of reach), and how many pumps then run."""
        costs = self._sets.costs
        sets = np.arange(len(costs.low))[:, None]
        within = (costs.low[sets] <= flows_m3s) & (flows_m3s <= costs.high[sets])
        power = np.where(within, costs.at(sets, flows_m3s), inf)
        return power.min(axis=0), self._sets.counts.sum(axis=1)[power.argmin(axis=0)]


@dataclass(frozen=True)
class EfficiencyMap:
    flows_m3s: Floats
    heads_m: Floats
    efficiency: Floats  # [head, flow], NaN where the station cannot work
    pumps_running: Ints


def efficiency_map(pumps: Mapping[str, StationPump], size: int = 100) -> EfficiencyMap:
    """The station's efficiency under the best dispatch, over all that it can do."""
    top_m = max(pump.curves.shutoff_head_m * pump.max_speed**2 for pump in pumps.values())
    most = sum(min(p.max_flow_m3s, p.curves.end_m3s * p.max_speed) for p in pumps.values())
    flows = np.linspace(0, most, 3 * size + 1)[1:]
    heads = np.linspace(0, top_m, size + 1)[1:]
    rows = [AtHead(pumps, head).rough_power_kw(flows) for head in heads.tolist()]
    power = np.array([power for power, _ in rows])
    efficiency = np.where(np.isfinite(power), WATER_KN_M3 * np.outer(heads, flows) / power, np.nan)
    return EfficiencyMap(flows, heads, efficiency, np.array([count for _, count in rows]))
