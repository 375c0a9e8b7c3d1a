"""How a search spends its work."""

import os

import numpy as np

from .session import Candidate, Session

HOT, WARM, COLD = 3e-2, 1e-3, 1e-5
DEBUG = bool(os.environ.get("PW_DEBUG"))


def log(session, tag, candidate):
    if DEBUG:
        v = candidate.verdict
        print(f"{session.spent_s:6.2f} {tag:12} {v.cost:10.2f} harm {v.harm:9.3g} best {session.best.verdict.cost:.2f}/{session.best.verdict.harm:.2g} rows {session.surrogate._row_count} n {candidate.switches.length[0]}", [f"{s.limit}:{s.where}:{s.amount:.3f}" for s, _ in v.misses[:4]])


def cool(session: Session, start: Candidate, work_s: float, hot: float, rounds: int) -> Candidate:
    """Anneal from `hot` down, with a replay to correct the surrogate after each round."""
    objective, current = session.objective, start
    temperatures = np.geomspace(hot, COLD * 5, rounds + 1)
    for k in range(rounds):
        session.adopt(current, DRIFT)
        switches = current.switches
        for j, (a, b) in enumerate(zip(t := np.geomspace(*temperatures[k : k + 2], 4), t[1:], strict=False)):
            switches = session.anneal(switches, work_s / rounds / 3, a, b).current
            objective.assess(switches)
            objective.reweigh()
        current = session.verify(switches)
        log(session, f"cool {temperatures[k]:.0e}", current)
    return current


def repair(session: Session, start: Candidate, work_s: float, rounds: int) -> Candidate:
    """Small corrections, until the replay keeps every limit."""
    current = start
    for _ in range(rounds):
        if not current.verdict.misses:
            break
        session.adopt(current, 2 * DRIFT)
        session.objective.assess(current.switches)
        session.objective.reweigh()
        current = session.verify(session.anneal(current.switches, work_s, COLD, COLD).best)
        log(session, "repair", current)
    return current

DRIFT = float(os.environ.get("DRIFT", 0.15))


def search(session: Session, start: Candidate, work_s: float, warm: bool) -> None:
    current = start
    chains = int(os.environ.get("CH", 3))
    if warm:
        current = cool(session, start, 0.6 * work_s, WARM, 3)
        repair(session, current, 0.03 * work_s, 8)
    for _ in range(0 if warm else chains):
        current = cool(session, current, 0.6 * work_s / chains, float(os.environ.get("HOT", HOT)), 8)
        current = repair(session, current, 0.003 * work_s, 8)
    while session.spent_s < work_s:
        current = cool(session, session.best, 0.04 * work_s, WARM, 3)
        current = repair(session, current, 0.003 * work_s, 8)
