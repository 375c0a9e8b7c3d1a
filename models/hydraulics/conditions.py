"""The state that a hydraulic run starts from, and how the world differs from the model."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..series import Series


@dataclass(frozen=True)
class ZoneDemand:
    """The total demand of some junctions, shared among them as the model shares it."""

    junctions: frozenset[str]
    m3s: Series


@dataclass(frozen=True)
class PumpCorrection:
    """Measured over modelled: the head at any flow, and the power at that duty."""

    head: float = 1.0
    power: float = 1.0


@dataclass(frozen=True)
class Conditions:
    """What is left out stays as the model has it."""

    model_time_s: int = 0  # see Network.model_time
    levels_m: Mapping[str, float] = field(default_factory=dict)  # above each tank's floor
    links_open: Mapping[str, bool] = field(default_factory=dict)  # links on local control
    demands: tuple[ZoneDemand, ...] = ()
    pumps: Mapping[str, PumpCorrection] = field(default_factory=dict)
