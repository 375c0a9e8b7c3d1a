"""The audit trail: commands, alarms, events and plans in one order."""

from datetime import datetime, timedelta
from typing import NamedTuple

from ...drivers.storage.reader import JournalReader
from ...drivers.storage.records import AlarmRecord, CommandRecord, EventRecord, PlanRecord
from ..pages.render import order, words

_PLANS_AT_ONCE = 48  # a large network's plan takes megabytes


class Entry(NamedTuple):
    time: datetime
    kind: str
    element: str
    what: str
    why: str


def read_audit(journal: JournalReader, start: datetime, end: datetime) -> list[Entry]:
    """Including what happened at `end`. Raises JournalError."""
    end += timedelta(milliseconds=1)
    entries = [
        Entry(event.time, "event", event.element, words(event.kind), event.message)
        for event in journal.records(EventRecord, start, end)
    ]
    until = end
    while plans := journal.records(PlanRecord, start, until, last=_PLANS_AT_ONCE):
        until = plans[0].time
        entries += [Entry(each.time, "plan", "", _summary(each), each.reason) for each in plans]
    for alarm in journal.records(AlarmRecord, start, end):
        state = f"raised, {alarm.severity}" if alarm.active else "cleared"
        what = f"{words(alarm.name)} {state}"
        entries.append(Entry(alarm.time, "alarm", alarm.element, what, alarm.message))
    for command in journal.records(CommandRecord, start, end):
        what = f"{order(command)}, {command.outcome}"
        why = f"{words(command.source)}: {command.reason}"
        entries.append(Entry(command.time, "command", command.element, what, why))
    return sorted(entries, key=lambda entry: entry.time)


def _summary(record: PlanRecord) -> str:
    plan = record.plan
    summary = f"{plan.horizon_s / 3600:.0f} h at a cost of {plan.cost:.2f}"
    return "; ".join([summary, *map(str, plan.shortfalls)])
