"""Room inside the pressure limits, so that a plan keeps them when demand is not as forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...models.planning.full_model import FullModel, pressure_limits
from ...models.planning.problem import Bounds, Problem

MOST_M = 1.5
SHARE = 0.5  # of the room that level control leaves: a margin that no plan could keep is ruinous


@dataclass(frozen=True)
class PressureMargins:
    below_m: Mapping[str, float]  # by junction that has limits of its own
    above_m: Mapping[str, float]
    elsewhere_m: float

    @classmethod
    def of(cls, problem: Problem) -> "PressureMargins":
        """From one run of the model under its own controls."""
        with FullModel(problem, own_controls=True) as model:
            trace = model.replay({})
        heads, (least, greatest) = trace.heads[trace.balanced], pressure_limits(problem)
        if not len(heads):
            return cls({}, {}, 0.0)
        below, above = (
            np.clip(SHARE * room.min(axis=0), 0, MOST_M).round(2).tolist()
            for room in (heads - least, greatest - heads)
        )
        named = problem.pressures_m
        return cls(
            dict(zip(named, below, strict=False)),
            dict(zip(named, above, strict=False)),
            min(below[len(named) :], default=0.0),
        )

    def at(self, limit: str, junction: str) -> float:
        """For "min_pressure" or "max_pressure"."""
        if limit == "max_pressure":
            return self.above_m.get(junction, 0.0)
        return self.below_m.get(junction, self.elsewhere_m)

    def apply(self, problem: Problem) -> Problem:
        def narrowed(name: str, bounds: Bounds) -> Bounds:
            inherits = bounds.low == -np.inf and problem.network.junctions[name].has_demand
            low = problem.min_pressure_m if inherits else bounds.low
            return Bounds(
                low + self.at("min_pressure", name), bounds.high - self.at("max_pressure", name)
            )

        return replace(
            problem,
            min_pressure_m=problem.min_pressure_m + self.elsewhere_m,
            pressures_m={name: narrowed(name, b) for name, b in problem.pressures_m.items()},
        )
