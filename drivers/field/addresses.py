"""Addresses as engineers write them."""

import base64
import re
import uuid
from typing import Literal, cast

from .spec import Area, Node, Register

_AREAS: dict[str, Area] = {
    **dict.fromkeys(("coil", "co", "0x"), "coil"),
    **dict.fromkeys(("discrete", "di", "1x"), "discrete"),
    **dict.fromkeys(("input", "ir", "3x"), "input"),
    **dict.fromkeys(("holding", "hr", "4x"), "holding"),
}
_NAMED = re.compile(r"([a-z]+|[0134]x)[ :]*(\d{1,6})(?:\.(\d{1,2}))?", re.ASCII)
_MODICON = re.compile(r"([0134])(\d{4,5})(?:\.(\d{1,2}))?", re.ASCII)
_NODE = re.compile(r"(?:nsu=(.+?);|ns=(\d{1,5});)?([sigb])=(.+)", re.ASCII)


def parse_register(text: str, base: int) -> Register:
    """`holding:100` or `holding:100.3`, counted from `base`; or `40101`. Raises ValueError."""
    plain = text.strip().lower()
    if found := _MODICON.fullmatch(plain):
        if base != 1:
            raise ValueError(
                f"{text!r} is a Modicon reference, which counts from 1, but the device has"
                " address_base = 0; write it as 'holding:100' or set address_base = 1"
            )
        area = _AREAS[f"{found[1]}x"]
    elif (found := _NAMED.fullmatch(plain)) and found[1] in _AREAS:
        area = _AREAS[found[1]]
    else:
        raise ValueError(
            f"{text!r} is not a Modbus address; write coil:N, discrete:N, input:N or holding:N,"
            " holding:N.B for a bit, or a reference such as 40001"
        )
    offset, bit = int(found[2]) - base, None if found[3] is None else int(found[3])
    if not 0 <= offset <= 0xFFFF:
        raise ValueError(f"{text!r} is out of range; use {base} to {0xFFFF + base}")
    if bit is not None and (bit > 15 or area in ("coil", "discrete")):
        raise ValueError(f"{text!r} names no bit; only registers have bits, 0 to 15")
    return Register(area, offset, bit)


def parse_node(text: str, namespace: str | None) -> Node:
    """`nsu=URI;s=Name`, `ns=3;i=7`, or `s=Name` in `namespace`. Raises ValueError."""
    found = _NODE.fullmatch(text.strip())
    if not found:
        raise ValueError(
            f"{text!r} is not an OPC UA node; write s=Name or i=1234, with nsu=URI; in front"
            " unless the device names its namespace"
        )
    uri, index, kind, identifier = found.groups()
    where = uri or (int(index) if index else namespace)
    if where is None:
        raise ValueError(f"{text!r} has no namespace; put nsu=URI; in front or set the device's")
    try:
        if kind == "i" and not 0 <= int(identifier) < 2**32:
            raise ValueError
        if kind == "g":
            uuid.UUID(identifier)
        if kind == "b":
            base64.b64decode(identifier, validate=True)
    except ValueError:
        wanted = {"i": "a whole number", "g": "a GUID", "b": "base64"}[kind]
        raise ValueError(f"{text!r} is not an OPC UA node; after {kind}= comes {wanted}") from None
    return Node(where, cast("Literal['s', 'i', 'g', 'b']", kind), identifier)
