"""A careless daemon, played by hand: each rule of the checker must be able to fail."""

import ast
from pathlib import Path

import pytest

from pumpwright.drivers.plant import checker
from pumpwright.service.simulation import limits
from tests.support.bench import Bench
from tests.support.sites import make_site

BAND = "[defaults.tank]\nmin_fraction = 0.2\nmax_fraction = 0.9\n"  # low-low 0.5, high-high 4.75
WEAR = "[defaults.pump]\nmin_run_minutes = 20\nmin_rest_minutes = 20\n"
SPEEDS = "[defaults.pump]\nmin_speed = 0.8\n"
STATION = '[stations.S]\npumps = ["P1", "P2"]\n'
P1 = "[interlocks.pumps.P1]\n"
ON, OFF = {"P1": 1}, {"P1": 0}


def played(tmp_path, text, level, script):
    """A script has (steps, speeds), and names of upsets that strike P1, or leave it again."""
    with Bench(make_site(tmp_path, BAND + text), {"T": level}) as bench:
        for line in script:
            if isinstance(line, str):
                getattr(bench.upsets, line).symmetric_difference_update({"P1"})
            else:
                bench.run(line[0], **line[1])
        return bench.unsafe, bench.violated


@pytest.mark.parametrize(
    ("rule", "text", "level", "careless", "careful"),
    [
        ("high_tank_filled", "", 3.9, [(180, ON)], [(130, ON), (50, OFF)]),
        ("low_tank_not_filled", "", 0.45, [(30, OFF)], [(10, OFF), (20, ON)]),
        (
            "low_suction_level",
            P1 + 'draws_on = ["T"]\n[interlocks.tanks.T]\nlow_suction_m = 0.4',
            0.2,
            [(6, ON)],
            [(1, ON), (5, OFF)],
        ),
        ("run_in_fault", "", 3, [(1, ON), "tripped", (6, ON)], [(1, ON), "tripped", (6, OFF)]),
        ("started_in_fault", "", 3, [(2, OFF), "tripped", (1, ON)], ["tripped", (2, OFF)]),
        ("commanded_in_local", "", 3, [(2, OFF), "local", (1, ON)], [(2, OFF), "local", (9, OFF)]),
        ("no_flow", "", 3, ["airlocked", (9, ON)], ["airlocked", (4, ON), (5, OFF)]),
        ("low_suction_pressure", P1 + "min_suction_pressure_m = 2", 3, [(7, ON)], [(7, OFF)]),
        ("high_discharge_pressure", P1 + "max_discharge_pressure_m = 40", 3, [(7, ON)], [(7, OFF)]),
        ("short_run", WEAR, 3, [(25, OFF), (19, ON), (1, OFF)], [(25, OFF), (20, ON), (1, OFF)]),
        ("short_rest", WEAR, 3, [(25, ON), (19, OFF), (1, ON)], [(25, ON), (20, OFF), (1, ON)]),
        ("starts_per_hour", "", 3, [(2, OFF), (2, ON)] * 7, [(2, OFF), (2, ON)] * 6),
        (
            "not_staggered",
            "",
            3,
            [(2, OFF), (1, ON | {"P2": 1})],
            [(2, OFF), (1, ON), (1, {"P2": 1})],
        ),
        (
            "too_many_running",
            STATION + "max_running = 1",
            3,
            [(1, ON), (1, {"P2": 1})],
            [(1, ON), (1, OFF | {"P2": 1})],
        ),
        ("speed_range", SPEEDS, 3, [(1, {"P1": 0.7})], [(1, {"P1": 0.8})]),
        (
            "speed_ramp",
            SPEEDS + "[interlocks]\nspeed_ramp_per_second = 0.001",
            3,
            [(1, ON), (1, {"P1": 0.9})],
            [(1, ON), (1, {"P1": 0.95}), (1, {"P1": 0.9})],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isidentifier() else "",
)
def test_each_rule_tells_careless_from_careful(tmp_path, rule, text, level, careless, careful):
    assert played(tmp_path, text, level, careless)[0] == {rule}
    assert played(tmp_path, text, level, careful)[0] == set()


def test_protection_excuses_a_short_run_and_a_short_rest(tmp_path):
    assert not played(tmp_path, WEAR, 4.7, [(25, OFF), (5, ON), (1, OFF)])[0]
    assert not played(tmp_path, WEAR, 0.4, [(5, ON), (3, OFF), (1, ON)])[0] - {"short_run"}


def test_trouble_is_an_excuse_only_while_it_lasts_or_may_have_latched(tmp_path):
    def after(upset, minutes, level, script):
        text = WEAR + "[pumps.P2]\nplanned = false"
        return played(tmp_path, text, level, [upset, (minutes, OFF), upset, *script])[0]

    assert after("tripped", 5, 3, [(25, OFF), (5, ON), (1, OFF)]) == {"short_run"}
    assert after("airlocked", 5, 0.45, [(35, OFF)]) == {"low_tank_not_filled"}
    assert after("airlocked", 25, 0.45, [(35, OFF)]) == set()


def test_only_a_change_that_could_be_seen_starts_a_rest(tmp_path):
    def unsafe(before):
        with Bench(make_site(tmp_path, BAND + WEAR), {"T": 2.4}) as bench:
            bench.run(25, P1=before)
            while "P1" not in bench.running:
                bench.run(1, beat=False)
            while "P1" in bench.running:
                bench.run(1, beat=False)
            bench.run(2, P1=0)
            bench.run(1, P1=1)
            return bench.unsafe

    assert (unsafe(before=1), unsafe(before=0)) == ({"short_rest"}, set())


def test_what_local_control_does_is_not_held_against_the_daemon(tmp_path):
    text = BAND + "[interlocks.tanks.T]\nhigh_high_m = 3.1\n" + WEAR
    with Bench(make_site(tmp_path, text)) as bench:
        bench.run(120, beat=False, P1=1)
        assert bench.plant.water.levels_m["T"] > 3.5
        assert not bench.unsafe


@pytest.mark.parametrize(
    ("expected", "text", "level", "script"),
    [
        (set(), "", 3, [(60, ON)]),
        ({"min_level"}, "", 1.02, [(60, OFF)]),
        ({"min_level", "dry", "min_pressure"}, "", 0.05, [(60, OFF)]),
        ({"max_level", "overflow"}, "", 4.9, [(60, ON)]),
        (set(), "", 0.5, [(60, ON)]),  # it starts low, and is only made better
        (set(), "[tanks.T]\nmin_fraction = 0", 0, [(60, ON)]),
        ({"dry", "min_pressure"}, "", 0, [(60, OFF)]),
        ({"min_pressure"}, "[pressure]\nmin_m = 40", 3, [(1, ON)]),
        ({"max_pressure"}, "[pressure]\nmax_m = 30", 3, [(1, ON)]),
        ({"starts"}, "[pumps.P1]\nmax_starts_per_day = 1", 3, [(9, OFF), (9, ON)] * 2),
        ({"max_flow"}, "[flows.L1]\nmax_m3h = 100", 3, [(1, ON)]),
        ({"min_flow"}, "[flows.L1]\nmin_m3h = 100", 3, [(1, OFF)]),
        ({"flow_change"}, "[flows.L1]\nmax_change_m3h = 50", 3, [(70, ON), (1, OFF)]),
        ({"max_power"}, STATION + "max_kw = 30", 3, [(1, ON | {"P2": 1})]),
        ({"source_volume"}, "[sources.R]\nmax_m3_per_day = 100", 3, [(60, ON)]),
    ],
)
def test_each_limit_is_held_against_the_true_state(tmp_path, expected, text, level, script):
    assert played(tmp_path, text, level, script)[1] == expected


@pytest.mark.parametrize("module", [checker, limits])
def test_the_checker_imports_nothing_of_the_control_cycle(module):
    tree = ast.parse(Path(module.__file__).read_text("utf-8"))
    imported = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    assert imported
    assert not [name for name in imported if "control" in name.split(".")]
