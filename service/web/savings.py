"""The running saving, worked out in another process: its replay must not slow the control cycle."""

import json
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from ..site.site import Site

log = logging.getLogger(__name__)

_PERIOD = timedelta(days=7)
_FRESH = timedelta(minutes=30)
_LEAST_REST_S = 5.0
_DEADLINE_S = 1800.0


@dataclass(frozen=True)
class SavingState:
    figures: dict[str, Any] | None = None
    note: str = "Being worked out."  # why there are none


class SavingWatch:
    """Works only while someone asks, and never more than half of the time."""

    def __init__(self) -> None:
        self._state = SavingState()
        self._as_of: datetime | None = None
        self._rest_until = 0.0
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False

    def latest(self, site: Site, now: datetime) -> SavingState:
        """Answers at once, and sets about a fresh figure if this one is old."""
        due = self._as_of is None or abs(now - self._as_of) > _FRESH
        if due and not (self._process or self._closed) and time.monotonic() >= self._rest_until:
            self._as_of = now
            try:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    start_new_session=True,  # Ctrl-C is for the daemon, which ends this itself
                )
            except OSError as error:
                self._failed(str(error))
            else:
                job = (self._process, pickle.dumps((site, now - _PERIOD, now)))
                threading.Thread(target=self._collect, args=job, name="saving", daemon=True).start()
        return self._state

    def close(self) -> None:
        self._closed = True
        if process := self._process:
            process.kill()
            process.wait()

    def _collect(self, process: "subprocess.Popen[bytes]", job: bytes) -> None:
        began = time.monotonic()
        try:
            answer, complaint = process.communicate(job, _DEADLINE_S)
        except subprocess.TimeoutExpired:
            process.kill()
            answer, complaint = process.communicate()
        if process.returncode == 0:
            self._state = SavingState(**json.loads(answer.splitlines()[-1]))
        elif not self._closed:
            self._failed(complaint.decode(errors="replace") or "it was killed, or took too long")
        ended = time.monotonic()
        self._rest_until, self._process = ended + max(ended - began, _LEAST_REST_S), None

    def _failed(self, reason: str) -> None:
        log.error("the saving could not be worked out: %s", reason)
        self._state = SavingState(note="It could not be worked out; the log says why.")


def _work() -> None:
    if hasattr(os, "nice"):
        os.nice(10)
    from ..reports.saving import NoSaving, replay_saving
    from ..reports.usage import read_usage

    site, start, end = pickle.load(sys.stdin.buffer)
    try:
        usage = read_usage(site, start, end)
        if usage is None:
            raise NoSaving("Nothing is recorded yet.")
        state = SavingState(replay_saving(site, usage).figures(), "")
    except NoSaving as reason:
        state = SavingState(note=str(reason))
    print("\n" + json.dumps(vars(state), default=datetime.isoformat))


if __name__ == "__main__":
    _work()
