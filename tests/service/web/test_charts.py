from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from pumpwright.service.pages.charts import Chart, TimeAxis
from tests.support.sites import MODEL, make_site


def test_a_gap_breaks_the_line_and_a_spike_survives_thinning():
    values = np.random.default_rng(1).uniform(4, 6, 100_000)
    values[30_000], values[60_000:61_000] = 10, np.nan
    chart = Chart(TimeAxis.of(0, 100_000, UTC), 0, 10).line("x", np.arange(100_000), values)
    ((_, path),) = chart.layers
    assert path.count("M") == 2
    assert "30.00,0.0" in path
    assert path.count(",") < 1500


def test_a_towers_range_fills_its_chart(tmp_path):
    tank = make_site(tmp_path, "", MODEL.replace("T 50 3 0 5", "T 25 28 25 30")).network.tanks["T"]
    bottom, top = Chart.of_tank(TimeAxis.of(0, 3600, UTC), tank).y([25, 30])
    assert 0 < top < 10 and 90 < bottom < 100


def test_ticks_keep_to_the_local_clock_through_a_short_day():
    london = ZoneInfo("Europe/London")
    start, end = (datetime(2026, 3, day, tzinfo=london).timestamp() for day in (29, 30))
    ticks = {label: x for x, label in TimeAxis.of(start, end, london).ticks}
    assert ticks["29 Mar"] == 0
    assert ticks["12:00"] == 11 / 23 * 100
