"""Writes the first site file for a model."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from ...models.errors import InputError
from ...models.files.toml import quote, quote_key
from ...models.hydraulics.influence import feeds
from ...models.hydraulics.network import Network, load_network
from ..site.load import site_from_text
from ..site.stations import group_stations
from . import first_limits as limits
from .survey import DAY, survey, tied_links

LARGE_NETWORK = 2000  # junctions, from which a finer step would make plans slow
USUAL_PRICE = 0.16
# An example of a three-rate tariff, as multiples of the day rate.
PERIODS = (
    ("night", "23:00", "07:00", 0.5),
    ("peak", "16:00", "20:00", 2.0),
    ("day", "07:00", "23:00", 1.0),
)


@dataclass(frozen=True)
class _Entry:
    table: str
    name: str
    comment: str
    keys: limits.Exceptions


def first_site(model: Path, site_file: Path) -> tuple[str, list[str]]:
    """The file's text, and what its reader should look at first. Raises InputError."""
    network = load_network(model)
    step_s = min(network.hydraulic_step_s, 900 if len(network.junctions) > LARGE_NETWORK else 300)
    step_minutes = max(step_s // 60, 1)
    effects = feeds(network, network.pumps)
    planned = [pump for pump in network.pumps if effects[pump].fills]
    # A regulating valve has a setting to keep, which a plan of open and shut would lose.
    valves = {
        link: pump
        for link, pump in tied_links(network, planned).items()
        if network.links[link].kind in ("pipe", "tcv")
    }
    own = survey(network, [*planned, *valves], 2 * DAY, step_minutes * 60)
    if not own.solved_s:
        remedy = "Correct the model so that it runs in EPANET."
        raise InputError(model, "", "EPANET cannot solve it even at its start", remedy)

    entries = []
    for pump in network.pumps:
        keys: limits.Exceptions = {"planned": (False, "it fills no tank, so it must follow demand")}
        if pump in planned:
            keys = limits.wear_exceptions(own.settings[pump])
        entries.append(_Entry("pumps", pump, "", keys))
    for valve, pump in valves.items():
        comment = f"The model switches it together with pump {pump}, so it is planned too."
        entries.append(
            _Entry("valves", valve, comment, limits.wear_exceptions(own.settings[valve]))
        )
    for name, tank in network.tanks.items():
        comment = f"From {tank.min_level_m:.2f} to {tank.max_level_m:.2f} m."
        keys = limits.tank_exceptions(tank, own.times, own.levels_m[name])
        entries.append(_Entry("tanks", name, comment, keys))
    entries = [entry for entry in entries if entry.keys or entry.table == "valves"]

    min_pressure, low_nodes = limits.pressure_limits(own)
    periods = _example_periods(network)
    templates = Environment(
        loader=PackageLoader(__package__, ""),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters.update(key=quote_key, value=_toml, comment=_one_line)
    text = templates.get_template("site.toml.j2").render(
        model=_written_path(model, site_file),
        name=_one_line(model.stem)[:100],
        network=network,
        constant_power=any(not pump.head_curve for pump in network.pumps.values()),
        step_minutes=step_minutes,
        periods=periods,
        limits=limits,
        entries=entries,
        stations=group_stations(network, [*planned, *valves], {}),
        min_pressure=min_pressure,
        low_nodes=low_nodes,
    )
    site_from_text(text, site_file)  # never hand over a file that does not load

    eased = sum(entry.table == "tanks" for entry in entries)
    notes = {
        "Its tariff is an EXAMPLE. Put in your own prices before you trust a saving.": periods,
        "It uses the prices in the model's [ENERGY] section.": not periods,
        "Set timezone: tariffs and demand follow local time.": True,
        f"Check the limits of the tanks that differ from the defaults ({eased}).": eased,
        "altitude_valve = true turns off a tank's high-high stop. Confirm it before auto.": any(
            "altitude_valve" in entry.keys for entry in entries
        ),
        "Some pumps fill no tank, and stay on their own controls.": len(planned) < len(effects),
        "No pump fills a tank, so there is nothing to plan.": not planned,
        "The model itself has negative pressures.": min(low_nodes.values(), default=0) < 0,
        "The model does not solve at every step of two days; pumpwright check says when.": (
            own.solved_s < 2 * DAY or own.unbalanced_s is not None
        ),
    }
    return text, [note for note, applies in notes.items() if applies]


def _example_periods(network: Network) -> list[Mapping[str, str | float]]:
    """None if the model has a tariff. Around its price, if it has just that."""
    prices = [network.price_per_kwh(pump, 0, DAY) for pump in network.pumps]
    if any(len(price.values) > 1 for price in prices):
        return []
    day_rate = max((price.values[0] for price in prices), default=0.0) or USUAL_PRICE
    return [
        {"name": name, "from": start, "to": end, "price": float(f"{day_rate * factor:.4g}")}
        for name, start, end, factor in PERIODS
    ]


def _written_path(model: Path, site_file: Path) -> str:
    """Relative while the two are close, so that they can be moved together."""
    model = model.parent.resolve() / model.name
    folder = site_file.parent.resolve()
    if not model.is_relative_to(folder.parent):
        return model.as_posix()
    return Path(os.path.relpath(model, folder)).as_posix()


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return quote(value) if isinstance(value, str) else str(value).lower()


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)
