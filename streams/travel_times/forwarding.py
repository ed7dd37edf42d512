"""The messages that the first stage sends to the second: sightings by link and by corridor, and watermarks."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.tally import Traversal, vehicle_number
from streams.kafka.partitioner import java_hash
from streams.kafka.records import Records
from streams.runtime.job import OutputBlock, Sources, Table
from streams.travel_times import stored
from streams.travel_times.settings import StreamSettings
from streams.travel_times.sightings import written_sightings
from streams.travel_times.stored import Sighting, Watermark

_STEPS_PER_MARK = 32

Mark = tuple[int, int]
"""A mark is the position of the step that brought it about, and the time up to which windows are complete."""


class Forwarder:
    def __init__(self, table: Table, publisher: Publisher, settings: StreamSettings) -> None:
        self._table, self._publisher, self._settings = table, publisher, settings
        self._corridor_links = [publisher.lookup.number(link_id) for link_id in publisher.corridors_of_link]
        self._recent_times_ms = np.zeros(0, np.int64)
        self._mark_s: int | None = None

    def marks(self, times_ms: np.ndarray, positions: np.ndarray) -> list[Mark]:
        """Returns the marks that steps with these end times bring about.

        Event time is the median of recent steps, which a few wrong clocks cannot move.
        """
        last_places = range(_STEPS_PER_MARK - len(self._recent_times_ms) - 1, len(times_ms), _STEPS_PER_MARK)
        times_ms = np.concatenate([self._recent_times_ms, times_ms])
        groups, self._recent_times_ms = np.split(times_ms, [len(last_places) * _STEPS_PER_MARK])
        medians_ms = np.sort(groups.reshape(-1, _STEPS_PER_MARK))[:, (_STEPS_PER_MARK - 1) // 2]
        marks = []
        for place, median_ms in zip(last_places, medians_ms.tolist(), strict=True):
            mark_s, _ = self._settings.rules.window_at(median_ms - round(1000 * self._settings.delay_seconds))
            if mark_s != self._mark_s:
                self._mark_s = mark_s
                marks.append((int(positions[place]), mark_s))
        return marks

    def messages(
        self, traversals: np.ndarray, vehicle_ids: Sequence[bytes], positions: np.ndarray, marks: Sequence[Mark]
    ) -> list[OutputBlock]:
        """Takes TRAVERSAL rows with the positions that released them, in order, and returns what is to be sent.

        At each position, every traversal goes to its link and then to its corridors, and the marks come last.
        """
        vehicles = np.fromiter(map(vehicle_number, vehicle_ids), np.int64, len(vehicle_ids))
        records, has_wrong_key = written_sightings(self._publisher.network, traversals, vehicles)
        # Each of the other messages has a key, a value, a position, and the number of the traversal that it follows.
        others: list[tuple[bytes, bytes, int, int]] = []
        needs_more = has_wrong_key | np.isin(traversals["link"], self._corridor_links)
        for number in np.flatnonzero(needs_more).tolist():
            exit_ms, duration_ms, link, weight, vehicle, _ = traversals[number].item()
            traversal = Traversal(self._publisher.lookup.facts(link).link_id, exit_ms, duration_ms, weight)
            corridors = self._publisher.corridors_of_link.get(traversal.link, [])
            for name in ["", *corridors] if has_wrong_key[number] else corridors:
                value = stored.pack_message(Sighting(traversal, int(vehicles[vehicle]), name))
                others.append(((name or traversal.link).encode(), value, positions[number], number))
        mark_keys = _key_for_each_partition(self._table.partition_counts[self._settings.traversals_topic])
        for position, mark_s in marks:
            value = stored.pack_message(Watermark(self._table.partition, mark_s))
            last_number = int(positions.searchsorted(position, "right")) - 1
            others += [(key, value, position, last_number) for key in mark_keys]
        if others:
            keys, values, other_positions, numbers = zip(*others, strict=True)
            kept = np.flatnonzero(~has_wrong_key)
            order = np.argsort(np.concatenate([kept, numbers]), kind="stable")
            records = Records.concatenated([records[kept], Records.of_columns(keys, values)])[order]
            positions = np.concatenate([positions[kept], other_positions])[order]
        sources = Sources(positions, np.zeros(len(positions)))
        return [OutputBlock.of(self._settings.traversals_topic, records, sources)] if records else []


@functools.cache
def _key_for_each_partition(count: int) -> list[bytes]:
    keys: dict[int, bytes] = {}
    candidates = (b"mark-%d" % number for number in itertools.count())
    while len(keys) < count:
        key = next(candidates)
        keys.setdefault(java_hash(key) % count, key)
    return list(keys.values())
