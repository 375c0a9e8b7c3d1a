"""What a plan should assume, and the room it should leave for being wrong."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..hydraulics.conditions import PumpCorrection, ZoneDemand
from ..hydraulics.network import Tank
from ..planning.problem import Problem, TankRules
from ..series import Floats, Series

STEP_S = 900
MOST_OF_BAND = 0.3  # neither margin takes more of a tank's band, or no plan would fit in it


@dataclass(frozen=True)
class Outlook:
    demands: tuple[ZoneDemand, ...]
    pumps: Mapping[str, PumpCorrection]
    reserve_m: Mapping[str, Series]  # by tank, above its least level
    headroom_m: Mapping[str, Series]  # and below its highest

    def apply(self, problem: Problem) -> Problem:
        conditions = replace(problem.conditions, demands=self.demands, pumps=self.pumps)
        tanks = {name: self._narrowed(name, rules) for name, rules in problem.tanks.items()}
        return replace(problem, conditions=conditions, tanks=tanks)

    def _narrowed(self, tank: str, rules: TankRules) -> TankRules:
        none = Series.constant(0)
        reserve = self.reserve_m.get(tank, none)
        headroom = none if rules.altitude_valve else self.headroom_m.get(tank, none)
        series = (rules.min_level_m, rules.max_level_m, reserve, headroom)
        times = sorted({time for each in series for time in each.times})
        low, high, below, above = (each.sample(times) for each in series)
        most = MOST_OF_BAND * np.maximum(high - low, 0)
        low, high = low + np.minimum(below, most), high - np.minimum(above, most)
        return replace(
            rules,
            min_level_m=Series.of(zip(times, low, strict=True)),
            max_level_m=Series.of(zip(times, high, strict=True)),
            end_level_m=min(rules.end_level_m, float(high.min() - 0.02 * (high - low).min())),
        )


def margin_m(
    tank: Tank, surprise_m3s: Series, window_s: float, horizon_s: int, always_m: float = 0.0
) -> Series:
    """How far a level moves if the edge of the forecast's band comes true for `window_s`.

    That is how long a surprise may last before a re-plan has answered it. The margin starts from
    nothing, since the level now is known: a tank that has used its reserve is not yet at fault.
    """
    edges = np.arange(0, horizon_s + STEP_S, STEP_S)
    volume: Floats = np.concatenate(([0.0], np.cumsum(surprise_m3s.means(edges) * STEP_S)))
    recent = volume - np.interp(edges - window_s, edges, volume)
    metres = np.round(recent / tank.area_m2 + always_m, 3)
    return Series.of(zip(edges[:-1], metres[:-1], strict=True))
