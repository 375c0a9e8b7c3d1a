"""Zones and stations, found from the way the model is connected."""

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass
from math import inf
from os.path import commonprefix
from typing import TypeVar

from .network import Network

T = TypeVar("T", bound=Hashable)

REGULATORS = ("pump", "prv", "psv", "fcv")
MANIFOLD_PIPES = 5  # the most pipes between a pump and the header it shares with another


@dataclass(frozen=True)
class Zone:
    name: str
    junctions: frozenset[str]
    tanks: tuple[str, ...]
    reservoirs: tuple[str, ...]
    inlets: tuple[str, ...]  # cut links that end here and start in another zone
    outlets: tuple[str, ...]  # and the reverse


def connected(items: Iterable[T], pairs: Iterable[tuple[T, T]]) -> list[list[T]]:
    """The sets that `pairs` join, each in the order of `items`."""
    parent = {item: item for item in items}

    def root(item: T) -> T:
        while parent[item] != item:
            parent[item] = item = parent[parent[item]]
        return item

    for one, other in pairs:
        parent[root(one)] = root(other)
    sets: dict[T, list[T]] = {}
    for item in parent:
        sets.setdefault(root(item), []).append(item)
    return list(sets.values())


def find_zones(network: Network, cuts: Collection[str] | None = None) -> tuple[Zone, ...]:
    """What hangs together without the cut links; by default, the pressure zones."""
    links = network.links
    if cuts is None:
        cuts = [name for name, link in links.items() if link.kind in REGULATORS]
    cut = set(cuts)
    crossings = {name: link for name, link in links.items() if name in cut}
    zones = []
    for nodes in connected(
        [*network.tanks, *network.reservoirs, *network.junctions],
        ((link.start, link.end) for name, link in links.items() if name not in cut),
    ):
        inside = set(nodes)
        ends = {n: (link.start in inside, link.end in inside) for n, link in crossings.items()}
        zones.append(
            Zone(
                name=nodes[0],  # its first tank, or else reservoir, or else junction
                junctions=frozenset(inside & network.junctions.keys()),
                tanks=tuple(node for node in nodes if node in network.tanks),
                reservoirs=tuple(node for node in nodes if node in network.reservoirs),
                inlets=tuple(name for name, at in ends.items() if at == (False, True)),
                outlets=tuple(name for name, at in ends.items() if at == (True, False)),
            )
        )
    return tuple(zones)


def find_stations(network: Network) -> dict[str, tuple[str, ...]]:
    """Pumps in parallel, which share a suction and a delivery header, by a name for each set."""
    neighbours: dict[str, set[str]] = {}
    for link in network.links.values():
        if link.kind != "pump":
            neighbours.setdefault(link.start, set()).add(link.end)
            neighbours.setdefault(link.end, set()).add(link.start)

    def near(node: str) -> dict[str, int]:
        pipes = {node: 0}
        for count in range(1, MANIFOLD_PIPES + 1):
            for known in [known for known in pipes if known in network.junctions]:
                pipes = dict.fromkeys(neighbours.get(known, ()), count) | pipes
        return pipes

    def gap(one: dict[str, int], other: dict[str, int]) -> float:
        return min((one[node] + other[node] for node in one.keys() & other), default=inf)

    sides = {n: (near(network.links[n].start), near(network.links[n].end)) for n in network.pumps}
    parallel = [
        (one, other)
        for one, (suction, delivery) in sides.items()
        for other, (other_suction, other_delivery) in sides.items()
        # In series, one's delivery is the nearer to the other's suction, even with a bypass.
        if max(gap(suction, other_suction), gap(delivery, other_delivery))
        < min(gap(suction, other_delivery), gap(delivery, other_suction))
    ]
    return {_station_name(pumps): tuple(pumps) for pumps in connected(network.pumps, parallel)}


def _station_name(pumps: list[str]) -> str:
    """Such as PU1-3 for PU1, PU2 and PU3."""
    if len(pumps) == 1:
        return pumps[0]
    shared = commonprefix(pumps).rstrip("0123456789")  # noqa: RUF071  # IDs, not paths
    return f"{pumps[0]}-{pumps[-1].removeprefix(shared)}"
