"""The full model, solved for one moment with the levels and settings that were measured."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from epanet import toolkit as en

from ..errors import HydraulicError
from ..hydraulics.network import Curve, Network
from ..hydraulics.project import solving
from ..hydraulics.window import LEVEL_CLEARANCE_M
from ..series import Floats
from .curves import reshaped
from .metering import DemandZone

SAME_SPEED = 0.005  # a measured speed this near 1 is 1
FINE_ACCURACY = 1e-3  # or the solver's own error would drown a small change of a curve


@dataclass(frozen=True)
class Moment:
    model_time_s: int
    levels_m: Mapping[str, float]
    settings: Mapping[str, float]
    demands_m3s: Mapping[str, float]  # by zone; the others keep the model's
    draws_m3s: Mapping[str, float]


@dataclass(frozen=True)
class Solution:
    nodes: Mapping[str, int]  # as EPANET numbers them, from 1
    links: Mapping[str, int]
    heads_m: Floats
    takes_m3s: Floats  # into a tank or reservoir, or out of the network at a junction
    flows_m3s: Floats
    power_kw: Mapping[str, float]
    other_use_m3s: Mapping[str, float]  # by zone: draws and leaks, less what its sources give

    def head(self, node: str) -> float:
        return float(self.heads_m[self.nodes[node] - 1])

    def take(self, node: str) -> float:
        return float(self.takes_m3s[self.nodes[node] - 1])

    def flow(self, link: str) -> float:
        return float(self.flows_m3s[self.links[link] - 1])


class Snapshots:
    """Holds a project open; close it. `switched` are the links whose settings will be given."""

    def __init__(
        self, network: Network, zones: Sequence[DemandZone], switched: Collection[str]
    ) -> None:
        self._network = network
        self._project = project = network.open()
        p = project.handle
        project.release(switched)
        en.settimeparam(p, en.DURATION, 0)
        en.setqualtype(p, en.NONE, "", "", "")
        self._multiplier = en.getoption(p, en.DEMANDMULT) / 1000
        self._accuracy = en.getoption(p, en.ACCURACY)
        en.setoption(p, en.ACCURACY, min(self._accuracy, FINE_ACCURACY))
        self._steady = project.pattern_name(project.add_pattern(np.ones(1)))
        self._patterns = {zone.name: self._own_patterns(zone) for zone in zones}
        # Sorted, or sums would differ in their last bit from run to run, and plans with them.
        nodes = {z.name: sorted((*z.zone.junctions, *z.zone.reservoirs)) for z in zones}
        self._members = {
            zone: np.array([project.nodes[name] - 1 for name in names], int)
            for zone, names in nodes.items()
        }
        self._curves: dict[str, int] = {}
        self._draws: dict[str, int] = {}
        self._powers = {
            name: project.link(name, en.PUMP_POWER)
            for name, pump in network.pumps.items()
            if not pump.head_curve
        }
        self._heads: dict[str, float] = {}
        self._roughness: dict[str, float] = {}
        # A level control remembers which way it last went, which a single moment cannot know.
        self._remembered = {c.link for c in network.controls if c.node} - set(switched)
        self._open: dict[str, bool] = {}
        self._ready = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._project.close()

    def scale_heads(self, factors: Mapping[str, float]) -> None:
        for name, factor in factors.items():
            if factor == self._heads.get(name, 1.0):
                continue
            if curve := self._network.pumps[name].head_curve:
                self.set_head_curve(name, reshaped(curve, factor))
            else:
                self._unready()
                index = self._project.links[name]
                power = self._powers[name] * factor
                en.setlinkvalue(self._project.handle, index, en.PUMP_POWER, power)
            self._heads[name] = factor

    def set_head_curve(self, pump: str, curve: Curve) -> None:
        self._unready()  # EPANET fits its curves when it opens the solver
        p, points = self._project.handle, [(1000 * flow, head) for flow, head in curve]
        if pump not in self._curves:
            self._curves[pump] = self._project.add_curve(points)
            en.setheadcurveindex(p, self._project.links[pump], self._curves[pump])
        flows, heads = en.doubleArray(len(points)), en.doubleArray(len(points))
        for k, (flow, head) in enumerate(points):
            flows[k], heads[k] = flow, head
        en.setcurve(p, self._curves[pump], flows, heads, len(points))

    def roughness_factor(self, friction: float) -> float:
        """What multiplies the model's roughness to give so many times the head loss."""
        formula = int(en.getoption(self._project.handle, en.HEADLOSSFORM))
        return float(friction ** {en.HW: -1 / 1.852, en.DW: 4.0, en.CM: 0.5}[formula])

    def scale_roughness(self, pipes: Collection[str], factor: float) -> None:
        for name in pipes:
            value = factor * self._roughness.setdefault(
                name, self._project.link(name, en.ROUGHNESS)
            )
            en.setlinkvalue(self._project.handle, self._project.links[name], en.ROUGHNESS, value)

    def solve(self, moment: Moment) -> Solution | None:
        """None when the network does not balance in that state."""
        project, p = self._project, self._project.handle
        self._set_time_and_levels(moment)
        demands = self._set_demands(moment)
        try:
            with solving():
                if not self._ready:
                    en.openH(p)
                    self._ready = True
                en.initH(p, en.INITFLOW)
                for name, setting in {**self._open, **moment.settings}.items():
                    self._switch(name, setting)
                en.runH(p)
        except HydraulicError:
            return None
        if not en.getstatistic(p, en.RELATIVEERROR) <= self._accuracy:
            return None
        self._open = {n: project.link(n, en.PUMP_STATE) != en.PUMP_CLOSED for n in self._remembered}
        takes = project.node_values(en.DEMAND) / 1000
        return Solution(
            project.nodes,
            project.links,
            project.node_values(en.HEAD).copy(),
            takes,
            project.link_values(en.FLOW) / 1000,
            {name: project.link(name, en.ENERGY) for name in self._network.pumps},
            {z: float(takes[nodes].sum()) - demands[z] for z, nodes in self._members.items()},
        )

    def _unready(self) -> None:
        if self._ready:
            en.closeH(self._project.handle)
            self._ready = False

    def _own_patterns(self, zone: DemandZone) -> dict[str | None, tuple[int, float]]:
        """A one-step pattern in place of each that the zone uses, with its base demand in m³/s."""
        project = self._project
        found: dict[str | None, tuple[int, float]] = {}
        for name in sorted(zone.consumers):
            for number, base, pattern in project.demands(name):
                key = project.pattern_name(pattern)
                index, total = found.get(key) or (project.add_pattern(np.ones(1)), 0.0)
                found[key] = (index, total + base * self._multiplier)
                en.setdemandpattern(project.handle, project.nodes[name], number, index)
        return found

    def _set_time_and_levels(self, moment: Moment) -> None:
        project, p, network = self._project, self._project.handle, self._network
        en.settimeparam(p, en.PATTERNSTART, network.pattern_start_s + moment.model_time_s)
        en.settimeparam(p, en.STARTTIME, (network.start_clock_s + moment.model_time_s) % 86_400)
        for name, level in moment.levels_m.items():
            tank = network.tanks[name]
            low, high = tank.min_level_m + LEVEL_CLEARANCE_M, tank.max_level_m - LEVEL_CLEARANCE_M
            if low < high:
                en.setnodevalue(p, project.nodes[name], en.TANKLEVEL, min(max(level, low), high))

    def _set_demands(self, moment: Moment) -> dict[str, float]:
        project, p, network = self._project, self._project.handle, self._network
        step = (moment.model_time_s + network.pattern_start_s) // network.pattern_step_s
        totals = {}
        for zone, patterns in self._patterns.items():
            shapes = [
                network.patterns[name][step % len(network.patterns[name])] if name else 1.0
                for name in patterns
            ]
            bases = [base for _, base in patterns.values()]
            modelled = float(np.dot(shapes, bases))
            wanted = moment.demands_m3s.get(zone, modelled)
            if modelled > 0.02 * sum(bases) > 0:
                shapes = [shape * wanted / modelled for shape in shapes]
            elif sum(bases) > 0:
                shapes = [shape + (wanted - modelled) / sum(bases) for shape in shapes]
            totals[zone] = float(np.dot(shapes, bases))
            for (index, _), shape in zip(patterns.values(), shapes, strict=True):
                en.setpatternvalue(p, index, 1, shape)
        for name in sorted(moment.draws_m3s.keys() - self._draws.keys()):
            en.adddemand(p, project.nodes[name], 0.0, self._steady, "")
            self._draws[name] = en.getnumdemands(p, project.nodes[name])
        for name, number in self._draws.items():
            base = moment.draws_m3s.get(name, 0.0) / self._multiplier
            en.setbasedemand(p, project.nodes[name], number, base)
        return totals

    def _switch(self, name: str, setting: float) -> None:
        p, index, link = self._project.handle, self._project.links[name], self._network.links[name]
        if link.kind == "pump" and setting > 0:
            speed = 1.0 if abs(setting - 1) < SAME_SPEED else float(setting)
            en.setlinkvalue(p, index, en.SETTING, speed)
        elif link.kind == "pump" or (
            link.kind != "check" and (setting > 0.5) != link.initially_open
        ):
            # A regulating valve that is not shut goes on regulating.
            en.setlinkvalue(p, index, en.STATUS, int(setting > 0.5))
