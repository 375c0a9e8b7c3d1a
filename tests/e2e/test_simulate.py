"""The daemon and the plant together, over real sockets, on a fast clock."""

import json
import socket
from datetime import timedelta
from pathlib import Path

import pytest

from pumpwright.drivers.storage.reader import JournalReader
from pumpwright.drivers.storage.records import AlarmRecord
from pumpwright.service.control import interlocks
from pumpwright.service.simulation.lockstep import Watcher, simulate
from pumpwright.service.simulation.scenario import load_scenario, scenario_from_text
from pumpwright.service.simulation.stand_in import BUNDLED_TOWN
from pumpwright.service.site.load import load_site
from tests.benchmarks.campaign import InlinePlanner, drawn_run
from tests.support.cli import run_cli
from tests.support.sites import make_site, write_site

SITE = """
[tariff]
periods = [{ from = "23:00", to = "07:00", price = 0.1 }, { price = 0.3 }]
[defaults.pump]
max_starts_per_day = 4
min_run_minutes = 20
min_rest_minutes = 20
[defaults.tank]
min_fraction = 0.15
max_fraction = 0.92
[control]
replan_minutes = 240
[simulation]
step_seconds = 180
"""


@pytest.fixture
def solver():
    return InlinePlanner(effort=0.02)


class Hands(Watcher):
    """When the PLC obeyed the daemon, and the alarms that were raised."""

    def __init__(self):
        self.obeyed = {}

    async def stepped(self, plant):
        self.obeyed[plant.time_s / 3600] = bool(plant.plc.obeying)

    async def ended(self, result):
        site = result.site
        journal = JournalReader(site.config.storage.journal_path(site.path))
        self.alarms = {each.name for each in journal.records(AlarmRecord) if each.active}


def test_a_day_costs_less_than_local_control_and_breaks_nothing(tmp_path, solver):
    result = simulate(make_site(tmp_path, SITE), 1, seed=1, solver=solver)
    assert result.saving_percent > 10
    assert not result.run.violations
    assert not result.unsafe_commands


def test_a_seed_gives_the_same_run_again(tmp_path):
    site = make_site(tmp_path, SITE)
    one, again, other = (
        simulate(site, 0.1, seed, "random", solver=InlinePlanner(0.02)) for seed in (3, 3, 4)
    )
    assert (one.run, one.faults, one.writes) == (again.run, again.faults, again.writes)
    assert one.run != other.run


