"""The one source of time: UTC for dates, monotonic seconds for timers."""

import time
from datetime import UTC, datetime, timedelta
from typing import Protocol


class Clock(Protocol):
    def now(self) -> datetime:
        """The date and time in UTC. It jumps when someone sets the computer's clock."""

    def monotonic(self) -> float:
        """Seconds from an arbitrary origin. It never jumps."""


class SystemClock:
    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        return time.monotonic()


class ManualClock:
    """A clock that moves only when told to, for simulations."""

    def __init__(self, start: datetime) -> None:
        self._now = start.astimezone(UTC)
        self._elapsed_s = 0.0

    def now(self) -> datetime:
        return self._now

    def monotonic(self) -> float:
        return self._elapsed_s

    def advance(self, seconds: float) -> None:
        """Let time pass."""
        self._elapsed_s += seconds
        self.step(seconds)

    def step(self, seconds: float) -> None:
        """Set the date forward or back while no time passes, as a time server might."""
        self._now += timedelta(seconds=seconds)
