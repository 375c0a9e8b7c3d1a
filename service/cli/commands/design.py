"""pumpwright design"""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..output import LIMITS_MISSED, JsonOption, complain, print_json, print_table, say

if TYPE_CHECKING:
    from ....models.design.selection import Design, Operation


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Catalogue, demand and economics.")],
    runners_up: Annotated[int, typer.Option(min=0, max=100, help="How many to list.")] = 4,
    as_json: JsonOption = False,
) -> None:
    """Choose the pumps to buy for the least annual cost."""
    from ....models.design.selection import assess, best_designs
    from ...engineering.design_file import load_study

    study = load_study(file)
    designs = best_designs(study.catalogue, study.brief, runners_up + 1)
    installed = assess(study.installed, study.brief) if study.installed else None
    if study.installed and installed is None:
        complain("the installed station cannot meet every period, so it has no cost", "warning")
    if as_json:
        print_json(
            {
                "feasible": bool(designs),
                "best": _plain(designs[0]) if designs else None,
                "runners_up": [_plain(design) for design in designs[1:]],
                "installed": _plain(installed) if installed else None,
            }
        )
    elif designs:
        _show(designs, installed)
    if not designs:
        brief = study.brief
        peak = max(period.flow_m3s for period in brief.periods)
        complain(
            f"no station of up to {brief.max_pumps} pumps, {brief.standby} of them standing by, "
            f"meets every period; the peak is {peak * 3600:.0f} m³/h at {brief.head_m(peak):.1f} "
            "m. Raise max_pumps, or add types for these flows and heads."
        )
        raise typer.Exit(LIMITS_MISSED)


def _plain(design: "Design") -> dict[str, Any]:
    return {
        "pumps": design.counts,
        "investment": design.investment,
        "annual_capital": design.capital,
        "annual_energy_cost": design.energy_cost,
        "annual_total": design.total,
        "operation": [
            {
                "period": each.period,
                "flow_m3h": each.flow_m3s * 3600,
                "head_m": each.head_m,
                "running": [{"type": name, "flow_m3h": flow * 3600} for name, flow in each.pumps],
                "bypassed_m3h": each.bypassed_m3s * 3600,
                "power_kw": each.power_kw,
                "energy_kwh": each.energy_kwh,
                "cost": each.cost,
            }
            for each in design.operation
        ],
    }


def _show(designs: list["Design"], installed: "Design | None") -> None:
    best = designs[0]
    decimals = 0 if best.total >= 1000 else 4

    def money(*amounts: float) -> list[str]:
        return [f"{amount:,.{decimals}f}" for amount in amounts]

    rows = [(str(rank), design) for rank, design in enumerate(designs, 1)]
    rows += [("installed", installed)] if installed else []
    print_table(
        ("", "Pumps", "Investment", "Capital a year", "Energy a year", "Total", "Over the best"),
        (
            (
                rank,
                " + ".join(f"{count} × {name}" for name, count in d.counts.items()),
                *money(d.investment, d.capital, d.energy_cost, d.total, d.total - best.total),
            )
            for rank, d in rows
        ),
    )
    print_table(
        ("Period", "Flow m³/h", "Head m", "Running, m³/h each", "Power kW", "Cost"),
        (
            (
                each.period,
                f"{each.flow_m3s * 3600:.0f}",
                f"{each.head_m:.1f}",
                _running(each),
                f"{each.power_kw:.1f}",
                *money(each.cost),
            )
            for each in best.operation
        ),
        "How the best is run",
    )
    if installed and installed.total > 0:
        saving = 1 - best.total / installed.total
        less = "less" if saving >= 0 else "more"
        say(f"The best costs {abs(saving):.1%} {less} a year than the installed station.")


def _running(operation: "Operation") -> str:
    alike = Counter((name, round(flow * 3600)) for name, flow in operation.pumps)
    parts = [f"{count} × {name} at {flow}" for (name, flow), count in alike.items()]
    if operation.bypassed_m3s:
        parts.append(f"{operation.bypassed_m3s * 3600:.0f} bypassed")
    return ", ".join(parts)
