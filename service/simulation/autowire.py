"""A device and tags for a site that commands nothing yet, so that it can still be simulated."""

from collections.abc import Iterator

from ..site.devices import DeviceTable, TagTable
from ..site.signals import SIGNALS, Signal
from ..site.site import Site

DEVICE = "plc"
COMMANDS = ("pump.run_command", "valve.open_command")
_UNITS = {"level": "m", "pressure": "m", "flow": "L/s", "power": "kW", "speed": "%"}


def wired(site: Site) -> Site:
    """One Modbus unit, its registers packed without gaps so that few reads fetch them all."""
    if any(tag.signal in COMMANDS for tag in site.config.tags.values()):
        return site
    tags, register = {}, 0
    for signal, element in dict.fromkeys(_signals(site)):
        unit = _UNITS.get(SIGNALS[signal].quantity)
        tags[f"{element}.{signal}" if element else signal] = TagTable(
            device=DEVICE,
            address=f"holding:{register}",
            type="float32" if unit else "uint16",
            signal=signal,
            element=element,
            unit=unit,
        )
        register += 2 if unit else 1
    device = DeviceTable(protocol="modbus-tcp", host="127.0.0.1", port=0, address_base=0)
    return site.with_config(devices={DEVICE: device}, tags=tags)


def _signals(site: Site) -> Iterator[tuple[Signal, str | None]]:
    network, config = site.network, site.config
    yield from (("tank.level", tank) for tank in network.tanks)
    for pump in network.pumps:
        yield from (("pump.running", pump), ("pump.flow", pump), ("pump.power", pump))
        yield from (("pump.suction_pressure", pump), ("pump.discharge_pressure", pump))
        if pump not in site.pumps:
            yield "pump.speed", pump
    for pump, rules in site.pumps.items():
        yield from (("pump.fault", pump), ("pump.remote", pump), ("pump.run_command", pump))
        if (rules.min_speed, rules.max_speed) != (1, 1):
            yield from (("pump.speed", pump), ("pump.speed_command", pump))
    for valve in site.valves:
        yield from (("valve.open", valve), ("valve.remote", valve), ("link.flow", valve))
        yield "valve.open_command", valve
    for control in network.controls:
        if control.link not in network.pumps and network.links[control.link].kind != "check":
            yield "valve.open", control.link
    yield from (("link.flow", link) for link in config.flows if link not in network.pumps)
    yield from (("station.heartbeat", station) for station in site.stations)
    yield from (("junction.pressure", t.hold_at) for t in config.dispatch.values() if t.hold_at)
    if works := config.works:
        for name in works.filters:
            yield from (("filter.washing", name), ("filter.wash_request", name))
        if works.filters:
            yield "device.heartbeat", None
        if works.flow_link:
            yield "link.flow", works.flow_link
    yield "site.alarm_summary", None
