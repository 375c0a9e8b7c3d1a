"""A step schedule and a station's efficiency map, as pictures."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...models.errors import InputError
from ...models.series import Floats
from ...models.stations.dispatch import Dispatch, EfficiencyMap
from ...models.steps import StepSchedule

FORMATS = (".png", ".svg", ".pdf")
_BLUE, _GREY = "#1f5f8b", "#8a949c"


def draw_steps(demand: Floats, schedule: StepSchedule, path: Path) -> None:
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    rates, store = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    hours = np.linspace(0, 24, len(demand) + 1)
    rates.stairs(demand, hours, fill=True, color=_GREY, alpha=0.4, label="Demand")
    rates.stairs(schedule.delivery, hours, baseline=None, color=_BLUE, lw=2, label="Delivery")
    rates.set(ylabel="Flow", title=f"Regulating volume: {schedule.volume_percent:.2f}% of the day")
    rates.legend(frameon=False)
    store.fill_between(
        hours, 100 * np.array(schedule.stored) / demand.sum(), color=_BLUE, alpha=0.4
    )
    store.set(xlabel="Hour", ylabel="In store, % of the day", xlim=(0, 24), xticks=range(0, 25, 3))
    store.set_ylim(bottom=0)
    _save(figure, path)


def draw_map(chart: EfficiencyMap, duty: Dispatch | None, path: Path) -> None:
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    axes = figure.subplots()
    flows, percent = 3600 * chart.flows_m3s, 100 * chart.efficiency
    best = np.nanmax(percent, initial=0)
    shades = axes.pcolormesh(
        flows, chart.heads_m, percent, cmap="YlGnBu", vmin=best - 25, vmax=best, rasterized=True
    )
    figure.colorbar(shades, label="Efficiency at the best dispatch, %", extend="min")
    counts = np.ma.masked_where(np.isnan(percent), chart.pumps_running)
    levels = np.arange(1.5, chart.pumps_running.max())
    if len(levels):
        axes.contour(flows, chart.heads_m, counts, levels, colors="white", linewidths=0.8)
    if duty is not None:
        axes.plot(3600 * duty.flow_m3s, duty.head_m, "o", color="#d9480f", mec="white", ms=9)
    axes.set(xlabel="Flow, m³/h", ylabel="Head, m", title="At each white line, one more pump runs")
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(path, "", "this is not a kind of picture", "End it in .png, .svg or .pdf.")
    figure.savefig(path, dpi=130)
