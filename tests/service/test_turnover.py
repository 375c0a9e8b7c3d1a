from dataclasses import replace
from datetime import UTC, datetime, timedelta
from math import pi

import pytest

from pumpwright.drivers.storage.records import Sample
from pumpwright.models.hydraulics.conditions import Conditions
from pumpwright.service.site.problem import build_problem
from pumpwright.service.works.turnover import with_turnover_left
from tests.support.sites import make_site

NOW = datetime(2026, 1, 5, 18, tzinfo=UTC)
AREA = pi * 100


@pytest.mark.parametrize(
    ("fall_m", "hours", "left_m3"),
    [(1, 12, 600 - AREA), (1, 36, 1200 - AREA), (2, 12, 0), (2, 36, 600), (None, 12, 300)],
)
def test_a_plan_is_asked_for_what_the_day_still_lacks(tmp_path, fall_m, hours, left_m3):
    site = make_site(tmp_path, "tanks.T.turnover_m3 = 600")
    journal = site.config.storage.open_journal(site.path)
    for ago in range(24, 0, -1) if fall_m else ():
        level = 2 + fall_m * ago / 24
        journal.commit(NOW - timedelta(minutes=30 * ago), [Sample("tank.level", "T", level)])
    problem = replace(
        build_problem(site, NOW, Conditions(levels_m={"T": 2})), horizon_s=hours * 3600
    )
    daily = with_turnover_left(problem, journal, NOW).tanks["T"].turnover_m3
    journal.close()
    assert daily * hours / 24 == pytest.approx(left_m3)
