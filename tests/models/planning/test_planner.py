from dataclasses import replace

import numpy as np
import pytest
from epanet import toolkit as en

from pumpwright.models.errors import HydraulicError
from pumpwright.models.hydraulics import replay
from pumpwright.models.hydraulics.conditions import Conditions
from pumpwright.models.planning import planner
from pumpwright.models.planning.aggregate import describe
from pumpwright.models.planning.export import write_inp
from pumpwright.models.planning.full_model import FullModel, own_operation
from pumpwright.models.planning.planner import Planner, carried
from pumpwright.models.planning.problem import LinkHistory, LinkRules
from pumpwright.models.planning.screening import on_trees
from pumpwright.models.planning.search import strategy
from pumpwright.models.planning.verify import evaluate
from pumpwright.models.series import DAY, HOUR, Series
from tests.support.problems import CHEAP_NIGHT, problem_of, running, with_link
from tests.support.sites import MODEL

QUICK = 0.1
IN_SERIES = (
    MODEL.replace("J1 10 0", "J0 10 0\nJ1 10 0")
    .replace("P1 R J1 HEAD head\nP2 R J1 HEAD head", "P1 R J0 POWER 9\nP2 J0 J1 POWER 9")
    .replace("P2 Closed", "")
)
TWO_TANKS = MODEL.replace("T 50 3 0 5 20 0", "T 50 3 0 5 14 0\nU 50 3 0 5 14 0").replace(
    "L2 J2 T 500 300 120", "L2 J2 T 500 300 120\nL3 T U 20 200 120"
)


@pytest.fixture
def problem(tmp_path):
    return problem_of(tmp_path)


def test_it_beats_level_control_and_reports_the_replay(problem):
    plan = Planner().plan(problem, effort=QUICK)
    assert plan.feasible and not plan.timed_out
    assert plan.cost < 0.8 * evaluate(problem, own_operation(problem)).cost
    assert replace(plan, surrogate_error=None) == evaluate(problem, plan.switches)
    assert 0 < plan.surrogate_error.level_max_m < 0.1


def test_a_seed_gives_one_plan(problem):
    plans = [Planner().plan(problem, seed=seed, effort=QUICK) for seed in (7, 7, 8)]
    assert plans[0] == plans[1] != plans[2]


