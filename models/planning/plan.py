"""What the planner answers. Every figure in it comes from a replay on the full model."""

from collections.abc import Mapping
from dataclasses import dataclass

from .problem import Schedule


@dataclass(frozen=True)
class Shortfall:
    """A limit that a plan does not keep."""

    limit: str  # such as "min_level", "end_level", "min_pressure" or "starts"
    where: str  # the tank, junction, link, source or station
    time_s: int  # when it is at its worst
    amount: float
    unit: str

    def __str__(self) -> str:
        at = f"+{self.time_s // 3600}:{self.time_s // 60 % 60:02}"
        return f"{self.limit} of {self.where} is missed by {self.amount:.3g} {self.unit} at {at}"


@dataclass(frozen=True)
class LinkUse:
    cost: float
    energy_kwh: float
    volume_m3: float
    run_s: int
    starts: int


@dataclass(frozen=True)
class SurrogateError:
    """The uncorrected surrogate against the full model, on one schedule."""

    level_rms_m: float
    level_max_m: float
    energy_percent: float


@dataclass(frozen=True)
class Plan:
    """Plain data: it pickles, and pydantic's TypeAdapter takes it to and from JSON."""

    switches: Schedule  # of every planned link and every wash
    horizon_s: int
    cost: float  # energy, demand charges and water
    demand_charge: float
    water_cost: float
    energy_kwh: float
    peak_kw: float
    shortfalls: tuple[Shortfall, ...]
    use: Mapping[str, LinkUse]
    times_s: tuple[int, ...]  # the replay's steps, from 0 to the horizon
    levels_m: Mapping[str, tuple[float, ...]]  # at those times; linear between them
    flows_m3s: Mapping[str, tuple[float, ...]]  # of pumps and planned valves; held until the next
    power_kw: Mapping[str, tuple[float, ...]]  # of pumps and washes; likewise
    surrogate_error: SurrogateError | None = None
    timed_out: bool = False

    @property
    def feasible(self) -> bool:
        return not self.shortfalls
