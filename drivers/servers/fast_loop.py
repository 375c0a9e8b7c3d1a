"""An event loop that does not sit out the delays which a simulated server puts on its replies."""

import asyncio
import selectors
import time
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


class _Selector(selectors.DefaultSelector):
    skipped_s = 0.0
    hurry_until = 0.0

    def now(self) -> float:
        return time.monotonic() + self.skipped_s

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        spare_s = self.hurry_until - self.now()
        if not timeout or spare_s <= 0:
            return super().select(timeout)
        # With both ends of each socket in this loop, nothing is on its way when nothing is ready.
        if not (ready := super().select(0.001)):
            self.skipped_s += min(timeout, spare_s)
        return ready


class _FastLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self.waits = _Selector()
        super().__init__(self.waits)

    def time(self) -> float:
        return self.waits.now()


def run(main: Coroutine[Any, Any, T]) -> T:
    """`asyncio.run`, for a program that holds both the servers and their clients."""
    with asyncio.Runner(loop_factory=_FastLoop) as runner:
        return runner.run(main)


def hurry(seconds: float) -> None:
    """For so long, jump to the next timer rather than wait for it. Other loops take no notice."""
    loop = asyncio.get_running_loop()
    if isinstance(loop, _FastLoop):
        loop.waits.hurry_until = max(loop.waits.hurry_until, loop.time() + seconds)