@pytest.mark.parametrize(
    ("kind", "more", "alarm", "handed_back"),
    [
        ("link_loss", "", "device", True),
        ("late_replies", "", "device", True),
        ("slow_replies", "", None, False),
        ("device_restart", "", "device", True),
        ("daemon_restart", "", None, True),
        ("daemon_stall", "", "fallback", True),
        ("sensor_bad", "", "estimated_level", False),
        ("pump_trip", "", "fault", False),
        ("switch_to_local", "", "local", True),
        ("solver_crash", "[[fault]]\nkind = 'pump_trip'\nat_hours = 0.5", "planner", False),
        ("solver_hang", "[[fault]]\nkind = 'pump_trip'\nat_hours = 0.5", "planner", False),
        ("clock_step", "step_seconds = 3600", "clock", False),
        ("overrides", "text = '[[override'", "overrides", False),
        ("influxdb_outage", "", None, False),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isidentifier() else "",
)
def test_a_fault_is_noticed_and_outlived(tmp_path, solver, kind, more, alarm, handed_back):
    text = f"[[fault]]\nkind = '{kind}'\nat_hours = 0.4\nfor_minutes = 36\n{more}"
    scenario, hands = scenario_from_text(text, Path("faults.toml")), Hands()
    result = simulate(
        make_site(tmp_path, SITE), 1.5 / 24, 1, scenario, solver=solver, watcher=hands
    )
    assert [hands.obeyed[hour] for hour in (0.4, 0.95, 1.5)] == [True, not handed_back, True]
    assert alarm is None or any(alarm in name for name in hands.alarms), hands.alarms
    assert not result.run.violations
    assert not result.unsafe_commands


@pytest.mark.parametrize(("name", "shift"), [("clocks_forward", 1), ("clocks_back", -1)])
def test_the_loop_runs_through_a_clock_change(tmp_path, solver, name, shift):
    hands = Hands()
    scenario = load_scenario(name)
    result = simulate(make_site(tmp_path, SITE), 5 / 24, 1, scenario, solver=solver, watcher=hands)
    assert (result.start + timedelta(hours=5)).astimezone(result.site.tz).hour == 5 + shift
    assert all(obeyed for hour, obeyed in hands.obeyed.items() if hour > 0.3)
    assert not result.run.violations
    assert not hands.alarms & {"planner", "clock", "forecast", "estimator"}


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_slice_of_the_campaign(solver, seed):
    site, scenario = drawn_run(load_site(BUNDLED_TOWN), seed, hours=6, step_s=180)
    result = simulate(site, 0.25, seed, scenario, solver=solver)
    assert len(result.faults) >= 4
    assert result.plans and not solver.crashes
    assert not result.unsafe_commands
    assert not result.avoidable


@pytest.mark.parametrize(
    ("interlock", "level_m", "state", "rule"),
    [("high_high", 4.6, "on", "high_tank_filled"), ("low_low", 0.3, "off", "low_tank_not_filled")],
)
def test_the_checker_finds_out_a_daemon_that_lacks_an_interlock(
    tmp_path, solver, monkeypatch, interlock, level_m, state, rule
):
    orders = "".join(f'[[override]]\npump = "{p}"\nstate = "{state}"\n' for p in ("P1", "P2"))
    text = f"levels_m.T = {level_m}\n[[fault]]\nkind = 'overrides'\nat_hours = 0\n"
    scenario = scenario_from_text(f"{text}text = '''{orders}[end]'''", Path("faults.toml"))

    def broken_rules():
        result = simulate(make_site(tmp_path, SITE), 1 / 24, 1, scenario, solver=solver)
        return {command.rule for command in result.unsafe_commands}

    assert broken_rules() == set()
    others = tuple(each for each in interlocks.INTERLOCKS if each.__name__ != interlock)
    monkeypatch.setattr(interlocks, "INTERLOCKS", others)
    assert broken_rules() == {rule}


def test_the_command_leaves_the_real_site_alone_and_keeps_what_report_needs(tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as real:
        port = real.getsockname()[1]
        monkeypatch.setenv("TEST_WEBHOOK", f"http://127.0.0.1:{port}/alarms")
        tags = [
            ("tank.level", "T", ', type = "float32", unit = "m"'),
            ("station.heartbeat", "P1-2", ', type = "uint16"'),
            *(
                (f"pump.{s}", p, "")
                for p in ("P1", "P2")
                for s in ("running", "run_command", "fault")
            ),
        ]
        text = f"""{SITE}
            [alarms]
            webhook_url_env = "TEST_WEBHOOK"
            [storage.influxdb]
            url = "http://127.0.0.1:{port}"
            version = 1
            [devices.plc]
            protocol = "modbus-tcp"
            host = "127.0.0.1"
            port = {port}
            address_base = 0
            [tags]
        """ + "\n".join(
            f't{k} = {{ device = "plc", signal = "{signal}", element = "{element}",'
            f' address = "holding:{2 * k}"{more} }}'
            for k, (signal, element, more) in enumerate(tags)
        )
        (home := tmp_path / "site").mkdir()
        path, kept = write_site(home, text), tmp_path / "kept"
        arguments = ("--days", "0.1", "--scenario", "pump_trip", "--keep", kept, "--json")
        ran = run_cli("simulate", path, *arguments)
        real.setblocking(False)
        with pytest.raises(BlockingIOError):
            real.accept()
    assert sorted(each.name for each in home.iterdir()) == ["model.inp", "site.toml"]
    assert ran.code == 0, ran.err
    result = json.loads(ran.out)
    assert result["plans"] >= 2 and result["writes"] >= 1
    assert result["violations"] == result["unsafe_commands"] == []
    assert [fault["kind"] for fault in result["faults_injected"]] == ["pump_trip"]
    saving = 100 * (1 - result["cost"] / result["baseline_cost"])
    assert result["saving_percent"] == pytest.approx(saving)
    assert Path(result["report"]).is_file()
    stand_in = load_site(kept / "site.toml")
    assert stand_in.config.storage.journal_path(stand_in.path).is_file()
    assert stand_in.config.storage.influxdb is stand_in.config.alarms.webhook_url_env is None
    assert "already in use" in run_cli("simulate", path, *arguments).err
