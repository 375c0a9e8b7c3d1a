"""The model's [CONTROLS] and [RULES], scanned as a PLC would scan them.

EPANET is not left to apply them, because a link passes between them and the daemon at any moment,
and because controls at fixed times have to go on working after the model's last day.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, inf

from epanet import toolkit as en

from ...models.hydraulics.network import Network
from ...models.hydraulics.project import Project
from ...models.series import DAY
from .hydraulics import OPEN, SHUT, Hydraulics

_OR = 3  # the toolkit's code for a premise joined by OR
_TOLERANCE = 1e-3  # EPANET's own, in comparing a rule's values

_RELATIONS: dict[int, Callable[[float, float], bool]] = {
    en.R_EQ: lambda x, y: abs(x - y) <= _TOLERANCE,
    en.R_NE: lambda x, y: abs(x - y) > _TOLERANCE,
    en.R_LE: operator.le,
    en.R_GE: operator.ge,
    en.R_LT: operator.lt,
    en.R_GT: operator.gt,
    en.R_BELOW: operator.lt,
    en.R_ABOVE: operator.gt,
}


@dataclass(frozen=True)
class _Premise:
    joint: int
    subject: int
    index: int
    variable: int
    relation: int
    status: int
    value: float


@dataclass(frozen=True)
class _Rule:
    premises: tuple[_Premise, ...]
    then: dict[str, float]
    otherwise: dict[str, float]
    priority: float


class ModelControls:
    """Read from the project before its controls are dropped."""

    def __init__(self, network: Network, project: Project) -> None:
        self._network, self._project = network, project
        p = project.handle
        self._controls = [
            (control, self._setting(control.link, en.getcontrol(p, number)[2]))
            for number, control in enumerate(network.controls, 1)
            if _enabled(en.getcontrolenabled, p, number)
        ]
        rules = [
            self._rule(number)
            for number in range(1, en.getcount(p, en.RULECOUNT) + 1)
            if _enabled(en.getruleenabled, p, number)
        ]
        self._rules = sorted(rules, key=lambda rule: -rule.priority)
        self.links = {control.link for control, _ in self._controls}.union(
            *(rule.then.keys() | rule.otherwise.keys() for rule in rules)
        )
        self._levels = [each for each in self._controls if each[0].node]
        self._timed = [each for each in self._controls if not each[0].node]
        times = [control.value for control, _ in self._timed if control.when == "time"]
        times += [each.value for r in rules for each in r.premises if each.variable == en.R_TIME]
        self._period_s = max(ceil(max(times, default=0) / DAY), 1) * DAY
        self._only_timed = (
            {control.link for control, _ in self._timed}
            - {control.link for control, _ in self._levels}
            - network.ruled_links
        )

    def _setting(self, link: str, value: float) -> float:
        if link in self._network.pumps:
            return 1.0 if value >= en.SET_OPEN else max(value, 0.0)
        if abs(value) >= en.SET_OPEN or self._network.links[link].kind in ("pipe", "gpv"):
            return OPEN if value > 0 else SHUT
        return value

    def _rule(self, number: int) -> _Rule:
        p = self._project.handle
        premises, thens, elses, priority = en.getrule(p, number)

        def actions(read: Callable[..., tuple[int, int, float]], count: int) -> dict[str, float]:
            found = {}
            for index, status, value in (read(p, number, k + 1) for k in range(count)):
                if status in (en.R_IS_OPEN, en.R_IS_CLOSED):
                    value = en.SET_OPEN if status == en.R_IS_OPEN else en.SET_CLOSED
                elif value == en.MISSING:  # STATUS IS ACTIVE, which EPANET ignores too
                    continue
                link = self._project.link_names[index - 1]
                found[link] = self._setting(link, value)
            return found

        return _Rule(
            tuple(_Premise(*en.getpremise(p, number, k + 1)) for k in range(premises)),
            actions(en.getthenaction, thens),
            actions(en.getelseaction, elses),
            priority,
        )

    def wishes(self, water: Hydraulics, model_time_s: int, since_s: int) -> dict[str, float]:
        """The settings called for now, `since_s` after the last scan. Other links stay put."""
        wishes: dict[str, float] = {}
        ages: dict[str, float] = {}
        for control, setting in self._timed:
            # A timetable holds until its next entry, also for a link that was just handed back.
            age = self._age_s(control.when == "clock", control.value, model_time_s)
            holds = age < since_s or control.link in self._only_timed
            if holds and age <= ages.get(control.link, inf):
                wishes[control.link], ages[control.link] = setting, age
        for control, setting in self._levels:
            node = control.node or ""
            value = water.levels_m[node] if node in water.levels_m else water.pressure_m(node)
            margin = value - control.value if control.when == "below" else control.value - value
            if margin <= _TOLERANCE:  # which lets a control at a tank's very top act
                wishes[control.link] = setting
        ruled: dict[str, float] = {}
        for rule in self._rules:
            holds = True
            for premise in rule.premises:
                if premise.joint == _OR:
                    holds = holds or self._is_true(premise, water, model_time_s, since_s)
                elif holds:
                    holds = self._is_true(premise, water, model_time_s, since_s)
                else:
                    break
            ruled = (rule.then if holds else rule.otherwise) | ruled
        return ruled | wishes

    def _time_s(self, by_clock: bool, model_time_s: int) -> int:
        if by_clock:
            return (model_time_s + self._network.start_clock_s) % DAY
        return model_time_s % self._period_s

    def _age_s(self, by_clock: bool, event_s: float, model_time_s: int) -> float:
        period_s = DAY if by_clock else self._period_s
        return (self._time_s(by_clock, model_time_s) - event_s) % period_s

    def _is_true(self, premise: _Premise, water: Hydraulics, time_s: int, since_s: int) -> bool:
        if premise.variable in (en.R_TIME, en.R_CLOCKTIME):
            by_clock = premise.variable == en.R_CLOCKTIME
            if premise.relation in (en.R_EQ, en.R_NE):
                passed = self._age_s(by_clock, premise.value, time_s) < since_s
                return passed == bool(premise.relation == en.R_EQ)
            return _RELATIONS[premise.relation](self._time_s(by_clock, time_s), premise.value)
        if premise.status > 0:
            code = int(en.getlinkvalue(self._project.handle, premise.index, en.STATUS))
            status = (en.R_IS_CLOSED, en.R_IS_OPEN, en.R_IS_ACTIVE)[code]
            return bool((status == premise.status) == (premise.relation in (en.R_EQ, en.R_IS)))
        value = self._measure(premise, water)
        return value is not None and _RELATIONS[premise.relation](value, premise.value)

    def _measure(self, premise: _Premise, water: Hydraulics) -> float | None:
        """In the units of the project's rules: L/s, m, kW and seconds."""
        project, variable = self._project, premise.variable
        if premise.subject == en.R_SYSTEM:
            return float(project.node_values(en.DEMAND)[: len(self._network.junctions)].sum())
        if premise.subject == en.R_LINK:
            code = {en.R_FLOW: en.FLOW, en.R_SETTING: en.SETTING}.get(variable, en.ENERGY)
            return abs(project.link(project.link_names[premise.index - 1], code))
        node = project.node_names[premise.index - 1]
        if variable in (en.R_FILLTIME, en.R_DRAINTIME):
            tank, flow = self._network.tanks.get(node), water.inflows_m3s.get(node, 0.0)
            if tank is None or (flow if variable == en.R_FILLTIME else -flow) <= 0:
                return None
            limit = tank.volumes[-1 if flow > 0 else 0][1]
            return (limit - tank.volume_m3(water.levels_m[node])) / flow
        if variable in (en.R_LEVEL, en.R_PRESSURE):
            return water.pressure_m(node)
        return project.node(node, en.DEMAND if variable == en.R_DEMAND else en.HEAD)


def _enabled(read: Callable[..., object], handle: object, number: int) -> bool:
    flag = en.intArray(1)
    read(handle, number, flag)
    return bool(flag[0])
