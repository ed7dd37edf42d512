"""The matching stage: each vehicle's fixes, once and in order, through the engine. It keeps the rules of `Task`."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence

from streams.runtime.job import Output, Record, Table
from streams.runtime.state.progress import OLDEST_WRITTEN_VERSION
from streams.service import metrics
from streams.service.intake import Intake
from streams.service.late_runs import LateRuns
from streams.service.selecting import Selector
from streams.service.settings import ServiceSettings
from streams.service.stepping import Advance, Stepper
from streams.service.vehicle import Arrival, DamagedVehicle, Vehicle

IDLE, REORDER, LATE = "idle", "reorder", "late"
"""The names of the stage's silences."""

_SWEEP_VEHICLES = 1000


class MatchingTask:
    def __init__(self, table: Table, intake: Intake, stepper: Stepper, settings: ServiceSettings) -> None:
        self._table, self._intake, self._stepper = table, intake, stepper
        self._reorder_seconds, self._matches_late = settings.reorder_seconds, settings.matches_late_fixes
        # An option that is not set adds no work for each fix.
        self._selector = Selector(stepper, settings.lag) if stepper.choice.names else None
        select: Advance = self._selector.step if self._selector else stepper.step
        self._late_runs = LateRuns(stepper, select)
        self._advance: Advance = self._late_runs.step if self._matches_late else select
        self._pack = Vehicle.to_earlier_bytes if table.state_format == OLDEST_WRITTEN_VERSION else Vehicle.to_bytes
        self._holding: set[str] = set()
        self._scanned_for: int | None = None
        self._live = metrics.LIVE_VEHICLES.labels(table.partition)
        self._live.set(table.key_count)

    def process(self, records: Sequence[Record]) -> list[Output]:
        outputs: list[Output] = []
        messages = list(self._intake.read(records, outputs))
        stored = self._read({fix.vehicle_id: None for _, fixes in messages for fix in fixes})
        vehicles = self._parse(stored, outputs)
        outputs += self._settle(vehicles)
        if self._selector:
            self._selector.note(vehicles, (fix for _, fixes in messages for fix in fixes))
        stored_positions = {name: vehicle.seen_position for name, vehicle in vehicles.items()}
        ready: list[Arrival] = []
        duplicates = 0
        for (position, _, timestamp_ms, _, value), fixes in messages:
            if len(fixes) > 1:
                fixes, value = sorted(fixes, key=lambda fix: fix.time), None
            for index, fix in enumerate(fixes):
                if position <= stored_positions[fix.vehicle_id]:
                    continue
                vehicle = vehicles[fix.vehicle_id]
                vehicle.seen_position = position
                if not vehicle.is_new(fix):
                    duplicates += 1
                    continue
                vehicle.new_position = position
                if self._reorder_seconds:
                    ready += vehicle.hold(Arrival(fix, position, timestamp_ms, index), self._reorder_seconds)
                else:
                    ready.append(Arrival(fix, position, timestamp_ms, index, value))
        if duplicates:
            metrics.FIXES.labels("duplicate").inc(duplicates)
        outputs += self._advance(vehicles, ready, ())
        self._write(vehicles, stored)
        return outputs

    def sweep(self) -> Iterator[list[Output]]:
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
            outputs: list[Output] = []
            stored = self._read(names)
            vehicles = self._parse(stored, outputs)
            outputs += self._settle(vehicles)
            self._write(vehicles, stored)
            yield outputs

    def _of_interest(self, page: list[tuple[bytes, bytes]], idle_before: int) -> list[str]:
        names = []
        for key, stored in page:
            try:
                name = key.decode()
                vehicle = Vehicle.from_bytes(name, stored)
                if vehicle.new_position < idle_before or vehicle.held or (vehicle.extras and vehicle.extras.late):
                    names.append(name)
            except DamagedVehicle:
                names.append(name)
            except UnicodeDecodeError:  # Another program has written to the changelog.
                self._table.put(key, None)
        return names

    def _settle(self, vehicles: dict[str, Vehicle]) -> list[Output]:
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

    def _read(self, names: Collection[str]) -> dict[str, bytes | None]:
        return dict(zip(names, self._table.get_many([name.encode() for name in names]), strict=True))

    def _parse(self, stored: dict[str, bytes | None], outputs: list[Output]) -> dict[str, Vehicle]:
        vehicles = {}
        for name, value in stored.items():
            try:
                vehicles[name] = Vehicle() if value is None else Vehicle.from_bytes(name, value)
            except DamagedVehicle as error:
                outputs.append(self._stepper.rejections.of_state(str(error), name, value or b""))
                vehicles[name] = Vehicle()
        return vehicles

    def _write(self, vehicles: dict[str, Vehicle], stored: dict[str, bytes | None]) -> None:
        put, pack = self._table.put, self._pack
        for name, vehicle in vehicles.items():
            if (new := pack(vehicle) if vehicle.seen_position >= 0 else None) != stored[name]:
                put(name.encode(), new)
        self._holding.difference_update(vehicles)
        self._holding.update(
            [name for name, vehicle in vehicles.items() if vehicle.held or (vehicle.extras and vehicle.extras.late)]
        )
        self._live.set(self._table.key_count)
