"""The plant's true hydraulics. EPANET solves each moment; time and the tanks are kept here."""

from collections.abc import Mapping, Sequence
from math import inf

import numpy as np
from epanet import toolkit as en

from ...models.errors import HydraulicError
from ...models.hydraulics.conditions import Conditions
from ...models.hydraulics.network import Network
from ...models.hydraulics.project import Project, solving
from ...models.series import Floats

# A pump's setting is its relative speed. Any other link's is one of these, or a valve's set point.
OPEN, SHUT = inf, -inf

VACUUM_M = -10.0  # EPANET's pressure behind an empty tank is any large negative number
_INSIDE_M = 1e-6


def apply_model_error(project: Project, conditions: Conditions, friction_gain: float) -> None:
    """Scale the pumps' heads, and add a fraction to the head loss in every pipe."""
    p = project.handle
    for pump, correction in conditions.pumps.items():
        index, share = project.links[pump], correction.head
        if curve := int(project.link(pump, en.PUMP_HCURVE)):
            worn = project.add_curve((q, h * share) for q, h in project.curve(curve))
            en.setheadcurveindex(p, index, worn)
        else:
            en.setlinkvalue(p, index, en.PUMP_POWER, project.link(pump, en.PUMP_POWER) * share)
    if friction_gain:
        # Darcy-Weisbach's friction grows about as the fourth root of the roughness.
        exponents = {en.HW: -1 / 1.852, en.DW: 4.0, en.CM: 0.5}
        scale = (1 + friction_gain) ** exponents[int(en.getoption(p, en.HEADLOSSFORM))]
        for name, index in project.links.items():
            if en.getlinktype(p, index) <= en.PIPE:
                en.setlinkvalue(p, index, en.ROUGHNESS, project.link(name, en.ROUGHNESS) * scale)


