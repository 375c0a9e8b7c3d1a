"""What `pumpwright plant` prints."""

import sys
from collections.abc import Mapping
from urllib.parse import urlsplit

from ...drivers.plant.plant import Plant
from ..site.site import Site
from ..site.web import is_loopback
from .output import complain, say


class PlantLog:
    """A line whenever a station changes hands or a pump or valve switches."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._shown: dict[str, str] = {}

    def listening(self, ports: Mapping[str, int]) -> None:
        for name, port in ports.items():
            device = self._site.config.devices[name]
            say(f"{name}: {device.on_loopback().protocol} on 127.0.0.1:{port}")
            url = urlsplit(device.url or f"//{device.host or ''}:{device.port}")
            if not is_loopback(url.hostname or "") or url.port != port:
                problem = "the site file names another address, so `run` would not come here"
                complain(f"{name}: {problem}", "warning")
            elif device.url and (device.security != "none" or device.user):
                problem = 'this server is unsecured; `run` needs security = "none" and no user'
                complain(f"{name}: {problem}", "warning")
        say(f"To control it: pumpwright run {self._site.path}")
        sys.stdout.flush()

    def scanned(self, plant: Plant) -> None:
        for name, station in self._site.stations.items():
            by = "local" if plant.plc.obeying.isdisjoint(station.links) else "remote"
            on = ", ".join(link for link in station.links if plant.plc.is_on(link))
            state = f"{by} control, on: {on or 'nothing'}"
            if state != self._shown.get(name):
                self._shown[name] = state
                minutes, seconds = divmod(int(plant.time_s), 60)
                say(f"+{minutes // 60}:{minutes % 60:02}:{seconds:02}  {name}: {state}")
                sys.stdout.flush()
