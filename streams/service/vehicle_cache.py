"""The vehicles of one partition that are in memory, in front of its table."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from pif_engine.state.squeezing import in_one_array
from pif_engine.state.stored import OpenState
from pif_engine.tracking.matcher import Matcher
from streams.runtime.job import Output, Table
from streams.runtime.state.progress import OLDEST_WRITTEN_VERSION
from streams.service.rejections import Rejections
from streams.service.slots import Slots
from streams.service.usual_records import read_records, written_records
from streams.service.vehicle import RECENT_FIXES, TAG_BYTES, DamagedVehicle, Vehicle

WORKER_CACHE_BYTES = 16_000_000
"""A worker keeps about so much of its vehicles in memory, besides those that it has met since their last checkpoint."""

_SLOT_BYTES = 500  # A slot takes this much with its tags and its name.
_REMEMBERED_FIX_BYTES = 500
_NO_SLOT = -1


class VehicleCache:
    """A vehicle that is here is not read and unpacked again, and is packed only once for each checkpoint.

    Each vehicle has a slot. Code that needs more than the slots checks a `Vehicle` out, and then checks it in again.

    Once the cache is full, a newcomer does not displace anyone. Vehicles report in turn, so the one that has been
    silent longest is the next to report, and displacing it would leave nothing to find. Idle vehicles are deleted,
    which makes room.
    """

    def __init__(self, table: Table, matcher: Matcher, rejections: Rejections) -> None:
        self.slots = Slots()
        self._table, self._matcher, self._rejections = table, matcher, rejections
        self._names: list[str] = []
        self._slot_of: dict[str, int] = {}
        self._unusual: dict[str, Vehicle] = {}
        self._kept_count = 0

    @property
    def unsaved_count(self) -> int:
        """Returns how many vehicles have changed or have come into memory since the last `save`, which bounds both."""
        is_changed = self.slots.rows["is_changed"][: self._kept_count]
        return int(np.count_nonzero(is_changed)) + len(self._names) - self._kept_count

    def load(self, names: Sequence[str], rejected: list[Output]) -> np.ndarray:
        """Returns the vehicles' slots, which hold until the next `save`.

        A damaged record is added to `rejected`, and its vehicle starts afresh.
        """
        slots = np.fromiter(map(self._slot_of.get, names, itertools.repeat(_NO_SLOT)), np.int64, len(names))
        is_missing = slots == _NO_SLOT
        if not is_missing.any():
            return slots
        missing = list(itertools.compress(names, is_missing.tolist()))
        slots[is_missing] = new_slots = self.slots.add(len(missing))
        self._names += missing
        self._slot_of.update(zip(missing, new_slots.tolist(), strict=True))
        values = self._table.get_many(list(map(str.encode, missing)))
        stored = [value for value in values if value is not None]
        stored_slots = new_slots[[value is not None for value in values]]
        self.slots.rows["is_in_table"][stored_slots] = True
        is_usual = read_records(stored, self._matcher.state_header, self.slots, stored_slots)
        others = {self._names[stored_slots[number]]: stored[number] for number in np.flatnonzero(~is_usual)}
        if others:
            self.check_in({name: self._read(name, value, rejected) for name, value in others.items()}, is_changed=False)
        return slots

    def check_out(self, slots: np.ndarray) -> dict[str, Vehicle]:
        rows, tags, windows = self.slots.rows[slots], self.slots.tags[slots].tobytes(), self.slots.windows.data
        fields = "seen_position", "new_position", "recent_count", "state_start", "state_end"
        vehicles = {}
        for number, (slot, *row) in enumerate(
            zip(slots.tolist(), *(rows[each].tolist() for each in fields), strict=True)
        ):
            seen_position, new_position, recent_count, start, end = row
            name, tags_at = self._names[slot], number * RECENT_FIXES * TAG_BYTES
            vehicles[name] = vehicle = self._unusual.get(name) or Vehicle(state=OpenState(windows[start:end]))
            vehicle.seen_position, vehicle.new_position = seen_position, new_position
            vehicle.recent = tags[tags_at : tags_at + recent_count * TAG_BYTES]
        # The engine takes an open state on trust, so one that it has not yet checked is given out sealed.
        is_unchecked = (rows["needs_check"] > 0) & (rows["state_end"] > rows["state_start"])
        unchecked = list(itertools.compress(vehicles.values(), is_unchecked.tolist()))
        for vehicle, state in zip(unchecked, self._sealed_states(unchecked), strict=True):
            vehicle.state = state
        return vehicles

    def check_in(self, vehicles: Mapping[str, Vehicle], is_changed: bool = True) -> None:
        """Takes vehicles back into their slots. The next checkpoint deletes any that has seen no message."""
        slots, rows = np.array([self._slot_of[name] for name in vehicles], np.int64), self.slots.rows
        windows, recents = [], [each.recent[-RECENT_FIXES * TAG_BYTES :] for each in vehicles.values()]
        for name, vehicle in vehicles.items():
            if vehicle.held or vehicle.extras or (vehicle.state and type(vehicle.state) is not OpenState):
                self._unusual[name] = vehicle
            else:
                self._unusual.pop(name, None)
            windows.append(b"" if name in self._unusual else vehicle.state)
        packed, _, ends = in_one_array(windows)
        self.slots.set_windows(slots, packed, ends, needs_check=False)
        tags = b"".join([each.ljust(RECENT_FIXES * TAG_BYTES) for each in recents])
        self.slots.tags[slots] = np.frombuffer(tags, np.int64).reshape(-1, RECENT_FIXES)
        rows["recent_count"][slots] = [len(each) // TAG_BYTES for each in recents]
        rows["seen_position"][slots] = [each.seen_position for each in vehicles.values()]
        rows["new_position"][slots] = [each.new_position for each in vehicles.values()]
        rows["is_unusual"][slots] = [name in self._unusual for name in vehicles]
        rows["is_changed"][slots] |= is_changed

    def save(self) -> None:
        """Puts the changed vehicles in the table, and forgets those for which there is no room."""
        rows = self.slots.rows
        is_earlier_format = self._table.state_format == OLDEST_WRITTEN_VERSION
        is_live = rows["seen_position"] >= 0
        is_written, is_usual = rows["is_changed"] & is_live, ~(rows["is_unusual"] | is_earlier_format)
        is_deleted = rows["is_in_table"] & ~is_live
        changes: dict[bytes, bytes | None] = dict.fromkeys(self._keys(is_deleted))
        records = written_records(self.slots, np.flatnonzero(is_written & is_usual), self._matcher.state_header)
        changes.update(zip(self._keys(is_written & is_usual), records, strict=True))
        if (is_other := is_written & ~is_usual).any():
            others = list(self.check_out(np.flatnonzero(is_other)).values())
            pack = Vehicle.to_earlier_bytes if is_earlier_format else Vehicle.to_bytes
            changes.update(zip(self._keys(is_other), map(pack, others, self._sealed_states(others)), strict=True))
        self._table.put_many(changes, present_count=int(rows["is_in_table"][is_written | is_deleted].sum()))
        rows["is_changed"], rows["is_in_table"] = False, True
        self._keep_within_bound(is_live)

    def _read(self, name: str, stored: bytes, rejected: list[Output]) -> Vehicle:
        try:
            return Vehicle.from_bytes(name, stored)
        except DamagedVehicle as error:
            rejected.append(self._rejections.of_state(str(error), name, stored))
            return Vehicle()

    def _keys(self, is_chosen: np.ndarray) -> list[bytes]:
        return list(map(str.encode, map(self._names.__getitem__, np.flatnonzero(is_chosen).tolist())))

    def _sealed_states(self, vehicles: list[Vehicle]) -> list[bytes]:
        opened = {n: each.state for n, each in enumerate(vehicles) if type(each.state) is OpenState and each.state}
        sealed = dict(zip(opened, self._matcher.sealed(list(opened.values())), strict=True)) if opened else {}
        return [sealed.get(number, each.state) for number, each in enumerate(vehicles)]

    def _keep_within_bound(self, is_live: np.ndarray) -> None:
        sizes_bytes = _SLOT_BYTES + self.slots.window_sizes_bytes
        for name, vehicle in self._unusual.items():
            sizes_bytes[self._slot_of[name]] += (
                len(vehicle.state) + _REMEMBERED_FIX_BYTES * vehicle.remembered_fix_count
            )
        is_kept = is_live & (np.cumsum(sizes_bytes * is_live) <= WORKER_CACHE_BYTES * self._table.memory_share)
        if not is_kept.all():
            self.slots.keep(is_kept)
            # Those before the first that goes keep their slots, and in a full cache that is nearly all that stay.
            first = int(is_kept.argmin())
            later = self._names[first:]
            for name in later:
                del self._slot_of[name]
            self._names[first:] = staying = list(itertools.compress(later, is_kept[first:].tolist()))
            self._slot_of.update(zip(staying, itertools.count(first), strict=False))
            self._unusual = {name: each for name, each in self._unusual.items() if name in self._slot_of}
        self._kept_count = len(self._names)
