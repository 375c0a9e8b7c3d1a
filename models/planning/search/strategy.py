"""How a search spends its work."""

import os
from math import inf
from itertools import pairwise

import numpy as np

from ..compiled import Switches
from .session import Candidate, Session

HOT, WARM, COLD = 1.5e-2, 1e-3, 1e-5
STEADY_S = 3600
TRIFLE = 0.002
SERIOUS_HARM = 30.0
DEBUG = bool(os.environ.get("PW_DEBUG"))


def log(session, tag, candidate):
    if DEBUG:
        v = candidate.verdict
        print(f"{session.spent_s:6.2f} {tag:12} {v.cost:10.2f} harm {v.harm:9.3g} best {session.best.verdict.cost:.2f}/{session.best.verdict.harm:.2g} rows {session.surrogate._row_count} n {candidate.switches.length[0]}", [f"{s.limit}:{s.where}:{s.amount:.3f}" for s, _ in v.misses[:4]])


def E(name, default):
    return float(os.environ.get(name, default))


def melt(session: Session, start: Switches, work_s: float, hot: float, cold: float, replays: int = 2) -> Switches:
    """Anneal under limits so cheap that they are missed half the time, which lets it roam."""
    objective = session.objective
    for stage, (high, low) in enumerate(pairwise(np.geomspace(hot, cold, 13))):
        session.free.stride[0] = 4 if high > 4e-3 else 2 if high > 1.5e-3 else 1
        if replays and stage and stage % 4 == 0:
            current = session.verify(start)
            session.adopt(current, E("D0", 0.25) if session.surrogate.whole else 1.0)
            log(session, f"melt {high:.0e}", current)
        start = session.anneal(start, work_s / 12, high, low).current
        objective.assess(start)
        objective.reweigh(1.2, 0.87, 0.2)
    session.free.stride[0] = 1
    return start


def settle(session: Session, start: Switches, work_s: float, hot: float, drift: float, rounds=3) -> Candidate:
    """Cool to a stand, correcting the surrogate by a replay between rounds."""
    current = session.verify(start)
    log(session, "start", current)
    session.objective.reweigh(1.5, 1.3, 0.2)
    for high, low in pairwise(np.geomspace(hot, COLD, rounds + 1)):
        session.adopt(current, drift)
        switches = current.switches
        for a, b in pairwise(np.geomspace(high, low, 3)):
            switches = session.anneal(switches, work_s / 2 / rounds, a, b).best
            session.objective.assess(switches)
            session.objective.reweigh(1.5, 1, 0.2)
        current = session.verify(switches)
        log(session, f"cool {high:.0e}", current)
    return current


def repair(session: Session, start: Candidate, work_s: float) -> Candidate:
    """Ever fewer changes, and so ever less error, until the replay keeps every limit."""
    current, objective = start, session.objective
    weights = objective.goals.weights.copy()
    for attempt, least_gain in enumerate(np.geomspace(2e-5, 1e-3, 8)):
        if not current.verdict.misses or (0, current.rank[1]) > session.best.rank:
            break
        session.adopt(current, 1.0, margin=2e-4 * 1.8**attempt)
        objective.assess(current.switches)
        for _ in range(4):
            objective.reweigh(2, 1, 1)
            switches = session.anneal(current.switches, work_s, 1e-9, 1e-9, least_gain).best
            if not objective.assess(switches)[1]:
                break
        current = session.verify(switches)
        log(session, "repair", current)
    if not session.best.verdict.misses:
        objective.goals.weights[:] = weights
    return current


def replan(session: Session, start: Candidate, work_s: float) -> None:
    """From the last plan. The coming hour changes only for less harm or a gain worth having."""
    mend_s = max(0.015 * work_s, session.least_work_s)
    if start.rank[0] < SERIOUS_HARM:
        session.frozen_s = STEADY_S
        repair(session, settle(session, start.switches, 0.25 * work_s, WARM, 0.25, rounds=1), mend_s)
        session.frozen_s = 0
        steady = session.best
        freed = melt(session, steady.switches, 0.3 * work_s, 3 * WARM, WARM, replays=0)
        repair(session, settle(session, freed, 0.15 * work_s, WARM, 1.0, rounds=1), mend_s)
        harm, cost = session.best.rank
        if harm >= steady.rank[0] * 0.9 and cost > steady.rank[1] - TRIFLE * abs(steady.rank[1]):
            session.best = steady
    if session.best.rank[0] >= SERIOUS_HARM:
        session.adopt(session.best, 0.3)
        switches = melt(session, session.best.switches, max(work_s, 30 * mend_s), HOT, WARM)
        repair(session, settle(session, switches, 0.3 * work_s, WARM, 0.3), mend_s)


def search(session: Session, start: Candidate, work_s: float) -> None:
    mend_s = max(0.002 * work_s, session.least_work_s)
    rough = session.verify(melt(session, start.switches, 0.05 * work_s, HOT, WARM))
    log(session, "rough", rough)
    session.adopt(rough, 0.2, 1)
    chains = int(E("CH", 3))
    for _ in range(chains):
        switches = melt(session, rough.switches, 0.33 * work_s / chains, E("HOT", HOT), WARM)
        repair(session, settle(session, switches, 0.1 * work_s / chains, WARM, E("D1", 0.3)), mend_s)
    k = 0
    while session.spent_s < work_s:
        k += 1
        session.adopt(session.best, E("D2", 0.12), E("S2", 2))
        hot = WARM * [3, 1, 0.3][k % 3]
        switches = melt(session, session.best.switches, 0.04 * work_s, hot, WARM / 4, replays=0)
        repair(session, settle(session, switches, 0.02 * work_s, WARM / 4, 0.3), mend_s)
