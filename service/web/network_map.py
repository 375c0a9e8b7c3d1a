"""The model's own coordinates, fitted to a picture."""

from dataclasses import dataclass

import numpy as np

from ...models.hydraulics.network import Network

_WIDTH, _TALLEST, _MARGIN = 400.0, 440.0, 30.0
_CLEARANCE = 21.0  # between the centres of two symbols

Point = tuple[float, float]


@dataclass(frozen=True)
class NetworkMap:
    width: float
    height: float
    pipes: str  # an SVG path
    tanks: dict[str, Point]
    reservoirs: dict[str, Point]
    links: dict[str, Point]


def draw_map(network: Network, links: list[str]) -> NetworkMap | None:
    """With symbols for these pumps and valves. None for a model without coordinates."""
    if not network.coordinates:
        return None
    places = np.array(list(network.coordinates.values())) * (1, -1)
    places -= places.min(axis=0)
    extent = places.max(axis=0)
    stretch = float(max(extent / (_WIDTH - 2 * _MARGIN, _TALLEST - 2 * _MARGIN)))
    if not 0 < stretch < np.inf:
        return None
    places = places / stretch + ((_WIDTH - extent[0] / stretch) / 2, _MARGIN)
    height = float(extent[1] / stretch + 2 * _MARGIN)
    at = dict(zip(network.coordinates, places, strict=True))
    ends = {
        name: (at[link.start], at[link.end])
        for name, link in network.links.items()
        if link.start in at and link.end in at
    }
    taken: list[Point] = []

    def placed(x: float, y: float) -> Point:
        """Pumps in parallel share one spot in most models, so each takes the nearest free one."""
        steps = ((0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1))
        spots = [(float(x + i * _CLEARANCE), float(y + j * _CLEARANCE)) for i, j in steps]
        free = (
            (a, b)
            for a, b in spots
            if all(max(abs(a - c), abs(b - d)) > _CLEARANCE - 1 for c, d in taken)
        )
        taken.append(next(free, spots[0]))
        return taken[-1]

    return NetworkMap(
        _WIDTH,
        round(height),
        "".join(f"M{a[0]:.1f},{a[1]:.1f} {b[0]:.1f},{b[1]:.1f}" for a, b in ends.values()),
        {name: placed(*at[name]) for name in network.tanks if name in at},
        {name: placed(*at[name]) for name in network.reservoirs if name in at},
        {name: placed(*np.mean(ends[name], axis=0)) for name in links if name in ends},
    )
