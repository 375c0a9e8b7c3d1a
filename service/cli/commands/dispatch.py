"""pumpwright dispatch"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..output import LIMITS_MISSED, JsonOption, check_writable, print_json, print_table, say

if TYPE_CHECKING:
    from ....models.stations.dispatch import Dispatch, StationPump


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A station file, or a site file.")],
    flow_m3h: Annotated[float | None, typer.Option(help="The station's total flow.")] = None,
    head_m: Annotated[float | None, typer.Option(help="The head that it has to add.")] = None,
    station: Annotated[str | None, typer.Option(help="Which station of a site.")] = None,
    chart: Annotated[
        Path | None, typer.Option(help="Draw the efficiency map: .png, .svg or .pdf.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Choose a station's pumps and speeds for the least power.

    Without a flow and a head, it shows the curves that it fitted.
    """
    from ....models.stations.dispatch import dispatch, efficiency_map
    from ...engineering.station_file import load_station

    if (flow_m3h is None) != (head_m is None):
        raise typer.BadParameter("give both --flow-m3h and --head-m, or neither")
    if not all(0 < value < 1e7 for value in (flow_m3h, head_m) if value is not None):
        raise typer.BadParameter("the flow and the head must be above 0 and below 10 million")
    check_writable(chart, file)
    pumps = load_station(file, station)
    best = dispatch(pumps, flow_m3h / 3600, head_m) if flow_m3h and head_m else None
    if chart is not None:
        from ...engineering.charts import draw_map

        draw_map(efficiency_map(pumps), best, chart)
    if as_json:
        print_json({**(_duty(best) if best else {}), "curves": _curves(pumps)})
    else:
        _show(pumps, best)
    if best is not None and not best.met:
        raise typer.Exit(LIMITS_MISSED)


def _curves(pumps: Mapping[str, "StationPump"]) -> dict[str, dict[str, float]]:
    return {
        name: {
            "shutoff_head_m": pump.curves.shutoff_head_m,
            "runout_flow_m3h": pump.curves.runout_m3s * 3600,
            "exponent": pump.curves.exponent,
            "shutoff_power_kw": pump.curves.idle_kw,
            "kw_per_m3h": pump.curves.kw_per_m3s / 3600,
            "head_error_percent": pump.curves.head_error_percent,
            "power_error_percent": pump.curves.power_error_percent,
        }
        for name, pump in pumps.items()
    }


def _duty(best: "Dispatch") -> dict[str, Any]:
    return {
        "feasible": best.met,
        "flow_m3h": best.flow_m3s * 3600,
        "head_m": best.head_m,
        "power_kw": best.power_kw,
        "efficiency_percent": 100 * best.efficiency,
        "running": {
            name: {"speed": duty.speed, "flow_m3h": duty.flow_m3s * 3600, "power_kw": duty.power_kw}
            for name, duty in best.running.items()
        },
    }


def _show(pumps: Mapping[str, "StationPump"], best: "Dispatch | None") -> None:
    print_table(
        ("Pump", "H0 m", "Q0 m³/h", "γ", "a kW", "b kW per m³/h", "Head fit %", "Power fit %"),
        (
            (
                name,
                *(f"{v:.4g}" for v in list(c.values())[:5]),
                *(f"{v:.1f}" for v in list(c.values())[5:]),
            )
            for name, c in _curves(pumps).items()
        ),
        "Fitted curves, and their worst error",
    )
    if best is None:
        return
    if not best.running:
        spans = ("{} {:.1f} to {:.1f} m".format(n, *p.head_range_m()) for n, p in pumps.items())
        say(f"No pump can work against {best.head_m:g} m. Their heads: {', '.join(spans)}.")
        return
    print_table(
        ("Pump", "Speed %", "Flow m³/h", "Power kW"),
        (
            (name, f"{100 * d.speed:.1f}", f"{3600 * d.flow_m3s:.1f}", f"{d.power_kw:.2f}")
            for name, d in best.running.items()
        ),
        "Run" if best.met else "No set of pumps gives that flow at that head. The nearest",
    )
    say(
        f"{3600 * best.flow_m3s:.1f} m³/h at {best.head_m:g} m for {best.power_kw:.2f} kW, "
        f"{best.efficiency:.1%} efficient."
    )
