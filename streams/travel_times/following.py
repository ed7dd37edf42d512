"""The first stage, by vehicle: joins steps into traversals, which forwarding.py sends on."""

import itertools
import logging
from collections.abc import Iterable, Iterator

import numpy as np

from pif_engine.drives.step_batch import StepBatch
from pif_engine.errors import PifError
from pif_engine.network.indexing import concatenated_rows
from pif_engine.travel_times.journey import StreamFollower
from pif_engine.travel_times.journey_format import DamagedJourney
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.traversals import NOT_ON_MAP, OUTCOMES, TRAVERSAL
from streams.runtime.job import InputBatch, OutputBlock, Table, Task
from streams.runtime.logs import warn_now_and_then
from streams.runtime.state.progress import OLDEST_WRITTEN_VERSION
from streams.travel_times import metrics, stored
from streams.travel_times.forwarding import Forwarder
from streams.travel_times.reading import RoundOfSteps, read_round
from streams.travel_times.settings import StreamSettings

HOLD, FORGET = "hold", "forget"
"""The silences that release a partition's held traversals, and that delete a vehicle."""

_VEHICLE_PREFIX, _LAST_POSITION_KEY = b"v", b"last"

log = logging.getLogger("pif")


class FollowingTask(Task):
    def __init__(self, table: Table, publisher: Publisher, settings: StreamSettings) -> None:
        self._table, self._settings, self._publisher = table, settings, publisher
        self._follower = publisher.follower(settings.rules)
        self._forwarder = Forwarder(table, publisher, settings)
        self._outcomes = self._follower.outcomes
        self._last_position = stored.unpack_position(last) if (last := table.get(_LAST_POSITION_KEY)) else -1
        self._unfinished: set[bytes] = set()
        for page in self._pages_of_vehicles():
            self._note_unfinished(list(page), self._take_up(page.values()))
        self._forgotten_before = 0
        self._has_warned_of_map = False

    def process(self, inputs: InputBatch) -> list[OutputBlock]:
        outputs = self._release_if_quiet()
        read = read_round(inputs.records, self._publisher)
        metrics.note_skipped(self._table, read.problems)
        keys = list(map(_VEHICLE_PREFIX.__add__, read.steps.vehicle_ids))
        values = self._table.get_many(keys)
        following = self._take_up(values, self._table.silent_before(FORGET))
        vehicles, step_positions = read.steps.rows.steps["vehicle"], inputs.positions[read.places]
        # A crash repeats records, so a step is taken only if it comes after its vehicle's stored position.
        is_taken = step_positions > following.positions[vehicles]
        np.maximum.at(following.positions, vehicles, step_positions)
        is_counted = self._selected(read, is_taken) if self._settings.choice.where else is_taken
        new = following.new_steps(read.steps, np.flatnonzero(is_counted))
        traversals = self._advance(following, read.steps, new, inputs.records.rows["offset"][read.places])
        self._put(keys, following, present_count=len(values) - values.count(None))

        # Positions are doubled, to leave one between any two records for what a silence releases.
        positions = 2 * step_positions
        marks = self._forwarder.marks(read.steps.rows.steps["end_ms"][is_taken], positions[is_taken])
        released_at = positions[traversals["released_by"]]
        outputs += self._forwarder.messages(traversals, read.steps.vehicle_ids, released_at, marks)
        self._last_position = max(self._last_position, int(inputs.positions[-1]))
        self._table.put(_LAST_POSITION_KEY, stored.pack_position(self._last_position))
        self._report()
        return outputs

    def sweep(self) -> Iterator[list[OutputBlock]]:
        yield self._release_if_quiet()
        self._report()
        if self._forgotten_before < (before := self._table.silent_before(FORGET)):
            self._forgotten_before = before
            for keys in map(list, self._pages_of_vehicles()):
                is_silent = self._take_up(self._table.get_many(keys)).positions < before
                for key in itertools.compress(keys, is_silent.tolist()):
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
        self, following: StreamFollower, steps: StepBatch, places: np.ndarray, offsets: np.ndarray
    ) -> np.ndarray:
        """Returns the traversals that these steps release. If the estimator fails, only the cause is skipped."""
        try:
            return following.advance(steps, places)
        except MemoryError:
            raise
        except Exception as error:
            if len(places) > 1:
                halves = np.array_split(places, 2)
                return concatenated_rows([self._advance(following, steps, each, offsets) for each in halves])
            metrics.note_skipped(self._table, [(offsets[each], f"the estimator failed: {error!r}") for each in places])
            return np.zeros(0, TRAVERSAL)

    def _release_if_quiet(self) -> list[OutputBlock]:
        """Releases the traversals of silent vehicles whose trajectories have not ended.

        The matcher may be slow to announce an end, or may have stopped.
        """
        before = self._table.silent_before(HOLD)
        if self._last_position >= before or not self._unfinished:
            return []
        keys = sorted(self._unfinished)
        following = self._take_up(self._table.get_many(keys))
        # After a crash, some vehicles may be stored with steps that came after the silence.
        if not (is_silent := following.positions < before).all():
            keys = list(itertools.compress(keys, is_silent.tolist()))
            following = self._take_up(self._table.get_many(keys))
        traversals, vehicle_ids = following.pause(), [key.removeprefix(_VEHICLE_PREFIX) for key in keys]
        self._put(keys, following, present_count=len(keys))
        self._unfinished.difference_update(keys)
        return self._forwarder.messages(traversals, vehicle_ids, np.full(len(traversals), 2 * before - 1), marks=[])

    def _pages_of_vehicles(self) -> Iterator[dict[bytes, bytes]]:
        return ({key: value for key, value in page if key.startswith(_VEHICLE_PREFIX)} for page in self._table.scan())

    def _take_up(self, values: Iterable[bytes | None], least_position: int = -1) -> StreamFollower:
        try:
            return StreamFollower(self._follower, self._publisher, list(map(stored.journey_of, values)), least_position)
        except DamagedJourney:
            raise PifError(stored.DAMAGED) from None

    def _put(self, keys: list[bytes], following: StreamFollower, present_count: int) -> None:
        values = following.stored()
        if self._table.state_format == OLDEST_WRITTEN_VERSION:
            values = list(map(stored.journey_in_version_1, values))
        self._table.put_many(dict(zip(keys, values, strict=True)), present_count)
        self._note_unfinished(keys, following)

    def _note_unfinished(self, keys: list[bytes], following: StreamFollower) -> None:
        is_on_a_link = following.is_on_a_link
        self._unfinished.update(itertools.compress(keys, is_on_a_link.tolist()))
        self._unfinished.difference_update(itertools.compress(keys, (~is_on_a_link).tolist()))

    def _report(self) -> None:
        outcomes = self._outcomes
        if outcomes[OUTCOMES[NOT_ON_MAP]] and not self._has_warned_of_map:
            self._has_warned_of_map = True
            log.warning("%s names links that --map lacks, which are skipped; use the matcher's map", self._table.topic)
        for outcome, count in outcomes.items():
            metrics.LINK_VISITS.labels(outcome).inc(count)
        outcomes.clear()
