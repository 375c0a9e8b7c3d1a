"""A day's demand, from rows of hour and demand."""

import re
from pathlib import Path

import numpy as np

from ...models.errors import InputError
from ...models.files.table import Table, read_table
from ...models.series import Floats
from ...models.steps import MAX_PERIODS

_HOUR = ("hour", "time", "period", "h")
_DEMAND = ("demand", "flow", "consumption", "q")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::00)?\s*([ap]m)?", re.IGNORECASE)


def read_day(path: Path) -> Floats:
    """Equal periods from midnight to midnight, which may be numbered from 0 or from 1."""
    table = read_table(path, expect=_HOUR + _DEMAND)
    count = len(table.rows)
    if not 2 <= count <= MAX_PERIODS:
        remedy = f"Give one day, in 2 to {MAX_PERIODS} equal periods."
        raise InputError(path, "", f"it has {count} rows", remedy)
    hour, demand = table.find(*_HOUR), table.find(*_DEMAND)
    if len(table.headers) != 2:
        hour, demand = table.column(*_HOUR), table.column(*_DEMAND)
    elif hour is None:
        hour = 1 if demand == 0 else 0
    if demand is None:
        demand = 1 - hour
    values = table.numbers(demand)
    if values.min() < 0:
        raise table.error(int(values.argmin()), demand, "a demand is negative", "Correct it.")
    if not values.any():
        raise InputError(path, "", "there is no demand in it", "Check that it is the right file.")

    hours = np.array([_hour(table, row, hour) for row in range(count)])
    if hours[-1] == 0 and hours[0] < hours[-2]:  # 01:00 to 23:00 and then 00:00
        hours[-1] = 24
    order = hours.argsort(kind="stable")
    step = 24 / count
    expected = step * (np.arange(count) + (hours.min() > step / 2))
    if len(wrong := np.flatnonzero(np.abs(hours[order] - expected) > 0.01)):
        problem = f"the {count} rows do not divide a day equally"
        remedy = "Give one row for each period, such as hours 0 to 23, with none missing or twice."
        uneven = np.flatnonzero(
            np.abs(np.diff(hours[order]) - np.median(np.diff(hours[order]))) > 0.01
        )
        raise table.error(order[uneven[0] + 1 if len(uneven) else wrong[0]], hour, problem, remedy)
    return values[order]


def _hour(table: Table, row: int, column: int) -> float:
    start = re.split(r"(?<=[\dmM])\s*[-–]", table.rows[row][column])[0]  # of 6-7, or 06:00-07:00
    if clock := _CLOCK.fullmatch(start):
        hours = int(clock[1]) % 12 + 12 * (clock[3].lower() == "pm") if clock[3] else int(clock[1])
        return hours + int(clock[2]) / 60
    return float(start) if start.isdecimal() else table.number(row, column)
