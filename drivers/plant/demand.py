"""How the plant's demand strays from the model's patterns: a factor on each zone."""

from collections.abc import Callable, Sequence
from math import exp, sqrt

import numpy as np

from ...models.hydraulics.conditions import ZoneDemand
from ...models.hydraulics.network import Network
from ...models.hydraulics.zones import find_zones
from ...models.series import Floats

STEP_S = 3600
WEEK_S = 7 * 86_400


class NoisyDemand:
    """An hourly first-order autoregression about 1 in each pressure zone.

    Half of the variance is shared by all zones, as the weather is. The factors depend on the seed
    and the hour alone, so two plants meet the same demand however they are run.
    """

    def __init__(self, network: Network, deviation: float, persistence_s: float, seed: int) -> None:
        self.zones = [
            zone.junctions
            for zone in find_zones(network)
            if any(network.junctions[name].has_demand for name in zone.junctions)
        ]
        self._random = np.random.default_rng([seed, 1])
        self._deviation = deviation
        self._kept = exp(-STEP_S / persistence_s)
        self._hour = 0
        self._take(self._random.standard_normal(len(self.zones) + 1))

    def _take(self, state: Floats) -> None:
        self._state = state
        self._factors: Floats = np.maximum(
            1 + self._deviation * (state[0] + state[1:]) / sqrt(2), 0.0
        )

    def factors(self, time_s: float) -> Floats:
        """Time must not run backwards from one call to the next."""
        while self._hour < time_s // STEP_S:
            fresh = self._random.standard_normal(len(self._state))
            self._take(self._kept * self._state + sqrt(1 - self._kept**2) * fresh)
            self._hour += 1
        return self._factors


class KnownDemand:
    """Zone totals that were recorded, shared among the junctions as the model shares them."""

    def __init__(
        self, network: Network, demands: Sequence[ZoneDemand], model_time: Callable[[float], int]
    ) -> None:
        self.zones = [demand.junctions for demand in demands]
        self._model_time = model_time
        self._totals = [(d.m3s, network.demand_m3s(d.junctions, 0, WEEK_S)) for d in demands]

    def factors(self, time_s: float) -> Floats:
        model_time_s = self._model_time(time_s)
        pairs = [(known.at(time_s), model.at(model_time_s)) for known, model in self._totals]
        return np.array([known / model if model else 1.0 for known, model in pairs])
