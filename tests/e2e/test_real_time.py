"""`plant` and `run` as two processes in real time, feeding a real InfluxDB."""

import signal
import subprocess
import sys
from contextlib import contextmanager

from pumpwright.service.simulation.stand_in import BUNDLED_TOWN
from tests.support.cli import run_cli
from tests.support.influxd import influxd, wait_until  # noqa: F401
from tests.support.ports import free_port
from tests.support.sites import write_site

MAIN = "from pumpwright.service.cli.main import main; main()"


@contextmanager
def running(command, site):
    log = site.with_name(f"{command}.log")
    with log.open("w") as file:
        process = subprocess.Popen(
            [sys.executable, "-c", MAIN, command, site], stdout=file, stderr=file, cwd=site.parent
        )

    def output():
        assert process.poll() is None, log.read_text()
        return log.read_text()

    try:
        yield output
        process.send_signal(signal.SIGTERM)
        assert process.wait(120) == 0, log.read_text()
    finally:
        process.kill()
        process.wait()


def test_the_daemon_takes_the_town_over_and_its_points_reach_influxdb(tmp_path, influxd):  # noqa: F811
    text = BUNDLED_TOWN.read_text("utf-8")
    for port in ("15020", "15021", "14840"):
        text = text.replace(port, str(free_port()))
    text = text.replace("cycle_seconds = 2", "cycle_seconds = 1\nresume_seconds = 1")
    text += f'[storage.influxdb]\nurl = "{influxd.url}"\nversion = 1\n[web]\nport = 0\n'
    site = tmp_path / "town.toml"
    site.write_text(text, "utf-8")
    site.with_suffix(".inp").write_bytes(BUNDLED_TOWN.with_suffix(".inp").read_bytes())
    (tmp_path / "overrides.toml").write_text('[[override]]\npump = "Hill2"\nspeed = 0.9\n[end]\n')

    def last(name, element):
        where = f"signal = '{name}' AND element = '{element}'"
        rows = influxd.query(f"SELECT last(value) FROM reading WHERE {where}")
        return rows[0]["last"] if rows else 0

    with running("plant", site) as plant, running("run", site) as daemon:
        stations = [f"{station}: remote control" for station in ("works", "hill", "ridge")]
        wait_until(lambda: daemon() is not None and all(s in plant() for s in stations), 300)
        wait_until(lambda: last("pump.flow", "Hill2") > 0.01)
        assert abs(last("pump.speed", "Hill2") - 0.9) < 0.01
        assert 3.5 < last("tank.level", "Main") < 4.5
        assert 2.4 < last("tank.level", "Ridge") < 3.4
        wait_until(lambda: influxd.query("SELECT * FROM plan"))
        wait_until(lambda: influxd.query("SELECT * FROM command WHERE element = 'Hill2'"))


def test_a_site_with_no_devices_has_nothing_to_serve(tmp_path):
    ran = run_cli("plant", write_site(tmp_path))
    assert ran.code == 2
    assert "pumpwright simulate" in ran.err
