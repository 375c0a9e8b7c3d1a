"""Plants a 10% loss of head in one pump, records a week under level control, and calibrates.

python -m tests.benchmarks.calibration SITE:PUMP ...
"""

import sys
import tempfile
import time
from pathlib import Path

from pumpwright.service.site.load import load_site
from pumpwright.service.site.simulation import SimulationTable
from tests.support.cli import run_cli
from tests.support.metered import metered, write_export

GAUGES = ("pump.suction_pressure", "pump.discharge_pressure", "junction.pressure")


def main(site_file, pump):
    plant = SimulationTable(
        demand_error_percent=10,
        level_noise_m=0.01,
        meter_noise_percent=2,
        pump_wear_percent=0,
        worn_pumps_percent={pump: 10},
        friction_error_percent=10,
    )
    site = load_site(Path(site_file)).with_config(simulation=plant)
    for label, without in (("with pressure gauges", ()), ("without", GAUGES)):
        with tempfile.TemporaryDirectory() as name:
            data = write_export(Path(name) / "week.csv", metered(site, without), 168, step_s=180)
            began = time.process_time()
            run = run_cli(
                "calibrate", site_file, "--data", data, "--out", f"{name}/new.inp", "--json"
            )
        assert run.code == 0, run.err
        losses = {n: each["head_loss_percent"] for n, each in run.json["pumps"].items()}
        others = max((abs(loss or 0) for n, loss in losses.items() if n != pump), default=0)
        errors = (
            f"{q} {e['before']:.2f} -> {e['after']:.2f} {e['unit']}"
            for q, e in run.json["errors"].items()
        )
        print(
            f"{site.name} {label}: {pump} lost {losses[pump]:.1f}%, others up to {others:.1f}%;",
            f"worn: {run.json['worn']}; {', '.join(errors)}; {time.process_time() - began:.0f} s",
        )


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        main(*argument.rsplit(":", 1))
