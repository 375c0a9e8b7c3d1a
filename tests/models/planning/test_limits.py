"""Each limit binds: a plan made without it is judged to miss it, and one made with it does not."""

from dataclasses import replace

import numpy as np
import pytest

from pumpwright.models.hydraulics.conditions import Conditions
from pumpwright.models.planning.planner import Planner
from pumpwright.models.planning.problem import (
    Bounds,
    DemandCharge,
    FlowRamp,
    Forced,
    LinkHistory,
    LinkRules,
    PowerCap,
    SourceRules,
    Wash,
)
from pumpwright.models.planning.verify import evaluate
from pumpwright.models.series import HOUR, Series
from tests.support.problems import problem_of, running, with_link, with_tank
from tests.support.sites import MODEL

BOTH = ("P1", "P2")
TWO_SOURCES = MODEL.replace("R 10\n", "R 10\nWell 0\n").replace("P2 R J1", "P2 Well J1")


def planned(problem):
    return Planner().plan(problem, effort=0.1)


@pytest.fixture(scope="module")
def free(tmp_path_factory):
    price = Series.of([(0, 0.2), (2 * HOUR, 0.02), (5 * HOUR, 0.2), (20 * HOUR, 0.1)])
    problem = problem_of(tmp_path_factory.mktemp("free"), price=price)
    return problem, planned(problem)


def everywhere(problem, **changes):
    return with_link(with_link(problem, "P1", **changes), "P2", **changes)


EVENING_RESERVE = Series.of([(0, 0.5), (17 * HOUR, 3.0), (21 * HOUR, 0.5)])
LIMITS = {
    "min_level": lambda p: with_tank(p, min_level_m=EVENING_RESERVE),
    "max_level": lambda p: with_tank(p, max_level_m=Series.constant(3.6)),
    "end_level": lambda p: with_tank(p, end_level_m=4.2),
    "min_pressure": lambda p: replace(p, min_pressure_m=32.0),
    "max_pressure": lambda p: replace(p, pressures_m={"J1": Bounds(high=45.5)}),
    "max_flow": lambda p: replace(p, flows_m3s={"L1": Bounds(high=0.055)}),
    "flow_ramp": lambda p: replace(p, ramps={"L1": FlowRamp(0.05)}),
    "max_power": lambda p: replace(p, power_caps=(PowerCap("station", BOTH, max_kw=30),)),
    "max_running": lambda p: replace(p, power_caps=(PowerCap("station", BOTH, max_running=1),)),
    "min_run": lambda p: everywhere(p, min_run_s=5 * HOUR),
    "starts": lambda p: everywhere(p, max_starts_per_day=1),
}


@pytest.mark.parametrize("limit", LIMITS)
def test_a_limit_is_kept_at_a_price(free, limit):
    problem, loose = free
    limited = LIMITS[limit](problem)
    assert limit in {shortfall.limit for shortfall in evaluate(limited, loose.switches).shortfalls}
    plan = planned(limited)
    assert plan.shortfalls == ()
    assert 0.99 * loose.cost < plan.cost < 2 * loose.cost


def test_outages_and_forced_runs_hold_now_and_later(free):
    problem = with_link(free[0], "P1", forced=(Forced(0, 8 * HOUR, 0),))
    plan = planned(with_link(problem, "P2", forced=(Forced(12 * HOUR, 13 * HOUR, 1),)))
    assert plan.feasible
    assert not running(plan, "P1")[: 8 * 60].any()
    assert running(plan, "P2")[12 * 60 : 13 * 60].all()


def test_runs_rests_and_starts_count_on_from_the_past(free):
    problem = everywhere(free[0], min_run_s=2 * HOUR, min_rest_s=HOUR, max_starts_per_day=2)
    problem = with_link(problem, "P1", history=LinkHistory(1.0, 1800, (1800,)))
    spent = LinkHistory(0.0, 5 * HOUR, (15 * HOUR, 8 * HOUR))
    plan = planned(with_link(problem, "P2", history=spent))
    assert plan.feasible
    assert running(plan, "P1")[:90].all()  # at the dear price
    assert not running(plan, "P2")[: 9 * 60].any()  # through the cheap one


