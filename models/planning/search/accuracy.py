"""The table alone, without the offsets that replays give it, against a replay."""

from dataclasses import dataclass

import numpy as np

from ...series import Floats
from ..plan import SurrogateError
from .goals import Objective
from .session import Candidate


@dataclass(frozen=True)
class Gaps:
    levels_m: Floats  # by period and tank
    power_kw: Floats  # by period, of all pumps
    seconds: Floats
    mean_kw: float  # the replay's

    @property
    def power_rms_percent(self) -> float:
        return self._percent(np.sqrt(np.average(self.power_kw**2, weights=self.seconds)))

    def summary(self) -> SurrogateError:
        return SurrogateError(
            level_rms_m=float(np.sqrt(np.mean(self.levels_m**2))),
            level_max_m=float(np.abs(self.levels_m).max()),
            energy_percent=self._percent(np.average(self.power_kw, weights=self.seconds)),
        )

    def _percent(self, kw: float) -> float:
        return float(100 * kw / self.mean_kw) if self.mean_kw else 0.0


def gaps(objective: Objective, candidate: Candidate) -> Gaps:
    surrogate, run, edges = objective.surrogate, objective.run, objective.edges
    day = objective.day._replace(bias=np.zeros_like(objective.day.bias))
    surrogate.simulate(day, candidate.switches, run)
    trace, seconds = candidate.verdict.trace, np.diff(edges).astype(float)
    levels = [np.interp(edges[1:], trace.times, column) for column in trace.levels.T]
    kws = np.cumsum([0, *(np.diff(trace.times) * candidate.verdict.power[:-1].sum(axis=1))])
    true_kws = np.diff(np.interp(edges, trace.times, kws))
    return Gaps(
        levels_m=run.levels - np.transpose(levels) if levels else np.zeros(1),
        power_kw=(run.totals[:, : len(surrogate.outputs.priced)].sum(axis=1) - true_kws) / seconds,
        seconds=seconds,
        mean_kw=float(kws[-1] / edges[-1]),
    )
