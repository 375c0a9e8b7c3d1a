"""What the journal holds. Times are aware datetimes; values are SI, and kW."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ...models.planning.plan import Plan
from ...models.series import Floats

GOOD = "good"


class JournalError(Exception):
    """The journal could not be read."""


class Sample(NamedTuple):
    """One value of one cycle. A tuple, because there may be thousands a second."""

    signal: str  # such as "tank.level"
    element: str  # the tank, pump, zone or plain tag
    value: float | None
    quality: str = GOOD  # any other word says why the value is not to be trusted


@dataclass(frozen=True)
class CommandRecord:
    """A decision about one output, including the decision not to do what was wanted."""

    time: datetime
    element: str
    signal: str  # such as "pump.run_command"
    value: float | None  # what was decided
    wanted: float | None  # what was asked for, before the interlocks
    source: str  # the stage that had the last word
    reason: str
    outcome: str  # such as "written", "blocked", "advised" or "failed"


@dataclass(frozen=True)
class AlarmRecord:
    """An alarm being raised (`active`) or cleared."""

    time: datetime
    name: str
    element: str
    severity: str
    active: bool
    message: str


@dataclass(frozen=True)
class EventRecord:
    """Anything else that an audit should show: a start, a reload, an override, a change of mode."""

    time: datetime
    kind: str
    element: str
    message: str


@dataclass(frozen=True)
class PlanRecord:
    time: datetime  # the plan's time 0
    reason: str
    plan: Plan


Record = CommandRecord | AlarmRecord | EventRecord | PlanRecord


@dataclass(frozen=True)
class History:
    """One signal over time. A value that was missing or not good is NaN."""

    times: Floats  # seconds since 1970 UTC, rising
    values: Mapping[str, Floats]  # by element, one for each time

    def of(self, element: str) -> Floats:
        """All NaN for an element that was never recorded."""
        found = self.values.get(element)
        return np.full(len(self.times), np.nan) if found is None else found
