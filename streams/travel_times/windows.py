"""The second stage, by link or corridor: decides where a sighting goes, and when a window is sent and forgotten."""

import functools
import itertools
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from pif_engine.drives.spans import cover, overlaps
from pif_engine.network.indexing import changes
from pif_engine.travel_times.blending import SHORT_WINDOW_SECONDS
from pif_engine.travel_times.corridor_times import CorridorResult
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.results import Result
from pif_engine.travel_times.rules import Window
from streams.kafka.records import Records
from streams.runtime.job import InputBatch, Output, OutputBlock, Sendable, Table, Task
from streams.runtime.state.progress import OLDEST_WRITTEN_VERSION
from streams.travel_times import metrics, stored
from streams.travel_times.cells import Cells, cell_key
from streams.travel_times.ledgers import AT_THE_END, Added, Cuts, Ledgers
from streams.travel_times.settings import StreamSettings
from streams.travel_times.sightings import Sightings, read_sightings
from streams.travel_times.stored import CORRIDOR_PREFIX, LEDGER_PREFIX, LINK_PREFIX, EventClock, Sighting, Watermark

QUIET, FORGET = "quiet", "forget"
"""The silences of a window after which it is sent, and deleted."""

_CALENDAR_KEY = b"calendar"
_WINDOW_PREFIXES = LINK_PREFIX, CORRIDOR_PREFIX, LEDGER_PREFIX
_REMEMBERED_SPANS = 64
_REMEMBERED_MESSAGES = 2048  # Each mark comes to every partition, and the cache lets a worker parse it once.
_NOTHING_ADDED = Added(np.zeros(0, np.int64), np.zeros(1, np.int64))

log = logging.getLogger("pif")


