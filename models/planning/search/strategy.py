"""How a search spends its work."""

import os
from math import inf
from itertools import pairwise

import numpy as np

from ..compiled import Switches
from .session import Candidate, Session

HOT, WARM, COLD = 1.5e-2, 1e-3, 1e-5
DEBUG = bool(os.environ.get("PW_DEBUG"))


def log(session, tag, candidate):
    if DEBUG:
        v = candidate.verdict
        print(f"{session.spent_s:6.2f} {tag:12} {v.cost:10.2f} harm {v.harm:9.3g} best {session.best.verdict.cost:.2f}/{session.best.verdict.harm:.2g} rows {session.surrogate._row_count} n {candidate.switches.length[0]}", [f"{s.limit}:{s.where}:{s.amount:.3f}" for s, _ in v.misses[:4]])


def E(name, default):
    return float(os.environ.get(name, default))


def melt(session: Session, start: Switches, work_s: float, hot: float, cold: float) -> Switches:
    """Anneal under limits so cheap that they are missed half the time, which lets it roam."""
    objective = session.objective
    for stage, (high, low) in enumerate(pairwise(np.geomspace(hot, cold, 13))):
        session.free.stride[0] = 4 if high > 4e-3 else 2 if high > 1.5e-3 else 1
        if stage and stage % 4 == 0:
            current = session.verify(start)
            session.adopt(current, E("D0", 0.25) if session.surrogate.whole else 1.0)
            log(session, f"melt {high:.0e}", current)
        start = session.anneal(start, work_s / 12, high, low).current
        objective.assess(start)
        objective.reweigh(1.2, 0.87, 0.2)
    session.free.stride[0] = 1
    return start


def settle(session: Session, start: Switches, work_s: float, hot: float, drift: float, stray=inf) -> Candidate:
    """Cool to a stand, correcting the surrogate by a replay between rounds."""
    current = session.verify(start)
    log(session, "start", current)
    session.objective.reweigh(1.5, 1.3, 0.2)
    for high, low in pairwise(np.geomspace(hot, COLD, 4)):
        session.adopt(current, drift, stray)
        switches = current.switches
        for a, b in pairwise(np.geomspace(high, low, 3)):
            switches = session.anneal(switches, work_s / 6, a, b).best
            session.objective.assess(switches)
            session.objective.reweigh(1.5, 1, 0.2)
        current = session.verify(switches)
        log(session, f"cool {high:.0e}", current)
    return current


def repair(session: Session, start: Candidate, work_s: float) -> Candidate:
    """Ever fewer changes, and so ever less error, until the replay keeps every limit."""
    current, objective = start, session.objective
    weights = objective.goals.weights.copy()
    for least_gain in np.geomspace(2e-5, 1e-3, 8):
        best = session.best.verdict
        if not current.verdict.misses or (not best.misses and current.verdict.cost > best.cost):
            break
        session.adopt(current, 1.0)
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


def sift(session: Session, work_s: float, tried: set[bytes]) -> None:
    objective, found = session.objective, {}
    switches = session.best.switches
    for k in range(40):
        temperature = E("ST", 4e-3) * 3.0 ** (1 - k % 20 / 8)
        switches = session.anneal(switches, work_s / 40, temperature, temperature).current
        cost, penalty = objective.assess(switches)
        objective.reweigh(1.05, 0.95, 0.2)
        found[session.likeness(switches)] = (cost, penalty, switches)
    limit = objective.assess(session.best.switches)[0] + 1e-3 * objective.scale
    fresh = sorted((cost + penalty, key) for key, (cost, penalty, _) in found.items() if key not in tried and cost < limit)
    for _, key in fresh[:int(E("SN", 20))]:
        tried.add(key)
        session.verify(found[key][2])
    log(session, f"sift {len(fresh)} {len(tried)}", session.best)


def search(session: Session, start: Candidate, work_s: float, warm: bool) -> None:
    mend_s = 0.002 * work_s
    if warm:
        repair(session, settle(session, start.switches, 0.6 * work_s, WARM, 0.2), 0.02 * work_s)
    else:
        rough = session.verify(melt(session, start.switches, 0.05 * work_s, HOT, WARM))
        log(session, "rough", rough)
        session.adopt(rough, 0.2, 1)
        chains = int(E("CH", 3))
        for _ in range(chains):
            switches = melt(session, rough.switches, 0.33 * work_s / chains, E("HOT", HOT), WARM)
            repair(session, settle(session, switches, 0.1 * work_s / chains, WARM, E("D1", 0.3)), mend_s)
    k = 0
    tried = set()
    while session.spent_s < work_s:
        k += 1
        session.adopt(session.best, E("D2", 0.12), E("S2", 2))
        if session.problem.grid_s >= 900:
            sift(session, 0.01 * work_s, tried)
            continue
        hot = WARM * [3, 1, 0.3][k % 3]
        switches = melt(session, session.best.switches, 0.04 * work_s, hot, WARM / 4)
        repair(session, settle(session, switches, 0.02 * work_s, WARM / 4, 0.3), mend_s)
