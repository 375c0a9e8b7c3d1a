"""Turns the conditions of each cycle into alarms that are raised once and cleared once."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from ..control.status import Alarm
from ..site.alarms import Severity

RANK: dict[Severity, int] = {"info": 1, "warning": 2, "critical": 3}
CHATTER_S = 3600.0  # an alarm that is back within this is held twice as long, up to this

_Id = tuple[str, str]


class Condition(NamedTuple):
    """Something that is wrong now."""

    name: str
    where: str
    severity: Severity
    message: str
    delay_s: float = 0.0  # how long it must last to be worth an alarm


class AlarmBoard:
    def __init__(self, clear_s: float, active: Iterable[Alarm] = ()) -> None:
        self.clear_s = clear_s
        self._active = {(alarm.name, alarm.where): alarm for alarm in active}
        self._since: dict[_Id, float] = {}
        self._last_seen: dict[_Id, float] = {}
        self._hold_s: dict[_Id, float] = {}

    @property
    def active(self) -> tuple[Alarm, ...]:
        """The gravest first, then the oldest."""
        return tuple(sorted(self._active.values(), key=lambda a: (-RANK[a.severity], a.raised)))

    @property
    def summary(self) -> int:
        """For SCADA: 0 for no alarm, then 1, 2 and 3 by severity."""
        return max((RANK[alarm.severity] for alarm in self._active.values()), default=0)

    def update(self, conditions: Iterable[Condition], time: datetime, now: float) -> list[Alarm]:
        """The alarms that were raised, grew graver or cleared."""
        present = {(condition.name, condition.where): condition for condition in conditions}
        self._since = {key: self._since.get(key, now) for key in present}
        changes = []
        for key, condition in present.items():
            alarm = self._active.get(key)
            if alarm is None and now - self._since[key] < condition.delay_s:
                continue
            if alarm is None:
                back = key in self._last_seen and now - self._last_seen[key] < CHATTER_S
                twice = min(2 * self._hold_s.get(key, self.clear_s), CHATTER_S)
                self._hold_s[key] = twice if back else self.clear_s
            if alarm is None or RANK[condition.severity] > RANK[alarm.severity]:
                self._active[key] = Alarm(*key, condition.severity, condition.message, time)
                changes.append(self._active[key])
            elif alarm.message != condition.message:
                self._active[key] = replace(alarm, message=condition.message)
            self._last_seen[key] = now
        for key in [key for key in self._active if key not in present]:
            if now - self._last_seen.setdefault(key, now) >= self._hold_s.get(key, self.clear_s):
                changes.append(replace(self._active.pop(key), cleared=time))
        return changes
