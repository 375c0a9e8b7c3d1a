"""A tank's daily turnover in a rolling plan, counted on from what the journal shows."""

from dataclasses import replace
from datetime import datetime, timedelta
from math import ceil

import numpy as np

from ...drivers.storage.reader import JournalReader
from ...models.planning.problem import Problem
from ...models.series import DAY

EVERY_S = 1800  # more often, and a sensor's noise would pass for turnover


def with_turnover_left(problem: Problem, journal: JournalReader, start: datetime) -> Problem:
    """Days end when the plan does. Only what the present day still lacks is asked of it.

    Asked pro rata, a plan that covers just the night would have to drain the tanks it should fill.
    """
    if not any(rules.turnover_m3 for rules in problem.tanks.values()):
        return problem
    days = ceil(problem.horizon_s / DAY)
    past_s = days * DAY - problem.horizon_s
    history = journal.history("tank.level", start - timedelta(seconds=past_s), start, EVERY_S)
    tanks = dict(problem.tanks)
    for name, rules in problem.tanks.items():
        levels = history.of(name)
        times, levels = history.times[np.isfinite(levels)], levels[np.isfinite(levels)]
        if name in problem.conditions.levels_m:
            levels = np.append(levels, problem.conditions.levels_m[name])
        volumes = [problem.network.tanks[name].volume_m3(level) for level in levels]
        drawn = float(np.maximum(-np.diff(volumes), 0).sum())
        unseen_s = past_s - (start.timestamp() - times[0] if len(times) else 0)
        done = min(drawn + rules.turnover_m3 * unseen_s / DAY, rules.turnover_m3)
        left = days * rules.turnover_m3 - done
        tanks[name] = replace(rules, turnover_m3=left * DAY / problem.horizon_s)
    return replace(problem, tanks=tanks)