def test_at_its_time_limit_it_gives_the_best_that_it_has_verified(problem, monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(planner, "monotonic", lambda: next(ticks))
    plan = Planner().plan(problem, time_limit_s=200, effort=QUICK)
    assert plan.timed_out
    assert next(ticks) < 210
    assert plan.cost == evaluate(problem, plan.switches).cost


def test_an_epanet_error_loses_only_its_candidate(problem, monkeypatch):
    read, runs = replay.Recorder.read, []

    def failing(recorder, time):
        if time == 12 * HOUR:
            runs.append(time)
            if len(runs) in (1, 3, 4, 8):
                raise HydraulicError("Error 110: cannot solve network hydraulic equations")
        read(recorder, time)

    usual = Planner().plan(problem, effort=QUICK)
    monkeypatch.setattr(replay.Recorder, "read", failing)
    plan = Planner().plan(problem, effort=QUICK)
    assert len(runs) > 8 and plan.feasible
    assert plan.cost == pytest.approx(usual.cost, rel=0.02)


def test_a_plan_that_fails_on_the_model_as_it_is_gives_way_to_the_next_best(problem, monkeypatch):
    usual, replay_of = Planner().plan(problem, effort=QUICK), FullModel.replay

    def unbalanced(model, schedule):
        trace = replay_of(model, schedule)
        if schedule == usual.switches and model.project.node("T", en.ELEVATION) > 49:
            trace.balanced[5] = False
        return trace

    monkeypatch.setattr(FullModel, "replay", unbalanced)
    plan = Planner().plan(problem, effort=QUICK)
    assert plan.feasible and plan.switches != usual.switches
    assert plan.cost == pytest.approx(usual.cost, rel=0.02)


def an_hour_on(problem, plan, price):
    level = float(np.interp(HOUR, plan.times_s, plan.levels_m["T"]))
    later = replace(
        problem,
        conditions=Conditions(model_time_s=HOUR, levels_m={"T": level}),
        prices=dict.fromkeys(problem.prices, price),
        horizon_s=problem.horizon_s - HOUR,
    )
    for name, switches in plan.switches.items():
        later = with_link(later, name, history=LinkHistory(switches.at(HOUR - 1)))
    return later


@pytest.mark.parametrize("seed", range(2))
def test_a_replan_changes_the_coming_hour_only_for_a_real_gain(problem, seed, monkeypatch):
    later = CHEAP_NIGHT.shifted(HOUR)
    tempting = Series.of([(0, 0.05), (HOUR, 0.0499), (2 * HOUR, 0.05), *CHEAP_NIGHT.pairs()[1:]])
    problem = replace(
        problem,
        links=dict.fromkeys(problem.links, LinkRules(history=LinkHistory())),
        prices=dict.fromkeys(problem.prices, tempting),
    )
    kept = Planner()
    plan = kept.plan(problem, seed=seed, effort=2 * QUICK)
    before = running(plan, "P1", "P2")[60:120]
    assert before.any()
    usual = strategy.TRIFLE
    for first_hour, trifle, same in ((0.0501, usual, True), (2.0, usual, False), (2.0, 1, True)):
        monkeypatch.setattr(strategy, "TRIFLE", trifle)
        price = Series.constant(first_hour).until(HOUR, then=later)
        again = kept.plan(an_hour_on(problem, plan, price), previous=plan, elapsed_s=HOUR)
        assert again.feasible
        assert (running(again, "P1", "P2")[:60] == before * same).all()


def test_a_replan_takes_in_a_pump_that_the_last_plan_left_alone(problem):
    kept = Planner()
    plan = kept.plan(replace(problem, links={"P1": problem.links["P1"]}), effort=QUICK)
    again = kept.plan(problem, previous=plan, effort=0.3)
    assert again.feasible and set(again.switches) == {"P1", "P2"}
    assert again.cost < 1.01 * plan.cost


def test_the_last_plan_is_carried_round_the_day(problem):
    plan = evaluate(problem, {"P1": Series.of([(0, 1), (2 * HOUR, 0)]), "P2": Series.constant(0)})
    assert carried(plan, HOUR)["P1"].pairs() == [
        (0, 1),
        (HOUR, 0),
        (DAY - HOUR, 1),
        (DAY + HOUR, 0),
    ]


def test_speed_saves_energy(tmp_path):
    flat = Series.constant(0.1)
    model = MODEL.replace("500 300", "2500 200").replace("head 40 45", "head 40 70")
    fixed = Planner().plan(problem_of(tmp_path, model, price=flat), effort=QUICK)
    variable = problem_of(tmp_path, model, LinkRules(min_speed=0.7), flat)
    plan = Planner().plan(variable, effort=QUICK)
    assert plan.feasible and plan.energy_kwh < 0.9 * fixed.energy_kwh


def test_pumps_in_series_run_together(tmp_path):
    plan = Planner().plan(problem_of(tmp_path, IN_SERIES), effort=0.2)
    assert plan.feasible
    assert plan.switches["P1"] == plan.switches["P2"]
    assert running(plan, "P1")[: 7 * 60].mean() > running(plan, "P1")[7 * 60 : 22 * 60].mean()


def test_a_planned_valve_lets_in_free_water_while_a_local_one_keeps_working(tmp_path):
    model = MODEL.replace("R 10\n", "R 10\nSpring 70\n").replace(
        "[PUMPS]", "V Spring J2 1000 150 120\n[PUMPS]"
    )
    problem = problem_of(tmp_path, model)
    plan = Planner().plan(replace(problem, links={**problem.links, "V": LinkRules()}), effort=QUICK)
    assert plan.feasible and plan.cost == 0
    assert 0 < plan.use["V"].run_s < DAY

    controls = "LINK V OPEN IF NODE T BELOW 1\nLINK V CLOSED IF NODE T ABOVE 2\n[ENERGY]"
    local = Planner().plan(problem_of(tmp_path, model.replace("[ENERGY]", controls)), effort=QUICK)
    assert local.feasible and "V" not in local.switches
    assert min(local.levels_m["T"]) == pytest.approx(1, abs=0.05)


def test_the_exported_model_replays_the_plan(problem, tmp_path):
    plan = Planner().plan(problem, effort=QUICK)
    write_inp(problem, plan.switches, tmp_path / "plan.inp")
    exported = problem_of(tmp_path, (tmp_path / "plan.inp").read_text(), links={})
    assert evaluate(exported, {}).cost == pytest.approx(plan.cost, rel=1e-4)


@pytest.mark.parametrize("curve", ["", " shape"])
def test_stretched_tanks_change_nothing_inside_and_show_how_far_outside(tmp_path, curve):
    model = MODEL.replace("5 20 0", f"5 20 0{curve}").replace(
        "head 40 45", "head 40 45\nshape 0 0\nshape 2 500\nshape 5 1600"
    )
    problem = problem_of(tmp_path, model)
    usual, idle = own_operation(problem), dict.fromkeys(problem.links, Series.constant(0))
    with FullModel(problem) as plain, FullModel(problem) as stretched:
        stretched.stretch_tanks()
        assert stretched.replay(usual).levels == pytest.approx(plain.replay(usual).levels, abs=1e-4)
        assert plain.replay(idle).levels.min() == pytest.approx(0, abs=1e-3)
        assert stretched.replay(idle).levels.min() < -2


def test_the_aggregate_finds_twins_and_tanks_that_float_together(tmp_path):
    found = describe(problem_of(tmp_path, TWO_TANKS.replace("Timestep 0:15", "Timestep 0:01")))
    assert (found.twins, found.stores) == ((("P1", "P2"),), (("T", "U"),))
    assert 0 < found.error.level_rms_m < 0.1
    assert abs(found.error.energy_percent) < 2


def test_a_plan_screened_on_trees_is_verified_on_the_full_network(tmp_path, monkeypatch):
    side = 16
    cells = [(x, y) for x in range(side) for y in range(side)]
    junctions = "".join(f"G{x}_{y} 15 0.02 day\n" for x, y in cells)
    pipes = "".join(
        f"M{x}_{y}_{dx} G{x}_{y} G{x + dx}_{y + 1 - dx} 100 150 120\n"
        for x, y in cells
        for dx in (0, 1)
        if max(x + dx, y + 1 - dx) < side
    )
    model = MODEL.replace("[RESERVOIRS]", f"{junctions}[RESERVOIRS]")
    problem = problem_of(
        tmp_path, model.replace("[PUMPS]", f"{pipes}M J2 G0_0 50 200 120\n[PUMPS]")
    )
    assert len(on_trees(problem).network.junctions) < 10
    unscreened = Planner().plan(problem, effort=QUICK)
    monkeypatch.setattr(planner, "WORTH_SCREENING_S", 0)
    plan = Planner().plan(problem, effort=QUICK)
    assert plan.feasible and plan.switches != unscreened.switches
    assert plan.cost == pytest.approx(unscreened.cost, rel=0.02)
