from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from pumpwright.models.steps import best_steps


def enumerate_volume(demand, steps, wrap):
    """One linear programme for each choice of boundaries, in the rates themselves."""
    count, least = len(demand), np.inf
    for starts in combinations(range(count), steps):
        if wrap or starts[0] == 0:
            which = (np.searchsorted(starts, range(count), side="right") - 1) % steps
            delivered, drawn = np.cumsum(np.eye(steps)[which], axis=0), np.cumsum(demand)
            above = np.c_[delivered, -np.ones(count), np.zeros(count)]
            below = np.c_[-delivered, np.zeros(count), np.ones(count)]
            answer = linprog(
                [0] * steps + [1, -1],
                np.vstack((above, below)),
                np.r_[drawn, -drawn],
                [[*delivered[-1], 0, 0]],
                [drawn[-1]],
                [(min(demand), max(demand))] * steps + [(None, None)] * 2,
            )
            least = min(least, answer.fun)
    return least


@pytest.mark.parametrize("wrap", [False, True])
@pytest.mark.parametrize("steps", [1, 2, 3, 4, 6])
def test_the_volume_is_that_found_by_enumeration(steps, wrap):
    demand = np.random.default_rng(steps).uniform(0, 10, 9)
    found = best_steps(demand, steps, wrap=wrap)
    assert found.proven
    assert found.volume == pytest.approx(enumerate_volume(demand, steps, wrap), abs=1e-7)
    assert len(found.steps) <= steps
    assert sum(found.delivery) == pytest.approx(demand.sum())
    assert demand.min() - 1e-7 <= min(found.delivery) <= max(found.delivery) <= demand.max() + 1e-7


def test_a_demand_of_few_steps_needs_no_storage():
    assert best_steps([1] * 6 + [3] * 12 + [2] * 6, 3).volume == 0


def test_wrapping_past_midnight_saves_a_step():
    demand = [1] * 6 + [3] * 16 + [1] * 2
    assert best_steps(demand, 2).volume > 1
    wrapped = best_steps(demand, 2, wrap=True)
    assert wrapped.volume == 0
    assert [(step.start, step.end) for step in wrapped.steps] == [(6, 22), (22, 6)]


def test_a_search_that_is_cut_short_claims_no_proof():
    assert not best_steps(np.random.default_rng(0).random(24), 4, budget=5).proven
