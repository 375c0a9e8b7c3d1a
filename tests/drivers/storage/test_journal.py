import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pumpwright.drivers.storage import schema
from pumpwright.drivers.storage.journal import Journal
from pumpwright.drivers.storage.reader import JournalReader
from pumpwright.drivers.storage.records import (
    AlarmRecord,
    CommandRecord,
    JournalError,
    PlanRecord,
    Sample,
)
from pumpwright.drivers.storage.retention import Retention
from pumpwright.models.errors import InputError
from tests.support.records import ALARM, COMMAND, EVENT, PLAN, START, at

DAY = 86_400


@pytest.fixture
def path(tmp_path):
    return tmp_path / "dätä #1?" / "journal.sqlite"


def level(value, quality="good"):
    return [Sample("tank.level", "T", value, quality)]


def levels(journal, **options):
    return journal.history("tank.level", at(-DAY), at(9000 * DAY), **options).of("T").tolist()


def sql(path, script):
    path.parent.mkdir(exist_ok=True)
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def assert_holds_one_of_each(journal):
    for record in (PLAN, COMMAND, ALARM, EVENT):
        assert journal.records(type(record)) == [record]
    assert journal.last_plan() == PLAN
    assert journal.load("latches") == {"P1": "no_flow"}
    np.testing.assert_equal(levels(journal), [2.5, np.nan])


def test_everything_survives_a_restart(path):
    with closing(Journal(path)) as journal:
        journal.add(PLAN, COMMAND, ALARM, EVENT)
        journal.commit(START, level(2.5))
        journal.commit(at(10), level(99, "out_of_range"))
        journal.save("latches", {"P1": "no_flow"})
    with closing(Journal(path)) as journal:
        assert_holds_one_of_each(journal)
    assert_holds_one_of_each(JournalReader(path))
    assert JournalReader(path).span() == (START, at(10))


def test_a_stored_version_1_journal_opens_and_takes_more(path):
    sql(path, Path(__file__).with_name("journal_v1.sql").read_text())
    with closing(Journal(path)) as journal:
        assert_holds_one_of_each(journal)
        assert journal.commit(at(20), level(3.0))
        assert levels(journal)[-1] == 3.0


def test_a_migration_is_applied_whole_or_not_at_all(path, monkeypatch):
    sql(path, Path(__file__).with_name("journal_v1.sql").read_text())
    released, step = schema.MIGRATIONS, "ALTER TABLE events ADD COLUMN operator TEXT"
    monkeypatch.setattr(schema, "MIGRATIONS", (*released, f"{step}; SELECT nonsense"))
    with closing(Journal(path)) as journal:
        assert "nonsense" in journal.problems["journal_write"]
    monkeypatch.setattr(schema, "MIGRATIONS", (*released, step))
    with pytest.raises(JournalError, match="upgrading"):
        JournalReader(path).span()
    with closing(Journal(path)) as journal:
        assert not journal.problems
        assert_holds_one_of_each(journal)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (f"PRAGMA application_id = {schema.APPLICATION_ID}; PRAGMA user_version = 99", "format 99"),
        ("CREATE TABLE customers (name)", "another program"),
    ],
)
def test_a_newer_or_foreign_database_is_refused_untouched(path, script, message):
    sql(path, script)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        Journal(path)
    assert path.read_bytes() == before


def test_an_unusable_folder_names_the_key(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"storage\.directory"):
        Journal(tmp_path / "file" / "journal.sqlite")


def test_history_follows_changing_tags_and_thins(path):
    with closing(Journal(path)) as journal:
        for second in range(0, 180, 10):
            others = [Sample("tank.level", "U", -second)] if second >= 60 else []
            journal.commit(at(second), [*others, *level(second), Sample("tag", "T", 7)])
        history = journal.history("tank.level", START, at(180), every_s=60)
        assert history.times.tolist() == [at(s).timestamp() for s in (0, 60, 120)]
        np.testing.assert_equal(history.values, {"T": [0, 60, 120], "U": [np.nan, -60, -120]})
        assert journal.history("tank.level", at(10), at(30)).of("T").tolist() == [10, 20]


@settings(derandomize=True, max_examples=50, deadline=None, database=None)
@given(st.lists(st.tuples(st.none() | st.floats(), st.text()), min_size=1))
def test_frames_keep_every_bit(pairs):
    qualities, blob = schema.pack_frame([Sample("tag", "x", *pair) for pair in pairs])
    expected = [np.nan if value is None else value for value, _ in pairs]
    np.testing.assert_equal(schema.unpack_numbers([blob])[0], expected)
    words = schema.unpack_qualities(qualities)
    assert [words.get(i, "good") for i in range(len(pairs))] == [word for _, word in pairs]


def test_retention_counts_days_run_so_a_clock_step_erases_nothing(path):
    with closing(Journal(path, Retention(history_days=3, audit_days=5))) as journal:
        for day in range(10):
            journal.add(replace(ALARM, time=at(day * DAY)), replace(PLAN, time=at(day * DAY)))
            journal.commit(at(day * DAY), level(day))
        assert levels(journal) == [6, 7, 8, 9]
        assert len(journal.records(PlanRecord)) == 4
        assert len(journal.records(AlarmRecord)) == 6
        for second in range(5):
            journal.commit(at(8000 * DAY + second), level(-1))
        assert levels(journal)[:4] == [7, 8, 9, -1]


