"""How a search spends its work. Temperatures are fractions of what a pump costs in a day."""

from itertools import count, pairwise

import numpy as np

from ..compiled import Switches
from . import forward
from .moves import GENTLE_S
from .rules import LONGEST_SHIFT_S
from .session import Candidate, Session

HOT, WARM, COLD = 1.5e-2, 1e-3, 1e-5
SWEEPS_PER_CHAIN = 15_000
LEAST_SWEEPS = 40
REPAIRS, QUICK_REPAIRS, THRIFTY_REPAIRS = 14, 6, 2
FORWARD_SHARE = 0.7
OVERTIME = 2.0  # times the work, while a far cheaper plan is all but repaired
STEADY_S = 3600
TRIFLE = 0.002  # of the plan's cost
LOST_SUPPLY = 1e5
SERIOUS_HARM = 30.0  # decimetres out of a reserve, or worse


def search(session: Session, work_s: float, screen: Session | None = None) -> None:
    """From any start: a few chains from hot, and then the best one reheated while work lasts.

    `screen` is the same problem on a smaller network, where one chain takes its hot part.
    """
    session.try_plain_ways(while_harm=LOST_SUPPLY)
    rough = rough_schedule(session, 0.05 * work_s)
    forward_s = FORWARD_SHARE * work_s * forward.suits(session, FORWARD_SHARE * work_s)
    annealing_s = work_s - forward_s
    chains = int(np.clip(0.4 * annealing_s / session.sweep_s / SWEEPS_PER_CHAIN, 1, 6))
    chain_s = annealing_s / chains
    for chain in range(chains):
        if screen and not chain:
            hot = _melt(screen, rough_schedule(screen, 0.03 * chain_s), 0.2 * chain_s, HOT, WARM)
            work_s -= screen.spent_s
            session.adopt(session.verify(hot), drift=0.2, stray=0.2)
            switches = _melt(session, hot, 0.15 * chain_s, 2 * WARM, WARM)
        else:
            switches = _melt(session, rough, 0.35 * chain_s, HOT, WARM)
        lead = _finish(session, switches, 0.1 * chain_s, WARM)
    if forward_s:
        forward.Forward(session, forward_s).search()
    for reheat in count():
        # A plan that just misses a limit is a better start than a far dearer one that keeps it.
        promising = lead.rank[0] < SERIOUS_HARM and _gain(session.best, lead) > 10 * TRIFLE
        if session.spent_s > work_s * (OVERTIME if promising else 1):
            break
        lead = lead if promising else session.best
        session.adopt(lead, drift=0.12, stray=0.1)
        if promising and reheat % 2 == 0:
            lead = _repair(session, lead, thrifty=0)
        else:
            heat = WARM * (1, 0.3, 3)[reheat % 3]
            switches = _melt(session, lead.switches, 0.04 * work_s, heat, WARM / 4, replays=False)
            found = _finish(session, switches, 0.02 * work_s, WARM / 4)
            lead = found if found.rank[0] < SERIOUS_HARM else lead
    session.try_plain_ways(while_harm=SERIOUS_HARM)


def rough_schedule(session: Session, work_s: float) -> Switches:
    """A schedule near enough to the good ones for the surrogate to be sampled about it."""
    session.adopt(session.best, drift=0.2, stray=0.2)
    switches = _melt(session, session.best.switches, work_s, HOT, WARM)
    session.adopt(session.verify(switches), drift=0.2, stray=0.2)
    return switches


def replan(session: Session, work_s: float) -> None:
    """From the last plan. The coming hour changes only for less harm or a gain worth having."""
    lead = _finish_held(session, session.best.switches, 0.25 * work_s)
    steady = session.best
    freed = _melt(session, lead.switches, 0.3 * work_s, 3 * WARM, WARM, replays=False)
    _finish(session, freed, 0.15 * work_s, WARM, 1, QUICK_REPAIRS)
    if session.best.rank[0] >= SERIOUS_HARM:
        session.adopt(session.best, drift=0.3)
        switches = _melt(session, session.best.switches, 0.5 * work_s, HOT, WARM)
        _finish(session, switches, 0.15 * work_s, WARM, 2, QUICK_REPAIRS)
        session.try_plain_ways(while_harm=LOST_SUPPLY)
    changed, session.best = session.best, steady
    if _worth_a_change(steady, changed):
        # Much of the gain may lie in later hours, and be had with the coming one left as it was.
        old, new = steady.verdict.schedule, changed.verdict.schedule
        joined = {name: old[name].until(STEADY_S, then=new[name]) for name in old}
        if joined != new:
            _finish_held(session, session.encode(joined), 0.2 * work_s)
        if joined == new or _worth_a_change(session.best, changed):
            session.best = changed


def _finish_held(session: Session, start: Switches, work_s: float) -> Candidate:
    session.frozen_s = STEADY_S
    found = _finish(session, start, work_s, WARM, 1, QUICK_REPAIRS)
    session.frozen_s = 0
    return found


