"""TOML files, and where in them a key stands."""

import json
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from .text import MEGABYTE, read_text

MAX_BYTES = 20 * MEGABYTE

Key = Sequence[str | int]

_PART = r"""[\w-]+|"(?:[^"\\]|\\.)*"|'[^']*'"""
_DOTTED = rf"(?:{_PART})(?:\s*\.\s*(?:{_PART}))*"
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]\]?\s*(?:#.*)?$")
_ASSIGNMENT = re.compile(rf"\s*({_DOTTED})\s*=")

_REMEDIES = (  # by what the offending line looks like
    (r"[“”‘’„]", 'Use straight quotes (") in place of curly ones.'),
    (r"[\u00a0\u200b\u202f]", "Replace the non-breaking or invisible space with a plain one."),
    (r"[−–—]", "Write a minus sign as a plain hyphen (-)."),
    (r"=\s*-?\d+,\d", "Write decimals with a point, as in 0.5, and no thousands separator."),
    (r"=\s*-?\.\d|=\s*-?\d+\.(?!\d)", "Write a digit on both sides of the point, as in 0.5."),
    (r'"[^"]*\\', "Put a path with backslashes in single quotes, or write it with /."),
    (r"=\s*(?i:true|false|yes|no)\b(?<!true)(?<!false)", "Write true or false, in lower case."),
    (r"=\s*\d\d?:\d\d\s*(?:[,}#]|$)", 'Put a time of day in quotes, as in "07:00".'),
    (r"^\s*\[.*[^\w\s.\[\]\"'-]|^[^=#\"']*[^\x00-\x7f]", 'Put such a name in quotes: "Süd 1".'),
    (r"=\s*(?!true|false)[^\W\d]", 'Put text in quotes, as in mode = "auto".'),
    (r"^\s*(?:;|//)", "Start a comment with #."),
)


def read_toml(path: Path) -> dict[str, Any]:
    """Raises InputError."""
    return parse_toml(read_text(path, MAX_BYTES), path)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(path, "", "its brackets nest too deeply", "Flatten them.") from None
    except ValueError as error:
        message = str(error)
    found = re.search(r" \(at line (\d+), column \d+\)$", message)
    if not found:
        remedy = "Check for an unclosed quote or bracket, or a file that was cut short."
        raise InputError(path, "", f"it is not valid TOML: {message}", remedy)
    line = text.split("\n")[int(found[1]) - 1]
    remedy = "Write it as key = value, under a [table] heading, and close each quote and bracket."
    if re.search("twice|overwrite|Duplicate|immutable", message):
        remedy = "It is given twice: keep one."
    else:
        remedy = next((text for look, text in _REMEDIES if re.search(look, line[:500])), remedy)
    # The line is not quoted: it could hold a password that somebody pasted in.
    problem = f"it is not valid TOML: {message[: found.start()]}"
    raise InputError(path, f"line {found[1]}", problem, remedy)


def quote_key(name: str) -> str:
    """A name as TOML needs it on the left of = or in a heading."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else quote(name)


def quote(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def spell_key(key: Key) -> str:
    """Such as `tariff.periods[2].price`. Items of a list count from 1."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{quote_key(part)}" for part in key)
    return "".join(parts).removeprefix(".")


class Places:
    """Finds the line of a key, or else of the nearest table that holds it."""

    def __init__(self, text: str) -> None:
        self._lines: dict[tuple[str | int, ...], int] = {}
        for key, number in _keys(text):
            for length in range(1, len(key) + 1):
                self._lines.setdefault(key[:length], number)

    def line(self, key: Key) -> int | None:
        holders = (tuple(key[:length]) for length in range(len(key), 0, -1))
        return next((self._lines[holder] for holder in holders if holder in self._lines), None)

    def describe(self, key: Key) -> str:
        line = self.line(key)
        return f"line {line}, {spell_key(key)}" if line else spell_key(key)


def _keys(text: str) -> Iterator[tuple[tuple[str | int, ...], int]]:
    table: tuple[str | int, ...] = ()
    assigned = table
    items: dict[tuple[str | int, ...], int] = {}  # the latest index of each list of tables
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            *parents, last = _split(header[2])
            table = ()
            for part in parents:
                table += (part,)
                table += (items[table],) if table in items else ()
            table += (last,)
            if header[1] == "[[":
                items[table] = items.get(table, -1) + 1
                table += (items[table],)
            yield table, number
        elif assignment := _ASSIGNMENT.match(line):
            assigned = (*table, *_split(assignment[1]))
            items[assigned] = line.count("{") - 1
            yield assigned, number
        elif line.lstrip().startswith("{"):  # a list of inline tables, one to a line
            items[assigned] = items.get(assigned, -1) + 1
            yield (*assigned, items[assigned]), number


def _split(dotted: str) -> list[str]:
    return [part[1:-1] if part[0] in "\"'" else part for part in re.findall(_PART, dotted)]
