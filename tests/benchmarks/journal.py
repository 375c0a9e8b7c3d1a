"""What a cycle's commit costs, and how fast the spool drains into a real InfluxDB.

python -m tests.benchmarks.journal [--tags 5000] [--cycles 600]
"""

import argparse
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from pumpwright.drivers.storage.forwarder import Forwarder
from pumpwright.drivers.storage.influx import InfluxSpec
from pumpwright.drivers.storage.journal import Journal
from pumpwright.drivers.storage.records import Sample
from tests.support.influxd import Influxd
from tests.support.records import at


def write(journal, tags, cycles):
    random, names = np.random.default_rng(1), [f"tag {i}" for i in range(tags)]
    wall, cpu = [], []
    for second in range(cycles):
        values = random.normal(50, 5, tags).astype(np.float32).tolist()  # all noise: the worst case
        samples = [Sample("tag", *pair) for pair in zip(names, values, strict=True)]
        began = time.perf_counter(), time.process_time()
        journal.save("timers", second)
        assert journal.commit(at(second), samples)
        wall.append(time.perf_counter() - began[0])
        cpu.append(time.process_time() - began[1])
    for name, seconds in (("wall", wall), ("CPU", cpu)):
        median, p99 = np.percentile(seconds, [50, 99]) * 1000
        print(f"commit of {tags} values, {name}: median {median:.2f} ms, 99% {p99:.2f} ms")


def drain(journal, folder, points):
    server = Influxd(folder)
    server.start()
    try:
        forwarder = Forwarder(journal, InfluxSpec(server.url, 1, "pumpwright", timeout_s=120), "x")
        began = time.perf_counter(), time.process_time()
        while forwarder.send():
            pass
        wall, cpu = time.perf_counter() - began[0], time.process_time() - began[1]
        assert server.query("SELECT count(value) FROM reading")[0]["count"] == points
        print(
            f"forwarded {points / wall:,.0f} points/s, at {cpu / points * 1e6:.1f} µs of CPU each"
        )
    finally:
        server.stop()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tags", type=int, default=5000)
    parser.add_argument("--cycles", type=int, default=600)
    options = parser.parse_args()
    points = options.tags * options.cycles
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "journal.sqlite"
        with closing(Journal(path)) as journal:
            write(journal, options.tags, options.cycles)
            drain(journal, Path(folder), points)
        print(f"{path.stat().st_size / points:.1f} bytes a value on disk")


if __name__ == "__main__":
    main()
