"""From one file's raw cells to valid fixes.

Each column is converted in one call. Only the cells that this leaves invalid are then looked at one by one.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import zip_longest
from uuid import UUID

import numpy as np

from pif_engine.errors import BadRow, NotFixes, PifError
from pif_engine.files.blocks import Block, as_objects, numbers_of, only_blocks
from pif_engine.files.columns.choice import better_columns, has_positions
from pif_engine.files.columns.coordinates import Coordinates
from pif_engine.files.columns.layout import TRACCAR, Chosen, Layout, NoTimeColumn, is_untimed, names_a_vehicle
from pif_engine.files.columns.spellings import DRIVER, STORED
from pif_engine.files.columns.time_choice import lone_time_column
from pif_engine.files.columns.times import TimeColumn
from pif_engine.files.formats.detection import FixTable
from pif_engine.files.input_rows import UnreadRow, in_input_order
from pif_engine.files.labels import Labels
from pif_engine.files.read_options import ReadOptions
from pif_engine.fixes import FIX, FixBatch
from pif_engine.fixes.number_text import read_number, unwrapped
from pif_engine.fixes.positions import LAT_LON, LON_LAT
from pif_engine.fixes.tracks import measure_tracks
from pif_engine.fixes.units import FACTORS, split_unit
from pif_engine.fixes.values import OPTIONAL_RANGES, checked_id, in_range, shown
from pif_engine.io.spool import Spool, SpooledArray

BATCH_FIXES = 200_000
MAX_BAD_ROWS = 100_000

_JUMP_SAMPLE_FIXES = 10_000


@dataclass
class Converted:
    """One file's fixes. Their speeds are still as the file has them, as only all its fixes can show the unit."""

    default_id: str
    notes: list[str]
    layout: Layout = field(default_factory=lambda: Layout({}, {}, {}, {}))
    vehicle_ids: list[str] = field(default_factory=list)  # The list includes vehicles that have only bad rows.
    kept: list[tuple[SpooledArray, SpooledArray]] = field(default_factory=list)  # Vehicles and values.
    labels: list[SpooledArray] = field(default_factory=list)  # There is one for each of `kept`, or none at all.
    fix_count: int = 0
    bad_rows: list[BadRow] = field(default_factory=list)
    unread: list[UnreadRow] = field(default_factory=list)  # These are the same rows, with their places.
    # Each field has its unit, and the words that say how the unit is known.
    units: dict[str, tuple[str, str]] = field(default_factory=dict)
    how_read: dict[str, str] = field(default_factory=dict)
    has_speeds: bool = False

    def batches(self) -> Iterator[FixBatch]:
        for (vehicles, values), labels in zip_longest(self.kept, self.labels):
            yield FixBatch(self.vehicle_ids, vehicles.read(), values.read(), labels and labels.read())


def is_hopeless(bad_count: int, good_count: int) -> bool:
    """Whether to give up on a file. Each bad row is held in memory, so there must be an end to them."""
    return bad_count > max(MAX_BAD_ROWS, 100 * good_count)


def convert(table: FixTable, options: ReadOptions, spool: Spool, labels: Labels) -> Converted:
    chosen = {**options.columns, **labels.columns}
    while True:
        converter = _Converter(table, chosen, options, spool, labels)
        try:
            better = converter.run()
        except NoTimeColumn as error:
            better = {"time": lone_time_column(error, table.blocks, chosen, options)}
        if not better:
            return converter.file
        chosen = {**chosen, **better}


def _are_counted(ids: Collection[str]) -> bool:
    """Whether the ids are whole numbers with none missing between them, as row numbers are."""
    numbers = [int(each) for each in ids if each.isdecimal()]
    return len(numbers) == len(ids) and max(numbers) - min(numbers) == len(numbers) - 1


