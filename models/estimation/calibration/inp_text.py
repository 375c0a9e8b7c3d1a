"""Changes a model in its own text, so that its units, comments and order all stay."""

import re
from collections.abc import Iterator, Mapping
from itertools import count

from ...hydraulics.network import Curve

_FOOT, _GALLON = 0.3048, 3.785411784e-3
_US_FLOWS = {
    "CFS": _FOOT**3,
    "GPM": _GALLON / 60,
    "MGD": 1e6 * _GALLON / 86_400,
    "IMGD": 4546.09 / 86_400,
    "AFD": 43_560 * _FOOT**3 / 86_400,
}
_SI_FLOWS = {
    "LPS": 1e-3,
    "LPM": 1e-3 / 60,
    "MLD": 1 / 86.4,
    "CMH": 1 / 3600,
    "CMD": 1 / 86_400,
    "CMS": 1.0,
}
_WORD = re.compile(r'"[^"]*"|\S+')


class ModelText:
    def __init__(self, text: str) -> None:
        self._lines = text.split("\n")
        self._added: dict[str, list[str]] = {"CURVES": [], "ENERGY": []}
        self._curve_names = {words[0].casefold() for _, words in self._rows("CURVES")}
        units = [
            w[1].upper() for _, w in self._rows("OPTIONS") if w[0].upper()[:4] == "UNIT" and w[1:]
        ]
        unit = units[-1].replace("SI", "LPS") if units else "GPM"
        self._flow_m3s = (_US_FLOWS | _SI_FLOWS)[unit]
        self._length_m = _FOOT if unit in _US_FLOWS else 1.0

    def link_tags(self) -> dict[str, str]:
        return {w[1]: w[2] for _, w in self._rows("TAGS") if w[0].upper() == "LINK" and w[2:]}

    def scale_roughness(self, factors: Mapping[str, float]) -> None:
        for number, words in self._rows("PIPES"):
            if words[0] in factors and words[5:]:
                self._replace(number, 5, f"{float(words[5]) * factors[words[0]]:.5g}")

    def set_head_curve(self, pump: str, curve: Curve) -> None:
        number, position, _ = self._pump_value(pump, "HEAD")
        points = [(flow, head / self._length_m) for flow, head in curve]
        self._replace(number, position, self._add_curve(f"PUMP: {pump}", "head", points))

    def scale_power(self, pump: str, factor: float) -> None:
        number, position, value = self._pump_value(pump, "POWE")
        self._replace(number, position, f"{float(value) * factor:.5g}")

    def set_efficiency_curve(self, pump: str, curve: Curve) -> None:
        points = [(flow, 100 * efficiency) for flow, efficiency in curve]
        name = self._add_curve(f"EFFICIENCY: {pump}", "effic", points)
        for number, words in self._rows("ENERGY"):
            if (
                words[0].upper() == "PUMP"
                and words[1:2] == [pump]
                and words[2].upper()[:4] == "EFFI"
            ):
                self._lines[number] = f";{self._lines[number]}"
        quoted = f'"{pump}"' if " " in pump else pump
        self._added["ENERGY"].append(f" Pump {quoted} Efficiency {name}")

    def text(self) -> str:
        """What is new comes in sections of its own, at the end."""
        ends = (n for n, line in enumerate(self._lines) if line.strip().upper().startswith("[END]"))
        end = next(ends, len(self._lines))
        added = [
            line for name, new in self._added.items() if new for line in (f"[{name}]", *new, "")
        ]
        return "\n".join([*self._lines[:end], *added, *self._lines[end:]])

    def _rows(self, section: str) -> Iterator[tuple[int, list[str]]]:
        inside = False
        for number, line in enumerate(self._lines):
            words = [word.strip('"') for word in _WORD.findall(line.partition(";")[0])]
            if words and words[0].startswith("["):
                inside = words[0].upper().startswith(f"[{section}")
            elif words and inside:
                yield number, words

    def _replace(self, number: int, position: int, new: str) -> None:
        line = self._lines[number]
        word = list(_WORD.finditer(line.partition(";")[0]))[position]
        self._lines[number] = line[: word.start()] + new + line[word.end() :]

    def _pump_value(self, pump: str, keyword: str) -> tuple[int, int, str]:
        number, words = next(row for row in self._rows("PUMPS") if row[1][0] == pump)
        at = next(i for i in range(3, len(words), 2) if words[i].upper().startswith(keyword))
        return number, at + 1, words[at + 1]

    def _add_curve(self, title: str, stem: str, points: list[tuple[float, float]]) -> str:
        name = next(n for k in count(1) if (n := f"fitted-{stem}-{k}") not in self._curve_names)
        self._curve_names.add(name)
        self._added["CURVES"] += [
            f";{title}, calibrated",
            *(f" {name} {flow / self._flow_m3s:.8g} {value:.8g}" for flow, value in points),
        ]
        return name
