"""Hours and days as the wall clock counts them, which is what demand follows."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..series import DAY, HOUR, Ints
from ..tariffs.calendar import Calendar

SUNDAY = 6
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class WallClock:
    """Wall hours and days count from local midnight on 1 January 1970, always 24 to the day."""

    calendar: Calendar
    rest_day: int = SUNDAY  # the weekend's last day, which holidays resemble; Monday is 0

    def hours(self, times_s: ArrayLike) -> Ints:
        times = np.floor(np.asarray(times_s)).astype(np.int64)
        days, index = np.unique(times // DAY, return_inverse=True)
        offsets, later = (self._offsets((days + more) * DAY)[index] for more in (0, 1))
        changing = offsets != later
        offsets[changing] = self._offsets(times[changing])
        return np.asarray((times + offsets) // HOUR)

    def hour_start(self, time_s: float) -> int:
        """Of the local hour that holds a moment; in India, on the half hour of UTC."""
        return int(time_s) - (int(time_s) + self.calendar.offset_s(time_s)) % HOUR

    def weekdays(self, days: Ints) -> Ints:
        """Counted so that the rest day is 6."""
        return (days + _EPOCH.weekday() + SUNDAY - self.rest_day) % 7

    def holidays(self, days: Ints) -> NDArray[np.bool_]:
        dates = (_EPOCH + timedelta(days=day) for day in days.tolist())
        return np.array([self.calendar.is_holiday(each) for each in dates], dtype=bool)

    def _offsets(self, times_s: Ints) -> Ints:
        return np.array([self.calendar.offset_s(t) for t in times_s.tolist()], dtype=np.int64)