class Hydraulics:
    """Set links and demands, `solve`, read the results, `fill` the tanks, and so on."""

    def __init__(
        self,
        network: Network,
        project: Project,
        zones: Sequence[frozenset[str]],
        conditions: Conditions,
        friction_gain: float,
    ) -> None:
        self.network, self.project = network, project
        project.release(network.links)
        apply_model_error(project, conditions, friction_gain)
        self._power_factors = {name: each.power for name, each in conditions.pumps.items()}
        self._patterns = self._take_over_patterns(zones)
        self._ranges = self._pin_tank_ranges()
        self._steady = project.add_pattern(np.ones(1))
        self._draws: dict[str, tuple[int, float]] = {}  # junction: number of its demand, m³/s
        self._moment: tuple[object, ...] = ()
        self._stale = True
        self.settings = {name: self._initial_setting(name) for name in network.links}
        self.levels_m = {name: tank.initial_level_m for name, tank in network.tanks.items()}
        self.levels_m |= conditions.levels_m
        self._volumes = {n: tank.volume_m3(self.levels_m[n]) for n, tank in network.tanks.items()}
        self.inflows_m3s: dict[str, float] = {}  # of tanks and reservoirs
        self.power_kw: dict[str, float] = {}
        self.pressures_m: Floats = np.zeros(0)  # by node index less one
        with solving():
            en.openH(project.handle)
            en.initH(project.handle, en.NOSAVE)

    def _take_over_patterns(
        self, zones: Sequence[frozenset[str]]
    ) -> dict[tuple[int, str | None], int]:
        """A pattern of one value for each zone and pattern in use, which `set_time` rewrites."""
        project, p = self.project, self.project.handle
        own: dict[tuple[int, str | None], int] = {}

        def stand_in(zone: int, pattern: int) -> int:
            key = (zone, project.pattern_name(pattern))
            if key not in own:
                own[key] = project.add_pattern(np.ones(1))
            return own[key]

        zone_of = {name: k for k, zone in enumerate(zones) for name in zone}
        for name in self.network.junctions:
            for number, base, pattern in project.demands(name):
                if base:
                    index = stand_in(zone_of.get(name, -1), pattern)
                    en.setdemandpattern(p, project.nodes[name], number, index)
        for name in self.network.reservoirs:
            if pattern := int(project.node(name, en.PATTERN)):
                en.setnodevalue(p, project.nodes[name], en.PATTERN, stand_in(-1, pattern))
        return own

    def _pin_tank_ranges(self) -> list[tuple[str, int, float, float]]:
        """Limits that a level can equal to the last bit, whatever the file's units.

        EPANET shuts off a tank only when it is at its limit, and refuses a level beyond it.
        """
        ranges = []
        for name, tank in self.network.tanks.items():
            low, high = tank.min_level_m + _INSIDE_M, tank.max_level_m - _INSIDE_M
            if low < high:
                p, node = self.project.handle, self.project.nodes[name]
                en.setnodevalue(p, node, en.TANKLEVEL, (low + high) / 2)
                en.setnodevalue(p, node, en.MINLEVEL, low)
                en.setnodevalue(p, node, en.MAXLEVEL, high)
                ranges.append((name, node, low, high))
        return ranges

    def _initial_setting(self, link: str) -> float:
        status = self.project.link(link, en.INITSTATUS)
        if link in self.network.pumps:
            return self.project.link(link, en.INITSETTING) if status else 0.0
        if status > 1 and self.network.links[link].kind != "gpv":  # a valve that regulates
            return self.project.link(link, en.INITSETTING)
        return OPEN if status else SHUT

    def is_on(self, link: str) -> bool:
        return self.settings[link] > (0.0 if link in self.network.pumps else SHUT)

    def set_link(self, link: str, setting: float) -> None:
        if setting == self.settings[link]:
            return
        self.settings[link], self._stale = setting, True
        p, index = self.project.handle, self.project.links[link]
        if setting in (OPEN, SHUT):
            en.setlinkvalue(p, index, en.STATUS, setting == OPEN)
        else:
            en.setlinkvalue(p, index, en.SETTING, setting)

    def set_time(self, model_time_s: int, zone_factors: Floats) -> None:
        network = self.network
        period = (model_time_s + network.pattern_start_s) // network.pattern_step_s
        if (moment := (period, *zone_factors)) == self._moment:
            return
        self._moment, self._stale = moment, True
        for (zone, pattern), index in self._patterns.items():
            values = network.patterns[pattern] if pattern else (1.0,)
            value = values[period % len(values)] * (zone_factors[zone] if zone >= 0 else 1.0)
            en.setpatternvalue(self.project.handle, index, 1, float(value))

    def set_draws(self, draws_m3s: Mapping[str, float]) -> None:
        """Water taken besides the demand: a burst, a fire or a filter wash."""
        p = self.project.handle
        for junction in self._draws.keys() | draws_m3s.keys():
            node, flow = self.project.nodes[junction], draws_m3s.get(junction, 0.0)
            if junction not in self._draws:
                en.adddemand(p, node, 0.0, self.project.pattern_name(self._steady), "")
                self._draws[junction] = (en.getnumdemands(p, node), 0.0)
            number, before = self._draws[junction]
            if flow != before:
                en.setbasedemand(p, node, number, flow * 1000 / en.getoption(p, en.DEMANDMULT))
                self._draws[junction], self._stale = (number, flow), True

    def solve(self) -> None:
        """Bring the results up to date. Raises HydraulicError."""
        if not self._stale:
            return
        try:
            balanced = self._run()
        except HydraulicError:
            balanced = False
        if not balanced:
            # The last moment's flows are usually the best first guess, and now and then fatal.
            en.initH(self.project.handle, en.INITFLOW)
            wanted = self.settings
            self.settings = {name: self._initial_setting(name) for name in wanted}
            for link, setting in wanted.items():
                self.set_link(link, setting)
            self._run()
        network, project = self.network, self.project
        self.inflows_m3s = {
            name: project.node(name, en.DEMAND) / 1000
            for name in (*network.tanks, *network.reservoirs)
        }
        self.power_kw = {
            name: project.link(name, en.ENERGY) * self._power_factors.get(name, 1.0)
            for name in network.pumps
        }
        self.pressures_m = np.maximum(project.node_values(en.PRESSURE), VACUUM_M)
        self._stale = False

    def _run(self) -> bool:
        """Whether the network balanced. If not, EPANET only warns, and its pressures are wild."""
        p = self.project.handle
        with solving():
            for name, node, low, high in self._ranges:
                en.setnodevalue(p, node, en.TANKLEVEL, min(max(self.levels_m[name], low), high))
            en.runH(p)
        return bool(en.getstatistic(p, en.RELATIVEERROR) <= en.getoption(p, en.ACCURACY))

    def flow_m3s(self, link: str) -> float:
        return self.project.link(link, en.FLOW) / 1000

    def pressure_m(self, node: str) -> float:
        return float(self.pressures_m[self.project.nodes[node] - 1])

    def head_m(self, node: str) -> float:
        return self.project.node(node, en.HEAD)

    def seconds_to_limit(self) -> float:
        """Until the first tank is full or empty, where the flows change."""
        soonest = inf
        for name, tank in self.network.tanks.items():
            if flow := self.inflows_m3s[name]:
                seconds = (tank.volumes[-1 if flow > 0 else 0][1] - self._volumes[name]) / flow
                if seconds > 0:
                    soonest = min(soonest, seconds)
        return soonest

    def fill(self, seconds: float) -> None:
        """Let the solved flows run into the tanks. What does not fit is spilt."""
        for name, tank in self.network.tanks.items():
            (low, least), (high, most) = tank.volumes[0], tank.volumes[-1]
            volume = min(max(self._volumes[name] + self.inflows_m3s[name] * seconds, least), most)
            self._volumes[name] = volume
            if len(tank.volumes) == 2:
                self.levels_m[name] = low + (high - low) * (volume - least) / (most - least)
            else:
                self.levels_m[name] = tank.level_m(volume)
        self._stale = True
