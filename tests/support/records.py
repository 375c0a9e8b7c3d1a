"""One of each kind of journal record."""

from datetime import UTC, datetime, timedelta

from pumpwright.drivers.storage.records import AlarmRecord, CommandRecord, EventRecord, PlanRecord
from pumpwright.models.planning.plan import LinkUse, Plan, Shortfall
from pumpwright.models.series import Series

START = datetime(2026, 3, 2, tzinfo=UTC)


def at(seconds):
    return START + timedelta(seconds=seconds)


PLAN = PlanRecord(
    START,
    "hourly",
    Plan(
        switches={"P1": Series((0, 1800), (1.0, 0.0))},
        horizon_s=3600,
        cost=2.0,
        demand_charge=0.0,
        water_cost=0.0,
        energy_kwh=20.0,
        peak_kw=40.0,
        shortfalls=(Shortfall("end_level", "T", 3600, 0.25, "m"),),
        use={"P1": LinkUse(2.0, 20.0, 90.0, 1800, 1)},
        times_s=(0, 1800, 3600),
        levels_m={"T": (2.0, 3.0, 2.5)},
        flows_m3s={"P1": (0.05, 0.0, 0.0)},
        power_kw={"P1": (40.0, 0.0, 0.0)},
    ),
)
COMMAND = CommandRecord(START, "P1", "pump.run_command", 0, 1, "interlock", "rest", "blocked")
ALARM = AlarmRecord(START, "low_low", "T", "critical", True, "T is nearly empty")
EVENT = EventRecord(START, "start", "", "the daemon started")