class WindowsTask(Task):
    """A window's links are either all in its ledger or all in cells.

    They are in cells while an upgrade is unfinished, because the last release reads no ledger, and a window that began
    in cells stays in them. A long window has cells too, because a ledger grows with every traversal.
    """

    def __init__(
        self,
        table: Table,
        publisher: Publisher,
        settings: StreamSettings,
        framers: Mapping[str, Callable[[bytes], bytes]],
    ) -> None:
        self._table, self._publisher, self._settings, self._framers = table, publisher, settings, framers
        self._calendar = stored.unpack_calendar(value) if (value := table.get(_CALENDAR_KEY)) else EventClock()
        self._cells, self._ledgers = Cells(table, publisher, settings.rules), Ledgers(table, publisher, settings.rules)
        is_short = settings.rules.window_seconds <= SHORT_WINDOW_SECONDS
        self._opens_ledgers = is_short and table.state_format > OLDEST_WRITTEN_VERSION
        self._with_link_cells: set[Window] = set()
        self._last_positions: dict[Window, int] = {}
        self._has_keys_to_delete = True
        for key, value in itertools.chain.from_iterable(table.scan()):
            if key.startswith(_WINDOW_PREFIXES):
                window, keeper = _window_of(key), self._ledgers if key.startswith(LEDGER_PREFIX) else self._cells
                if (position := keeper.find(window, key, value)) is not None:
                    self._note(window, position)
                if key.startswith(LINK_PREFIX):
                    self._with_link_cells.add(window)
        self._ledgers.find_unsent()

    def process(self, inputs: InputBatch) -> list[Sendable]:
        outputs = self._settle()
        sightings = read_sightings(inputs.records.texts("value"))
        added, is_taken = self._add_to_ledgers(sightings, inputs.positions)
        is_sighting = np.zeros(len(inputs), bool)
        is_sighting[sightings.rows["place"]] = True
        singles = np.flatnonzero(~is_taken)
        is_taken[singles], completions = self._take_singly(inputs[singles], is_sighting[singles], outputs)
        outputs += self._send_ledgers(self._cuts(added, completions))

        calendar, timestamps_ms = self._calendar, inputs.records.rows["timestamp_ms"][is_taken]
        calendar.newest_timestamp_ms = int(timestamps_ms.max(initial=calendar.newest_timestamp_ms))
        self._table.put(_CALENDAR_KEY, stored.pack_calendar(calendar))
        return outputs

    @property
    def unsaved_count(self) -> int:
        return self._cells.unsaved_count + self._ledgers.unsaved_count

    def save(self) -> None:
        self._cells.save()
        self._ledgers.save()

    def sweep(self) -> Iterator[list[Sendable]]:
        yield self._settle()
        if self._has_keys_to_delete:
            self._has_keys_to_delete = False
            for page in self._table.scan():
                for key, _ in page:
                    if key.startswith(_WINDOW_PREFIXES) and _window_of(key) not in self._last_positions:
                        self._table.put(key, None)
                yield []

    def _add_to_ledgers(self, sightings: Sightings, positions: np.ndarray) -> tuple[dict[Window, Added], np.ndarray]:
        """Returns what each ledger has gained, and which of the round's messages have been dealt with."""
        is_taken, rules = np.zeros(len(positions), bool), self._settings.rules
        if not self._opens_ledgers:
            return {}, is_taken
        numbers = sightings.rows["exit_ms"] // (1000 * rules.window_seconds)
        order = np.argsort(numbers, kind="stable")
        sightings, firsts = sightings.take(order), np.flatnonzero(changes(numbers[order])).tolist()
        places, exits_ms = sightings.rows["place"], sightings.rows["exit_ms"]
        spans = {}
        for first, end in itertools.pairwise([*firsts, len(order)]):
            window = rules.window_at(int(exits_ms[first]))
            if window not in self._with_link_cells and not self._is_forgotten(window):
                spans[window] = slice(first, end)
                is_taken[places[first:end]] = True
                self._note(window, int(positions[places[end - 1]]))
        return self._ledgers.add(sightings, positions[places], spans), is_taken

    def _take_singly(
        self, inputs: InputBatch, is_sighting: np.ndarray, outputs: list[Sendable]
    ) -> tuple[list[bool], dict[int, float]]:
        """Takes marks and the sightings of cells, in order, and adds the cells' results to `outputs`.

        Returns which messages were pif's own, and for each position at which windows became complete, up to when.
        """
        messages = list(map(_own_message, inputs.records.texts("value").as_bytes(), is_sighting.tolist()))
        places = [self._place_of(each) if isinstance(each, Sighting) else None for each in messages]
        self._cells.fetch(place[1] for place in places if place)
        offsets, completions = inputs.records.rows["offset"].tolist(), {}
        complete_s, late_count = self._complete_until_s(), 0
        for message, place, position, offset in zip(messages, places, inputs.positions.tolist(), offsets, strict=True):
            if message is None:
                metrics.note_skipped(self._table, [(offset, "pif did not write it")])
            elif isinstance(message, Watermark):
                self._calendar.marks_s[str(message.partition)] = message.time_s
                was_complete_s, complete_s = complete_s, self._complete_until_s()
                if complete_s > was_complete_s:
                    completions[position] = complete_s
                    outputs += self._send_cells(window for window in self._cells.unsent if window[1] <= complete_s)
            elif place and self._is_forgotten(place[0]):
                late_count += 1
            elif place:
                self._cells.add(message, *place, position)
                self._note(place[0], position)
        if late_count:
            metrics.LATE_TRAVERSALS.inc(late_count)
            log.warning("dropped %d traversals that came more than --late-seconds after their windows", late_count)
        return [each is not None for each in messages], completions

    def _place_of(self, sighting: Sighting) -> tuple[Window, bytes]:
        """Returns a sighting's window, and the key of its cell."""
        window = self._settings.rules.window_at(sighting.traversal.exit_ms)
        return window, cell_key(sighting, window)

    def _is_forgotten(self, window: Window) -> bool:
        return window not in self._last_positions and overlaps(self._calendar.forgotten_s, *window)

    def _note(self, window: Window, position: int) -> None:
        self._last_positions[window] = max(position, self._last_positions.get(window, position))

    def _complete_until_s(self) -> float:
        """Returns the time up to which windows are complete.

        The slowest partition sets the pace, and one that says nothing leaves the windows to close by silence.
        """
        marks_s = self._calendar.marks_s
        source_count = self._table.partition_counts[self._settings.smoothed_topic]
        return min(marks_s.values()) if len(marks_s) >= source_count else -math.inf

    def _cuts(self, added: Mapping[Window, Added], completions: Mapping[int, float]) -> dict[Window, Cuts]:
        """Returns where in the round each ledger is to be sent, and notes those that then still have more to send."""
        unsent, cuts = self._ledgers.unsent, {}
        latest_s = max(completions.values(), default=-math.inf)
        for window in added.keys() | {window for window in unsent if window[1] <= latest_s}:
            own, was_unsent = added.get(window, _NOTHING_ADDED), window in unsent
            positions = np.array([at for at, complete_s in completions.items() if window[1] <= complete_s], np.int64)
            counts = own.positions.searchsorted(positions)
            if len(positions) and (was_unsent or counts[-1]):
                cuts[window] = Cuts(positions, own.bounds[-1] - own.bounds[counts])
                unsent.discard(window)
            if len(own.positions) > (counts[-1] if len(positions) else 0):
                unsent.add(window)
        return cuts

    def _settle(self) -> list[Sendable]:
        quiet_before, forget_before = self._table.silent_before(QUIET), self._table.silent_before(FORGET)
        last_positions = self._last_positions
        outputs = self._send_cells(window for window in self._cells.unsent if last_positions[window] < quiet_before)
        quiet = [window for window in self._ledgers.unsent if last_positions[window] < quiet_before]
        self._ledgers.unsent.difference_update(quiet)
        outputs += self._send_ledgers(dict.fromkeys(quiet, AT_THE_END))
        for window in sorted(window for window, position in last_positions.items() if position < forget_before):
            # A window in the future was opened by a wrong clock, and its real data is still to come.
            has_ended = 1000 * window[1] <= self._calendar.newest_timestamp_ms
            if has_ended and window not in self._cells.unsent and window not in self._ledgers.unsent:
                self._forget(window)
        return outputs

    def _forget(self, window: Window) -> None:
        self._cells.save()  # A cell that was saved after the sweep had deleted it would stay for ever.
        self._ledgers.forget(window)
        cover(self._calendar.forgotten_s, *window, _REMEMBERED_SPANS)
        self._table.put(_CALENDAR_KEY, stored.pack_calendar(self._calendar))
        del self._last_positions[window]
        self._with_link_cells.discard(window)
        self._has_keys_to_delete = True

    def _send_cells(self, windows: Iterable[Window]) -> list[Sendable]:
        return self._outputs(result for window in sorted(windows) for result in self._cells.send(window))

    def _send_ledgers(self, cuts: Mapping[Window, Cuts]) -> list[Sendable]:
        if not cuts:
            return []
        due, topic = self._ledgers.send(cuts), self._settings.travel_times_topic
        if not len(due.windows):
            return []
        if not due.former and (messages := self._publisher.link_messages(due.windows, due.tallies)):
            return [OutputBlock.of(topic, Records.of_texts(*messages, value_prefix=self._framers[topic](b"")))]
        return self._outputs(due.results(self._publisher))

    def _outputs(self, results: Iterable[Result | CorridorResult]) -> list[Sendable]:
        outputs: list[Sendable] = []
        for each in results:
            topic = self._settings.travel_times_topic if isinstance(each, Result) else self._settings.corridors_topic
            if topic:
                outputs.append(Output(topic, each[0].encode(), self._framers[topic](stored.json_bytes(each.message()))))
        return outputs


@functools.lru_cache(_REMEMBERED_MESSAGES)
def _own_message(value: bytes, is_sighting_of_link: bool) -> Sighting | Watermark | None:
    """Returns a message, unless it claims to be the sighting of a link and `read_sightings` has refused it."""
    message = stored.unpack_message(value)
    return None if isinstance(message, Sighting) and not (message.corridor or is_sighting_of_link) else message


def _window_of(key: bytes) -> Window:
    _, start, end = stored.WINDOW_KEY.unpack_from(key)
    return start, end
