"""A variable-speed pump after Westerhoff and Scharaw, fitted to the maker's points.

At relative speed u, with x = Q/u: head H = H0·u²·(1 − (x/Q0)^γ) and power P = (a + b·x)·u³.
In the paper's symbols, H0 is α·Δp_S and Q0 is Q_S/β^(1/γ).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..hydraulics.network import Pump
from ..series import Floats

WATER_KN_M3 = 9.81

Points = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class PumpCurves:
    shutoff_head_m: float  # H0
    runout_m3s: float  # Q0
    exponent: float  # γ
    idle_kw: float  # a
    kw_per_m3s: float  # b
    end_m3s: float  # where the maker's curve ends, at full speed
    head_error_percent: float = 0.0  # the worst of the fit, against the greatest value given
    power_error_percent: float = 0.0

    def head_m(self, flow_m3s: float, speed: float) -> float:
        drop = float((flow_m3s / (speed * self.runout_m3s)) ** self.exponent)
        return self.shutoff_head_m * speed**2 * (1 - drop)

    def flow_m3s(self, head_m: float, speed: float) -> float:
        """Nothing flows against more than the shut-off head."""
        spare = max(1 - head_m / (self.shutoff_head_m * speed**2), 0.0)
        return float(speed * self.runout_m3s * spare ** (1 / self.exponent))

    def power_kw(self, flow_m3s: float, speed: float) -> float:
        return (self.idle_kw + self.kw_per_m3s * flow_m3s / speed) * speed**3

    def speeds(self, flows_m3s: Floats, head_m: float) -> Floats:
        """The speeds at which it gives these flows against a head."""
        # 1 = (u_H/u)² + (u_Q/u)^γ is convex and falling in log u, so Newton from below converges.
        for_head, for_flow = (head_m / self.shutoff_head_m) ** 0.5, flows_m3s / self.runout_m3s
        speeds = np.maximum(for_head, for_flow)
        for _ in range(6):
            lift, drop = (for_head / speeds) ** 2, (for_flow / speeds) ** self.exponent
            speeds = speeds * np.exp((lift + drop - 1) / (2 * lift + self.exponent * drop))
        return np.asarray(speeds)


def fit_curves(heads: Points, powers: Points) -> PumpCurves:
    """Least squares on (m³/s, m) and (m³/s, kW) at full speed. ValueError says what is amiss."""
    flow, head = np.array(heads, dtype=np.float64).reshape(-1, 2).T
    if len(set(flow)) < 3:
        raise ValueError("the head curve needs points at three flows or more")
    end = float(flow.max())
    shutoff, drop, exponent = _fit_head(flow / end, head)
    if drop <= 1e-6 * shutoff or shutoff <= 0:
        raise ValueError("the head must fall as the flow rises")
    at, power = np.array(powers, dtype=np.float64).reshape(-1, 2).T
    if len(set(at)) < 2:
        raise ValueError("the power curve needs points at two flows or more")
    slope, idle = (float(value) for value in np.polyfit(at, power, 1))
    if idle < 0:  # as from a few points near the duty; no pump gives power back at low flow
        slope, idle = float(at @ power / (at @ at)), 0.0
    if idle + slope * end <= 0:
        raise ValueError("a straight line through the powers falls below zero")
    head_miss = shutoff - drop * (flow / end) ** exponent - head
    runout = end * (shutoff / drop) ** (1 / exponent)
    return PumpCurves(
        shutoff_head_m=shutoff,
        runout_m3s=runout,
        exponent=exponent,
        idle_kw=idle,
        kw_per_m3s=slope,
        end_m3s=min(end, runout),
        head_error_percent=float(100 * np.abs(head_miss).max() / head.max()),
        power_error_percent=float(100 * np.abs(idle + slope * at - power).max() / power.max()),
    )


def curves_of(pump: Pump) -> PumpCurves:
    """Fitted to a model's pump, with the power taken over the middle of its curve."""
    heads = list(pump.head_curve)
    if not heads:
        raise ValueError("a pump of constant power has no head curve to fit")
    if len(heads) == 1:  # EPANET's own completion of a single duty point
        ((flow, head),) = heads
        heads = [(0.0, head * 4 / 3), (flow, head), (2 * flow, 0.0)]
    elif len(heads) == 2:
        heads.insert(1, ((heads[0][0] + heads[1][0]) / 2, (heads[0][1] + heads[1][1]) / 2))
    shape = fit_curves(heads, [(0.0, 1.0), (1.0, 1.0)])
    at, efficiencies = zip(*pump.efficiency_curve, strict=True)
    top = min(0.7 * shape.runout_m3s, shape.end_m3s)
    powers = [
        (q, WATER_KN_M3 * q * shape.head_m(q, 1) / max(np.interp(q, at, efficiencies), 0.01))
        for q in np.linspace(0.35 * top, top, 9).tolist()
    ]
    return fit_curves(heads, powers)


def _fit_head(flow: Floats, head: Floats) -> tuple[float, float, float]:
    """H = shutoff − drop·flow^γ is linear but for γ, which a narrowing grid finds."""
    low, high = 0.5, 8.0
    for _ in range(6):
        exponents = np.linspace(low, high, 41)
        basis = flow ** exponents[:, None]
        centred = basis - basis.mean(axis=1, keepdims=True)
        slopes = centred @ head / (centred**2).sum(axis=1)
        best = int(((head - head.mean() - slopes[:, None] * centred) ** 2).sum(axis=1).argmin())
        low, high = exponents[max(best - 1, 0)], exponents[min(best + 1, 40)]
    shutoff = head.mean() - slopes[best] * basis[best].mean()
    return float(shutoff), float(-slopes[best]), float(exponents[best])
