"""Real processes in real time: InfluxDB goes away, the daemon is killed, and nothing is lost."""

import os
import socket
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from pumpwright.drivers.storage.reader import JournalReader
from pumpwright.drivers.storage.records import AlarmRecord, CommandRecord, EventRecord, PlanRecord
from tests.support.cli import run_cli
from tests.support.influxd import wait_until
from tests.support.ports import free_port
from tests.support.records import at
from tests.support.sites import make_site

SITE = """
mode = "auto"
[pumps.P2]
planned = false
[control]
cycle_seconds = 0.1
[web]
port = 0
[storage.influxdb]
url = "{url}"
version = 1
[devices.plc]
protocol = "modbus-tcp"
host = "127.0.0.1"
port = {port}
address_base = 0
[tags]
level = {{ device = "plc", signal = "tank.level", element = "T", address = "holding:0", type = "float32", unit = "m" }}
beat = {{ device = "plc", signal = "device.heartbeat", address = "holding:2", type = "uint16" }}
running = {{ device = "plc", signal = "pump.running", element = "P1", address = "coil:0" }}
run = {{ device = "plc", signal = "pump.run_command", element = "P1", address = "coil:1" }}
"""  # noqa: E501


@contextmanager
def running(*arguments, **environment):
    """Leaving the block is a kill -9, of the process and of its workers."""
    command = [Path(sys.executable).with_name("pumpwright"), *arguments]
    with subprocess.Popen(command, env=os.environ | environment) as process:
        try:
            yield process
        finally:
            family = []
            with suppress(psutil.NoSuchProcess):
                family = psutil.Process(process.pid).children(recursive=True)
            process.kill()
            for member in family:
                with suppress(psutil.NoSuchProcess):
                    member.kill()


def journalled(journal, until):
    """Each good value, by time, signal and element."""
    with closing(sqlite3.connect(journal.path)) as db:
        signals = [signal for (signal,) in db.execute("SELECT DISTINCT signal FROM frames")]
    points = {}
    for signal in signals:
        history = journal.history(signal, at(-(10**9)), until)
        for element, values in history.values.items():
            for i in np.flatnonzero(np.isfinite(values)):
                points[round(history.times[i] * 1000), signal, element] = values[i]
    return points


def test_every_journalled_point_arrives(tmp_path, tmp_path_factory, influxd):
    site = make_site(tmp_path, SITE.format(url=influxd.url, port=free_port()))
    journal = JournalReader(site.config.storage.journal_path(site.path))

    def wait_for_more_cycles():
        last = journal.span()[1]
        wait_until(lambda: (journal.span()[1] - last).total_seconds() > 1)

    def stored():
        rows = influxd.query("SELECT signal, element, value FROM reading")
        return {(row["time"], row["signal"], row["element"]): row["value"] for row in rows}

    with ExitStack() as stack:
        systemd = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        systemd.bind(str(tmp_path_factory.mktemp("s") / "n"))
        systemd.settimeout(120)
        stack.enter_context(running("plant", site.path))
        with running("run", site.path, NOTIFY_SOCKET=systemd.getsockname()):
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            wait_until(lambda: any(key[1] == "tank.level" for key in stored()))
            influxd.stop()
            outage_began = journal.span()[1]
            wait_until(lambda: any(a.name == "influxdb" for a in journal.records(AlarmRecord)))
        with running("run", site.path):
            wait_for_more_cycles()
            wait_for_more_cycles()
            assert run_cli("status", site.path, "--json").json["tanks"][0]["name"] == "T"
            influxd.start()
            wait_for_more_cycles()
            until = journal.span()[1]
            expected = journalled(journal, until)
            wait_until(lambda: expected.items() <= stored().items())
    assert len(expected) > len(journalled(journal, outage_began)) + 30
    before = f"WHERE time < {round(until.timestamp() * 1000)}ms"
    kinds = {
        "alarm": AlarmRecord,
        "event": EventRecord,
        "command": CommandRecord,
        "plan": PlanRecord,
    }
    for measurement, kind in kinds.items():
        rows = influxd.query(f'SELECT * FROM "{measurement}" {before}')
        assert len(rows) == len(journal.records(kind, None, until)), measurement
