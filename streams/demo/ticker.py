"""Shows a sample of the estimates in the terminal, and counts them all."""

import time
from collections import Counter
from datetime import UTC, datetime
from itertools import groupby

from pif_engine.map_page.entries import Entry
from pif_engine.network.network import Network
from streams.view.events import Event

_SECONDS_BETWEEN_LINES = 0.5
_MOST_ROADS_NAMED = 3


class Ticker:
    def __init__(self, network: Network) -> None:
        self.counts: Counter[str] = Counter()
        self.statuses: Counter[str] = Counter()
        self.breaks: Counter[str] = Counter()
        self._network = network
        self._next_line_at: dict[str, float] = {}

    def lines(self, events: list[Event]) -> list[str]:
        """Counts the events, and describes as many of each kind as a person can follow."""
        lines, now = [], time.monotonic()
        for event in events:
            entry, kind = event.entry, event.entry["kind"]
            self.counts[kind] += 1
            if kind == "fix":
                self.statuses[entry["status"]] += 1
            elif kind == "end" and entry["reason"] != "quiet":
                self.breaks[entry["reason"]] += 1
            if now >= self._next_line_at.get(kind, 0.0):
                self._next_line_at[kind] = now + _SECONDS_BETWEEN_LINES
                clock = datetime.fromtimestamp(entry["time"], UTC).strftime("%H:%M:%S")
                lines.append(f"{clock}  {event.vehicle_id:<10}  {self._describe(entry)}")
        return lines

    def summary(self, sent: int) -> list[str]:
        return [
            f"Fixes sent:        {sent:,}",
            f"Online estimates:  {_tally(self.statuses)}",
            f"Smoothed steps:    {self.counts['step']:,}",
            f"Breaks:            {_tally(self.breaks)}",
        ]

    def _describe(self, entry: Entry) -> str:
        if entry["kind"] == "end":
            return f"end             {entry['reason']}"
        if entry["kind"] == "step":
            directions = [each[0] if isinstance(each, list) else each for each in entry["path"]]
            names = [name for name, _ in groupby(map(self._road, directions))]
            route = ", ".join(names[:_MOST_ROADS_NAMED]) + (", ..." if len(names) > _MOST_ROADS_NAMED else "")
            return f"smoothed  {entry['probability']:4.0%}  {entry['metres']:.0f} m along {route}"
        if entry["status"] != "matched":
            return f"online          {entry['status']}"
        return f"online    {entry['probability']:4.0%}  on {self._road(entry['direction'])}"

    def _road(self, direction: int) -> str:
        return self._network.road_name(direction // 2) or "an unnamed road"


def _tally(counts: Counter[str]) -> str:
    parts = ", ".join(f"{count:,} {name}" for name, count in counts.most_common())
    return f"{counts.total():,} ({parts})" if parts else "0"