class _VehicleNumbers(dict[str, int]):
    """Maps a cell to its vehicle's number, or to -1 for a bad id. Each distinct text is checked once."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.reasons: dict[str, str] = {}

    def __missing__(self, cell: str) -> int:
        if not isinstance(cell, str):
            raise TypeError
        try:
            self[cell] = self.numbers.setdefault(checked_id(unwrapped(cell)), len(self.numbers))
        except PifError as error:
            self.reasons[cell] = str(error)
            return -1
        return self[cell]


class _Converter:
    def __init__(self, table: FixTable, chosen: Chosen, options: ReadOptions, spool: Spool, labels: Labels) -> None:
        self._blocks, self._chosen, self._options = table.blocks, chosen, options
        self._default_id, self._spool, self._labels = table.default_id, spool, labels
        self._is_whole = table.is_whole
        self.file = Converted(table.default_id, table.notes)
        self._times: TimeColumn | None = None
        self._coordinates = Coordinates()
        self._ids = _VehicleNumbers()
        self._has_ids = True
        self._waiting: list[FixBatch] = []
        self._kept_count = 0
        self._unplaced: list[BadRow] = []  # A reader gives out its bad rows ahead of the block that they lie in.
        self._reasons: dict[int, str] = {}  # This holds the reason of each bad row in the current block.
        if options.speed_unit:
            self.file.units["speed"] = options.speed_unit, "as given"

    def run(self) -> dict[str, str]:
        """Converts the file, unless its first rows show that other columns are better. Then it returns those."""
        file = self.file
        for block in self._blocks(self._chosen):
            if isinstance(block, BadRow):
                file.bad_rows.append(block)
                self._unplaced.append(block)
            elif len(block.lines):
                if not file.layout.places and (better := self._start(block)):
                    return better
                self._add(block)
            if self._is_whole and is_hopeless(len(file.bad_rows), file.fix_count):
                self._coordinates.check()
                first = min(file.bad_rows)
                raise PifError(
                    f"more than {MAX_BAD_ROWS:,} rows are bad and hardly any is good, so the rest was not read; "
                    f"the first is {first.unit} {first.line}: {first.reason}"
                )
        if self._is_whole:
            self._coordinates.check()
        self._flush()
        file.bad_rows.sort()
        file.unread = in_input_order(file.unread + [UnreadRow(row, file.fix_count) for row in self._unplaced])
        file.vehicle_ids = list(self._ids.numbers)
        if file.fix_count:
            self._explain()
        return {}

    def _start(self, block: Block) -> dict[str, str]:
        if better := better_columns(block, self._blocks, self._chosen, self._options):
            return better
        if "position" in block.cells and not {LAT_LON, LON_LAT} & self._chosen.keys() and not has_positions(block):
            name = shown(block.layout.names["position"])
            raise NotFixes(f"no lat or lon column, and {name} holds no coordinates; name them with --columns lat=NAME")
        if not is_untimed(self._chosen):
            # The closure must not hold `self`, because the cycle would keep the file's fixes in memory.
            blocks, chosen = self._blocks, self._chosen
            self._times = TimeColumn(block, self._options, lambda: only_blocks(blocks(chosen)))
        return {}

    def _add(self, block: Block) -> None:
        self._reasons, self.file.layout = {}, block.layout
        vehicles, values = self._vehicles(block), np.empty(len(block.lines), FIX)
        values["time"] = self._times.seconds(block, vehicles, self._reasons) if self._times else 0.0
        for name, degrees in self._coordinates.read(block, self._reasons).items():
            values[name] = degrees
        for name in OPTIONAL_RANGES:
            values[name] = self._measures(name, block) if name in block.cells else np.nan
        if block.layout.origin and block.layout.origin.name == TRACCAR:
            self._as_traccar_means_them(block, values)
        labels = self._labels.of_block(block) if self._labels.names else None
        if self._reasons or self._unplaced:
            self._place_bad_rows(block, vehicles, values["time"])
        if bad := list(self._reasons):
            vehicles, values = np.delete(vehicles, bad), np.delete(values, bad)
            labels = None if labels is None else np.delete(labels, bad)
        self._waiting.append(FixBatch([], vehicles, values, labels))
        self.file.fix_count += len(values)
        if self._kept_count or self.file.fix_count >= (
            BATCH_FIXES if block.layout.id_may_count_rows else _JUMP_SAMPLE_FIXES
        ):
            self._flush()

    def _place_bad_rows(self, block: Block, vehicles: np.ndarray, times: np.ndarray) -> None:
        """Records the block's bad rows, and those that its reader gave out, each with its place among the fixes."""
        file, bad = self.file, sorted(self._reasons)
        for bad_before, row in enumerate(bad):
            bad_row = BadRow(block.lines[row], self._reasons[row], unit=block.unit)
            time = float(times[row]) if self._times else math.nan
            file.bad_rows.append(bad_row)
            file.unread.append(UnreadRow(bad_row, file.fix_count + row - bad_before, int(vehicles[row]), time))
        if self._unplaced:
            good_lines = np.delete(block.lines, bad)
            places = file.fix_count + good_lines.searchsorted([row.line for row in self._unplaced])
            file.unread += map(UnreadRow, self._unplaced, places.tolist())
            self._unplaced = []

    def _flush(self) -> None:
        """Hands on the converted fixes. A file's first fixes wait until there are enough of them to check."""
        if self.file.fix_count > self._kept_count:
            batch = FixBatch.concatenated([], self._waiting) if len(self._waiting) > 1 else self._waiting[0]
            vehicles = batch.vehicles if self._kept_count else self._checked_vehicles(batch.vehicles, batch.values)
            self.file.kept.append((self._spool.put(vehicles), self._spool.put(batch.values)))
            if labels := [each.labels for each in self._waiting if each.labels is not None]:
                self.file.labels.append(self._spool.put(np.concatenate(labels)))
        self._waiting, self._kept_count = [], self.file.fix_count

    def _checked_vehicles(self, vehicles: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Returns the vehicles, unless their ids only count the rows.

        Raises PifError if one vehicle must really be several.
        """
        layout, is_timed = self.file.layout, self._times is not None
        if "vehicle_id" in self._options.columns or (layout.origin and not layout.origin.has_columns):
            return vehicles
        sample = values[:_JUMP_SAMPLE_FIXES]
        if layout.id_may_count_rows and len(np.unique(vehicles)) == len(vehicles) > 1:
            as_one = measure_tracks(FixBatch([], vehicles[: len(sample)] * 0, sample))
            is_snapshot = is_timed and as_one.jump_count > as_one.step_count / 2
            if is_snapshot or (names_a_vehicle(layout) and not (as_one.duration_s and _are_counted(self._ids.numbers))):
                return vehicles
            self._has_ids, self._ids = False, _VehicleNumbers()
            only_vehicle = self._ids[checked_id(self._default_id)]
            vehicles = np.full_like(vehicles, only_vehicle)
            self.file.unread = [row._replace(vehicle=only_vehicle) for row in self.file.unread]
        if is_timed and measure_tracks(FixBatch([], vehicles[: len(sample)], sample)).jump:
            has_column = self._has_ids and "vehicle_id" in layout.places
            whose = f"of one {shown(layout.names['vehicle_id'])}" if has_column else "with no vehicle column"
            doubt = (
                f"fixes {whose} jump between places faster than any vehicle, so they are of several or their times are "
                "wrong; name the right columns with --columns vehicle_id=NAME,time=NAME"
            )
            is_only_choice = names_a_vehicle(layout) and "vehicle_id" not in layout.rivals
            if not (is_only_choice or layout.names.get("vehicle_id") == "vehicle_id"):
                raise PifError(f"{doubt}, or give vehicle_id= if it is one vehicle")
            self.file.notes.append(doubt)
        return vehicles

    def _explain(self) -> None:
        file, names = self.file, self.file.layout.names
        file.notes += file.layout.notes
        is_own_format = file.layout.origin and not file.layout.origin.has_columns
        if not (self._has_ids and "vehicle_id" in file.layout.places):
            file.how_read["vehicle_id"] = ""
            file.notes += (
                []
                if is_own_format
                else ["no vehicle column, so it is one vehicle; --columns vehicle_id=NAME names one"]
            )
        elif file.layout.tier("vehicle_id") == DRIVER and "vehicle_id" not in self._options.columns:
            file.notes.append(
                f"each {shown(names['vehicle_id'])} was taken for a vehicle; --columns vehicle_id=NAME names another"
            )
        if self._coordinates.has_assumed_order:
            file.notes.append(
                f"{shown(names['position'])} does not say which coordinate is first, so the usual order was taken; "
                f"--columns {LAT_LON}=NAME or {LON_LAT}=NAME says"
            )
        if self._coordinates.has_minutes:
            file.how_read["lat"] = file.how_read["lon"] = "degrees and minutes"
        if self._times:
            if file.layout.tier("time") == STORED and "time" not in self._options.columns:
                file.notes.append(
                    f"{shown(names['time'])} may be when fixes were stored; --columns time=NAME names another"
                )
            file.notes += self._times.notes()
            file.how_read |= {"time": str(self._times)} | ({} if self._times.uses_date else {"date": ""})

    def _vehicles(self, block: Block) -> np.ndarray:
        if not (self._has_ids and "vehicle_id" in block.cells):
            block = block._replace(cells={"vehicle_id": [self._default_id] * len(block.lines)})
        cells = as_objects(block.cells["vehicle_id"])
        self._ids.reasons = {}
        try:
            vehicles = np.fromiter(map(self._ids.__getitem__, cells), np.int32, len(cells))
        except TypeError:
            cells = [self._id_text(row, cell) for row, cell in enumerate(cells)]
            vehicles = np.fromiter(map(self._ids.__getitem__, cells), np.int32, len(cells))
        for row in np.flatnonzero(vehicles < 0).tolist():
            self._reasons.setdefault(row, self._ids.reasons[cells[row]])
        return vehicles

    def _id_text(self, row: int, cell: object) -> str:
        if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:  # pandas keeps 7 beside a blank as 7.0.
            return str(int(cell))
        if isinstance(cell, bytes):
            return cell.decode(errors="surrogateescape")
        try:
            return str(cell) if isinstance(cell, UUID | np.integer) else checked_id(cell)
        except PifError as error:
            self._reasons[row] = str(error)
            return ""

    def _measures(self, name: str, block: Block) -> np.ndarray:
        """Returns a column of speeds, headings or accuracies.

        A cell may have a unit of its own, and is then converted to the column's unit, which the first such cell may
        set.
        """
        units, factors = self.file.units, FACTORS[name]
        if name in block.layout.units:
            units.setdefault(name, (block.layout.units[name], "as the header says"))

        def read(cell: object) -> float:
            if (number := read_number(cell)) == number or not isinstance(cell, str):
                return number
            if not (measure := split_unit(name, cell)):
                return math.nan
            column_unit = units.setdefault(name, (measure[1], "as the cells say"))[0]
            return measure[0] if measure[1] == column_unit else measure[0] * factors[measure[1]] / factors[column_unit]

        numbers = numbers_of(block.cells[name], read)
        if name == "speed":
            self.file.has_speeds |= self._times is not None and bool((numbers >= 0).any())
            return numbers
        numbers *= factors[units[name][0]] if name in units else 1.0
        return np.where(in_range(numbers, OPTIONAL_RANGES[name]), numbers, np.nan)

    def _as_traccar_means_them(self, block: Block, values: np.ndarray) -> None:
        """Blanks the zeros that Traccar writes for a course or a speed that the device did not report."""
        is_unreported = values["heading"] == 0
        values["heading"][is_unreported] = values["speed"][is_unreported & (values["speed"] == 0)] = np.nan
        for row, cell in enumerate(as_objects(block.cells.get("valid", []))):
            if str(cell).strip().lower() in ("false", "0", "f"):
                self._reasons.setdefault(row, "Traccar marks the position as not valid")
