"""The second stage, by link or corridor: tallies traversals, and decides when a window is sent and forgotten."""

import itertools
import logging
import math
import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping

from pif_engine.drives.link_lookup import UNKNOWN_LINK, LinkFacts
from pif_engine.drives.spans import cover, overlaps
from pif_engine.travel_times.corridor_times import CorridorResult, CorridorTally
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.results import Result
from pif_engine.travel_times.tally import Tallies, Tally
from streams.runtime.job import InputBatch, Output, Table, Task
from streams.runtime.logs import warn_now_and_then
from streams.runtime.state.progress import OLDEST_WRITTEN_VERSION
from streams.travel_times import metrics, stored
from streams.travel_times.settings import StreamSettings
from streams.travel_times.stored import Cell, EventClock, Sighting, Watermark

QUIET, FORGET = "quiet", "forget"
"""The silences of a window after which it is sent, and deleted."""

Window = tuple[int, int]

_CALENDAR_KEY = b"calendar"
_LINK_PREFIX, _CORRIDOR_PREFIX = _CELL_PREFIXES = b"w", b"r"
_CELL_KEY = struct.Struct(">cqq")  # The prefix and the window. The link's id or the corridor's name follows.
_REMEMBERED_SPANS = 64

log = logging.getLogger("pif")


