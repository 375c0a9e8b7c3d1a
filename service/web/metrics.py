"""The daemon's state for Prometheus. A value that is not known has no sample."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..control.status import Status, Step
from ..site.alarms import Severity
from ..site.control import Mode


def exposition(status: Status, backlog_s: float | None) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Snapshot(status, backlog_s))
    return generate_latest(registry)


def _gauge(name: str, text: str, value: float | None) -> Metric:
    return _gauges(name, text, "", [(value,)])


def _gauges(name: str, text: str, labels: str, rows: Iterable[tuple[object, ...]]) -> Metric:
    family = GaugeMetricFamily(f"pumpwright_{name}", text, labels=labels.split())
    for *keys, value in rows:
        if isinstance(value, int | float):
            family.add_metric([str(key) for key in keys], float(value))
    return family


class _Snapshot(Collector):
    def __init__(self, status: Status, backlog_s: float | None) -> None:
        self._status, self._backlog_s = status, backlog_s

    def collect(self) -> Iterator[Metric]:
        status = self._status
        for name, count in asdict(status.counters).items():
            text = f"{name.replace('_', ' ').capitalize()} since the daemon started."
            yield CounterMetricFamily(f"pumpwright_{name}", text, value=count)
        yield _gauge("last_cycle_timestamp_seconds", "When it ended.", status.time.timestamp())
        yield _gauge("cycle_duration_seconds", "Of the last cycle.", status.cycle_took_s)
        yield _gauge("data_age_seconds", "Of the oldest value control needs.", status.data_age_s)
        yield _gauge("influxdb_backlog_seconds", "Records waiting on disk.", self._backlog_s)
        yield _gauge("interlocks", "Interlocks in force.", len(status.interlocks))
        yield _gauge("overrides", "Overrides in force.", sum(o.active for o in status.overrides))
        if plan := status.plan:
            yield _gauge("plan_timestamp_seconds", "When the plan starts.", plan.start.timestamp())
            yield _gauge("plan_solve_seconds", "How long the plan took.", plan.solve_s)
            yield _gauge("plan_cost", "Over its horizon.", plan.plan.cost)
            yield _gauge("plan_shortfalls", "Limits it does not keep.", len(plan.plan.shortfalls))
        modes = ((mode, mode == status.mode) for mode in get_args(Mode))
        yield _gauges("mode", "1 for the site's mode.", "mode", modes)
        alarms = ((s, sum(a.severity == s for a in status.alarms)) for s in get_args(Severity))
        yield _gauges("alarms", "Alarms in force.", "severity", alarms)
        steps = ((s.name, step, s.step == step) for s in status.stations for step in get_args(Step))
        yield _gauges("station_step", "1 for who decides.", "station step", steps)
        for name, text, label, items, key in (
            ("tank_level_meters", "Above its floor.", "tank", status.tanks, "level_m"),
            ("tank_min_level_meters", "The band's bottom.", "tank", status.tanks, "min_level_m"),
            ("tank_max_level_meters", "The band's top.", "tank", status.tanks, "max_level_m"),
            ("link_on", "1 for a running pump or an open valve.", "link", status.links, "running"),
            ("device_online", "1 while it answers.", "device", status.devices, "online"),
            ("device_bad_tags", "Tags with no good value.", "device", status.devices, "bad_tags"),
        ):
            yield _gauges(name, text, label, ((item.name, getattr(item, key)) for item in items))
        watts = ((link.name, link.power_kw and link.power_kw * 1000) for link in status.links)
        yield _gauges("link_power_watts", "As metered.", "link", watts)
