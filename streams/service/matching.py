"""The matching stage: each vehicle's fixes, once and in order, through the engine. It keeps the rules of `Task`."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from pif_engine.fixes import Fix
from streams.runtime.job import InputBatch, Output, Sendable, Table, Task
from streams.service import metrics
from streams.service.admission import admit
from streams.service.arrivals import Arrival
from streams.service.intake import Intake
from streams.service.late_runs import LateRuns
from streams.service.selecting import Selector
from streams.service.settings import ServiceSettings
from streams.service.stepping import Advance, EngineFailed, Stepper
from streams.service.vehicle import DamagedVehicle, Vehicle
from streams.service.vehicle_cache import VehicleCache

IDLE, REORDER, LATE = "idle", "reorder", "late"
"""The names of the stage's silences."""

_SWEEP_VEHICLES = 1000


class MatchingTask(Task):
    def __init__(self, table: Table, intake: Intake, stepper: Stepper, settings: ServiceSettings) -> None:
        self._table, self._intake, self._stepper = table, intake, stepper
        self._reorder_seconds, self._matches_late = settings.reorder_seconds, settings.matches_late_fixes
        # An option that is not set adds no work for each fix.
        self._selector = Selector(stepper, settings.lag) if stepper.choice.names else None
        select: Advance = self._selector.step if self._selector else stepper.step
        self._late_runs = LateRuns(stepper, select)
        self._advance: Advance = self._late_runs.step if self._matches_late else select
        self._has_options = bool(self._selector or self._matches_late or self._reorder_seconds)
        self._cache = VehicleCache(table, stepper.matcher, stepper.rejections)
        self._holding: set[str] = set()
        self._scanned_for: int | None = None
        self._live = metrics.LIVE_VEHICLES.labels(table.partition)
        self._live.set(table.key_count)

    def process(self, inputs: InputBatch) -> list[Sendable]:
        rejected: list[Output] = []
        arrivals, decoded = self._intake.read_round(inputs, rejected)
        slots = self._cache.load(arrivals.fixes.vehicle_ids, rejected)
        outputs = [*rejected, *self._settle_slots(slots)]
        is_new = admit(arrivals, self._cache.slots, slots[arrivals.fixes.vehicles])
        new_slots = slots
        if not is_new.all():
            new_slots, arrivals = slots[np.unique(arrivals.fixes.vehicles[is_new])], arrivals.take(is_new)
        if not (self._has_options or self._cache.slots.rows["is_unusual"][new_slots].any()):
            with contextlib.suppress(EngineFailed):  # Then the way below finds the fix or the state that is to blame.
                return outputs + self._stepper.step_slots(self._cache.slots, new_slots, arrivals)
        return outputs + self._process_as_objects(self._cache.check_out(slots), arrivals, decoded)

    def _process_as_objects(
        self, vehicles: dict[str, Vehicle], ready: Sequence[Arrival], decoded: list[Fix]
    ) -> list[Sendable]:
        if self._selector:
            self._selector.note(vehicles, decoded)
        if window_s := self._reorder_seconds:
            ready = [released for each in ready for released in vehicles[each.fix.vehicle_id].hold(each, window_s)]
        outputs = self._advance(vehicles, ready, ())
        self._cache.check_in(vehicles)
        self._note_holding(vehicles)
        return outputs

    @property
    def unsaved_count(self) -> int:
        return self._cache.unsaved_count

    def save(self) -> None:
        self._cache.save()
        self._live.set(self._table.key_count)

    def sweep(self) -> Iterator[list[Sendable]]:
        """Acts on the vehicles that have been silent.

        The whole table is read only when the idle silence has moved, since the reorder silence moves far more often.
        """
        idle_before = self._table.silent_before(IDLE)
        holding = list(self._holding)
        pages: Iterable[list[str]] = (holding[n : n + _SWEEP_VEHICLES] for n in range(0, len(holding), _SWEEP_VEHICLES))
        if idle_before != self._scanned_for:
            self._scanned_for = idle_before
            pages = (self._of_interest(page, idle_before) for page in self._table.scan())
        for names in pages:
            rejected: list[Output] = []
            slots = self._cache.load(names, rejected)
            yield [*rejected, *self._settle_slots(slots)]

    def _of_interest(self, page: list[tuple[bytes, bytes]], idle_before: int) -> list[str]:
        names = []
        for key, stored in page:
            try:
                name = key.decode()
                vehicle = Vehicle.from_bytes(name, stored)
                if vehicle.new_position < idle_before or vehicle.waiting_count:
                    names.append(name)
            except DamagedVehicle:
                names.append(name)
            except UnicodeDecodeError:  # Another program has written to the changelog.
                self._table.put(key, None)
        return names

    def _settle_slots(self, slots: np.ndarray) -> list[Sendable]:
        """Settles those of these vehicles that a silence can concern."""
        rows = self._cache.slots.rows
        is_idle = (rows["seen_position"][slots] >= 0) & (rows["new_position"][slots] < self._table.silent_before(IDLE))
        if not len(concerned := slots[is_idle | rows["is_unusual"][slots]]):
            return []
        vehicles = self._cache.check_out(concerned)
        before = {name: _what_silence_changes(vehicle) for name, vehicle in vehicles.items()}
        outputs = self._settle(vehicles)
        self._cache.check_in(
            {name: each for name, each in vehicles.items() if _what_silence_changes(each) != before[name]}
        )
        self._note_holding(vehicles)
        return outputs

    def _settle(self, vehicles: dict[str, Vehicle]) -> list[Sendable]:
        """Does what the silences so far call for. Doing it again, or later, changes nothing."""
        idle_before = self._table.silent_before(IDLE)
        # Fixes can be held with no window set, if the last run had one.
        held_before = self._table.silent_before(REORDER) if self._reorder_seconds else math.inf
        ready: list[Arrival] = []
        quiet, with_extras = [], []
        for name, vehicle in vehicles.items():
            is_idle = vehicle.new_position < idle_before
            if is_idle and (vehicle.state or vehicle.held):
                quiet.append(name)
            if vehicle.held:
                ready += vehicle.release_before(math.inf if is_idle else held_before)
            if vehicle.extras:
                with_extras.append(vehicle)
        outputs = self._advance(vehicles, ready, quiet)
        late_before = max(self._table.silent_before(LATE), idle_before) if self._matches_late else math.inf
        for vehicle in vehicles.values() if self._matches_late else with_extras:
            outputs += self._late_runs.release_before(vehicle, late_before)
        for name in [name for name, vehicle in vehicles.items() if 0 <= vehicle.seen_position < idle_before]:
            vehicles[name] = Vehicle()
        return outputs

    def _note_holding(self, vehicles: dict[str, Vehicle]) -> None:
        self._holding.difference_update(vehicles)
        self._holding.update([name for name, vehicle in vehicles.items() if vehicle.waiting_count])


def _what_silence_changes(vehicle: Vehicle) -> tuple[int, int, int, bytes]:
    return vehicle.seen_position, len(vehicle.held), vehicle.waiting_count, vehicle.state