def test_identical_pumps_share_their_wear(tmp_path):
    problem = problem_of(tmp_path, price=Series.constant(0.1))
    problem = with_link(problem, "P1", history=LinkHistory(run_s=100 * HOUR))
    use = planned(with_link(problem, "P2", history=LinkHistory())).use
    assert use["P2"].run_s > 3 * use["P1"].run_s


def test_a_source_keeps_to_its_volume_and_its_price_counts(tmp_path):
    problem = problem_of(tmp_path, TWO_SOURCES, price=Series.constant(0.1))
    assert planned(problem).use["P1"].volume_m3 > 1500
    rationed = planned(replace(problem, sources={"R": SourceRules(0, 1000, drawn_m3=400)}))
    assert rationed.feasible
    assert 550 < rationed.use["P1"].volume_m3 < 601
    dear = planned(replace(problem, sources={"R": SourceRules(0.5), "Well": SourceRules(0.01)}))
    assert dear.use["P1"].volume_m3 == 0
    assert dear.water_cost == pytest.approx(0.01 * dear.use["P2"].volume_m3, rel=1e-3)


@pytest.mark.parametrize("interval_s", [0, 1800])
def test_a_demand_charge_lowers_the_peak_unless_it_is_already_paid(free, interval_s):
    problem, loose = free
    charge = DemandCharge("peak", BOTH, 5.0, interval_s=interval_s)
    charged = planned(replace(problem, demand_charges=(charge,)))
    assert 0 < charged.demand_charge < 5.0 * 0.6 * loose.peak_kw
    for spared in (
        replace(charge, reached_kw=loose.peak_kw + 1),
        replace(charge, window=Series.of([(0, 0), (9 * HOUR, 1), (11 * HOUR, 0)])),
    ):
        plan = planned(replace(problem, demand_charges=(spared,)))
        assert plan.demand_charge == 0
        assert plan.cost == pytest.approx(loose.cost, rel=0.01)


def test_a_negative_price_is_used_to_the_full(tmp_path):
    plan = planned(problem_of(tmp_path, price=Series.of([(0, 0.1), (36_000, -0.5), (43_200, 0.1)])))
    assert (running(plan, *BOTH)[600:720] == 2).all()
    assert plan.cost < 0


def test_a_tank_turns_over(tmp_path):
    problem = problem_of(tmp_path, rules=LinkRules(min_speed=0.85), price=Series.constant(0.1))

    def drawn_m3(plan):
        return -np.diff(plan.levels_m["T"]).clip(max=0).sum() * problem.network.tanks["T"].area_m2

    wanted = drawn_m3(planned(problem)) + 200
    assert drawn_m3(planned(with_tank(problem, turnover_m3=wanted))) >= wanted


def test_washes_go_one_at_a_time_and_by_their_deadlines(tmp_path):
    wash = Wash("J2", 0.03, 1800, deadline_s=23 * HOUR, power_kw=40)
    washes = {"a": wash, "b": wash, "soon": replace(wash, earliest_s=9 * HOUR, deadline_s=36_000)}
    plan = planned(problem_of(tmp_path, washes=washes))
    assert plan.feasible
    assert running(plan, *washes).max() == 1
    assert running(plan, "soon")[9 * 60 : 10 * 60 + 30].sum() == 30
    assert running(plan, "a", "b").sum() == 60
    assert not running(plan, "a", "b")[7 * 60 : 22 * 60].any()


def test_with_too_little_pumping_the_least_harm_is_named(free):
    problem = with_link(free[0], "P2", forced=(Forced(0, 24 * HOUR, 0),))
    problem = with_link(problem, "P1", forced=(Forced(0, 3 * HOUR, 0),))
    plan = planned(replace(problem, conditions=Conditions(levels_m={"T": 0.6})))
    (shortfall,) = plan.shortfalls
    assert (shortfall.limit, shortfall.where, shortfall.time_s) == ("min_level", "T", 3 * HOUR)
    drawn_m = 0.010 * 3 * HOUR / problem.network.tanks["T"].area_m2
    assert shortfall.amount == pytest.approx(drawn_m - 0.1, abs=0.002)
    assert running(plan, "P1")[180:200].all()
