import csv
from contextlib import closing
from dataclasses import replace

import pytest

from pumpwright.drivers.storage.records import Sample
from pumpwright.service.estimation.estimator import Estimator
from pumpwright.service.estimation.sensors import observation_of
from pumpwright.service.reports.report import build_report
from pumpwright.service.web.savings import SavingState, SavingWatch
from tests.support.cli import run_cli
from tests.support.influxd import wait_until
from tests.support.metered import metered, readings
from tests.support.records import ALARM, COMMAND, EVENT, PLAN, at
from tests.support.sites import MODEL, make_site

HOUR = 3600
TARIFF = """
[tariff]
periods = [
  { name = "night", from = "00:00", to = "06:00", price = 0.1 },
  { name = "day", price = 0.3 },
]
"""


def record(site, seconds, extra=lambda second, on: [], signals=("power", "flow"), pump="P1"):
    """The pump runs from 04:00 to 08:00 at 40 kW and 50 L/s. A reading tells of the time before."""
    with closing(site.config.storage.open_journal(site.path)) as journal:
        journal.add(PLAN, COMMAND, EVENT)
        for second in seconds:
            on = 4 * HOUR < second % 86_400 <= 8 * HOUR
            values = {"running": on, "power": 40 * on, "flow": 0.05 * on}
            samples = [Sample(f"pump.{name}", pump, values[name]) for name in ("running", *signals)]
            journal.commit(at(second), [*samples, Sample("tank.level", "T", 3), *extra(second, on)])


def every_5_minutes(first_hour, last_hour):
    return range(first_hour * HOUR, last_hour * HOUR + 1, 300)


def test_figures_that_can_be_worked_by_hand(tmp_path):
    site = make_site(tmp_path, TARIFF)
    record(site, every_5_minutes(0, 48))
    result = run_cli("report", site.path, "--out", tmp_path / "out", "--json")
    figures = result.json
    for key, value in {
        "energy_kwh": 320,
        "cost": 2 * (80 * 0.1 + 80 * 0.3),
        "volume_m3": 1440,
        "kwh_per_m3": 320 / 1440,
        "peak_kw": 40,
        "starts": 2,
        "run_hours": 8,
        "recorded_hours": 48,
    }.items():
        assert figures[key] == pytest.approx(value), key
    by_period = {line["period"]: line["cost"] for line in figures["periods"]}
    assert by_period == pytest.approx({"night": 16, "day": 48})
    assert [day["energy_cost"] for day in figures["days"]] == pytest.approx([32, 32])
    with open(tmp_path / "out" / "audit.csv", encoding="utf-8-sig") as file:
        assert [row["kind"] for row in csv.DictReader(file)] == ["event", "plan", "command"]
    part = run_cli(
        "report", site.path, "--from", "2026-03-02T05:00", "--to", "2026-03-02", "--out", tmp_path
    )
    assert "28.00" in part.out  # 40 kWh at night and 80 by day


def test_a_gap_is_neither_billed_nor_counted_as_saved(tmp_path):
    site = make_site(tmp_path, TARIFF)
    record(site, [*every_5_minutes(0, 5), *every_5_minutes(7, 12)])
    report = build_report(site, None, None)
    assert report.total.energy_kwh == pytest.approx(80)
    assert report.recorded_hours == report.saving.hours == pytest.approx(10)


def test_the_price_of_the_time_is_billed_after_the_tariff_has_changed(tmp_path):
    site = make_site(tmp_path, TARIFF)
    record(site, every_5_minutes(0, 9), lambda *_: [Sample("pump.price", "P1", 0.1)])
    periods = build_report(site, None, None).periods
    assert {line.period: line.cost for line in periods} == pytest.approx(
        {"night": 8, "as recorded": 8}
    )


