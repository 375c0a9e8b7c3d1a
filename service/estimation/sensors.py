"""From a site's signals to the model's terms."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from ...models.estimation.metering import DemandZone, Metering, find_demand_zones
from ...models.estimation.samples import Observation, Recording
from ...models.series import Floats
from ..site.site import Site

Key = tuple[str, str]
"""A signal and its element, such as ("tank.level", "T1")."""

USED_SIGNALS = (
    "tank.level",
    "junction.pressure",
    "link.flow",
    "pump.running",
    "pump.speed",
    "pump.flow",
    "pump.power",
    "pump.suction_pressure",
    "pump.discharge_pressure",
    "valve.open",
    "station.flow",
    "filter.washing",
)


def site_metering(site: Site, keys: Collection[Key] | None = None) -> Metering:
    """Of the site's tags, or else of these signals."""
    if keys is None:
        keys = [(tag.signal or "", tag.element or "") for tag in site.config.tags.values()]

    def having(*signals: str) -> frozenset[str]:
        return frozenset(element for signal, element in keys if signal in signals)

    stations = {name: site.stations[name].pumps for name in sorted(having("station.flow"))}
    return Metering(
        levels=having("tank.level"),
        flows=having("pump.flow", "link.flow"),
        settings=having("pump.running", "valve.open"),
        stations={name: pumps for name, pumps in stations.items() if pumps},
    )


def site_zones(site: Site) -> tuple[DemandZone, ...]:
    """The zones that the daemon keeps demand for, under the names that it uses."""
    return find_demand_zones(site.network, site_metering(site))


def observation_of(site: Site, time: datetime, good: Mapping[Key, float]) -> Observation:
    return Observation(time, *_by_quantity(site, good))


def recording_of(site: Site, times_s: Floats, signals: Mapping[Key, Floats]) -> Recording:
    return Recording(times_s, *_by_quantity(site, signals))


def _by_quantity(site: Site, signals: Mapping[Key, Any]) -> tuple[dict[str, Any], ...]:
    """Numbers or arrays alike: levels, settings, flows, power, pressures and draws."""
    of: defaultdict[str, dict[str, Any]] = defaultdict(dict)
    for (signal, element), value in signals.items():
        of[signal][element] = value
    settings = dict(of["valve.open"])
    for pump, running in of["pump.running"].items():
        rules = site.pumps.get(pump)
        if pump in of["pump.speed"]:
            settings[pump] = running * of["pump.speed"][pump]
        elif rules is None or rules.min_speed == rules.max_speed or not np.any(running):
            settings[pump] = running * (rules.max_speed if rules else 1.0)
    links, draws = site.network.links, defaultdict[str, Any](float)
    if site.config.works:
        filters = site.config.works.resolved_filters()
        for name, washing in of["filter.washing"].items():
            draws[filters[name].junction] += washing * filters[name].flow_m3s
    return (
        of["tank.level"],
        settings,
        of["station.flow"] | of["link.flow"] | of["pump.flow"],
        of["pump.power"],
        of["junction.pressure"]
        | {links[pump].start: value for pump, value in of["pump.suction_pressure"].items()}
        | {links[pump].end: value for pump, value in of["pump.discharge_pressure"].items()},
        dict(draws),
    )
