"""The vehicles of one partition that are in memory, in front of its table."""

from collections.abc import Collection, Mapping

from pif_engine.state.stored import OpenState
from pif_engine.tracking.matcher import Matcher
from streams.runtime.job import Output, Table
from streams.runtime.state.progress import OLDEST_WRITTEN_VERSION
from streams.service.rejections import Rejections
from streams.service.vehicle import DamagedVehicle, Vehicle

WORKER_CACHE_BYTES = 32_000_000
"""A worker keeps about so much of its vehicles in memory, besides those that wait for a checkpoint."""

_OBJECT_BYTES = 700  # This is what Python needs for a vehicle besides its state.
_HELD_FIX_BYTES = 500


class VehicleCache:
    """A vehicle that is here is not read and unpacked again, and is packed only once for each checkpoint.

    Once the cache is full, a newcomer does not displace anyone. Vehicles report in turn, so the one that has been
    silent longest is the next to report, and displacing it would leave nothing to find. Idle vehicles are deleted,
    which makes room.
    """

    def __init__(self, table: Table, matcher: Matcher, rejections: Rejections) -> None:
        self._table, self._matcher, self._rejections = table, matcher, rejections
        self._pack = Vehicle.to_earlier_bytes if table.state_format == OLDEST_WRITTEN_VERSION else Vehicle.to_bytes
        self._vehicles: dict[str, Vehicle] = {}
        self._changed: dict[str, Vehicle] = {}
        self._not_in_table: set[str] = set()
        self._sizes_bytes: dict[str, int] = {}

    @property
    def changed_count(self) -> int:
        return len(self._changed)

    def get(self, names: Collection[str], rejected: list[Output]) -> dict[str, Vehicle]:
        """Returns the vehicles, in the order given. A damaged record is added to `rejected`, and starts afresh."""
        found = dict(zip(names, map(self._vehicles.get, names), strict=True))
        missing = [name for name, vehicle in found.items() if vehicle is None]
        for name, stored in zip(missing, self._table.get_many(list(map(str.encode, missing))), strict=True):
            if stored is None:
                found[name] = Vehicle()
                self._not_in_table.add(name)
                continue
            try:
                found[name] = Vehicle.from_bytes(name, stored)
            except DamagedVehicle as error:
                rejected.append(self._rejections.of_state(str(error), name, stored))
                found[name] = fresh = Vehicle()
                self.note_changed({name: fresh})
        return found  # type: ignore[return-value]

    def note_changed(self, vehicles: Mapping[str, Vehicle]) -> None:
        """Keeps vehicles for the next checkpoint, which deletes any that has seen no message."""
        self._vehicles.update(vehicles)
        self._changed.update(vehicles)

    def save(self) -> None:
        """Puts the changed vehicles in the table, and forgets those for which there is no room."""
        changed, pack = self._changed, self._pack
        opened = {name: each.state for name, each in changed.items() if type(each.state) is OpenState and each.state}
        sealed = dict(zip(opened, self._matcher.sealed(list(opened.values())), strict=True))
        records = {
            name.encode(): pack(each, sealed.get(name, each.state)) if each.seen_position >= 0 else None
            for name, each in changed.items()
        }
        self._table.put_many(records, present_count=len(changed) - len(self._not_in_table.intersection(changed)))
        self._keep_within_bound()
        self._changed, self._not_in_table = {}, set()

    def _keep_within_bound(self) -> None:
        sizes_bytes = self._sizes_bytes
        room_bytes = WORKER_CACHE_BYTES * self._table.memory_share - sum(sizes_bytes.values())
        for name, vehicle in self._changed.items():
            room_bytes += sizes_bytes.pop(name, 0)
            size_bytes = _OBJECT_BYTES + len(vehicle.state)
            if vehicle.held or vehicle.extras:
                size_bytes += _HELD_FIX_BYTES * vehicle.remembered_fix_count
            if size_bytes <= room_bytes and vehicle.seen_position >= 0:
                sizes_bytes[name] = size_bytes
                room_bytes -= size_bytes
            else:
                del self._vehicles[name]
