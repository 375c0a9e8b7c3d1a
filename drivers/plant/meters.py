"""The plant's true consumption, from which it is billed."""

from array import array
from collections import Counter

from .plant import Plant

WASHES = ""  # the name under which the wash-water station's power is kept; no link can have it


class Meters:
    """An observer of the plant."""

    def __init__(self, plant: Plant) -> None:
        network = plant.setup.network
        self.edges_s = array("d", [plant.time_s])  # one more than there are steps
        self.power_kw = {name: array("d") for name in network.pumps}
        if plant.filters.filters:
            self.power_kw[WASHES] = array("d")
        self.pumped_m3 = dict.fromkeys(network.pumps, 0.0)
        self.drawn_m3 = dict.fromkeys(network.reservoirs, 0.0)
        self.starts: Counter[str] = Counter()
        self._running = {name for name in network.pumps if plant.plc.is_on(name)}

    def observe(self, plant: Plant, seconds: float) -> None:
        water = plant.water
        self.edges_s.append(plant.time_s + seconds)
        for pump, power_kw in water.power_kw.items():
            self.power_kw[pump].append(power_kw)
        if WASHES in self.power_kw:
            self.power_kw[WASHES].append(plant.filters.power_kw())
        running = {name for name in self.pumped_m3 if plant.plc.is_on(name)}
        for pump in running:
            self.pumped_m3[pump] += water.flow_m3s(pump) * seconds
            self.starts[pump] += pump not in self._running
        self._running = running
        for reservoir in self.drawn_m3:
            self.drawn_m3[reservoir] += max(-water.inflows_m3s[reservoir], 0.0) * seconds
