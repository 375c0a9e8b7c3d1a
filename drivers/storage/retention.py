"""What the journal forgets, a little in each cycle so that no cycle is long."""

import json
import sqlite3
from dataclasses import dataclass

_BULK = ("frames", "plans")
_AUDIT = ("commands", "alarms", "events")
_ROWS_AT_ONCE = 200  # several cycles' worth, so that forgetting outruns writing


@dataclass(frozen=True)
class Retention:
    """Days are days on which the daemon ran, so a clock that jumps ahead erases nothing."""

    history_days: int = 90  # measurements and plans
    audit_days: int = 730  # commands, alarms and events
    max_size_mb: float = 4000  # past it the oldest measurements and plans go early


def prune(db: sqlite3.Connection, retention: Retention, day: int) -> None:
    """Call within a transaction, before writing the rows of `day`."""
    _mark_day(db, day)
    for tables, days in ((_BULK, retention.history_days), (_AUDIT, retention.audit_days)):
        mark = db.execute(
            "SELECT last_ids FROM days WHERE id = (SELECT max(id) FROM days) - ?", (days,)
        ).fetchone()
        for table in tables if mark else ():
            _drop_oldest(db, table, json.loads(mark[0])[table])
    if used_bytes(db) > retention.max_size_mb * 1e6:
        _drop_oldest(db, "frames", last_ids(db)["frames"] - 1)
        db.execute(
            "DELETE FROM plans WHERE time < (SELECT time FROM frames ORDER BY id LIMIT 1)"
            " AND id < (SELECT max(id) FROM plans)"
        )


def used_bytes(db: sqlite3.Connection) -> int:
    pages, free, size = (
        int(db.execute(f"PRAGMA {name}").fetchone()[0])
        for name in ("page_count", "freelist_count", "page_size")
    )
    return (pages - free) * size


def last_ids(db: sqlite3.Connection) -> dict[str, int]:
    given = dict(db.execute("SELECT name, seq FROM sqlite_sequence"))
    return {table: given.get(table, 0) for table in _BULK + _AUDIT}


def _mark_day(db: sqlite3.Connection, day: int) -> None:
    if db.execute("SELECT day FROM days ORDER BY id DESC LIMIT 1").fetchone() != (day,):
        db.execute(
            "INSERT INTO days (day, last_ids) VALUES (?, ?)", (day, json.dumps(last_ids(db)))
        )


def _drop_oldest(db: sqlite3.Connection, table: str, up_to_id: int) -> None:
    db.execute(
        f"DELETE FROM {table} WHERE id <= min(?, (SELECT min(id) FROM {table}) + ?)",
        (up_to_id, _ROWS_AT_ONCE),
    )
