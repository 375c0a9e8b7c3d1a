"""A site's stand-in for a simulation: the same rules, cut off from everything real."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ...models.files.toml import read_toml
from ..site.base import site_path
from ..site.site import Site
from ..site.storage import InfluxTable, StorageTable
from ..site.web import WebTable

BUNDLED_TOWN = Path(__file__).parents[1] / "examples" / "town" / "town.toml"

_REPLACED = ("devices", "tags", "control", "alarms", "storage", "web", "forecast", "simulation")


def stand_in(
    site: Site, folder: Path, ports: Mapping[str, int] | None = None, influx_url: str | None = None
) -> Site:
    """Every device is on loopback and every file in `folder`; there is no webhook."""
    config = site.config
    influxdb = InfluxTable.model_validate({"url": influx_url, "version": 1}) if influx_url else None
    kept = config.storage.model_dump(exclude={"directory", "influxdb"}, exclude_unset=True)
    history = tuple(entry for entry in config.forecast.history if entry.csv)
    return site.with_config(
        mode="auto",
        name=site.name,
        devices={
            n: each.on_loopback((ports or {}).get(n, 0)) for n, each in config.devices.items()
        },
        control=config.control.model_copy(
            update={
                "cycle_seconds": config.simulation.step_seconds,
                "overrides": folder / "overrides.toml",
            }
        ),
        alarms=config.alarms.model_copy(update={"webhook_url_env": None}),
        storage=StorageTable(directory=folder / "data", influxdb=influxdb, **kept),
        web=WebTable(port=0),
        forecast=config.forecast.model_copy(update={"history": history}),
    )


def write_site_file(site: Site, folder: Path) -> Path:
    """For a stand-in, so that `report` and `calibrate` find the journal that it kept."""
    keys: dict[str, Any] = read_toml(site.path)
    changed = site.config.model_dump(mode="json", include=set(_REPLACED), exclude_defaults=True)
    keys |= {name: changed.get(name, {}) for name in _REPLACED}
    keys |= {"mode": "auto", "name": site.name, "timezone": site.config.timezone}
    keys.pop("tags_csv", None)  # its tags are among the others now
    keys["model"] = "model.inp"
    keys["control"].pop("overrides", None)
    keys["storage"].pop("influxdb", None)
    keys["storage"]["directory"] = "data"
    for meter in (keys.get("tariff", {}), *keys.get("meters", {}).values()):
        if market := meter.get("day_ahead"):
            market["file"] = str(site_path(site.path.parent, market["file"]).absolute())
    (folder / "model.inp").write_text(site.network.text, encoding="utf-8")
    path = folder / "site.toml"
    heading = "# A simulated site. Its devices are those of `pumpwright plant`.\n"
    path.write_text(heading + tomli_w.dumps(keys), encoding="utf-8")
    return path
