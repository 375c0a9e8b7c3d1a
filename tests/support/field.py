"""Devices written as in a site file, served on loopback and polled."""

from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path

from pumpwright.drivers.field.poller import Poller
from pumpwright.drivers.servers.servers import Servers
from pumpwright.service.clock import ManualClock
from pumpwright.service.site.devices import DeviceTable, TagTable
from pumpwright.service.site.wiring import device_specs, wiring_findings

START = datetime(2026, 1, 5, tzinfo=UTC)
TCP = {"protocol": "modbus-tcp", "host": "127.0.0.1", "port": 0, "address_base": 0}
RTU_OVER_TCP = TCP | {"protocol": "modbus-rtu-over-tcp"}
OPCUA = {
    "protocol": "opcua",
    "url": "opc.tcp://127.0.0.1:0",
    "security": "none",
    "namespace": "urn:works",
}
PROTOCOLS = {"tcp": TCP, "rtu-over-tcp": RTU_OVER_TCP, "opcua": OPCUA}


def station_tags(device, keys):
    """A level, a flow, a state and two commands, named after their device."""
    tags = {
        "level": ("holding:0", "tank.level", {"type": "float32", "unit": "m", "min": 0, "max": 8}),
        "flow": ("holding:100", "pump.flow", {"type": "float32", "unit": "L/s"}),
        "running": ("discrete:3", "pump.running", {}),
        "run": ("coil:0", "pump.run_command", {}),
        "speed": (
            "holding:200",
            "pump.speed_command",
            {"type": "uint16", "unit": "%", "scale": 0.1, "min": 0, "max": 100},
        ),
    }
    return {
        f"{device}.{name}": {
            "device": device,
            "address": f"s={name}" if keys["protocol"] == "opcua" else address,
            "signal": signal,
            "element": device,
            **more,
        }
        for name, (address, signal, more) in tags.items()
    }


def specs(devices, tags=None):
    if tags is None:
        tags = {k: v for name, keys in devices.items() for k, v in station_tags(name, keys).items()}
    devices = {name: DeviceTable.model_validate(keys) for name, keys in devices.items()}
    tags = {name: TagTable.model_validate(keys) for name, keys in tags.items()}
    assert not [finding for finding in wiring_findings(devices, tags, {}) if not finding.warning]
    return device_specs(devices, tags, Path("site.toml"))


def at_port(keys, port):
    return keys | ({"url": f"opc.tcp://127.0.0.1:{port}"} if "url" in keys else {"port": port})


@asynccontextmanager
async def polling(devices, tags=None, clock=None):
    poller = Poller(specs(devices, tags), clock or ManualClock(START))
    try:
        yield poller
    finally:
        await poller.close()


@asynccontextmanager
async def served(devices, tags=None, clock=None):
    """The servers, and a poller that is pointed at them."""
    async with Servers(specs(devices, tags)) as servers:
        pointed = {name: at_port(keys, servers.ports[name]) for name, keys in devices.items()}
        async with polling(pointed, tags, clock) as poller:
            yield servers, poller
