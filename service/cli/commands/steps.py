"""pumpwright steps"""

from pathlib import Path
from typing import Annotated

import typer

from ..output import (
    JsonOption,
    check_writable,
    complain,
    print_json,
    print_table,
    say,
    stdout_guarded,
)


def command(
    csv: Annotated[Path, typer.Argument(metavar="CSV", help="Rows of hour and demand.")],
    steps: Annotated[int, typer.Option(min=1, help="The most steps in a day.")] = 4,
    wrap: Annotated[bool, typer.Option("--wrap", help="Let a step run past midnight.")] = False,
    chart: Annotated[Path | None, typer.Option(help="Draw it: .png, .svg or .pdf.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the stepped delivery that needs the least storage."""
    from ....models.steps import best_steps
    from ...engineering.day_demand import read_day

    check_writable(chart, csv)
    demand = read_day(csv)
    with stdout_guarded():
        schedule = best_steps(demand.tolist(), steps, wrap=wrap)
    if chart is not None:
        from ...engineering.charts import draw_steps

        draw_steps(demand, schedule, chart)
    if not schedule.proven:
        complain("the search was cut short, so a better schedule may exist", "warning")
    hours = 24 / len(demand)
    if as_json:
        print_json(
            {
                "regulating_volume_percent": schedule.volume_percent,
                "regulating_volume": schedule.volume * hours,
                "proven_optimal": schedule.proven,
                "steps": [
                    {"start_hour": s.start * hours, "end_hour": s.end * hours, "rate": s.rate}
                    for s in schedule.steps
                ],
            }
        )
        return

    def clock(period: int) -> str:
        return "{:02}:{:02}".format(*divmod(round(period * hours * 60), 60))

    print_table(
        ("From", "To", "Delivery", "% of mean"),
        (
            (clock(s.start), clock(s.end), f"{s.rate:.5g}", f"{100 * s.rate / demand.mean():.1f}")
            for s in schedule.steps
        ),
    )
    say(
        f"Regulating volume: {schedule.volume_percent:.4f}% of the day's demand, or "
        f"{schedule.volume * hours:.5g} in the demand's unit times hours."
    )
    if schedule.proven:
        say(f"No delivery in at most {steps} step{'s' * (steps > 1)} needs less.")
