"""The traffic that the page shows: what `pif travel-times` would say of each quarter of an hour.

A *period* is one such answer, for every direction and corridor that was driven in it.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson

from pif_engine.map_page.entries import directions_of
from pif_engine.travel_times.corridor_times import CorridorTimer
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.rules import FULL_WEIGHT

PERIOD_S, FINEST_STEP_S, DAY_S = 900, 300, 86_400
_USUAL_MARGIN_S = 3 * 3600  # The chart shows the usual a little before and after the data.
_ROW = np.dtype([("time", "f8"), ("link", "i4"), ("seconds", "f4"), ("weight", "f4"), ("vehicle", "u4")])


def as_json(document: Any) -> bytes:
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


class TraversalLog:
    """Keeps traversals in order of arrival. With a `capacity`, it keeps only about that many of the newest."""

    def __init__(self, capacity: int | None = None) -> None:
        self._bytes = bytearray()
        self._most_bytes = capacity and capacity * _ROW.itemsize

    def add(self, traversals: np.ndarray, vehicles: np.ndarray) -> None:
        """`vehicles` has a number for the vehicle of each TRAVERSAL row, which stays the same from call to call."""
        rows = np.zeros(len(traversals), _ROW)
        rows["time"] = traversals["exit_ms"] / 1000
        rows["link"] = traversals["link"]
        rows["seconds"] = traversals["duration_ms"] / 1000
        rows["weight"] = traversals["weight"] / FULL_WEIGHT
        rows["vehicle"] = vehicles
        self._bytes += rows.tobytes()
        if self._most_bytes and len(self._bytes) > 1.25 * self._most_bytes:
            del self._bytes[: -self._most_bytes]

    def rows(self, after: float = -np.inf, until: float = np.inf, links: np.ndarray | None = None) -> np.ndarray:
        rows = np.frombuffer(self._bytes, _ROW)
        is_wanted = (rows["time"] > after) & (rows["time"] <= until)
        return rows[is_wanted if links is None else is_wanted & np.isin(rows["link"], links)]

    def first_time(self, after: float) -> float | None:
        times = np.frombuffer(self._bytes, _ROW)["time"]
        first = float(times.min(where=times > after, initial=np.inf))
        return first if first < np.inf else None


class PageTraffic:
    """Turns rows of a TraversalLog into the page's documents."""

    def __init__(self, publisher: Publisher) -> None:
        self._history, self._blender = publisher.history, publisher.blender
        self._links, self.timers = publisher.network.lenient.links, list(publisher.timers.values())
        self._roads = publisher.network.lenient.roads

    def outline(self) -> dict[str, Any]:
        """Returns the part of the traffic document that is the same for all periods."""
        return {
            "timezone": self._history.calendar.timezone if self._history else "UTC",
            "has_history": self._history is not None,
            "corridors": [{"name": each.corridor.name, "line": each.corridor.line} for each in self.timers],
        }

    def links_of(self, direction: int) -> np.ndarray:
        if not 0 <= direction >> 1 < len(self._roads):
            return np.zeros(0, np.int32)
        *_, first_link, link_count = self._roads.item(direction >> 1)
        links = np.append(first_link + np.arange(link_count), max(self._links["wrong_way"][first_link], first_link))
        return np.unique(self._links["original"][links[directions_of(self._links, links) == direction]])

    def period(self, rows: np.ndarray, window: tuple[int, int], timers: Iterable[CorridorTimer]) -> dict[str, Any]:
        """Returns one period's document.

        Its `percents` are of the usual time, and `corridors` has a message for each corridor that was timed.
        """
        links, groups = np.unique(rows["link"], return_inverse=True)
        weights = np.bincount(groups, rows["weight"])
        seconds, percents = np.bincount(groups, rows["seconds"] * rows["weight"]) / weights, None
        if self._history and self._blender and len(rows):
            each_usual_s = self._history.usual.seconds(rows["link"], self._history.calendar.hours(rows["time"]))
            usual_s = np.bincount(groups, each_usual_s * rows["weight"]) / weights
            seconds = usual_s + self._blender.live_shares(links, usual_s, weights) * (seconds - usual_s)
            percents = _whole(100 * seconds / usual_s)
        corridors = [each for timer in timers if (each := self._corridor(timer, rows, window))]
        speeds = {
            "directions": directions_of(self._links, links),
            "kmh": _whole(3.6 * self._links["length_m"][links] / seconds),
        }
        return {"time": window[1], **speeds, "percents": percents, "corridors": corridors}

    def periods(self, rows: np.ndarray, step_s: int, timers: list[CorridorTimer]) -> Iterator[dict[str, Any]]:
        """Yields the periods that end at a multiple of `step_s` and hold any of the rows."""
        rows = rows[np.argsort(rows["time"], kind="stable")]
        times = np.ascontiguousarray(rows["time"])
        ends = np.unique(np.ceil(times / step_s))[:, None] + np.arange(PERIOD_S // step_s)
        for end in (np.unique(ends).astype(np.int64) * step_s).tolist():
            first, last = times.searchsorted([end - PERIOD_S, end], "right")
            yield self.period(rows[first:last], (end - PERIOD_S, end), timers)

    def usual(self, links: np.ndarray, timers: list[CorridorTimer], times: np.ndarray) -> dict[str, Any] | None:
        """Returns the usual speed of each link and the usual time of each corridor in each slot.

        It also lists the slots of the hours around these times.
        """
        if not self._history:
            return None
        margins = np.arange(-_USUAL_MARGIN_S, _USUAL_MARGIN_S + 1, PERIOD_S)
        ticks = np.unique(np.unique(times // PERIOD_S * PERIOD_S)[:, None] + margins)
        hours = self._history.calendar.hours(ticks)
        is_middle, by_slot = hours % 1 == 0.5, self._history.usual.seconds_by_slot
        return {
            "times": ticks[is_middle],
            "slots": hours[is_middle].astype(np.int64),
            "directions": directions_of(self._links, links),
            "kmh": _whole(3.6 * self._links["length_m"][links, None] / by_slot(links)),
            "corridors": [[each.corridor.name, (each.shares @ by_slot(each.links)).round(1)] for each in timers],
        }

    def _corridor(self, timer: CorridorTimer, rows: np.ndarray, window: tuple[int, int]) -> dict[str, Any] | None:
        rows, order = rows[np.isin(rows["link"], timer.links)], np.argsort(timer.links)
        places = order[timer.links[order].searchsorted(rows["link"])]
        weights, weighted_s = (
            np.bincount(places, each, len(order)) for each in (rows["weight"], rows["weight"] * rows["seconds"])
        )
        result = timer.of_sums(window, weights, weighted_s, len(np.unique(rows["vehicle"])), len(rows))
        return result.fields() if result else None


def _whole(values: np.ndarray) -> np.ndarray:
    return np.rint(np.minimum(values, 30_000)).astype(np.int32)
