"""The simulated works' filters and the PLC sequence that washes them."""

from collections.abc import Collection, Mapping
from math import inf

from ...models.washes import Filter, latest_starts

LATE_S = 60  # a wash this little past its due time still counts as on time


class FilterBank:
    """Times are the plant's seconds. A wash that has begun always runs to its end."""

    def __init__(
        self, filters: Mapping[str, Filter], ages_s: Mapping[str, float], at_once: int
    ) -> None:
        self.filters = filters
        self.starts: list[tuple[float, str]] = []
        self.missed: list[tuple[float, str]] = []  # due time and filter
        self._at_once = at_once
        self._began = {name: -ages_s[name] for name in filters}
        self._washing: set[str] = set()
        self._on_timer = True

    def step(self, now_s: float, requests: Collection[str] | None) -> None:
        """Start the washes requested or, with None, those that the PLC's own timer calls for."""
        self._washing = {name for name in self._washing if now_s < self._end_s(name)}
        due = self._due_s()
        for name, due_s in due.items():
            if now_s > due_s + LATE_S and (due_s, name) not in self.missed:
                self.missed.append((due_s, name))
        self._on_timer = requests is None
        if requests is None:
            requests = [name for name, start in self._timer().items() if start <= now_s]
        for name in sorted(due.keys() & set(requests), key=due.__getitem__):
            if len(self._washing) < self._at_once:
                self._washing.add(name)
                self._began[name] = now_s
                self.starts.append((now_s, name))

    def washing(self, name: str) -> bool:
        return name in self._washing

    def draws_m3s(self) -> dict[str, float]:
        """The wash water now drawn, at every junction that a filter uses."""
        draws = dict.fromkeys((each.junction for each in self.filters.values()), 0.0)
        for name in self._washing:
            draws[self.filters[name].junction] += self.filters[name].flow_m3s
        return draws

    def power_kw(self) -> float:
        return sum(self.filters[name].power_kw for name in self._washing)

    def next_event_s(self, now_s: float) -> float:
        """When `step` has to be called again, at the latest."""
        times = [self._end_s(name) for name in self._washing]
        if self._on_timer:
            times += self._timer().values()
        return min((time for time in times if time > now_s), default=inf)

    def _end_s(self, name: str) -> float:
        return self._began[name] + self.filters[name].duration_s

    def _due_s(self) -> dict[str, float]:
        return {
            name: self._began[name] + each.cycle_s
            for name, each in self.filters.items()
            if name not in self._washing
        }

    def _timer(self) -> dict[str, float]:
        return latest_starts(self.filters, self._due_s(), self._at_once, LATE_S)
