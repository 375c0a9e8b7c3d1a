"""The full EPANET model of a problem, which has the last word on every schedule."""

from typing import Self

import numpy as np
from epanet import toolkit as en

from ..hydraulics.project import Project
from ..hydraulics.replay import Recorder, Trace, impose, run
from ..hydraulics.window import open_window
from ..series import Floats, Series
from .problem import Problem, Schedule, Wash

DRAIN_DEPTH_M = 200.0  # low enough that a wash gets its flow at any pressure


class FullModel:
    """Replays one schedule after another. Close it, or use it in `with`."""

    def __init__(self, problem: Problem, own_controls: bool = False) -> None:
        self.problem = problem
        network = problem.network
        self.junctions = pressure_junctions(problem)
        self.links = recorded_links(problem)
        self.local_links = local_links(problem)
        self.project = open_window(
            network, problem.conditions, problem.horizon_s, problem.hydraulic_step_s
        )
        self.link_of = {name: name for name in problem.links}
        self.open_settings = {n: en.SET_OPEN for n in problem.links if n not in network.pumps}
        for number, (name, wash) in enumerate(problem.washes.items()):
            self.link_of[name] = _add_drain(self.project, f"pumpwright-wash-{number}", wash)
            self.open_settings[self.link_of[name]] = wash.flow_m3s * 1000
        if not own_controls:
            self.project.release(problem.links)
        self._followed = [*self.local_links, *(problem.links if own_controls else ())]
        self._kept_controls = en.getcount(self.project.handle, en.CONTROLCOUNT)
        factors = {name: fix.power for name, fix in problem.conditions.pumps.items()}
        self.recorder = Recorder(self.project, network, self.junctions, self.links, factors)
        self.step_s = int(en.gettimeparam(self.project.handle, en.HYDSTEP))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.project.close()

    def stretch_tanks(self) -> None:
        """Let tanks go on past empty and full, so that a replay shows how far a schedule is out.

        EPANET would shut them off, and often find no solution after that. Nothing changes for a
        schedule that stays inside them.
        """
        project, p = self.project, self.project.handle
        for name, tank in self.problem.network.tanks.items():
            below = tank.max_level_m - tank.min_level_m
            above = 0.0 if self.problem.tanks[name].altitude_valve else below
            area, curve = tank.area_m2, ""
            if not below:
                continue
            if project.node(name, en.VOLCURVE):
                points = [(level + below, m3 + below * area) for level, m3 in tank.volumes]
                top = points[-1][0] + below, points[-1][1] + below * area
                bottom = tank.min_level_m, tank.volumes[0][1]
                curve = en.getcurveid(p, project.add_curve([bottom, *points, top]))
            index, start = project.nodes[name], project.node(name, en.TANKLEVEL) + below
            highest = tank.max_level_m + below + above
            diameter = project.node(name, en.TANKDIAM)
            floor, start = tank.elevation_m - below, min(start, highest)
            en.settankdata(p, index, floor, start, tank.min_level_m, highest, diameter, 0, curve)
            for rule in range(1, en.getcount(p, en.RULECOUNT) + 1):
                for premise in range(1, en.getrule(p, rule)[0] + 1):
                    _, kind, node, variable, _, _, value = en.getpremise(p, rule, premise)
                    if (kind, node) == (en.R_NODE, index) and variable in (
                        en.R_LEVEL,
                        en.R_PRESSURE,
                    ):
                        en.setpremisevalue(p, rule, premise, value + below)

    def impose(self, schedule: Schedule) -> None:
        p = self.project.handle
        for control in range(en.getcount(p, en.CONTROLCOUNT), self._kept_controls, -1):
            en.deletecontrol(p, control)
        by_link = {self.link_of[name]: switches for name, switches in schedule.items()}
        impose(self.project, by_link, self.open_settings)

    def replay(self, schedule: Schedule) -> Trace:
        self.impose(schedule)
        return run(self.project, self.recorder, self._followed)


def own_operation(problem: Problem) -> Schedule:
    """What the model's own controls and patterns would do with the planned links."""
    with FullModel(problem, own_controls=True) as model:
        trace = model.replay({})
        if not len(trace.times):
            return {name: Series.constant(0) for name in problem.links}
        settings = trace.settings[:, len(model.local_links) :]
    inside = trace.times < problem.horizon_s
    return {
        name: Series.of(zip(trace.times[inside], column[inside], strict=True))
        for name, column in zip(problem.links, settings.T, strict=True)
    }


def pressure_junctions(problem: Problem) -> list[str]:
    """Those named in the problem, then the others that have demand."""
    others = (n for n, junction in problem.network.junctions.items() if junction.has_demand)
    return list(dict.fromkeys([*problem.pressures_m, *others]))


def pressure_limits(problem: Problem) -> tuple[Floats, Floats]:
    """The least and the greatest head at each of `pressure_junctions`."""
    low, high = [], []
    for name in pressure_junctions(problem):
        junction = problem.network.junctions[name]
        least = problem.min_pressure_m if junction.has_demand else -np.inf
        bounds = problem.pressures_m.get(name)
        low.append(
            junction.elevation_m + (bounds.low if bounds and bounds.low > -np.inf else least)
        )
        high.append(junction.elevation_m + (bounds.high if bounds else np.inf))
    return np.array(low), np.array(high)


def recorded_links(problem: Problem) -> list[str]:
    wanted = [*problem.network.pumps, *problem.links, *problem.flows_m3s, *problem.ramps]
    return list(dict.fromkeys(wanted))


def local_links(problem: Problem) -> list[str]:
    """Links that stay under the model's controls or rules."""
    network = problem.network
    driven = [*(control.link for control in network.controls), *sorted(network.ruled_links)]
    return [name for name in dict.fromkeys(driven) if name not in problem.links]


def _add_drain(project: Project, name: str, wash: Wash) -> str:
    """A flow control valve from the wash's junction to waste; returns the valve's ID."""
    p = project.handle
    floor = project.node(wash.junction, en.ELEVATION) - DRAIN_DEPTH_M
    for suffix, kind in (("a", en.JUNCTION), ("b", en.JUNCTION), ("c", en.RESERVOIR)):
        en.setnodevalue(p, en.addnode(p, name + suffix, kind), en.ELEVATION, floor)
    for suffix, start, end in (("a", wash.junction, name + "a"), ("b", name + "b", name + "c")):
        en.setpipedata(p, en.addlink(p, name + suffix, en.PIPE, start, end), 1, 1000, _smooth(p), 0)
    valve = en.addlink(p, name, en.FCV, name + "a", name + "b")
    en.setlinkvalue(p, valve, en.DIAMETER, 1000)
    en.setlinkvalue(p, valve, en.INITSTATUS, 0)
    project.reindex()
    return name


def _smooth(handle: object) -> float:
    """A smooth pipe's roughness in the model's head loss formula."""
    return {en.HW: 140.0, en.DW: 0.01, en.CM: 0.01}[int(en.getoption(handle, en.HEADLOSSFORM))]
