from concurrent.futures import Future
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from pumpwright.models.planning.plan import Shortfall
from pumpwright.service.jobs.refill import horizon_s
from pumpwright.service.jobs.triggers import Timetable
from tests.support.rig import START, Rig, flat_plan
from tests.support.sites import make_site

HOUR = 3600
BAND = "[tanks.T]\nmin_level_m = 1\nmax_level_m = 4.5\n"
NIGHT = """
timezone = "Europe/London"
[tariff]
periods = [{ from = "23:00", to = "07:00", price = 1 }, { from = "07:00", to = "23:00", price = 2 }]
"""


@pytest.mark.parametrize("first_day", [(2026, 3, 27), (2026, 10, 23)])
@pytest.mark.parametrize(
    ("text", "clock"),
    [(NIGHT, "07:00"), (NIGHT + '[control]\nrefill_by = "05:15"', "05:15"), ("", "06:00")],
)
def test_plans_end_at_the_refill_time_through_a_clock_change(text, clock, first_day, tmp_path):
    site, end, ends = make_site(tmp_path, text), None, set()
    for step in range(96):
        start = datetime(*first_day, tzinfo=UTC) + timedelta(minutes=47 * step)
        horizon = horizon_s(site, start, end)
        end = start + timedelta(seconds=horizon)
        ends.add(end)
        assert 12 * HOUR <= horizon <= 37 * HOUR
        assert f"{end.astimezone(site.tz):%H:%M}" == clock
    assert len(ends) == 4


def test_the_timetable_fires_once_an_hour_however_late_it_is_asked():
    timetable = Timetable(60, START)
    times = [START + timedelta(minutes=7 * step) for step in range(60)]
    fired = [time for time in times if timetable.due(time)]
    assert [later.hour - earlier.hour for earlier, later in pairwise(fired)] == [1] * 6
    late = START + timedelta(days=2)
    assert (timetable.due(late), timetable.due(late)) == (True, False)


async def tank_rules(folder, level_m, *overrides):
    async with Rig(folder, BAND + "[forecast]\nreserve_hours = 0") as rig:
        rig.level_m = level_m
        rig.override(*overrides)
        await rig.run()
        return rig.problem.tanks["T"], rig.problem.horizon_s


@pytest.mark.parametrize("level_m", [1.05, 4.45])
async def test_the_end_level_is_fixed_and_the_start_is_within_the_limits(level_m, tmp_path):
    rules, horizon = await tank_rules(tmp_path, level_m)
    assert rules.end_level_m == pytest.approx(3)
    assert rules.min_level_m.at(horizon - 24 * HOUR - 1) == pytest.approx(3)
    assert rules.min_level_m.at(0) < level_m < rules.max_level_m.at(0)
    assert (rules.min_level_m.at(3 * HOUR), rules.max_level_m.at(3 * HOUR)) == pytest.approx(
        (1.3, 4.2)
    )


async def test_a_future_band_and_a_target_reach_the_planner(tmp_path):
    band = 'tank = "T"\nmin_level_m = 2\nstart = 2026-01-05T10:10:00\nend = 2026-01-05T12:10:00'
    target = 'tank = "T"\ntarget_level_m = 4\nend = 2026-01-05T18:10:00'
    rules, _ = await tank_rules(tmp_path, 2.5, band, target)
    least = [rules.min_level_m.at(hours * HOUR - 1) for hours in (10, 12, 13, 18, 19)]
    assert least == pytest.approx([1.3, 2.3, 1.3, 4, 1.3])


@pytest.mark.parametrize(("planned_m", "alarmed"), [(1.1, False), (0.8, True)])
async def test_only_a_shortfall_beyond_the_margin_is_an_alarm(planned_m, alarmed, tmp_path):
    def submit(request):
        short = (Shortfall("min_level", "T", 3 * HOUR, 1.3 - planned_m, "m"),)
        plan = replace(flat_plan({}), times_s=(0, 3 * HOUR), levels_m={"T": (2.5, planned_m)})
        answer = Future()
        answer.set_result(replace(plan, shortfalls=short))
        return answer

    async with Rig(tmp_path, BAND) as rig:
        rig.solver.submit = submit
        await rig.run(3)
        assert ("plan_shortfall" in rig.alarms) == alarmed
