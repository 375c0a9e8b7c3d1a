"""The zones whose demand a site's meters can tell apart."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ..hydraulics.network import Network
from ..hydraulics.zones import Zone, find_zones


@dataclass(frozen=True)
class Metering:
    """What is measured."""

    levels: frozenset[str]  # tanks
    flows: frozenset[str]  # links
    settings: frozenset[str]  # pumps and valves
    stations: Mapping[str, tuple[str, ...]]  # the pumps of each station that has a flow meter


@dataclass(frozen=True)
class DemandZone:
    """Bounded by flow meters, and by pumps, whose flow their curves give."""

    zone: Zone
    consumers: frozenset[str]  # its junctions that draw water
    measurable: bool  # whether its water balance says anything about its demand

    @property
    def name(self) -> str:
        return self.zone.name


def find_demand_zones(network: Network, metering: Metering) -> tuple[DemandZone, ...]:
    metered = metering.flows.union(*metering.stations.values())
    cuts = metered | (metering.settings & network.pumps.keys())
    while True:
        zones = find_zones(network, cuts)
        # With no tank to fill, a pump's flow follows the demand, so its curve tells nothing.
        blind = {
            link
            for zone in zones
            if not zone.tanks and not zone.reservoirs and _consumers(network, zone)
            for link in zone.inlets
            if link not in metered
        }
        if not blind:
            break
        cuts -= blind
    return tuple(
        DemandZone(
            zone,
            consumers := _consumers(network, zone),
            bool(consumers)
            and metering.levels.issuperset(zone.tanks)
            and bool(zone.tanks or not zone.reservoirs),
        )
        for zone in zones
    )


def shared_meters(metering: Metering, zones: Collection[DemandZone]) -> dict[str, tuple[str, ...]]:
    """The pumps behind each station's meter, and behind a meter on their delivery header."""
    shared = dict(metering.stations)
    for each in zones:
        zone = each.zone
        is_header = not (each.consumers or zone.tanks or zone.reservoirs) and len(zone.outlets) == 1
        if (
            is_header
            and zone.outlets[0] in metering.flows
            and metering.flows.isdisjoint(zone.inlets)
        ):
            shared[zone.outlets[0]] = zone.inlets
    return shared


def supplied_zones(tank_zone: DemandZone, zones: Collection[DemandZone]) -> list[DemandZone]:
    """A zone, and those after it that have no water of their own to draw on."""
    found = [tank_zone]
    for upstream in found:
        found += [
            other
            for other in zones
            if other not in found
            and not (other.zone.tanks or other.zone.reservoirs)
            and set(other.zone.inlets) & set(upstream.zone.outlets)
        ]
    return found


def _consumers(network: Network, zone: Zone) -> frozenset[str]:
    return frozenset(name for name in zone.junctions if network.junctions[name].has_demand)