def test_the_size_limit_drops_old_measurements_and_keeps_the_audit(path):
    random = Random(1)
    with closing(Journal(path, Retention(max_size_mb=2))) as journal:
        journal.add(COMMAND)
        for second in range(1500):
            noise = [Sample("tag", str(i), random.random()) for i in range(200)]
            journal.commit(at(second), noise + level(second))
        kept = levels(journal)
        assert kept == list(range(1500 - len(kept), 1500))
        assert 500 < len(kept) < 1400
        assert journal.records(CommandRecord) == [COMMAND]
    assert path.stat().st_size < 2.1e6


def test_a_file_of_garbage_is_set_aside_and_reported_for_a_day(path):
    path.parent.mkdir()
    path.write_bytes(b"not a database" * 500)
    with closing(Journal(path)) as journal:
        assert journal.commit(START, level(1))
        assert "corrupt-1" in journal.problems["journal_corrupt"]
        journal.commit(at(DAY + 1), level(2))
        assert not journal.problems
    assert Path(f"{path}.corrupt-1").read_bytes() == b"not a database" * 500


def fill_and_close(path):
    with closing(Journal(path)) as journal:
        journal.save("latches", ["P1"])
        for second in range(1000):
            journal.commit(at(second), level(second))


def test_latches_are_rescued_from_a_damaged_file(path):
    fill_and_close(path)
    path.write_bytes(path.read_bytes()[:-8192] + b"\xff" * 8192)
    with closing(Journal(path)) as journal:
        assert set(journal.problems) == {"journal_corrupt"}
        assert levels(journal) == []
    assert JournalReader(path).load("latches") == ["P1"]


def test_damage_that_a_read_finds_is_set_aside_at_the_next_commit(path):
    fill_and_close(path)
    sql(path, "UPDATE frames SET numbers = x'00' WHERE id = 5")
    with closing(Journal(path)) as journal:
        with pytest.raises(JournalError):
            levels(journal)
        assert journal.commit(START, level(4))
        assert (levels(journal), set(journal.problems)) == ([4], {"journal_corrupt"})
    assert JournalReader(path).load("latches") == ["P1"]


def test_a_journal_deleted_in_use_is_started_again(path):
    with closing(Journal(path)) as journal:
        journal.save("latches", ["P1"])
        journal.commit(START, level(1))
        path.unlink()
        assert journal.commit(at(1), level(2))
        assert "removed" in journal.problems["journal_corrupt"]
    assert (levels(JournalReader(path)), JournalReader(path).load("latches")) == ([2], ["P1"])


def test_a_lock_held_by_another_program_loses_nothing(path):
    with closing(Journal(path)) as journal, closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN IMMEDIATE")
        journal.add(ALARM)
        assert not journal.commit(START, level(1))
        assert "locked" in journal.problems["journal_write"]
        other.rollback()
        assert journal.commit(at(1), level(2))
        assert (levels(journal), journal.problems) == ([1, 2], {})
        assert journal.records(AlarmRecord) == [ALARM]


PREAMBLE = """
import resource, sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from pumpwright.drivers.storage.journal import Journal
from pumpwright.drivers.storage.records import Sample
def cycle(journal, n):
    journal.save("cycle", n)
    time = datetime(2026, 3, 2, tzinfo=UTC) + timedelta(seconds=n)
    return journal.commit(time, [Sample("tank.level", "T", n)])
path = Path(sys.argv[1])
"""

# The kernel refuses to let any file grow, as a full disk does.
FULL_DISK = """
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
journal = Journal(path)
assert journal.load("latches") == ["P1"] and "journal_write" in journal.problems
assert not cycle(journal, 1000)
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
assert cycle(journal, 1001) and not journal.problems
resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
assert not any([cycle(journal, n) for n in range(1002, 1010)])
assert journal.load("cycle") == 1009 and "journal_write" in journal.problems
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
assert cycle(journal, 1010) and not journal.problems
"""


def test_a_full_disk_is_reported_and_caught_up_with(path):
    fill_and_close(path)
    command = [sys.executable, "-c", PREAMBLE + FULL_DISK, path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert levels(JournalReader(path)) == list(range(1011))


def test_kill_9_keeps_every_commit_and_no_half_of_one(path):
    script = PREAMBLE + "journal = Journal(path)\nfor n in range(10**6): print(cycle(journal, n))"
    with subprocess.Popen([sys.executable, "-uc", script, path], stdout=subprocess.PIPE) as writer:
        try:
            assert [writer.stdout.readline() for _ in range(300)] == [b"True\n"] * 300
        finally:
            writer.kill()
    with closing(Journal(path)) as journal:
        assert not journal.problems
        assert journal.load("cycle") >= 299
        assert levels(journal) == list(range(journal.load("cycle") + 1))
