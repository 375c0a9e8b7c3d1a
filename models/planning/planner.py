"""The least-cost schedule for a problem."""

from dataclasses import replace
from math import inf, sqrt
from time import monotonic

from ..hydraulics.project import solving
from ..series import Series
from .full_model import FullModel, own_operation
from .plan import Plan
from .problem import DAY, Problem, Schedule
from .search.session import OutOfTime, Session
from .search.strategy import replan, search
from .surrogate.model import Surrogate
from .surrogate.outputs import Outputs
from .units import Units
from .verify import evaluate

WARM_SHARE = 0.04


class Planner:
    """Keep one from plan to plan: it holds the surrogate."""

    def __init__(self) -> None:
        self._surrogate: Surrogate | None = None

    def plan(
        self,
        problem: Problem,
        *,
        seed: int = 0,
        time_limit_s: float | None = None,
        previous: Plan | None = None,
        elapsed_s: int = 0,
        effort: float = 1.0,
    ) -> Plan:
        """`previous`, made `elapsed_s` ago, is where a re-plan starts. `effort` scales the work."""
        if not problem.links and not problem.washes:
            return evaluate(problem, {})
        deadline = monotonic() + (inf if time_limit_s is None else time_limit_s)
        work_s = usual_work_s(problem)
        unplanned_s = problem.horizon_s + elapsed_s - previous.horizon_s if previous else inf
        warm = unplanned_s <= 3 * 3600
        if previous is not None:
            work_s = max(WARM_SHARE * work_s, 0.25) * (1 if warm else 6)
        work_s *= effort
        units, outputs = Units.of(problem), Outputs(problem)
        if self._surrogate is None or not self._surrogate.suits(problem, units, outputs):
            self._surrogate = Surrogate(problem, units, outputs)
        surrogate, timed_out = self._surrogate, False
        with solving(), FullModel(problem) as model:
            model.stretch_tanks()
            surrogate.open(problem, outputs)
            try:
                session = Session(problem, model, surrogate, seed, lambda: monotonic() > deadline)
                first = own_operation(problem) if previous is None else carried(previous, elapsed_s)
                start = session.verify(session.encode(first))
                session.adopt(start, 0.2)
                try:
                    began = monotonic()
                    session.anneal(start.switches, 1e-9, 1e-9, 1e-9)
                    deadline += monotonic() - began
                    (replan if warm else search)(session, start, work_s)
                except OutOfTime:
                    timed_out = True
                best = session.best or start
                error = session.surrogate_error(best)
            finally:
                surrogate.close()
        return replace(
            evaluate(problem, best.verdict.schedule), surrogate_error=error, timed_out=timed_out
        )


def usual_work_s(problem: Problem) -> float:
    size = len(problem.links) * sqrt(len(problem.network.junctions))
    return min(max(0.12 * size, 4.0), 100.0)


def carried(previous: Plan, elapsed_s: int) -> Schedule:
    """The rest of the last plan, and after it what that plan did a day earlier."""
    period = min(previous.horizon_s, DAY)
    offset = elapsed_s if elapsed_s < previous.horizon_s else elapsed_s % period
    schedule = {}
    for name, switches in previous.switches.items():
        again = switches.shifted(previous.horizon_s - period).pairs()
        repeated = ((previous.horizon_s + time, setting) for time, setting in again)
        schedule[name] = Series.of([*switches.pairs(), *repeated]).shifted(offset)
    return schedule
