"""The journal's stored format: its tables, their migrations, and records to and from rows."""

import json
import sqlite3
import zlib
from collections.abc import Sequence
from dataclasses import asdict, fields
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from ...models.errors import InputError
from ...models.planning.plan import Plan
from ...models.series import Floats
from .records import GOOD, AlarmRecord, CommandRecord, EventRecord, PlanRecord, Record, Sample

APPLICATION_ID = 0x50575254  # "PWRT"

# MIGRATIONS[n] takes a journal from version n to n + 1. Add to the end; never edit one.
# Times are milliseconds since 1970 UTC. Ids are never reused, so they serve as the spool's cursor.
MIGRATIONS: tuple[str, ...] = (
    f"""
    PRAGMA application_id = {APPLICATION_ID};
    CREATE TABLE identity (id TEXT NOT NULL);
    INSERT INTO identity VALUES (hex(randomblob(8)));
    CREATE TABLE state (name TEXT PRIMARY KEY, document TEXT NOT NULL);
    CREATE TABLE days (id INTEGER PRIMARY KEY, day INTEGER NOT NULL, last_ids TEXT NOT NULL);
    CREATE TABLE layouts (id INTEGER PRIMARY KEY, elements TEXT NOT NULL UNIQUE);
    CREATE TABLE frames (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time INTEGER NOT NULL, signal TEXT NOT NULL,
        layout INTEGER NOT NULL, qualities TEXT, numbers BLOB NOT NULL);
    CREATE INDEX frames_by_signal ON frames (signal, time);
    CREATE TABLE plans (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time INTEGER NOT NULL, reason TEXT NOT NULL,
        plan BLOB NOT NULL);
    CREATE INDEX plans_by_time ON plans (time);
    CREATE TABLE commands (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time INTEGER NOT NULL, element TEXT NOT NULL,
        signal TEXT NOT NULL, value REAL, wanted REAL, source TEXT NOT NULL,
        reason TEXT NOT NULL, outcome TEXT NOT NULL);
    CREATE INDEX commands_by_time ON commands (time);
    CREATE TABLE alarms (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time INTEGER NOT NULL, name TEXT NOT NULL,
        element TEXT NOT NULL, severity TEXT NOT NULL, active INTEGER NOT NULL,
        message TEXT NOT NULL);
    CREATE INDEX alarms_by_time ON alarms (time);
    CREATE TABLE events (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time INTEGER NOT NULL, kind TEXT NOT NULL,
        element TEXT NOT NULL, message TEXT NOT NULL);
    CREATE INDEX events_by_time ON events (time);
    """,
)

TABLES: dict[type[Any], str] = {
    AlarmRecord: "alarms",
    CommandRecord: "commands",
    EventRecord: "events",
    PlanRecord: "plans",
}

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


def to_ms(time: datetime) -> int:
    return (time - _EPOCH) // _MILLISECOND


def from_ms(ms: int) -> datetime:
    return _EPOCH + ms * _MILLISECOND


def version_of(db: sqlite3.Connection, path: Path) -> int:
    """0 for an empty file. Refuses what a newer release or another program wrote."""
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    ours = db.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID
    if not ours and (version or db.execute("SELECT 1 FROM sqlite_master").fetchone()):
        raise InputError(
            path, "", "this is another program's database", "Choose another storage.directory."
        )
    if version > len(MIGRATIONS):
        raise InputError(
            path,
            "",
            f"the journal has format {version}, and this release reads up to {len(MIGRATIONS)}",
            "Upgrade Pumpwright, or move the file away to start a new journal.",
        )
    return version


def migrate(db: sqlite3.Connection, version: int) -> None:
    """Each step is one transaction, so an interrupted upgrade leaves a whole older journal."""
    for number, script in enumerate(MIGRATIONS[version:], start=version + 1):
        db.executescript(f"BEGIN IMMEDIATE; {script}; PRAGMA user_version = {number}; COMMIT;")


def is_damage(error: Exception) -> bool:
    """Whether the file's contents are at fault, rather than the disk or a lock."""
    if isinstance(error, sqlite3.Error):
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return isinstance(error, zlib.error | json.JSONDecodeError)


def to_json(document: object) -> str:
    return json.dumps(document, separators=(",", ":"), default=_plain)


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be stored as JSON")


def pack_frame(samples: Sequence[Sample]) -> tuple[str | None, bytes]:
    """The qualities other than good, by position, and the values as compressed doubles."""
    doubtful = {i: sample.quality for i, sample in enumerate(samples) if sample.quality != GOOD}
    numbers = np.array([sample.value for sample in samples], dtype="<f8")  # None becomes NaN
    return to_json(doubtful) if doubtful else None, zlib.compress(numbers.tobytes(), 1)


def unpack_numbers(blobs: Sequence[bytes]) -> Floats:
    """Frames of one layout, as an array of (frame, element)."""
    joined = bytearray().join(map(zlib.decompress, blobs))
    return np.frombuffer(joined, dtype="<f8").reshape(len(blobs), -1)


def unpack_qualities(text: str | None) -> dict[int, str]:
    return {int(i): word for i, word in json.loads(text).items()} if text else {}


def columns(kind: type[Any]) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind))


def to_row(record: Record) -> tuple[object, ...]:
    if isinstance(record, PlanRecord):
        body = zlib.compress(to_json(asdict(record.plan)).encode(), 1)
        return to_ms(record.time), record.reason, body
    values = (getattr(record, name) for name in columns(type(record))[1:])
    return to_ms(record.time), *map(_storable, values)


def _storable(value: object) -> object:
    if isinstance(value, str):  # a file name in a message may hold bytes that are not UTF-8
        return value.encode(errors="backslashreplace").decode()
    return value.item() if isinstance(value, np.generic) else value


def from_row(kind: type[Any], row: Sequence[Any]) -> Any:
    values = dict(zip(columns(kind), row, strict=True))
    values["time"] = from_ms(values["time"])
    if kind is PlanRecord:
        values["plan"] = _plans().validate_python(json.loads(zlib.decompress(values["plan"])))
    elif kind is AlarmRecord:
        values["active"] = bool(values["active"])
    return kind(**values)


@cache
def _plans() -> TypeAdapter[Plan]:
    return TypeAdapter(Plan)
