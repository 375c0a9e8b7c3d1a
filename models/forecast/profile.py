"""The usual demand for each hour of each kind of day, learnt one day at a time.

Arrays are (day, hour) on the wall clock. Row d of a result knows only the days before d.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..series import Floats, Ints
from .wall_clock import SUNDAY

DAILY_GAINS = (0.15, 0.55, 0.04)  # the profile's own, a faster one and a slower one
WEEKLY_GAIN = 0.07
QUICK_WEEKLY_GAIN = 0.3
ALIKE_GAIN = 0.35
SCALE_GAIN = 0.1
HOLIDAY_WEIGHT = 0.3  # a holiday is much like a Sunday, but teaches less about one
OUTLIER_SCALES = 3.0  # an error counts for no more than this many typical errors
FIRST_SCALE = 0.1
LEAST_SCALE = 0.002
PATTERN_DAYS = 2.0  # the days of measurement that a model's pattern is worth


@dataclass(frozen=True)
class Profile:
    usual: Floats
    faster: Floats  # how a profile with a shorter memory differs from it
    slower: Floats
    weekday: Floats  # the part of it that is this weekday's own
    day_type: Floats  # and the part that all working days, or both weekend days, share
    lately: Floats  # its errors on the last few of this weekday
    alike: Floats  # and on the last few working days, or the last few others
    holiday: Floats  # on a holiday: how the weekday that it falls on would have differed
    scale: Floats  # its typical error
    learnt: NDArray[np.bool_]  # whether it rests on anything


def smoother(width_h: float) -> Floats:
    """A matrix that averages each hour of a day with its neighbours, round midnight."""
    apart = np.abs(np.arange(24)[:, None] - np.arange(24))
    weights = np.exp(-0.5 * (np.minimum(apart, 24 - apart) / width_h) ** 2)
    return np.asarray(weights / weights.sum(axis=0))


def learn_profile(
    values: Floats, weekdays: Ints, holidays: NDArray[np.bool_], from_pattern: bool
) -> Profile:
    """Robust exponential smoothing. With `from_pattern`, 0 is a fair guess before any data."""
    gains = np.array(DAILY_GAINS)[:, None]
    share_scale = 0.7 * np.eye(24) + 0.3 * smoother(1.5)
    daily, weekly, lately = np.zeros((3, 24)), np.zeros((7, 24)), np.zeros((7, 24))
    alike = np.zeros((2, 24))
    days_seen = np.full(24, PATTERN_DAYS if from_pattern else 0.0)
    weeks_seen = np.full((7, 24), 1 + PATTERN_DAYS if from_pattern else 1.0)
    scale = np.full(24, FIRST_SCALE)
    kinds = np.where(holidays, SUNDAY, weekdays)
    dailies, weeklies = np.empty((len(values), 3, 24)), np.empty((len(values), 7, 24))
    latelies, alikes, scales, seen = (np.empty_like(values) for _ in range(4))
    for day, (kind, known) in enumerate(zip(kinds, np.isfinite(values), strict=True)):
        dailies[day], weeklies[day], latelies[day] = daily, weekly, lately[kind]
        resting = int(kind >= 5)
        alikes[day], scales[day], seen[day] = alike[resting], scale, days_seen
        if not known.any():
            continue
        tested = known & (days_seen > 0)
        weight = known * (HOLIDAY_WEIGHT if holidays[day] else 1.0)
        errors = np.where(known, values[day] - weekly[kind] - daily, 0.0)
        limit = np.where(tested, OUTLIER_SCALES * scale, np.inf)
        clipped = np.minimum(np.maximum(errors, -limit), limit)
        clipped[2] = clipped[0] + daily[0] - daily[2]  # so slow that it lags by more than a limit
        days_seen = days_seen + known
        weeks_seen[kind] += tested
        daily += np.maximum(gains * weight, known / np.maximum(days_seen, 1)) * clipped
        error = clipped[0] * tested * weight
        lately[kind] += QUICK_WEEKLY_GAIN * tested * (error - lately[kind])
        alike[resting] += ALIKE_GAIN * tested * (error - alike[resting])
        change = np.maximum(WEEKLY_GAIN, 1 / weeks_seen[kind]) * error
        weekly[kind] += change
        weekly -= change / 7  # the weekdays' parts add up to nothing
        daily += change / 7
        size = np.minimum(np.abs(errors[0]), 2 * limit)
        scale = scale + np.maximum(SCALE_GAIN, 1 / (days_seen + 1)) * tested * (size - scale)
        scale = np.maximum(scale @ share_scale, LEAST_SCALE)
        if 0 < (met := np.flatnonzero(days_seen)).size < 24:
            daily[:] = np.interp(np.arange(24), met, daily[0, met], period=24)

    rows = np.arange(len(values))
    own = weeklies[rows, kinds]
    day_type = np.where(kinds[:, None] < 5, weeklies[:, :5].mean(1), weeklies[:, 5:].mean(1))
    return Profile(
        usual=dailies[:, 0] + own,
        faster=dailies[:, 1] - dailies[:, 0],
        slower=dailies[:, 2] - dailies[:, 0],
        weekday=own - day_type,
        day_type=day_type,
        lately=latelies,
        alike=alikes,
        holiday=weeklies[rows, weekdays] - own,
        scale=scales,
        learnt=seen > 0,
    )
