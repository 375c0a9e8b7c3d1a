"""The forecaster on the data of the Battle of Water Demand Forecasting (Alvisi et al., 2025).

python -m tests.benchmarks.forecast FOLDER, where FOLDER holds demand/bwdf_inflow.csv.
"""

import sys
import time
from datetime import date
from pathlib import Path

import numpy as np

from pumpwright.models.forecast.exports import read_export
from pumpwright.models.forecast.forecaster import hourly_means
from pumpwright.service.estimation.offline import (
    backtest_export,
    forecast_export,
    start_of,
    wall_clock,
)

BATTLE_DAYS = (date(2022, 7, 25), date(2022, 10, 31), date(2023, 1, 16), date(2023, 3, 6))


def main(folder):
    path, clock = Path(folder) / "demand" / "bwdf_inflow.csv", wall_clock("Europe/Rome", None)
    export = read_export(path, clock.calendar.tz)
    errors = []
    for day in BATTLE_DAYS:
        start = clock.calendar.midnight(day)
        made = forecast_export(path, export, start, 24, clock).columns
        errors.append(
            [
                np.nanmean(np.abs(made[name].expected - hourly_means(export.times_s, v, start, 24)))
                for name, v in export.columns.items()
            ]
        )
        print(day, np.round(errors[-1], 3), f"mean {np.mean(errors[-1]):.3f} L/s")
    print(f"The Battle's four days: {np.mean(errors):.3f} L/s")
    began = time.process_time()
    year = backtest_export(path, export, start_of(None, export, clock), 365, clock)
    for name, score in year.columns.items():
        print(f"{name}: {score.mae:.3f}, {score.in_band_percent:.0f}% within the band")
    plain = np.mean([score.plain_mae for score in year.columns.values()])
    print(f"The last {year.days} midnights: {year.mae:.3f} L/s; the four-week median {plain:.3f}")
    print(f"The backtest took {time.process_time() - began:.0f} s of processor time")


if __name__ == "__main__":
    main(sys.argv[1])
