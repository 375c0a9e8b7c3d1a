"""The [control] table: whether the daemon writes, how often it acts and how it re-plans."""

from datetime import time
from typing import Literal

from pydantic import Field

from .base import Table

Mode = Literal["auto", "advisory", "off"]


class ControlTable(Table):
    """The daemon's mode and timing."""

    mode: Mode = Field(
        "advisory",
        description="auto commands the plant; advisory plans and records; off only records.",
    )
    cycle_seconds: float = Field(5.0, ge=0.05, le=300, description="Time between control cycles.")
    overrides: str = Field(
        "overrides.toml", min_length=1, description="The overrides file, relative to the site file."
    )
    resume_seconds: float = Field(
        30.0, ge=0, description="How long a station must be sound before it is taken back."
    )
    replan_minutes: Literal[5, 10, 15, 20, 30, 60, 120, 180, 240, 360] = Field(
        60, description="Time between regular re-plans."
    )
    plan_deadline_seconds: float = Field(
        180.0, ge=1, le=3600, description="A planner that takes longer is killed and restarted."
    )
    replan_level_fraction: float = Field(
        0.1, gt=0, le=1, description="Re-plan when a level is this much of its range off the plan."
    )
    margin_fraction: float = Field(
        0.06, ge=0, le=0.3, description="Plans stay this much of a tank's range inside its band."
    )
    refill_by: time | None = Field(
        None,
        description="Local time by which tanks are back at their end levels each day. "
        "By default, the end of the cheapest hours.",
    )