def _worth_a_change(steady: Candidate, changed: Candidate) -> bool:
    harm, old_harm = changed.rank[0], steady.rank[0]
    return harm < 0.9 * old_harm or (harm <= old_harm and _gain(steady, changed) > TRIFLE)


def _gain(one: Candidate, other: Candidate) -> float:
    return (one.rank[1] - other.rank[1]) / (abs(one.rank[1]) + 1e-9)


def _melt(
    session: Session, start: Switches, work_s: float, hot: float, cold: float, replays: bool = True
) -> Switches:
    """Anneal under limits so cheap that they are missed half the time, which lets it roam."""
    objective = session.objective
    objective.forget_faults()
    stage_s = max(work_s / 12, LEAST_SWEEPS * session.sweep_s)
    for stage, (high, low) in enumerate(pairwise(np.geomspace(hot, cold, 13))):
        session.free.stride[0] = 4 if high > 4 * WARM else 2 if high > 1.5 * WARM else 1
        if replays and stage in (4, 8):
            session.adopt(session.verify(start), drift=0.25 if session.surrogate.whole else 1.0)
        start = session.anneal(start, stage_s, high, low).current
        objective.assess(start)
        objective.reweigh(1.2, 0.87)
    session.free.stride[0] = 1
    return start


def _finish(
    session: Session,
    start: Switches,
    work_s: float,
    hot: float,
    rounds: int = 3,
    repairs: int = REPAIRS,
) -> Candidate:
    """Cool to a stand, correcting the surrogate by a replay between rounds, and then repair."""
    objective, current = session.objective, session.verify(start)
    objective.reweigh(1.5, 1.3)
    stage_s = max(work_s / rounds / 2, LEAST_SWEEPS * session.sweep_s)
    for high, low in pairwise(np.geomspace(hot, COLD, rounds + 1)):
        session.adopt(current, drift=0.3, stray=0.15)
        switches = current.switches
        for temperatures in pairwise(np.geomspace(high, low, 3)):
            switches = session.anneal(switches, stage_s, *temperatures).best
            objective.assess(switches)
            objective.reweigh(1.5, 1)
        current = session.verify(switches)
    return _repair(session, current, repairs)


def _repair(
    session: Session, current: Candidate, attempts: int = REPAIRS, thrifty: int = THRIFTY_REPAIRS
) -> Candidate:
    """Ever smaller changes, and so ever less error, until the replay keeps every limit."""
    objective, setbacks, nearest = session.objective, 0, current
    for attempt in range(attempts):
        if not current.rank[0] or (0, current.rank[1]) > session.best.rank or setbacks > 1:
            break
        session.adopt(current, drift=1.0)
        misses = (miss.amount for miss, _ in current.verdict.misses if miss.unit == "m")
        margin_m = max(2e-4 * 1.4**attempt, min(0.3 * max(misses, default=0), 0.01))
        objective.keep_clear(margin_m, everywhere=not attempt)
        switches, mended = _mend(session, current.switches, thrifty=attempt < thrifty)
        trial = session.verify(switches)
        # Where the surrogate itself finds no way out, the limits cannot all be kept.
        setbacks += not mended and trial.rank[0] > 0.9 * current.rank[0]
        if trial.rank[0] < 10 * current.rank[0] or attempt < thrifty:
            current = trial
        else:
            session.adopt(trial, drift=1.0)  # only to learn what went wrong
        nearest = min(nearest, trial, key=lambda candidate: candidate.rank)
    return nearest


def _mend(session: Session, start: Switches, thrifty: bool) -> tuple[Switches, bool]:
    """The gentlest change that the surrogate thinks enough, and whether it found one."""
    objective, free = session.objective, session.free
    weights, usual = objective.goals.weights, objective.goals.weights.copy()
    objective.assess(start)
    missed = objective.goals.missed.copy()
    for longest_s in (GENTLE_S if thrifty else 120, GENTLE_S, LONGEST_SHIFT_S):
        objective.reweigh(2, 1, floor=1)
        free.times[2], free.focus[:] = longest_s, objective.remedies(len(free.focus))
        fair, gain = weights.copy(), 1e-4
        if not thrifty:  # make the limits so dear that no change is made just to save
            penalty = float(weights @ objective.goals.missed)
            weights *= max(0.3 * objective.scale / (penalty + 1e-9), 1)
            gain = 3e-3
        start = session.anneal(start, 3 * LEAST_SWEEPS * session.sweep_s, 1e-9, 1e-9, gain).best
        weights[:] = fair
        objective.assess(start)
        if mended := bool((objective.goals.missed <= 0.5 * missed + 2e-4).all()):
            weights[:] = usual
            break
    free.times[2], free.focus[:] = LONGEST_SHIFT_S, -1
    return start, mended
