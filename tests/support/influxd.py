"""A real InfluxDB 1.x server on loopback."""

import json
import ssl
import subprocess
import time
import urllib.request
from urllib.parse import urlencode

import pytest

from tests.support.ports import free_port
from tests.support.programs import need

CONFIG = """
reporting-enabled = false
bind-address = "127.0.0.1:{rpc_port}"
[meta]
dir = "{folder}/meta"
[data]
dir = "{folder}/data"
wal-dir = "{folder}/wal"
query-log-enabled = false
[monitor]
store-enabled = false
[http]
bind-address = "127.0.0.1:{port}"
log-enabled = false
auth-enabled = {auth}
https-enabled = {https}
https-certificate = "{certificate}"
"""


class Influxd:
    """`query` does not go through the product's client, so that it can judge it."""

    def __init__(self, folder):
        self.program, self.folder, self.port = need("influxd"), folder, free_port()
        self.url, self.trust = f"http://127.0.0.1:{self.port}", None
        self.process = None

    def start(self, auth=False, certificate=None):
        """With a PEM file that holds a certificate and its key, it speaks https."""
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.port}"
        self.trust = certificate and ssl.create_default_context(cafile=certificate)
        config = self.folder / "influxd.conf"
        config.write_text(
            CONFIG.format(
                folder=self.folder,
                port=self.port,
                rpc_port=free_port(),
                auth=str(auth).lower(),
                https=str(bool(certificate)).lower(),
                certificate=certificate or "",
            )
        )
        with open(self.folder / "log", "ab") as log:
            self.process = subprocess.Popen(
                [self.program, "run", "-config", config], stdout=log, stderr=log
            )
        wait_until(self._answers)

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        try:
            with urllib.request.urlopen(f"{self.url}/ping", timeout=5, context=self.trust):
                return True
        except OSError:
            return False

    def stop(self):
        if self.process is not None:
            self.process.terminate()
            self.process.wait(60)
            self.process = None

    def results(self, influxql, database="pumpwright", **extra):
        form = urlencode({"q": influxql, "db": database, "epoch": "ms", **extra})
        with urllib.request.urlopen(
            f"{self.url}/query?{form}", b"", timeout=60, context=self.trust
        ) as answer:
            return json.load(answer)["results"]

    def query(self, influxql, **options):
        """Rows as dicts, with times in milliseconds; none while the database does not exist."""
        (result,) = self.results(influxql, **options)
        assert "database not found" in result.get("error", "database not found"), result
        return [
            series.get("tags", {}) | dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", ())
            for row in series.get("values", ())
        ]


def wait_until(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {condition}"
        time.sleep(0.05)
    return result


@pytest.fixture
def influxd(tmp_path_factory):
    server = Influxd(tmp_path_factory.mktemp("influxd"))
    try:
        server.start()
        yield server
    finally:
        server.stop()
