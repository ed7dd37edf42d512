"""The first stage, by vehicle: joins steps into traversals, which forwarding.py sends on."""

import itertools
import logging
from collections.abc import Iterator, Sequence

import numpy as np

from pif_engine.drives.step_batch import StepBatch
from pif_engine.network.indexing import concatenated_rows
from pif_engine.travel_times.journey import Journey, StreamFollower
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.traversals import NOT_ON_MAP, OUTCOMES, TRAVERSAL
from streams.runtime.job import InputBatch, OutputBlock, Table, Task
from streams.runtime.logs import warn_now_and_then
from streams.travel_times import metrics, stored
from streams.travel_times.forwarding import Forwarder
from streams.travel_times.reading import RoundOfSteps, read_round
from streams.travel_times.settings import StreamSettings
from streams.travel_times.stored import FollowedVehicle

HOLD, FORGET = "hold", "forget"
"""The silences that release a partition's held traversals, and that delete a vehicle."""

_VEHICLE_PREFIX, _LAST_POSITION_KEY = b"v", b"last"

log = logging.getLogger("pif")


class FollowingTask(Task):
    def __init__(self, table: Table, publisher: Publisher, settings: StreamSettings) -> None:
        self._table, self._settings, self._publisher = table, settings, publisher
        self._lookup = publisher.lookup
        follower = publisher.follower(settings.rules)
        self._follower = StreamFollower(follower, publisher.network)
        self._forwarder = Forwarder(table, publisher, settings)
        self._outcomes = follower.outcomes
        self._last_position = stored.unpack_position(last) if (last := table.get(_LAST_POSITION_KEY)) else -1
        self._unfinished = {key for key, vehicle in self._vehicles() if vehicle.journey.is_on_a_link}
        self._unsaved: dict[bytes, FollowedVehicle] = {}
        self._stored_count = 0  # The table has so many of the unsaved vehicles already.
        self._forgotten_before = 0
        self._has_warned_of_map = False

    def process(self, inputs: InputBatch) -> list[OutputBlock]:
        outputs = self._release_if_quiet()
        read = read_round(inputs.records, self._publisher)
        metrics.note_skipped(self._table, read.problems)
        keys = [_VEHICLE_PREFIX + name.encode() for name in read.steps.vehicle_ids]
        vehicles = self._load(keys)
        is_taken = _take(vehicles, read.steps.rows.steps["vehicle"], inputs.positions[read.places])
        counted = np.flatnonzero(self._selected(read, is_taken) if self._settings.choice.where else is_taken)
        journeys = [each.journey for each in vehicles]
        new = counted[self._follower.new_steps(read.steps.take(counted), journeys)]
        traversals = self._advance(read.steps, new, journeys, inputs.records.rows["offset"][read.places])
        self._note_unfinished(keys, journeys)

        # Positions are doubled, to leave one between any two records for what a silence releases.
        positions = 2 * inputs.positions[read.places]
        marks = self._forwarder.marks(read.steps.rows.steps["end_ms"][is_taken], positions[is_taken])
        released_at = positions[traversals["released_by"]]
        outputs += self._forwarder.messages(traversals, read.steps.vehicle_ids, released_at, marks)
        self._last_position = max(self._last_position, int(inputs.positions[-1]))
        self._report()
        return outputs

    @property
    def unsaved_count(self) -> int:
        return len(self._unsaved)

    def save(self) -> None:
        if self._unsaved:
            changes = {key: stored.pack_vehicle(vehicle, self._lookup) for key, vehicle in self._unsaved.items()}
            self._table.put_many(changes, self._stored_count)
            self._unsaved, self._stored_count = {}, 0
        if self._last_position >= 0 and self._table.get(_LAST_POSITION_KEY) != (
            last := stored.pack_position(self._last_position)
        ):
            self._table.put(_LAST_POSITION_KEY, last)

    def sweep(self) -> Iterator[list[OutputBlock]]:
        yield self._release_if_quiet()
        self._report()
        if self._forgotten_before < (before := self._table.silent_before(FORGET)):
            self._forgotten_before = before
            for page in self._table.scan():
                self.save()
                keys = [key for key, _ in page if key.startswith(_VEHICLE_PREFIX)]
                for key, value in zip(keys, self._table.get_many(keys), strict=True):
                    if self._remembered(value).position < 0:
                        self._table.put(key, None)
                        self._unfinished.discard(key)
                yield []

    def _selected(self, read: RoundOfSteps, is_taken: np.ndarray) -> np.ndarray:
        """Returns the taken steps that --where lets pass. An end always does, to release what its vehicle holds."""
        is_wanted = np.array([self._settings.choice.selects(each or {}) for each in read.fields], bool)
        piece_counts = read.steps.rows.steps["piece_count"]
        is_left_out = is_taken & (piece_counts > 0) & ~is_wanted[read.field_sets]
        if is_left_out.any():
            self._outcomes["unselected"] += int(piece_counts[is_left_out].sum())
        if any(read.fields[number] is None for number in np.unique(read.field_sets[is_left_out])):
            warn_now_and_then("fields", "--where leaves out steps that have no fields: give `pif run` --keep-fields")
        return is_taken & ~is_left_out

    def _advance(
        self, steps: StepBatch, places: np.ndarray, journeys: list[Journey], offsets: np.ndarray
    ) -> np.ndarray:
        """Returns the traversals that these steps release. If the estimator fails, only the cause is skipped."""
        try:
            return self._follower.advance(steps, places, journeys)
        except MemoryError:
            raise
        except Exception as error:
            if len(places) > 1:
                halves = np.array_split(places, 2)
                return concatenated_rows([self._advance(steps, each, journeys, offsets) for each in halves])
            metrics.note_skipped(self._table, [(offsets[each], f"the estimator failed: {error!r}") for each in places])
            return np.zeros(0, TRAVERSAL)

    def _release_if_quiet(self) -> list[OutputBlock]:
        """Releases the traversals of silent vehicles whose trajectories have not ended.

        The matcher may be slow to announce an end, or may have stopped.
        """
        before = self._table.silent_before(HOLD)
        if self._last_position >= before or not self._unfinished:
            return []
        self.save()
        keys = sorted(self._unfinished)
        vehicles = (stored.unpack_vehicle(value or b"", self._lookup) for value in self._table.get_many(keys))
        silent = {key: vehicle for key, vehicle in zip(keys, vehicles, strict=True) if vehicle.position < before}
        traversals = self._follower.pause([each.journey for each in silent.values()])
        self._unsaved, self._stored_count = silent, len(silent)
        self._unfinished.difference_update(silent)
        names = [key.removeprefix(_VEHICLE_PREFIX).decode() for key in silent]
        return self._forwarder.messages(traversals, names, np.full(len(traversals), 2 * before - 1), marks=[])

    def _vehicles(self) -> Iterator[tuple[bytes, FollowedVehicle]]:
        for key, value in itertools.chain.from_iterable(self._table.scan()):
            if key.startswith(_VEHICLE_PREFIX):
                yield key, stored.unpack_vehicle(value, self._lookup)

    def _load(self, keys: list[bytes]) -> list[FollowedVehicle]:
        """Returns vehicles that may be changed. `save` stores them."""
        missing = [key for key in keys if key not in self._unsaved]
        values = self._table.get_many(missing)
        self._stored_count += len(values) - values.count(None)
        self._unsaved.update(zip(missing, map(self._remembered, values), strict=True))
        return [self._unsaved[key] for key in keys]

    def _remembered(self, value: bytes | None) -> FollowedVehicle:
        vehicle = stored.unpack_vehicle(value, self._lookup) if value else FollowedVehicle()
        return vehicle if vehicle.position >= self._table.silent_before(FORGET) else FollowedVehicle()

    def _note_unfinished(self, keys: list[bytes], journeys: list[Journey]) -> None:
        self._unfinished.difference_update(keys)
        self._unfinished.update([key for key, journey in zip(keys, journeys, strict=True) if journey.is_on_a_link])

    def _report(self) -> None:
        outcomes = self._outcomes
        if outcomes[OUTCOMES[NOT_ON_MAP]] and not self._has_warned_of_map:
            self._has_warned_of_map = True
            log.warning("%s names links that --map lacks, which are skipped; use the matcher's map", self._table.topic)
        for outcome, count in outcomes.items():
            metrics.LINK_VISITS.labels(outcome).inc(count)
        outcomes.clear()


def _take(vehicles: Sequence[FollowedVehicle], vehicle_of_step: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Returns which steps come after the last that their vehicle has had, and notes the vehicles' new positions."""
    last_positions = np.array([each.position for each in vehicles], np.int64)
    is_taken = positions > last_positions[vehicle_of_step]
    np.maximum.at(last_positions, vehicle_of_step, positions)
    for vehicle, position in zip(vehicles, last_positions.tolist(), strict=True):
        vehicle.position = position
    return is_taken
