"""What the live map remembers of the newest output messages."""

import statistics
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import orjson

from pif_engine.drives.messages import ReadStep
from pif_engine.drives.step_batch import StepBatch
from pif_engine.errors import PifError
from pif_engine.map_page.entries import Marker
from pif_engine.map_page.periods import DAY_S, FINEST_STEP_S, PERIOD_S, PageTraffic, TraversalLog, as_json
from pif_engine.travel_times.journey import StreamFollower
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.rules import Rules
from pif_engine.travel_times.tally import vehicle_number
from streams.view.events import Event, Message, events_of, read_message

WINDOW_S = 900
"""A vehicle's history covers this much of the fixes' own time."""

HISTORY_BYTES = 100 << 20
MOST_TRAVERSALS = 2_000_000
MOST_HISTORY_ENTRIES = 1000
THROUGHPUT_SECONDS = 60
_SILENCE_S = 30
_EVENT_OVERHEAD_BYTES = 330
_VEHICLE_OVERHEAD_BYTES = 3000


@dataclass(slots=True)
class _Vehicle:
    vehicle_id: str
    fixes: deque[tuple[float, bytes]] = field(default_factory=deque)
    steps: deque[tuple[float, bytes]] = field(default_factory=deque)
    journey: bytes = b""
    marker: Marker | None = None
    went_quiet_time: float | None = None
    heard_at: float = 0.0

    @property
    def last_time(self) -> float:
        return (self.fixes or self.steps)[-1][0]

    @property
    def has_gone_quiet(self) -> bool:
        # The two topics arrive in no fixed order, so an end counts only if it belongs to the latest fix.
        if self.went_quiet_time is None or self.marker is None:
            return False
        return self.marker.time <= self.went_quiet_time <= self.last_time


