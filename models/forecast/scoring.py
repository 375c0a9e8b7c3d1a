"""How good the forecast would have been, beside the plainest sensible one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..series import HOUR, Floats, Ints
from .forecaster import backtest, hourly_means
from .wall_clock import WallClock


@dataclass(frozen=True)
class Score:
    """In the readings' unit, over the hours that were measured."""

    hours: int
    mae: float
    bias: float  # forecast less measured
    in_band_percent: float
    plain_mae: float  # of the median of the same hour in the four weeks before


def score(
    times_s: Ints, readings: Floats, starts_s: Sequence[int], clock: WallClock
) -> Score | None:
    """A day ahead from each local midnight. None when there is nothing to score."""
    known = times_s[np.isfinite(readings)]
    starts = [start for start in starts_s if known.size and known[0] < start <= known[-1]]
    if not starts:
        return None
    days = list(backtest(times_s, readings, starts, clock))
    measured = np.concatenate([values for _, values in days])
    scored = np.isfinite(measured)
    if not scored.any():
        return None
    times, expected, low, high = (
        np.concatenate([getattr(ahead, part) for ahead, _ in days])[scored]
        for part in ("times_s", "expected", "low", "high")
    )
    measured = measured[scored]
    plain = np.abs(_median_of_weeks(times_s, readings, times, clock) - measured)
    return Score(
        hours=len(measured),
        mae=float(np.abs(expected - measured).mean()),
        bias=float((expected - measured).mean()),
        in_band_percent=100 * float(((low <= measured) & (measured <= high)).mean()),
        plain_mae=float(np.nanmean(plain)) if np.isfinite(plain).any() else np.nan,
    )


def _median_of_weeks(times_s: Ints, readings: Floats, targets_s: Ints, clock: WallClock) -> Floats:
    wanted = clock.hours(targets_s)
    first = int(wanted.min()) - 4 * 168
    span = int(wanted.max()) - first + 1
    grid = hourly_means(clock.hours(times_s) * HOUR, readings, first * HOUR, span)
    weeks = grid[wanted - first - 168 * np.arange(1, 5)[:, None]]
    medians, known = np.full(len(wanted), np.nan), np.isfinite(weeks).any(axis=0)
    medians[known] = np.nanmedian(weeks[:, known], axis=0)
    return medians
