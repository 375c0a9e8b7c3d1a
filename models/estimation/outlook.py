"""What a plan should assume, and the room it should leave for being wrong."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..hydraulics.conditions import PumpCorrection, ZoneDemand
from ..planning.problem import Problem, TankRules
from ..series import Floats, Ints, Series

LASTING = 0.6  # of the band's reach: over many hours, errors partly cancel
MOST_OF_BAND = 0.3  # neither margin takes more of a tank's band, or no plan would fit in it
MOST_IF_FLOATING = 0.37  # its reserve is kept by keeping the large tank higher


@dataclass(frozen=True)
class Outlook:
    demands: tuple[ZoneDemand, ...]
    pumps: Mapping[str, PumpCorrection]
    reserve_m: Mapping[str, Series]  # by tank, above its least level
    headroom_m: Mapping[str, Series]  # and below its highest
    floating: frozenset[str] = frozenset()  # tanks that share a zone with a far larger one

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
        band = np.maximum(high - low, 0)
        most = MOST_IF_FLOATING if tank in self.floating else MOST_OF_BAND
        low = low + np.minimum(below, most * band)
        high = high - np.minimum(above, MOST_OF_BAND * band)
        return replace(
            rules,
            min_level_m=Series.of(zip(times, low, strict=True)),
            max_level_m=Series.of(zip(times, high, strict=True)),
            end_level_m=min(rules.end_level_m, float(high.min() - 0.02 * (high - low).min())),
        )


def unanswered_m3(surprise_m3s: Series, window_s: float, edges: Ints) -> Floats:
    """What a surprise has taken by each of `edges`, if a re-plan needs `window_s` to answer it.

    It starts from nothing, since the level now is known: a tank that has used its reserve is not
    yet at fault.
    """
    lost = _volume_m3(surprise_m3s, edges)
    return np.asarray(lost - np.interp(edges - window_s, edges, lost))


def backlog_m3(surprise_m3s: Series, spare_m3s: Series, window_s: float, edges: Ints) -> Floats:
    """What it has taken on top of that, because the plan left too little flow to answer with."""
    due = LASTING * np.interp(edges - window_s, edges, _volume_m3(surprise_m3s, edges))
    owed: Floats = due - _volume_m3(spare_m3s, edges)
    return owed - np.minimum.accumulate(owed)


def _volume_m3(flow_m3s: Series, edges: Ints) -> Floats:
    return np.concatenate(([0.0], np.cumsum(flow_m3s.means(edges) * np.diff(edges))))
