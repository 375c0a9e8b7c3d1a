"""The [interlocks] table. Every default is derived from the model; docs/safety.md says how."""

from pydantic import Field

from .base import Table


class TankInterlocks(Table):
    """Levels are metres above the tank's floor."""

    high_high_m: float | None = Field(None, ge=0, description="Stops what fills the tank.")
    low_low_m: float | None = Field(None, ge=0, description="Starts what fills the tank.")
    low_suction_m: float | None = Field(None, ge=0, description="Stops pumps that draw on it.")
    hysteresis_m: float | None = Field(
        None, gt=0, description="How far the level must come back to release any of the three."
    )
    max_rate_m_per_hour: float | None = Field(
        None, gt=0, description="A reading that moves faster is rejected."
    )
    frozen_m: float | None = Field(
        None, gt=0, description="A still reading is frozen once the level should have moved so far."
    )


class LinkInterlocks(Table):
    """For one pump or valve."""

    fills: list[str] | None = Field(None, description="The tanks it fills, the chief one first.")


class PumpInterlocks(LinkInterlocks):
    """For one pump."""

    draws_on: list[str] | None = Field(None, description="The tanks on its suction side.")
    min_flow_lps: float | None = Field(None, ge=0, description="Less is running without flow.")
    min_suction_pressure_m: float | None = Field(None, description="Less stops the pump.")
    max_discharge_pressure_m: float | None = Field(None, description="More trips and latches.")
    max_starts_per_hour: int | None = Field(None, ge=1, description="In any 60 minutes.")


class InterlocksTable(Table):
    """Protective limits. No override defeats them."""

    stale_seconds: float = Field(
        30.0, gt=0, description="With no good reading for so long (and two cycles), a tag is lost."
    )
    feedback_seconds: float = Field(
        60.0, gt=0, description="Time for a pump or valve to follow its command."
    )
    no_flow_seconds: float = Field(120.0, gt=0, description="Time a pump may run without flow.")
    pressure_seconds: float = Field(5.0, ge=0, description="Time a pressure may be past its limit.")
    pressure_hysteresis_m: float = Field(
        2.0, gt=0, description="How far a pressure must come back inside its limit."
    )
    retry_minutes: float = Field(
        10.0, gt=0, description="Wait after a trip or a refused write before trying again."
    )
    attempts: int = Field(
        3, ge=1, description="Failed starts or runs without flow, in a row, that latch."
    )
    latch_faults: bool = Field(
        False, description="Whether a pump needs a reset after its fault signal has cleared."
    )
    restart_seconds: float = Field(
        60.0, ge=0, description="The rest that every pump gets, even at a low-low level."
    )
    max_starts_per_hour: int = Field(6, ge=1, description="For each pump, in any 60 minutes.")
    stagger_seconds: float = Field(10.0, ge=0, description="Between two starts in one station.")
    speed_ramp_per_second: float = Field(
        0.02, gt=0, description="The fastest change of a running pump's relative speed."
    )
    tanks: dict[str, TankInterlocks] = Field(default_factory=dict)
    pumps: dict[str, PumpInterlocks] = Field(default_factory=dict)
    valves: dict[str, LinkInterlocks] = Field(default_factory=dict)
