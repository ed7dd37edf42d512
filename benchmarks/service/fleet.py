"""A made-up fleet of any size, and the backlogs on which costs are measured."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import orjson

from pif_engine.fixes import FixBatch
from tests.support.service import keyed

FIXES_EACH = 4  # Enough to fill a window of lag 2.
_MEASURED_FIXES_EACH = 8


class Fleet:
    """Each vehicle follows one of the day's cabs from a random fix on."""

    def __init__(self, day: FixBatch, vehicles: int) -> None:
        self._values = day.values[np.argsort(day.vehicles, kind="stable")][["time", "lat", "lon"]].tolist()
        self._starts = np.random.default_rng(0).integers(len(day), size=vehicles).tolist()
        self._sent, self._times = [0] * vehicles, [0.0] * vehicles

    def messages(self, vehicles: range, fixes_each: int) -> Iterator[tuple[str, bytes]]:
        for _ in range(fixes_each):
            for number in vehicles:
                row = (self._starts[number] + self._sent[number]) % len(self._values)
                seconds, lat, lon = self._values[row]
                interval_s = seconds - self._values[row - 1][0]
                self._times[number] += interval_s if interval_s > 0 else 3600  # Where one cab's day meets the next's.
                self._sent[number] += 1
                fix = {"vehicle_id": f"v{number}", "time": 1.7e9 + self._times[number], "lat": lat, "lon": lon}
                yield fix["vehicle_id"], orjson.dumps(fix)


class Backlog(NamedTuple):
    """The first `warm_up_count` of the messages are not timed."""

    name: str
    messages: list[tuple[str, bytes]]
    warm_up_count: int


def backlogs(day: FixBatch, vehicles: int) -> Iterator[Backlog]:
    """Yields the day, and then a large fleet unless it has no vehicles."""
    yield Backlog("The day", keyed(day), len(day) // 10)
    if vehicles:
        messages = Fleet(day, vehicles).messages(range(vehicles), FIXES_EACH + _MEASURED_FIXES_EACH)
        # The values are copied, because each of orjson's results keeps some 4 KB alive.
        copied = [(key, bytes(memoryview(value))) for key, value in messages]
        yield Backlog(f"{vehicles:,} vehicles", copied, vehicles * FIXES_EACH)
