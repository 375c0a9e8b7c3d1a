"""From a site's signals to the model's terms."""

from collections.abc import Collection, Mapping

import numpy as np

from ...models.estimation.metering import DemandZone, Metering, find_demand_zones
from ...models.estimation.samples import Recording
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

    stations = {name: _station_pumps(site, name) for name in sorted(having("station.flow"))}
    return Metering(
        levels=having("tank.level"),
        flows=having("pump.flow", "link.flow"),
        settings=having("pump.running", "valve.open"),
        stations={name: pumps for name, pumps in stations.items() if pumps},
    )


def site_zones(site: Site) -> tuple[DemandZone, ...]:
    """The zones that the daemon keeps demand for, under the names that it uses."""
    return find_demand_zones(site.network, site_metering(site))


def recording_of(site: Site, times_s: Floats, signals: Mapping[Key, Floats]) -> Recording:
    def of(wanted: str) -> dict[str, Floats]:
        return {element: v for (signal, element), v in signals.items() if signal == wanted}

    links, speeds = site.network.links, of("pump.speed")
    filters = site.config.works.resolved_filters() if site.config.works else {}
    draws: dict[str, Floats] = {}
    for name, washing in of("filter.washing").items():
        wash = filters[name]
        draws[wash.junction] = (
            draws.get(wash.junction, 0.0) + np.nan_to_num(washing) * wash.flow_m3s
        )
    return Recording(
        times_s,
        levels_m=of("tank.level"),
        settings=of("valve.open")
        | {
            n: np.where(on == 0, 0.0, on * speeds.get(n, 1.0))
            for n, on in of("pump.running").items()
        },
        flows_m3s=of("station.flow") | of("link.flow") | of("pump.flow"),
        power_kw=of("pump.power"),
        pressures_m=of("junction.pressure")
        | {links[pump].start: v for pump, v in of("pump.suction_pressure").items()}
        | {links[pump].end: v for pump, v in of("pump.discharge_pressure").items()},
        draws_m3s=draws,
    )


def _station_pumps(site: Site, name: str) -> tuple[str, ...]:
    if name in site.config.dispatch:
        return tuple(site.config.dispatch[name].pumps)
    return site.stations[name].pumps if name in site.stations else ()