class LiveFleet:
    """One thread adds messages while others take snapshots. Past `history_bytes`, the oldest messages are forgotten."""

    def __init__(
        self, publisher: Publisher, history_bytes: int = HISTORY_BYTES, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.kafka_trouble: str | None = None
        self.network, self.traffic = publisher.network, PageTraffic(publisher)
        self._lookup = publisher.lookup
        self._publisher, self._follower = publisher, publisher.follower(Rules())
        self._map = self.network.fingerprint.hex()
        self._clock = clock
        self._lock = threading.Lock()
        self._spare_bytes = history_bytes
        self._vehicles: dict[str, _Vehicle] = {}
        self._arrivals: deque[tuple[str, _Vehicle, deque[tuple[float, bytes]]]] = deque()
        self._seen: set[str] = set()
        self._log = TraversalLog(MOST_TRAVERSALS)
        self._recent_times: deque[float] = deque(maxlen=101)
        self._fixes_by_second: Counter[int] = Counter()
        self._counts: Counter[str] = Counter()

    def add(self, payloads: Iterable[bytes], is_backlog: bool = False) -> list[Event]:
        """Returns the events of the messages that are new and readable. A backlog is no part of the throughput."""
        messages = self._new_messages(payloads)
        events = events_of(self.network, list(messages.values()))
        with self._lock:
            for key, event in zip(messages, events, strict=True):
                self._remember(key, event)
                if event.entry["kind"] == "fix" and not is_backlog:
                    self._count_fix()
            if steps := [each for each in messages.values() if isinstance(each, ReadStep)]:
                self._follow(steps)
            while self._spare_bytes < 0:
                self._forget_oldest()
        return events

    def fleet_json(self) -> bytes:
        now = self._clock()
        with self._lock:
            fleet_time = self._fleet_time()
            vehicles = []
            for vehicle in self._vehicles.values():
                is_gone = now - vehicle.heard_at > _SILENCE_S and abs(fleet_time - vehicle.last_time) > WINDOW_S
                marker = None if is_gone else vehicle.marker
                vehicles.append((vehicle.vehicle_id, marker, is_gone or vehicle.has_gone_quiet))
            throughput = [self._fixes_by_second[int(now) - ago] for ago in range(THROUGHPUT_SECONDS, 0, -1)]
        document = {
            "map": self._map,
            "time": fleet_time if vehicles else None,
            "vehicles": vehicles,
            "fixes_by_second": throughput,
            "breaks": self._counts["breaks"],
            "notices": self._notices(is_empty=not vehicles),
        }
        return orjson.dumps(document, default=tuple)

    def traffic_at(self, end_time: int | None = None) -> dict[str, Any]:
        """Returns the period that ends at this time, or else the latest one, with the times that there are periods for.

        The latest one includes the vehicles that are ahead of the fleet.
        """
        with self._lock:
            now = round(self._fleet_time())
            end = now if end_time is None else end_time
            rows = self._log.rows(end - PERIOD_S, end + PERIOD_S * (end_time is None))
            first_time = self._log.first_time(now - DAY_S)
        period = self.traffic.period(rows, (end - PERIOD_S, end), self.traffic.timers)
        return {"period": period, "first_time": first_time, "last_time": now, "version": f"{end} {len(rows)}"}

    def day_json(self, direction: int | None, corridor: int | None) -> bytes:
        """Returns the last 24 hours of the direction or the corridor that is given."""
        timers = [] if corridor is None else self.traffic.timers[corridor : corridor + 1]
        links = timers[0].links if timers else self.traffic.links_of(-1 if direction is None else direction)
        with self._lock:
            now = self._fleet_time()
            rows = self._log.rows(now - DAY_S, now, links)
        periods = [
            each for each in self.traffic.periods(rows, FINEST_STEP_S, timers) if each["time"] < now + FINEST_STEP_S
        ]
        usual = self.traffic.usual(links[:1], timers, np.arange(now - DAY_S, now, PERIOD_S))
        return as_json({"step_s": FINEST_STEP_S, "periods": periods, "usual": usual})

    def vehicle_json(self, vehicle_id: str) -> bytes:
        with self._lock:
            if (vehicle := self._vehicles.get(vehicle_id)) is None:
                return b"[]"
            return b"[%b]" % b",".join(
                json
                for entries in (vehicle.fixes, vehicle.steps)
                for event_time, json in reversed(list(islice(reversed(entries), MOST_HISTORY_ENTRIES)))
                if abs(event_time - vehicle.last_time) <= WINDOW_S
            )

    def _new_messages(self, payloads: Iterable[bytes]) -> dict[str, Message]:
        messages: dict[str, Message] = {}
        for payload in payloads:
            try:
                key, message = read_message(payload, self._lookup)
            except PifError:
                self._counts["unreadable"] += 1
                continue
            if not message.is_on_map:
                self._counts["other_map"] += 1
            elif key not in self._seen:
                messages[key] = message
        return messages

    def _remember(self, key: str, event: Event) -> None:
        if (vehicle := self._vehicles.get(event.vehicle_id)) is None:
            vehicle = self._vehicles[event.vehicle_id] = _Vehicle(event.vehicle_id)
            self._spare_bytes -= _VEHICLE_OVERHEAD_BYTES + len(event.vehicle_id)
        kind, event_time, reason = event.entry["kind"], event.entry["time"], event.entry.get("reason")
        json = bytes(memoryview(orjson.dumps(event.entry)))  # A copy frees the spare room that orjson leaves behind.
        entries = vehicle.fixes if kind == "fix" else vehicle.steps
        entries.append((event_time, json))
        self._seen.add(key)
        self._arrivals.append((key, vehicle, entries))
        self._spare_bytes -= _EVENT_OVERHEAD_BYTES + len(key) + len(json)
        vehicle.marker = event.marker or vehicle.marker
        vehicle.heard_at = self._clock()
        if kind == "fix":
            self._recent_times.append(event_time)
        elif reason == "quiet":
            vehicle.went_quiet_time = event_time
        elif reason:
            self._counts["breaks"] += 1

    def _follow(self, steps: list[ReadStep]) -> None:
        batch = StepBatch.of(self.network, steps)
        vehicles = [self._vehicles[name.decode()] for name in batch.vehicle_ids]
        following = StreamFollower(self._follower, self._publisher, [each.journey for each in vehicles])
        traversals = following.advance(batch, following.new_steps(batch, np.arange(len(batch))))
        for vehicle, journey in zip(vehicles, following.stored(), strict=True):
            vehicle.journey = journey
        numbers = np.array([vehicle_number(name) & 0xFFFFFFFF for name in batch.vehicle_ids])
        self._log.add(traversals, numbers[traversals["vehicle"]])

    def _forget_oldest(self) -> None:
        key, vehicle, entries = self._arrivals.popleft()
        self._seen.remove(key)
        self._spare_bytes += _EVENT_OVERHEAD_BYTES + len(key) + len(entries.popleft()[1])
        if not vehicle.fixes and not vehicle.steps:
            del self._vehicles[vehicle.vehicle_id]
            self._spare_bytes += _VEHICLE_OVERHEAD_BYTES + len(vehicle.vehicle_id)

    def _count_fix(self) -> None:
        self._fixes_by_second[int(self._clock())] += 1
        if len(self._fixes_by_second) > THROUGHPUT_SECONDS + 1:
            del self._fixes_by_second[min(self._fixes_by_second)]

    def _fleet_time(self) -> float:
        # The fleet's time is a median, so that one vehicle with a wrong clock does not move it.
        return statistics.median_low(self._recent_times or [0.0])

    def _notices(self, is_empty: bool) -> list[str]:
        notices = [self.kafka_trouble] if self.kafka_trouble else []
        if count := self._counts["other_map"]:
            notices.append(f"Messages with links that this map lacks: {count:,}. Do the workers use another map?")
        if count := self._counts["unreadable"]:
            notices.append(f"Unreadable messages skipped: {count:,}.")
        return notices or (["Waiting for the first estimates…"] if is_empty else [])
