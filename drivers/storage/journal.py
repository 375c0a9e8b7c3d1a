"""Writing the journal: one transaction a cycle, and no failure of it ever stops control."""

import errno
import json
import logging
import sqlite3
import threading
from collections import defaultdict, deque
from collections.abc import Iterable
from contextlib import closing
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from . import schema
from .reader import JournalReader
from .records import Record, Sample
from .retention import Retention, prune

log = logging.getLogger(__name__)

# What waits in memory while the disk refuses. Past these the oldest is lost, and counted.
_WAITING_FRAMES = 600
_WAITING_RECORDS = 5000
_LOCK_WAIT_S = 0.05
_FIRST_LOCK_WAIT_S = 10.0
_CHECKED_BYTES = 200_000_000  # a larger file would delay the start; its damage shows when read
_DAMAGE_SHOWN = timedelta(hours=24)
_FILE_FAILURES = (sqlite3.Error, OSError, json.JSONDecodeError)

_Frame = tuple[int, str, tuple[str, ...], str | None, bytes]


class Journal(JournalReader):
    """`add` and `save` only stage; `commit` writes. Safe to share between threads.

    Opening raises InputError for a folder that cannot be used or a journal of a newer format.
    Every later failure to write shows in `problems` instead, and is retried at each commit.
    """

    def __init__(self, path: Path, retention: Retention | None = None) -> None:
        super().__init__(path)
        self.retention = retention or Retention()
        self._lock = threading.RLock()
        self._db: sqlite3.Connection | None = None
        self._state: dict[str, str] = {}
        self._unsaved: set[str] = set()
        self._frames: deque[_Frame] = deque(maxlen=_WAITING_FRAMES)
        self._records: deque[tuple[type[Record], tuple[object, ...]]] = deque(
            maxlen=_WAITING_RECORDS
        )
        self._layouts: dict[tuple[str, ...], int] = {}
        self._problems: dict[str, str] = {}
        self._damage: Exception | None = None
        self._damage_shown_from: datetime | None = None
        self._lost = 0
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._attempt(None)
        except _FILE_FAILURES as error:
            if _is_misconfiguration(error):
                remedy = "Set storage.directory to a folder that this user may write to."
                raise InputError(path, "", f"cannot open the journal: {error}", remedy) from error
            self._failed(error)
            self._salvage_state(path)

    @property
    def problems(self) -> dict[str, str]:
        """What deserves an alarm now, by name: `journal_write` and `journal_corrupt`."""
        return dict(self._problems)

    def add(self, *records: Record) -> None:
        rows = [(type(record), schema.to_row(record)) for record in records]
        with self._lock:
            self._lost += max(len(self._records) + len(rows) - _WAITING_RECORDS, 0)
            self._records.extend(rows)

    def save(self, name: str, document: object) -> None:
        """Keep a small JSON document, such as timers or latches. An unchanged one costs no I/O."""
        text = schema.to_json(document)
        with self._lock:
            if self._state.get(name) != text:
                self._state[name] = text
                self._unsaved.add(name)

    def load(self, name: str) -> Any:
        """What was last saved, committed or not, or None. Never touches the disk."""
        text = self._state.get(name)
        return None if text is None else json.loads(text)

    def commit(self, time: datetime, samples: Iterable[Sample] = ()) -> bool:
        """Write a cycle's samples and all that was staged, or none of it. True if written."""
        by_signal: defaultdict[str, list[Sample]] = defaultdict(list)
        for sample in samples:
            by_signal[sample.signal].append(sample)
        ms = schema.to_ms(time)
        frames = [
            (ms, signal, tuple([sample.element for sample in group]), *schema.pack_frame(group))
            for signal, group in by_signal.items()
        ]
        with self._lock:
            self._lost += max(len(self._frames) + len(frames) - _WAITING_FRAMES, 0)
            self._frames.extend(frames)
            written = self._flush(ms // 86_400_000)
            if "journal_corrupt" in self._problems:
                self._damage_shown_from = self._damage_shown_from or time
                if time - self._damage_shown_from > _DAMAGE_SHOWN:
                    del self._problems["journal_corrupt"]
            return written

    def close(self) -> None:
        """Write what is still staged, and let go of the file."""
        with self._lock:
            if self._unsaved or self._records or self._frames:
                self._flush(None)
            self._disconnect()

    def _flush(self, day: int | None) -> bool:
        try:
            self._attempt(day)
        except (*_FILE_FAILURES, InputError) as error:
            self._failed(error)
            return False
        if self._problems.pop("journal_write", None):
            log.warning("the journal is being written again; %d rows were lost", self._lost)
        self._lost = 0
        return True

    def _attempt(self, day: int | None) -> None:
        if self._damage is None:
            try:
                return self._write(day)
            except _FILE_FAILURES as error:
                if not schema.is_damage(error):
                    raise
                self._damage = error
        self._set_aside()
        return self._write(day)

    def _write(self, day: int | None) -> None:
        if self._db is not None and not self.path.exists():
            self._disconnect()  # writes to a deleted file would succeed, and vanish
            self._note_loss(f"{self.path} was removed while in use; a new journal was started")
        db = self._db or self._connect()
        # Commands and alarms must outlive a power cut. Samples are not worth a sync each.
        db.execute(f"PRAGMA synchronous = {'FULL' if self._records else 'NORMAL'}")
        db.execute("BEGIN IMMEDIATE")
        if day is not None:
            prune(db, self.retention, day)
        db.executemany(
            "INSERT INTO frames (time, signal, layout, qualities, numbers) VALUES (?, ?, ?, ?, ?)",
            [
                (ms, signal, self._layout(db, elements), qualities, numbers)
                for ms, signal, elements, qualities, numbers in self._frames
            ],
        )
        for kind, row in self._records:
            names, marks = ", ".join(schema.columns(kind)), ", ".join("?" * len(row))
            db.execute(f"INSERT INTO {schema.TABLES[kind]} ({names}) VALUES ({marks})", row)
        db.executemany(
            "INSERT OR REPLACE INTO state VALUES (?, ?)",
            [(name, self._state[name]) for name in self._unsaved],
        )
        db.execute("COMMIT")
        self._frames.clear()
        self._records.clear()
        self._unsaved.clear()

    def _connect(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        starting = not (self._state or self._problems)  # no cycle is waiting yet
        db = sqlite3.connect(
            self.path,
            timeout=_FIRST_LOCK_WAIT_S if starting else _LOCK_WAIT_S,
            isolation_level=None,
            check_same_thread=False,
        )
        try:
            version = schema.version_of(db, self.path)
            if starting and self.path.stat().st_size < _CHECKED_BYTES:
                _check(db)
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA journal_size_limit = 16000000")
            schema.migrate(db, version)
            stored = _read_state(db)
            db.execute(f"PRAGMA busy_timeout = {round(_LOCK_WAIT_S * 1000)}")
        except BaseException:
            db.close()
            raise
        self._unsaved = set(self._state)  # memory is newer than any file
        self._state = stored | self._state
        self._db = db
        return db

    def _disconnect(self) -> None:
        if self._db is not None:
            self._db.close()  # rolls back what was begun
        self._db = None
        self._layouts.clear()

    def _layout(self, db: sqlite3.Connection, elements: tuple[str, ...]) -> int:
        if elements not in self._layouts:
            text = (schema.to_json(elements),)
            db.execute("INSERT OR IGNORE INTO layouts (elements) VALUES (?)", text)
            found = db.execute("SELECT id FROM layouts WHERE elements = ?", text)
            self._layouts[elements] = found.fetchone()[0]
        return self._layouts[elements]

    def _read_failed(self, error: Exception) -> None:
        if schema.is_damage(error):
            self._damage = error

    def _set_aside(self) -> None:
        """Nothing is deleted: sqlite3's `.recover` can often save most of a damaged file."""
        self._disconnect()
        names = (Path(f"{self.path}.corrupt-{number}") for number in count(1))
        aside = next(name for name in names if not name.exists())
        for suffix in ("-wal", "-shm", ""):
            if (part := Path(f"{self.path}{suffix}")).exists():
                part.rename(f"{aside}{suffix}")
        self._salvage_state(aside)
        self._note_loss(f"the journal was corrupt ({self._damage}) and was set aside as {aside}")
        self._damage = None

    def _salvage_state(self, path: Path) -> None:
        """Timers and latches can usually still be read from a damaged file or a full disk."""
        try:
            with closing(sqlite3.connect(path, timeout=_LOCK_WAIT_S)) as db:
                db.execute("PRAGMA locking_mode = EXCLUSIVE")  # needs no room for a shared index
                self._state = _read_state(db) | self._state
        except _FILE_FAILURES as error:
            log.warning("no saved state could be read from %s: %s", path, error)

    def _note_loss(self, message: str) -> None:
        log.error("%s", message)
        self._problems["journal_corrupt"] = message
        self._damage_shown_from = None

    def _failed(self, error: Exception) -> None:
        self._disconnect()
        message = f"cannot write {self.path}: {error}"
        if "journal_write" not in self._problems:
            log.error("%s", message)
        self._problems["journal_write"] = message


def _read_state(db: sqlite3.Connection) -> dict[str, str]:
    stored = dict(db.execute("SELECT name, document FROM state"))
    for text in stored.values():
        json.loads(text)  # so that `load` cannot fail
    return stored


def _check(db: sqlite3.Connection) -> None:
    (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        error = sqlite3.DatabaseError(verdict.splitlines()[-1])
        error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise error


def _is_misconfiguration(error: Exception) -> bool:
    if isinstance(error, OSError):
        return error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EIO)
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM)
