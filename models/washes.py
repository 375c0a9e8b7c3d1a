"""Filter cycles: when each backwash falls due."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class Filter:
    """A filter whose wash is a steady draw at a junction. Cycles run from start to start."""

    junction: str
    flow_m3s: float
    duration_s: int
    cycle_s: int
    min_cycle_s: int
    power_kw: float = 0.0


def spread_evenly(filters: Mapping[str, Filter]) -> dict[str, float]:
    """Seconds since each filter's last wash, such that those of one cycle fall due evenly."""
    ages = {}
    for name, own in filters.items():
        alike = [other for other in filters if filters[other].cycle_s == own.cycle_s]
        ages[name] = own.cycle_s * (1 - (alike.index(name) + 0.5) / len(alike))
    return ages


def latest_starts(
    filters: Mapping[str, Filter], due_s: Mapping[str, float], at_once: int, gap_s: float = 0.0
) -> dict[str, float]:
    """Starts that meet every due time, though only `at_once` washes can run together.

    Washes that fall due together queue backwards from their due times, `gap_s` apart.
    """
    taken_from = [inf] * at_once
    starts = {}
    for name in sorted(due_s, key=lambda name: (due_s[name], name), reverse=True):
        bay = taken_from.index(max(taken_from))
        starts[name] = min(due_s[name], taken_from[bay] - gap_s - filters[name].duration_s)
        taken_from[bay] = starts[name]
    return starts
