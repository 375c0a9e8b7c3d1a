"""`pumpwright plant`."""

from pathlib import Path
from typing import Annotated

import typer

from ..output import SeedOption
from ..plant_options import (
    DemandError,
    PumpWear,
    ScenarioOption,
    SensorNoise,
    a_number,
    with_errors,
)


def command(
    site: Annotated[
        Path | None,
        typer.Argument(metavar="[SITE]", help="The site file. Without one, the example town."),
    ] = None,
    speed: Annotated[
        float,
        typer.Option(min=1, max=3600, callback=a_number, help="Plant seconds in a real second."),
    ] = 1,
    seed: SeedOption = 0,
    scenario: ScenarioOption = None,
    demand_error: DemandError = None,
    pump_wear: PumpWear = None,
    sensor_noise: SensorNoise = None,
) -> None:
    """Serve a simulated plant on this computer, at the site's ports.

    Its PLCs obey `pumpwright run` while the heartbeat lives, and otherwise hold the levels by
    themselves. It runs until Ctrl-C.
    """
    import asyncio

    from ...simulation.chance import chosen_scenario
    from ...simulation.live import run_plant
    from ...simulation.stand_in import BUNDLED_TOWN
    from ...site.load import load_site
    from ..plant_log import PlantLog

    loaded = with_errors(load_site(site or BUNDLED_TOWN), demand_error, pump_wear, sensor_noise)
    log = PlantLog(loaded)
    faults = chosen_scenario(scenario, loaded, 7, seed)
    asyncio.run(run_plant(loaded, speed, seed, faults, log.listening, log.scanned))
