"""An open EPANET project, in L/s and metres whatever the file's units."""

import ctypes
import locale
import os
import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
from epanet import toolkit as en

from ..errors import HydraulicError, InputError
from ..series import Floats

KW_PER_HP = 0.7457
MIN_TRIALS = 200  # real models are shipped with too few to balance every pump combination


@contextmanager
def solving() -> Iterator[None]:
    """Around toolkit runs: errors get a type, and callers test for what the warnings are about."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="WARNING")
        try:
            yield
        except Exception as error:
            if type(error) is not Exception:  # the toolkit raises nothing more specific
                raise
            raise HydraulicError(str(error)) from error


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    """EPANET cannot open accented paths, and reads numbers in the process's locale."""
    numeric = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        with tempfile.TemporaryDirectory(prefix="pumpwright-") as folder:
            yield Path(folder)
    finally:
        locale.setlocale(locale.LC_NUMERIC, numeric)


class Project:
    """Close it, or use it in `with`: the toolkit frees nothing by itself."""

    def __init__(self, text: str, path: Path, correct_power: bool = True) -> None:
        self.path = path
        self.handle: Any = en.createproject()
        with _scratch_folder() as folder:
            model = folder / "model.inp"
            model.write_text(text, encoding="utf-8")
            try:
                self._open(model, os.devnull)
            except HydraulicError as error:
                raise self._explain(model, text, error) from None
        p = self.handle
        en.setflowunits(p, en.LPS)
        en.setoption(p, en.PRESS_UNITS, en.METERS)
        en.setstatusreport(p, en.NO_REPORT)
        en.setreport(p, "MESSAGES NO")
        en.setoption(p, en.UNBALANCED, 10)
        en.setoption(p, en.TRIALS, max(MIN_TRIALS, en.getoption(p, en.TRIALS)))
        self.reindex()
        if correct_power:
            # In metric units EPANET 2.3.5 takes a constant-power pump's horsepower for kW.
            for index in self.links.values():
                if en.getlinktype(p, index) == en.PUMP and en.getpumptype(p, index) == en.CONST_HP:
                    kw = en.getlinkvalue(p, index, en.PUMP_POWER) * KW_PER_HP
                    en.setlinkvalue(p, index, en.PUMP_POWER, kw)

    def _open(self, model: Path, report: str) -> None:
        with solving():
            en.open(self.handle, str(model), report, "")
            en.openH(self.handle)  # which finds unconnected nodes and bad curves
            en.closeH(self.handle)

    def _explain(self, model: Path, text: str, error: HydraulicError) -> InputError:
        """Open the file again for EPANET's report, which alone says what is wrong and where."""
        report = model.with_suffix(".rpt")
        en.close(self.handle)
        try:
            self._open(model, str(report))
        except HydraulicError as again:
            error = again
        en.close(self.handle)
        self.close()
        written = report.read_text("utf-8", errors="replace") if report.exists() else ""
        found = re.search(r"Error \d+: *(.*?):? *\n(.*)", written)
        problem, culprit = found.groups() if found else (str(error), "")
        numbers = [
            number
            for number, line in enumerate(text.splitlines(), 1)
            if culprit.strip() and line.split() == culprit.split()
        ]
        remedy = "Correct the model so that it runs in EPANET."
        if re.search(r"\d,\d", culprit.partition(";")[0]):
            remedy = "EPANET needs a decimal point in numbers, not a comma."
        place = f"line {numbers[-1]}" if numbers else ""
        return InputError(self.path, place, f"EPANET refuses it: {problem}", remedy)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self.handle is not None:
            en.deleteproject(self.handle)
            self.handle = None

    def reindex(self) -> None:
        """Call after adding or deleting nodes or links."""
        p = self.handle
        nodes, links = (en.getcount(p, kind) for kind in (en.NODECOUNT, en.LINKCOUNT))
        self.node_names: list[str] = [en.getnodeid(p, i + 1) for i in range(nodes)]
        self.link_names: list[str] = [en.getlinkid(p, i + 1) for i in range(links)]
        self.nodes = {name: i for i, name in enumerate(self.node_names, 1)}
        self.links = {name: i for i, name in enumerate(self.link_names, 1)}
        self._node_buffer, self._node_view = _shared_array(nodes)
        self._link_buffer, self._link_view = _shared_array(links)

    def node(self, name: str, code: int) -> float:
        return float(en.getnodevalue(self.handle, self.nodes[name], code))

    def link(self, name: str, code: int) -> float:
        return float(en.getlinkvalue(self.handle, self.links[name], code))

    def node_values(self, code: int) -> Floats:
        """Of all nodes, by index less one. The next call overwrites the array."""
        en.getnodevalues(self.handle, code, self._node_buffer)
        return self._node_view

    def link_values(self, code: int) -> Floats:
        """Of all links, by index less one. The next call overwrites the array."""
        en.getlinkvalues(self.handle, code, self._link_buffer)
        return self._link_view

    def demands(self, junction: str) -> list[tuple[int, float, int]]:
        """Each demand's number, base in L/s and pattern, with the default pattern filled in."""
        p, node = self.handle, self.nodes[junction]
        default = int(en.getoption(p, en.DEMANDPATTERN))
        return [
            (k, en.getbasedemand(p, node, k), en.getdemandpattern(p, node, k) or default)
            for k in range(1, en.getnumdemands(p, node) + 1)
        ]

    def pattern_name(self, index: int) -> str | None:
        return str(en.getpatternid(self.handle, index)) if index else None

    def pattern(self, index: int) -> tuple[float, ...]:
        length = en.getpatternlen(self.handle, index)
        values = tuple(en.getpatternvalue(self.handle, index, k + 1) for k in range(length))
        return values or (1.0,)

    def set_pattern(self, index: int, values: Floats) -> None:
        buffer, view = _shared_array(len(values))
        view[:] = values
        en.setpattern(self.handle, index, buffer, len(values))

    def add_pattern(self, values: Floats) -> int:
        index = int(en.getcount(self.handle, en.PATCOUNT)) + 1
        en.addpattern(self.handle, f"pumpwright-{index}")
        self.set_pattern(index, values)
        return index

    def curve(self, index: int) -> tuple[tuple[float, float], ...]:
        length = en.getcurvelen(self.handle, index)
        points = (en.getcurvevalue(self.handle, index, k + 1) for k in range(length))
        return tuple((x, y) for x, y in points)

    def add_curve(self, points: Iterable[tuple[float, float]]) -> int:
        index = int(en.getcount(self.handle, en.CURVECOUNT)) + 1
        en.addcurve(self.handle, f"pumpwright-{index}")
        table = np.array(list(points))
        (xs, x_view), (ys, y_view) = _shared_array(len(table)), _shared_array(len(table))
        x_view[:], y_view[:] = table.T
        en.setcurve(self.handle, index, xs, ys, len(table))
        return index

    def coordinates(self) -> dict[str, tuple[float, float]]:
        found = {}
        for name, index in self.nodes.items():
            try:
                x, y = en.getcoord(self.handle, index)
            except Exception as error:
                if "254" not in str(error):  # "node with no coordinates"
                    raise
            else:
                found[name] = (x, y)
        return found

    def rule_links(self, rule: int) -> set[int]:
        p = self.handle
        _, thens, elses, _ = en.getrule(p, rule)
        return {en.getthenaction(p, rule, k + 1)[0] for k in range(thens)} | {
            en.getelseaction(p, rule, k + 1)[0] for k in range(elses)
        }

    def release(self, links: Iterable[str]) -> None:
        """Drop the controls, rules and speed patterns that would fight a schedule for these."""
        p = self.handle
        indices = {self.links[name] for name in links}
        for control in range(en.getcount(p, en.CONTROLCOUNT), 0, -1):
            if en.getcontrol(p, control)[1] in indices:
                en.deletecontrol(p, control)
        for rule in range(en.getcount(p, en.RULECOUNT), 0, -1):
            if self.rule_links(rule) & indices:
                en.deleterule(p, rule)
        for index in indices:
            if en.getlinktype(p, index) == en.PUMP:
                en.setlinkvalue(p, index, en.LINKPATTERN, 0)

    def text(self) -> str:
        """The project as it now stands, as an .inp."""
        with _scratch_folder() as folder:
            en.saveinpfile(self.handle, str(folder / "saved.inp"))
            return (folder / "saved.inp").read_text("utf-8", errors="replace")

    def save(self, path: Path) -> None:
        path.write_text(self.text(), encoding="utf-8")


def _shared_array(length: int) -> tuple[Any, Floats]:
    """A toolkit array and a numpy view of its memory; reading item by item is 100 times slower."""
    buffer = en.doubleArray(max(length, 1))
    memory = (ctypes.c_double * length).from_address(int(buffer.this))
    memory.owner = buffer  # type: ignore[attr-defined]  # the view keeps the memory alive
    return buffer, np.ctypeslib.as_array(memory)
