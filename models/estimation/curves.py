"""Pump curves, read and reshaped as EPANET understands them."""

from math import log

import numpy as np

from ..hydraulics.network import Curve


def full_curve(curve: Curve) -> Curve:
    """The three points that EPANET makes of a curve with one."""
    if len(curve) != 1:
        return curve
    ((flow, head),) = curve
    return ((0.0, 1.33334 * head), (flow, head), (2 * flow, 0.0))


def head_m(curve: Curve, flow_m3s: float, speed: float = 1.0) -> float:
    points, flow = full_curve(curve), max(flow_m3s, 0.0) / speed
    if len(points) == 3 and points[0][0] == 0:
        (_, shutoff), (q1, h1), (q2, h2) = points
        exponent = log((shutoff - h2) / (shutoff - h1)) / log(q2 / q1)
        return float(speed**2 * (shutoff - (shutoff - h1) * (flow / q1) ** exponent))
    after = int(np.clip(np.searchsorted([q for q, _ in points], flow), 1, len(points) - 1))
    (q1, h1), (q2, h2) = points[after - 1 : after + 1]
    return speed**2 * (h1 + (h2 - h1) * (flow - q1) / (q2 - q1))


def rated_flow_m3s(curve: Curve) -> float:
    """A flow from the middle of the curve; 0 for a pump that has none."""
    return curve[len(curve) // 2][0] if curve else 0.0


def reshaped(curve: Curve, factor: float, steepness: float = 1.0, about_m3s: float = 0.0) -> Curve:
    """All heads times `factor`, after turning the curve about its point at one flow."""
    pivot = head_m(curve, about_m3s)
    return tuple(
        (flow, factor * (pivot + steepness * (head - pivot))) for flow, head in full_curve(curve)
    )
