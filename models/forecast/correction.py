"""Corrects the usual profile over the next 24 hours, by a robust regression on its own errors.

Hours are counted along the wall clock. An origin is the first hour that is not yet measured.
"""

import numpy as np

from ..series import Floats, Ints
from .profile import FIRST_SCALE, LEAST_SCALE, OUTLIER_SCALES, Profile, smoother

LEADS = np.arange(24)
TRAINING_DAYS = 365
HALF_LIFE_DAYS = 80.0
STARTING_WEIGHT_DAYS = 6.0  # the days of data that the starting coefficients are worth
BAND_HALF_LIFE_DAYS = 14.0
_ROUNDS = 5
_FEW_ORIGINS = 60  # a history with fewer days is also tried from other hours of the day

_RECENT_HOURS = ((0, 1), (1, 3), (3, 8), (0, 24))  # back from the origin
_FADES = np.stack([np.exp(-LEADS / 1.5), np.exp(-LEADS / 6), np.ones(24)], axis=1)
_RECENT_START = ((0.25, 0.3, 0.06), (0.0, 0.03, 0.06), (0.0, 0.0, 0.06), (0.0, 0.0, 0.1))
_FIRST_ERROR = FIRST_SCALE * (1 - 0.4 * np.exp(-LEADS / 2))
_SHARE_LEADS = np.exp(-np.abs(np.log1p(LEADS)[:, None] - np.log1p(LEADS)) / 0.25)


class Correction:
    """Built once for a series. What it gives for an origin rests on the hours before it."""

    def __init__(self, values: Floats, profile: Profile, weekend: Floats) -> None:
        """`weekend` is 1 on each day that is not a working day, and else 0."""
        self._errors = np.where(profile.learnt, values - profile.usual, np.nan).ravel()
        self._scale = profile.scale.ravel()
        # A lone spike is cut down; an error that lasts is believed more with each hour.
        errors = np.nan_to_num(self._errors)
        before, limit = np.concatenate(([0.0], errors[:-1])), OUTLIER_SCALES * self._scale
        errors = np.clip(errors, np.minimum(before, 0) - limit, np.maximum(before, 0) + limit)
        self._sums = np.concatenate((np.zeros(25), np.cumsum(errors)))
        yesterday = np.concatenate((np.zeros(24), errors[:-24])).reshape(-1, 24)
        near, wide = smoother(1.2), smoother(4.0)
        turns = np.abs(np.diff(weekend, prepend=weekend[0]))[:, None]
        terms = [  # each with the coefficient that it starts from
            (profile.faster, 0.0),
            (profile.faster @ near, 0.1),
            (profile.faster @ wide, 0.05),
            (profile.faster @ near * turns, 0.0),
            (profile.slower, 0.1),
            (profile.slower @ wide, -0.07),
            (profile.lately, 0.0),
            (profile.lately @ near, 0.06),
            (profile.lately @ wide, 0.04),
            (profile.alike, 0.0),
            (profile.alike @ near, 0.0),
            (yesterday, 0.0),
            (yesterday @ near, 0.05),
            (yesterday @ wide, 0.0),
            (yesterday @ near * turns, 0.0),
            (profile.weekday, -0.2),
            (profile.weekday @ wide, -0.35),
            (profile.day_type, 0.0),
            (profile.holiday, 0.1),
            (profile.usual @ smoother(0.7) - profile.usual, 0.1),
        ]
        self._terms = np.stack([term.ravel() for term, _ in terms], axis=1)
        self._start = np.concatenate(([first for _, first in terms], np.ravel(_RECENT_START)))

    def ahead(self, origin: int) -> tuple[Floats, Floats]:
        """The correction for each of the next 24 hours, and the mean error that will remain."""
        stride = next((h for h in (3, 6, 12) if origin <= _FEW_ORIGINS * h), 24)
        origins = np.arange(origin - stride, max(origin - 24 * TRAINING_DAYS, 0), -stride)
        hours = origins[:, None] + LEADS
        known = np.isfinite(self._errors[hours]) & (hours < origin)
        ages = np.broadcast_to((origin - origins[:, None]) / 24, hours.shape)[known]
        terms, errors = self._regressors(origins)[known], self._errors[hours][known]
        coefficients = self._fit(
            terms, errors, self._scale[hours][known], _fade(ages, HALF_LIFE_DAYS) * stride / 24
        )
        missed = np.abs(errors - terms @ coefficients)
        weights = _fade(ages, BAND_HALF_LIFE_DAYS) * stride / 24
        leads = np.nonzero(known)[1]
        share = _SHARE_LEADS / _SHARE_LEADS.sum(axis=0)
        total, count = (np.bincount(leads, w, 24) @ share for w in (weights * missed, weights))
        by_lead = (total + _FIRST_ERROR) / (count + 1)
        scale = self._scale[origin + LEADS]
        remaining = np.maximum(by_lead * np.sqrt(scale / scale.mean()), LEAST_SCALE)
        return self._regressors(np.array([origin]))[0] @ coefficients, remaining

    def _regressors(self, origins: Ints) -> Floats:
        """(origin, lead, term)."""
        sums, ends = self._sums, origins + 24
        recent = [(sums[ends - a] - sums[ends - b]) / (b - a) for a, b in _RECENT_HOURS]
        faded = [mean[:, None, None] * _FADES for mean in recent]
        return np.concatenate([self._terms[origins[:, None] + LEADS], *faded], axis=2)

    def _fit(self, terms: Floats, errors: Floats, scale: Floats, weights: Floats) -> Floats:
        """Least absolute error by reweighted least squares, pulled towards the starting values."""
        coefficients = self._start
        if not len(errors):
            return coefficients
        pull = STARTING_WEIGHT_DAYS * 24 / weights.sum()
        for _ in range(_ROUNDS):
            robust = weights / np.maximum(np.abs(errors - terms @ coefficients), 0.3 * scale)
            weighted = terms.T * robust
            gram = weighted @ terms
            # The floor keeps a term that has hardly been seen from taking a wild coefficient.
            ridge = pull * (np.diag(gram) + 0.01 * robust @ scale**2)
            coefficients = np.linalg.solve(
                gram + np.diag(ridge), weighted @ errors + ridge * self._start
            )
        return coefficients


def _fade(ages_days: Floats, half_life_days: float) -> Floats:
    return np.exp2(-ages_days / half_life_days)
