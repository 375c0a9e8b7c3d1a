"""The sizes and ranges of the types a tag can have."""

import math
import struct

from .device import RefusedError
from .spec import DataType

FORMATS: dict[DataType, str] = {
    "bool": "H",  # when it fills a register
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
WORDS = {type_: struct.calcsize(">" + code) // 2 for type_, code in FORMATS.items()}


def _limits(type_: DataType) -> tuple[float, float]:
    span = 2 ** (16 * WORDS[type_])
    if type_.startswith("float"):
        return (-3.4e38, 3.4e38) if type_ == "float32" else (-1.7e308, 1.7e308)
    if type_ == "bool":
        return 0, 1
    return (0, span - 1) if type_.startswith("u") else (-span // 2, span // 2 - 1)


LIMITS = {type_: _limits(type_) for type_ in FORMATS}


def fit(raw: float, type_: DataType) -> float:
    """The nearest number of that type. Raises RefusedError where it would wrap round."""
    low, high = LIMITS[type_]
    nearest = raw if type_.startswith("float") or not math.isfinite(raw) else round(raw)
    if not low <= nearest <= high:
        raise RefusedError(f"{raw:g} does not fit a {type_}")
    return nearest


def saturate(raw: float, type_: DataType) -> float:
    """As an instrument reports it: held at the ends of its range, and at the top when broken."""
    low, high = LIMITS[type_]
    whole = isinstance(high, int)
    if low <= raw <= high:
        return round(raw) if whole else raw
    if math.isnan(raw):
        return 0 if type_ == "bool" else high if whole else raw
    return low if raw < low else high
