"""The first stage, by vehicle: sends traversals on by link and corridor, and tells how far event time has come."""

import functools
import itertools
import logging
import statistics
from collections import defaultdict
from collections.abc import Iterator

import orjson

from pif_engine.drives.messages import ReadStep, read_step
from pif_engine.travel_times.journey import Journey, StreamFollower, Traversal
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.tally import vehicle_number
from pif_engine.travel_times.traversals import NOT_ON_MAP, OUTCOMES
from streams.feeds.framing import unframed
from streams.runtime.job import InputBatch, Output, Record, Table, Task
from streams.runtime.logs import warn_now_and_then
from streams.runtime.sending import java_hash
from streams.travel_times import metrics, stored
from streams.travel_times.settings import StreamSettings
from streams.travel_times.stored import FollowedVehicle, Sighting, Watermark

HOLD, FORGET = "hold", "forget"
"""The silences that release a partition's held traversals, and that delete a vehicle."""

_VEHICLE_PREFIX, _LAST_POSITION_KEY = b"v", b"last"
_STEPS_PER_MARK = 32

log = logging.getLogger("pif")


class FollowingTask(Task):
    def __init__(self, table: Table, publisher: Publisher, settings: StreamSettings) -> None:
        self._table, self._settings, self._publisher = table, settings, publisher
        follower = publisher.follower(settings.rules)
        self._follower = StreamFollower(follower, publisher.lookup)
        self._outcomes = follower.outcomes
        self._last_position = stored.unpack_position(last) if (last := table.get(_LAST_POSITION_KEY)) else -1
        self._unfinished = {key for key, vehicle in self._vehicles() if vehicle.journey.visit}
        self._forgotten_before = 0
        self._recent_times_ms: list[int] = []
        self._mark_s: int | None = None
        self._has_warned_of_map = False

    def process(self, inputs: InputBatch) -> list[Output]:
        outputs, has_filter = self._release_if_quiet(), bool(self._settings.choice.where)
        vehicles: dict[bytes, FollowedVehicle] = {}
        taken: list[tuple[Record, ReadStep]] = []
        new: dict[Record, tuple[Journey, ReadStep]] = {}
        for record, step in self._read(inputs):
            key = _VEHICLE_PREFIX + step.vehicle_id.encode()
            if key not in vehicles:
                vehicles[key] = self._load(key)
            if record.position > vehicles[key].position:
                vehicles[key].position = record.position
                taken.append((record, step))
                if (not has_filter or self._is_selected(step)) and self._follower.is_new(vehicles[key].journey, step):
                    new[record] = vehicles[key].journey, step
        released = self._advance(new)
        for record, step in taken:
            # Positions are doubled, to leave one between any two records for what a silence releases.
            position = 2 * record.position
            outputs += self._forward(step.vehicle_id, released.get(record, []), position)
            outputs += self._marks(step, position)
        for key, vehicle in vehicles.items():
            self._save(key, vehicle)
        self._last_position = max(self._last_position, int(inputs.positions[-1]))
        self._table.put(_LAST_POSITION_KEY, stored.pack_position(self._last_position))
        self._report()
        return outputs

    def sweep(self) -> Iterator[list[Output]]:
        yield self._release_if_quiet()
        self._report()
        if self._forgotten_before < (before := self._table.silent_before(FORGET)):
            self._forgotten_before = before
            for page in self._table.scan():
                for key, _ in page:
                    if key.startswith(_VEHICLE_PREFIX) and self._load(key).position < 0:
                        self._table.put(key, None)
                        self._unfinished.discard(key)
                yield []

    def _is_selected(self, step: ReadStep) -> bool:
        """Whether --where lets a message pass. An end always does, so that it can release what its vehicle holds."""
        if not step.pieces or self._settings.choice.selects(step.fields or {}):
            return True
        self._outcomes["unselected"] += len(step.pieces)
        if step.fields is None:
            warn_now_and_then("fields", "--where leaves out steps that have no fields: give `pif run` --keep-fields")
        return False

    def _advance(self, steps: dict[Record, tuple[Journey, ReadStep]]) -> dict[Record, list[Traversal]]:
        """Returns the traversals that each record releases. If the estimator fails, only the cause is skipped."""
        records = list(steps)
        released: dict[Record, list[Traversal]] = defaultdict(list)
        try:
            rows = self._follower.advance(list(steps.values()))
        except MemoryError:
            raise
        except Exception as error:
            if len(records) == 1:
                metrics.note_skipped(self._table, [(records[0].offset, f"the estimator failed: {error!r}")])
            else:
                for record in records:
                    released |= self._advance({record: steps[record]})
            return released
        for place, traversal in zip(rows["released_by"].tolist(), self._follower.named(rows), strict=True):
            released[records[place]].append(traversal)
        return released

    def _read(self, records: InputBatch) -> Iterator[tuple[Record, ReadStep]]:
        problems = []
        for record in records:
            try:
                yield record, read_step(orjson.loads(unframed(record.value or b"")), self._publisher.lookup)
            except MemoryError:
                raise
            except Exception as error:
                problems.append((record.offset, str(error)))
        metrics.note_skipped(self._table, problems)

    def _release_if_quiet(self) -> list[Output]:
        """Releases the traversals of silent vehicles whose trajectories have not ended.

        The matcher may be slow to announce an end, or may have stopped.
        """
        before = self._table.silent_before(HOLD)
        if self._last_position >= before:
            return []
        outputs = []
        for key in sorted(self._unfinished):
            vehicle = stored.unpack_vehicle(self._table.get(key) or b"")
            if vehicle.position < before:
                traversals = self._follower.named(self._follower.pause(vehicle.journey))
                outputs += self._forward(key.removeprefix(_VEHICLE_PREFIX).decode(), traversals, 2 * before - 1)
                self._save(key, vehicle)
                self._unfinished.discard(key)
        return outputs

    def _forward(self, vehicle_id: str, traversals: list[Traversal], position: int) -> list[Output]:
        vehicle, topic = vehicle_number(vehicle_id), self._settings.traversals_topic
        return [
            Output(topic, (name or each.link).encode(), stored.pack_message(Sighting(each, vehicle, name)), position)
            for each in traversals
            for name in ("", *self._publisher.corridors_of_link.get(each.link, ()))
        ]

    def _marks(self, step: ReadStep, position: int) -> list[Output]:
        """Returns the watermarks that a step brings about.

        Event time is the median of recent steps, which a few wrong clocks cannot move.
        """
        self._recent_times_ms.append(step.end_ms)
        if len(self._recent_times_ms) < _STEPS_PER_MARK:
            return []
        time_ms = statistics.median_low(self._recent_times_ms) - round(1000 * self._settings.delay_seconds)
        self._recent_times_ms.clear()
        mark_s, _ = self._settings.rules.window_at(time_ms)
        if mark_s == self._mark_s:
            return []
        self._mark_s, value = mark_s, stored.pack_message(Watermark(self._table.partition, mark_s))
        keys = _key_for_each_partition(self._table.partition_counts[self._settings.traversals_topic])
        return [Output(self._settings.traversals_topic, key, value, position) for key in keys]

    def _vehicles(self) -> Iterator[tuple[bytes, FollowedVehicle]]:
        for key, value in itertools.chain.from_iterable(self._table.scan()):
            if key.startswith(_VEHICLE_PREFIX):
                yield key, stored.unpack_vehicle(value)

    def _load(self, key: bytes) -> FollowedVehicle:
        vehicle = stored.unpack_vehicle(value) if (value := self._table.get(key)) else FollowedVehicle()
        return vehicle if vehicle.position >= self._table.silent_before(FORGET) else FollowedVehicle()

    def _save(self, key: bytes, vehicle: FollowedVehicle) -> None:
        self._table.put(key, stored.pack_vehicle(vehicle))
        if vehicle.journey.visit:
            self._unfinished.add(key)
        else:
            self._unfinished.discard(key)

    def _report(self) -> None:
        outcomes = self._outcomes
        if outcomes[OUTCOMES[NOT_ON_MAP]] and not self._has_warned_of_map:
            self._has_warned_of_map = True
            log.warning("%s names links that --map lacks, which are skipped; use the matcher's map", self._table.topic)
        for outcome, count in outcomes.items():
            metrics.LINK_VISITS.labels(outcome).inc(count)
        outcomes.clear()


@functools.cache
def _key_for_each_partition(count: int) -> list[bytes]:
    keys: dict[int, bytes] = {}
    candidates = (b"mark-%d" % number for number in itertools.count())
    while len(keys) < count:
        key = next(candidates)
        keys.setdefault(java_hash(key) % count, key)
    return list(keys.values())
