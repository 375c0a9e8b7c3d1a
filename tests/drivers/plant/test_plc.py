import math

import pytest

from pumpwright.drivers.plant.upsets import SensorFault
from tests.support.bench import Bench
from tests.support.sites import make_site


@pytest.fixture
def bench(tmp_path):
    """Its tank is low, so that local control wants P1 and not P2."""
    site = make_site(tmp_path, "[defaults.pump]\nmin_speed = 0.8")
    with Bench(site, {"T": 2.0}) as bench:
        yield bench


def test_commands_count_only_while_the_heartbeat_changes(bench):
    bench.run(2, beat=False, P1=0, P2=0.9)
    assert bench.running == {"P1"}
    bench.run(1)
    assert bench.running == {"P2"}
    bench.run(2, beat=False)
    assert bench.running == {"P2"}
    bench.run(1, beat=False)
    assert bench.running == {"P1"}


def test_a_pump_handed_back_in_the_dead_band_runs_on_at_full_speed(tmp_path):
    with Bench(make_site(tmp_path, "[defaults.pump]\nmin_speed = 0.8"), {"T": 3.0}) as bench:
        bench.run(1, P1=0.85)
        assert bench.plant.plc.outputs["P1"] == 0.85
        bench.run(5, beat=False)
        assert bench.plant.plc.outputs["P1"] == 1


def test_a_restarted_plc_does_not_obey_its_wiped_commands(bench):
    bench.run(2, P1=1)
    bench.values.update(dict.fromkeys(bench.values, 0.0))
    bench.plant.plc.restart(set(bench.values))
    bench.run(1, beat=False)
    assert bench.running == {"P1"}
    assert not bench.plant.plc.obeying


def test_a_pump_in_local_or_in_fault_ignores_its_command(bench):
    bench.upsets.local, bench.upsets.tripped = {"P1"}, {"P2"}
    bench.run(2, P1=0, P2=1)
    assert bench.running == {"P1"}
    assert (bench.values["P1.pump.remote"], bench.values["P2.pump.fault"]) == (0, 1)


def test_an_airlocked_pump_shows_running_with_no_flow(bench):
    bench.upsets.airlocked = {"P1"}
    bench.run(2, P1=1)
    assert (bench.values["P1.pump.running"], bench.values["P1.pump.flow"]) == (1, 0)


def test_a_shut_pipe_opens_again(bench):
    bench.upsets.shut = {"L2"}
    bench.run(1, P1=1)
    assert bench.plant.water.flow_m3s("L2") == 0
    bench.upsets.shut = set()
    bench.run(1)
    assert bench.plant.water.flow_m3s("L2") > 0.01


def errors_under(bench, kind, size=0.0):
    bench.upsets.sensors["T.tank.level"] = SensorFault(kind, 0, 3600, size)
    errors = []
    for _ in range(60):
        true = bench.plant.water.levels_m["T"]
        bench.run(1, P1=1)
        errors.append(bench.values["T.tank.level"] - true)
    return errors


def test_a_frozen_reading_stays_where_it_was(bench):
    assert errors_under(bench, "frozen")[-1] < -0.2
    assert bench.values["T.tank.level"] == 2


def test_a_drift_grows_to_its_size(bench):
    assert errors_under(bench, "drift", 0.6)[::20] == pytest.approx([0, 0.2, 0.4])


def test_spikes_come_and_go(bench):
    assert {round(error, 6) for error in errors_under(bench, "spike", 1.5)} == {-1.5, 0, 1.5}


def test_a_failed_sensor_gives_no_number(bench):
    assert all(map(math.isnan, errors_under(bench, "bad")))
