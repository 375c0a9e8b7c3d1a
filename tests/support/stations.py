"""Random stations of unlike pumps, and a dispatch by brute force."""

from itertools import combinations

import numpy as np

from pumpwright.models.stations.curves import PumpCurves
from pumpwright.models.stations.dispatch import StationPump


def random_station(rng, size):
    pumps = {}
    for number in range(size):
        shutoff, runout, exponent = rng.uniform(50, 80), rng.uniform(0.04, 0.3), rng.uniform(1.5, 3)
        best = 0.55 * runout
        power = 9.81 * best * shutoff * (1 - 0.55**exponent) / rng.uniform(0.65, 0.85)
        idle = rng.uniform(0.3, 0.6) * power
        curves = PumpCurves(shutoff, runout, exponent, idle, (power - idle) / best, 0.9 * runout)
        fixed = number > 0 and rng.random() < 0.2
        pumps[f"P{number}"] = StationPump(
            curves,
            min_speed=1.0 if fixed else rng.uniform(0.5, 0.85),
            max_speed=1.0 if fixed else rng.uniform(0.95, 1.1),
            min_flow_m3s=rng.uniform(0.05, 0.25) * runout,
            max_flow_m3s=rng.uniform(0.65, 1.0) * runout,
        )
    return pumps


def operating_points(pump, head, count):
    """Flow and power on a grid of speeds, from the published formulas, within all bounds."""
    c = pump.curves
    speed = np.unique(np.linspace(pump.min_speed, pump.max_speed, count))
    flow = (
        speed
        * c.runout_m3s
        * (1 - head / (c.shutoff_head_m * speed**2)).clip(0) ** (1 / c.exponent)
    )
    fits = (flow > 0) & (flow >= pump.min_flow_m3s)
    fits &= flow <= np.minimum(pump.max_flow_m3s, c.end_m3s * speed)
    return flow[fits], ((c.idle_kw + c.kw_per_m3s * flow / speed) * speed**3)[fits]


def brute_force(pumps, flow, head, speeds=400, bins=4000):
    """The least power over all sets and speeds; inf if there is none.

    One pump makes up the flow exactly. The others take every speed of the grid, and of
    combinations with nearly the same flow only the best is kept.
    """
    grids = {name: operating_points(pump, head, speeds) for name, pump in pumps.items()}
    names = [name for name in pumps if len(grids[name][0])]
    fine = {name: operating_points(pumps[name], head, 50 * speeds) for name in names}
    worth = 9.81 * head / 0.75
    reach, least = {(): (np.zeros(1), np.zeros(1))}, np.inf
    for size in range(len(names)):
        for others in combinations(names, size):
            if others:
                (q, p), (dq, dp) = reach[others[:-1]], grids[others[-1]]
                q, p = np.add.outer(q, dq).ravel(), np.add.outer(p, dp).ravel()
                q, p = q[q <= flow], p[q <= flow]
                slot, merit = (q / flow * bins).astype(int), p - worth * q
                best = np.full(bins + 1, np.inf)
                np.minimum.at(best, slot, merit)
                reach[others] = q[merit == best[slot]], p[merit == best[slot]]
            q, p = reach[others]
            for last in set(names) - set(others):
                rest = np.interp(flow - q, *fine[last], left=np.inf, right=np.inf)
                least = min(least, (p + rest).min(initial=np.inf))
    return least