class WindowsTask(Task):
    def __init__(
        self,
        table: Table,
        publisher: Publisher,
        settings: StreamSettings,
        framers: Mapping[str, Callable[[bytes], bytes]],
    ) -> None:
        self._table, self._publisher, self._settings, self._framers = table, publisher, settings, framers
        self._calendar = stored.unpack_calendar(value) if (value := table.get(_CALENDAR_KEY)) else EventClock()
        self._last_positions: dict[Window, int] = {}
        self._unsent: dict[Window, set[bytes]] = defaultdict(set)
        self._changed: dict[bytes, Cell] = {}
        self._fetched: dict[bytes, bytes | None] = {}
        self._has_cells_to_delete = True
        self._stores_links = table.state_format > OLDEST_WRITTEN_VERSION
        for key, value in itertools.chain.from_iterable(table.scan()):
            if key.startswith(_CELL_PREFIXES):
                self._note(_window_of(key), key, stored.unpack_cell(value))

    def process(self, inputs: InputBatch) -> list[Output]:
        outputs, late_count = self._settle(), 0
        messages = [stored.unpack_message(value or b"") for value in inputs.records.part("value")]
        places = [self._place_of(each) if isinstance(each, Sighting) else None for each in messages]
        self._fetch(place[1] for place in places if place)
        rows, calendar = inputs.records.rows, self._calendar
        columns = inputs.positions.tolist(), rows["offset"].tolist(), rows["timestamp_ms"].tolist()
        for message, place, position, offset, timestamp_ms in zip(messages, places, *columns, strict=True):
            if message is None:
                metrics.note_skipped(self._table, [(offset, "pif did not write it")])
                continue
            if isinstance(message, Watermark):
                outputs += self._take_mark(message)
            elif place and not self._take_sighting(message, *place, position):
                late_count += 1
            if timestamp_ms > calendar.newest_timestamp_ms:
                calendar.newest_timestamp_ms = timestamp_ms
        self._table.put(_CALENDAR_KEY, stored.pack_calendar(calendar))
        if late_count:
            metrics.LATE_TRAVERSALS.inc(late_count)
            log.warning("dropped %d traversals that came more than --late-seconds after their windows", late_count)
        return outputs

    @property
    def unsaved_count(self) -> int:
        return len(self._changed)

    def save(self) -> None:
        present_count = sum(self._fetched[key] is not None for key in self._changed)
        self._table.put_many({key: stored.pack_cell(cell) for key, cell in self._changed.items()}, present_count)
        self._changed, self._fetched = {}, {}

    def sweep(self) -> Iterator[list[Output]]:
        yield self._settle()
        if self._has_cells_to_delete:
            self._has_cells_to_delete = False
            for page in self._table.scan():
                for key, _ in page:
                    if key.startswith(_CELL_PREFIXES) and _window_of(key) not in self._last_positions:
                        self._table.put(key, None)
                yield []

    def _place_of(self, sighting: Sighting) -> tuple[Window, bytes]:
        """Returns a sighting's window, and the key of its cell."""
        window = self._settings.rules.window_at(sighting.traversal.exit_ms)
        prefix = _CORRIDOR_PREFIX if sighting.corridor else _LINK_PREFIX
        return window, _CELL_KEY.pack(prefix, *window) + (sighting.corridor or sighting.traversal.link).encode()

    def _take_sighting(self, sighting: Sighting, window: Window, key: bytes, position: int) -> bool:
        """Adds a sighting to its cell, and returns whether it came in time."""
        if window not in self._last_positions and overlaps(self._calendar.forgotten_s, *window):
            return False
        cell = self._cell(key)
        if position > cell.position:
            cell.position = position
            cell.tally.add(sighting.traversal, sighting.vehicle)
            if self._stores_links and not (cell.link or sighting.corridor):
                lookup = self._publisher.lookup
                link = lookup.number(sighting.traversal.link)
                cell.link = None if link == UNKNOWN_LINK else lookup.facts(link)
            self._note(window, key, cell)
        return True

    def _take_mark(self, mark: Watermark) -> list[Output]:
        was_complete_s = self._complete_until_s()
        self._calendar.marks_s[str(mark.partition)] = mark.time_s
        if (complete_s := self._complete_until_s()) <= was_complete_s:
            return []
        return self._send([window for window in self._unsent if window[1] <= complete_s])

    def _complete_until_s(self) -> float:
        """Returns the time up to which windows are complete.

        The slowest partition sets the pace, and one that says nothing leaves the windows to close by silence.
        """
        marks_s = self._calendar.marks_s
        source_count = self._table.partition_counts[self._settings.smoothed_topic]
        return min(marks_s.values()) if len(marks_s) >= source_count else -math.inf

    def _settle(self) -> list[Output]:
        quiet_before, forget_before = self._table.silent_before(QUIET), self._table.silent_before(FORGET)
        outputs = self._send([window for window in self._unsent if self._last_positions[window] < quiet_before])
        for window, position in sorted(self._last_positions.items()):
            # A window in the future was opened by a wrong clock, and its real data is still to come.
            has_ended = 1000 * window[1] <= self._calendar.newest_timestamp_ms
            if position < forget_before and has_ended and window not in self._unsent:
                self.save()  # A cell that was saved after the sweep had deleted it would stay for ever.
                cover(self._calendar.forgotten_s, *window, _REMEMBERED_SPANS)
                self._table.put(_CALENDAR_KEY, stored.pack_calendar(self._calendar))
                del self._last_positions[window]
                self._has_cells_to_delete = True
        return outputs

    def _send(self, windows: list[Window]) -> list[Output]:
        outputs, lookup = [], self._publisher.lookup
        for window in sorted(windows):
            current: dict[int, Tally] = {}
            former: dict[LinkFacts, Tally] = {}
            keys = sorted(self._unsent.pop(window))
            self._fetch(keys)
            for key in keys:
                cell, name = self._cell(key), key[_CELL_KEY.size :].decode()
                link = lookup.number_with_length(name, cell.link.length_m) if cell.link else lookup.number(name)
                if isinstance(cell.tally, CorridorTally):
                    result = self._publisher.corridor_result(window, name, cell.tally)
                    if result and self._settings.corridors_topic:
                        outputs.append(self._output(self._settings.corridors_topic, result))
                elif link != UNKNOWN_LINK:
                    current[link] = cell.tally
                elif cell.link:
                    former[cell.link] = cell.tally
                else:
                    # The cell stays marked as unsent, so a worker that starts with the link's map will send it.
                    warn_now_and_then("unsent", f"link {name!r} is not in --map, so its travel time cannot be sent")
                    continue
                cell.sent_traversals, cell.sent_vehicles = cell.tally.traversals, len(cell.tally.vehicles)
            results = self._publisher.link_results(window, Tallies.of_tallies(list(current), list(current.values())))
            results += self._publisher.former_link_results(window, former)
            outputs += (self._output(self._settings.travel_times_topic, each) for each in results)
        return outputs

    def _output(self, topic: str, result: Result | CorridorResult) -> Output:
        return Output(topic, result[0].encode(), self._framers[topic](stored.json_bytes(result.message())))

    def _note(self, window: Window, key: bytes, cell: Cell) -> None:
        if window not in self._last_positions or cell.position > self._last_positions[window]:
            self._last_positions[window] = cell.position
        least = self._settings.rules.min_vehicles
        # The difference between two results must hide as many vehicles as a result does.
        may_publish = least == 1 or len(cell.tally.vehicles) - cell.sent_vehicles >= least
        if cell.tally.traversals > cell.sent_traversals and may_publish:
            self._unsent[window].add(key)

    def _fetch(self, keys: Iterable[bytes]) -> None:
        """Reads the cells that are not in memory, all in one call."""
        missing = list(set(keys).difference(self._fetched))
        self._fetched.update(zip(missing, self._table.get_many(missing), strict=True))

    def _cell(self, key: bytes) -> Cell:
        """Returns a cell that has been fetched, and that may be changed. `save` stores it."""
        if (cell := self._changed.get(key)) is None:
            if value := self._fetched[key]:
                cell = stored.unpack_cell(value)
            else:
                cell = Cell(tally=CorridorTally()) if key.startswith(_CORRIDOR_PREFIX) else Cell()
            self._changed[key] = cell
        return cell


def _window_of(key: bytes) -> Window:
    _, start, end = _CELL_KEY.unpack_from(key)
    return start, end