def test_an_unmetered_pump_is_marked_and_a_station_meter_is_shared(tmp_path):
    station = '[stations]\nS = { pumps = ["P1", "P2"] }\n'
    (tmp_path / "other").mkdir()
    bare, shared = (make_site(folder, station) for folder in (tmp_path, tmp_path / "other"))
    record(bare, every_5_minutes(3, 5), signals=())
    record(shared, every_5_minutes(3, 5), lambda _, on: [Sample("station.power", "S", 33 * on)], ())
    (guessed,), (metered_,) = (build_report(site, None, None).pumps for site in (bare, shared))
    assert (guessed.estimated, guessed.energy_kwh) == (True, pytest.approx(40))  # as in the plan
    assert (metered_.estimated, metered_.energy_kwh) == (False, pytest.approx(33))


def test_a_short_day_has_23_hours(tmp_path):
    site = make_site(tmp_path, 'timezone = "Europe/Berlin"')
    record(site, range((27 * 24 - 1) * HOUR, (28 * 24 - 1) * HOUR + 1, 900))
    assert [day.recorded_hours for day in build_report(site, None, None).days] == [23, 1]


def test_level_control_saves_nothing_against_itself_although_demand_is_not_the_models(tmp_path):
    site = metered(make_site(tmp_path, TARIFF))
    thirstier = metered(make_site(tmp_path, TARIFF, MODEL.replace("J2 20 20", "J2 20 26")))
    journal = site.config.storage.open_journal(site.path)
    with closing(journal), closing(Estimator(site, journal)) as estimator:
        for time, signals, _ in readings(thirstier, hours=36):
            estimator.observe(observation_of(site, time, signals))
            if time.minute == 0:
                estimator.refresh(time)
            journal.commit(time, [Sample(*key, value) for key, value in signals.items()])
    report = build_report(site, None, None)
    assert abs(report.saving.figures()["saving_percent"]) < 2
    assert report.saving.measured_share > 0.95
    assert report.ages.as_run.mean_h == pytest.approx(report.ages.baseline.mean_h, rel=0.15)
    with closing(SavingWatch()) as watch:  # the dashboard's figure, from its own process
        wait_until(lambda: watch.latest(site, report.end) != SavingState())
        shown = watch.latest(site, report.end).figures
    assert shown["saving"] == pytest.approx(report.saving.figures()["saving"])


def test_names_stay_text_and_the_page_needs_nothing_else(tmp_path):
    name, model = "=<script>é", MODEL.replace("P1", "=<script>é")
    site = make_site(tmp_path, 'name = "<b>Town"', model)
    record(site, every_5_minutes(0, 6), pump=name)
    with closing(site.config.storage.open_journal(site.path)) as journal:
        journal.add(replace(ALARM, message='@SUM(1), "<i>"\nx'))
    assert run_cli("report", site.path, "--out", tmp_path).code == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "=&lt;script&gt;é" in page
    assert not any(text in page for text in ("<script", "<b>", "<i>", "src=", "url(", "://"))
    with open(tmp_path / "audit.csv", encoding="utf-8-sig") as file:
        assert '\'@SUM(1), "<i>"\nx' in [row["why"] for row in csv.DictReader(file)]
    assert f"'{name}," in (tmp_path / "pumps.csv").read_text("utf-8-sig")


def test_the_audit_trail_outlasts_the_measurements(tmp_path):
    site = make_site(tmp_path)
    record(site, every_5_minutes(48, 49))
    result = run_cli(
        "report", site.path, "--from", "2026-03-01", "--to", "2026-03-02", "--out", tmp_path
    )
    assert "No pump was recorded" in result.out
    assert EVENT.message in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--from", "yesterday"], "not a date"),
        (["--to", "9999-12-31"], "not a date"),
        (["--from", "2026-03-05", "--to", "2026-03-01"], "ends before"),
        (["--from", "2030-01-01"], "run from 2026-03-02 00:00"),
        (["--from", "1999-01-01"], "longer than 400 days"),
        (["--out", "site.toml"], "cannot write"),
    ],
)
def test_mistakes_are_named(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    site = make_site(tmp_path)
    assert "nothing has been recorded" in run_cli("report", site.path).err
    record(site, every_5_minutes(0, 1))
    result = run_cli("report", site.path, *arguments)
    assert (result.code, message in result.err) == (2, True), result.err
