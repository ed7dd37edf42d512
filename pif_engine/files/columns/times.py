"""A file's times, and what only a whole column can tell: its unit, and the order of day and month."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import UTC
from itertools import chain

import numpy as np

from pif_engine.errors import PifError
from pif_engine.files.blocks import Block, Cells, as_objects
from pif_engine.files.columns.clocks import find_clock_unit, looks_like_hhmmss
from pif_engine.files.columns.names import zone_abbreviation
from pif_engine.files.read_options import ReadOptions
from pif_engine.fixes.clocks import DAY_S, LAST_SERVICE_HHMMSS, MAX_CLOCK_NUMBER, clock_seconds, dated, day_text, is_day
from pif_engine.fixes.number_text import plain_numbers, read_number
from pif_engine.fixes.times import (
    DIGIT_DATES,
    SPREADSHEET_DAYS,
    DateOrderNeeded,
    DayAndSeconds,
    TimeReader,
    possible_orders,
    split_date,
    unit_by_size,
)
from pif_engine.fixes.units import CLOCK_DIGITS, TIME_UNITS_PER_SECOND
from pif_engine.fixes.values import MAX_TIME_S, REQUIRED_RANGES, in_range, shown

SAMPLE_ROWS = 500
FIRST_EPOCH_S = 1e8  # This epoch time is in 1973. A smaller number must count from some other start.
_ROUNDED = re.compile(r"\s*\d[.,]\d{1,5}E\+\d\d\s*")
_DAYS_1970_TO_2100 = (25_569, 73_051)
_MIDNIGHT_DROP_S = 20 * 3600
_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


class TimeColumn:
    """Reads one file's times. `all_blocks` reads the file again, for what its first block cannot settle."""

    def __init__(self, first: Block, options: ReadOptions, all_blocks: Callable[[], Iterable[Block]]) -> None:
        self._layout, self._all_blocks = first.layout, all_blocks
        self._zone_name = first.layout.zone or options.timezone
        self._reader = TimeReader(self._zone_name, options.date_order)
        self._clock_unit: str | None = None  # This is the unit of times of day that are given as numbers.
        self._last_times: dict[int, float] = {}
        self._has_date_order = False
        sample = as_objects(first.cells["time"][:SAMPLE_ROWS])
        days = as_objects(first.cells["date"][:SAMPLE_ROWS]) if "date" in first.cells else []
        numbers = np.unique([number for number in map(read_number, sample) if 0 <= number < 1e20])
        self._typical = float(np.median(numbers)) if len(numbers) else math.nan
        self._has_days = any(map(is_day, set(map(day_text, days))))
        self._has_digit_days = self._has_days and any(re.fullmatch(r"\d{6}(\.0)?", str(day).strip()) for day in days)
        unit, is_small = options.time_unit or first.layout.units.get("time"), self._typical <= MAX_CLOCK_NUMBER
        is_day_number = unit == SPREADSHEET_DAYS and self._typical > 2
        if is_small and self._has_days and not is_day_number and not _are_day_numbers(numbers):
            clocks = chain.from_iterable(as_objects(block.cells["time"]) for block in all_blocks())
            self._clock_unit = unit or find_clock_unit(clocks)
        elif is_small and unit in CLOCK_DIGITS:
            self._clock_unit = unit
        elif options.time_unit not in (None, *CLOCK_DIGITS):
            self._reader.unit = options.time_unit
        else:
            self._reader.unit = _find_unit(sample, numbers, unit)

    def seconds(self, block: Block, vehicles: np.ndarray, reasons: dict[int, str]) -> np.ndarray:
        """Returns the block's times as epoch seconds.

        A row that has none gets NaN, and its reason is added to `reasons`.
        """
        cells = self._cells(block)
        if self._clock_unit and not self._has_days:
            cells = list(map(self._undated, as_objects(cells), vehicles.tolist()))
        numbers = self._plain_seconds(cells, block.is_utc)
        rows = np.flatnonzero(~in_range(numbers, REQUIRED_RANGES["time"])).tolist()
        objects = as_objects(cells) if rows else []
        for row in rows:
            try:
                numbers[row] = self._reader.seconds(objects[row])
            except DateOrderNeeded:
                self._reader.date_order, self._has_date_order = self._find_date_order(), True
                return self.seconds(block, vehicles, reasons)
            except PifError as error:
                numbers[row] = math.nan
                reasons.setdefault(row, str(error))
        return numbers

    @property
    def has_used_zone(self) -> bool:
        return self._reader.has_used_zone

    def notes(self) -> list[str]:
        """Returns what the user should know about the times, once the whole file is read.

        Raises PifError if the header names a zone that is not UTC and may be one of several.
        """
        if self._clock_unit and not self._has_days:
            return ["its times have no date, so they count from the midnight before it starts"]
        if not self.has_used_zone or self._zone_name:
            return []
        if abbreviation := zone_abbreviation(name := self._layout.names.get("time", "")):
            raise PifError(f"the header {shown(name)} says {abbreviation}, which is not unique; give --timezone")
        return ["times without an offset were read as UTC; --timezone names another zone"]

    @property
    def uses_date(self) -> bool:
        return self._has_days and (self._clock_unit is not None or math.isnan(self._typical))

    def __str__(self) -> str:
        """Says how the times were read, for the summary."""
        words = [self._unit_text(), f"dates as {self._reader.date_order}" if self._has_date_order else ""]
        if self.has_used_zone:
            basis = "as the header says" if self._layout.zone else "as given" if self._zone_name else "assumed"
            words.append(f"in {self._zone_name or 'UTC'} {basis}")
        elif math.isnan(self._typical):
            words.append("with their own offsets")
        return ", ".join(filter(None, words))

    def _unit_text(self) -> str:
        unit = self._clock_unit or self._reader.unit
        if unit in CLOCK_DIGITS:
            return unit.upper()
        if unit == SPREADSHEET_DAYS:
            return "a spreadsheet's days"
        if self._clock_unit:
            return f"{_UNIT_NAMES[self._clock_unit]} since midnight"
        if math.isnan(self._typical) or self.has_used_zone:
            return ""
        name = _UNIT_NAMES[unit or ("ms" if self._typical > MAX_TIME_S else "s")]
        return f"epoch {name}" if self._typical > FIRST_EPOCH_S else name

    def _cells(self, block: Block) -> Cells:
        """Returns the cells of the times, joined with their dates if those have a column of their own."""
        times = block.cells["time"]
        if "date" not in block.cells or (isinstance(times, np.ndarray) and not self._clock_unit):
            return times
        unit = self._clock_unit if self._has_days else None
        # The last three digits are thousandths of a second.
        if unit == "hhmmss" and self._typical > LAST_SERVICE_HHMMSS:
            times = [cell if math.isnan(number := read_number(cell)) else number / 1000 for cell in as_objects(times)]
        pairs = zip(as_objects(block.cells["date"]), as_objects(times), strict=True)
        return [dated(day, clock, unit, self._has_digit_days) for day, clock in pairs]

    def _undated(self, cell: object, vehicle: int) -> object:
        if math.isnan(seconds := clock_seconds(read_number(cell), self._clock_unit or "")):
            return f"{cell} as {self._clock_unit}"
        last = self._last_times.get(vehicle, 0.0)
        seconds += DAY_S * (last // DAY_S + (last % DAY_S - seconds > _MIDNIGHT_DROP_S))
        self._last_times[vehicle] = seconds
        return seconds

    def _plain_seconds(self, cells: Cells, is_utc: bool) -> np.ndarray:
        """Converts the whole column in one call. A cell that needs the slower reader gets NaN."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind == "M" and (is_utc or self._reader.zone is UTC):
            self._reader.has_used_zone |= not is_utc
            return (cells.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
        numbers = plain_numbers(cells)
        if self._reader.unit:
            return numbers / TIME_UNITS_PER_SECOND.get(self._reader.unit, np.nan)
        for low, high in DIGIT_DATES:
            numbers[(numbers >= low) & (numbers < high)] = np.nan
        return np.where(numbers > MAX_TIME_S, numbers / 1000, numbers)

    def _find_date_order(self) -> str:
        """Returns the order of day and month that fits most of the file's dates.

        If two fit equally well, the user must say.
        """
        first_places: dict[str, str] = {}
        counts: Counter[str] = Counter()
        for block in self._all_blocks():
            for line, cell in zip(block.lines, self._cells(block), strict=True):
                if isinstance(cell, DayAndSeconds) or (isinstance(cell, str) and len(cell) < 100):
                    day = cell.day if isinstance(cell, DayAndSeconds) else split_date(cell)[0]
                    if day in counts or possible_orders(day):
                        counts[day] += 1
                        first_places.setdefault(day, f"{block.unit} {line}")
        readings = {day: possible_orders(day) for day in counts}
        orders = ("dmy", "mdy", "ymd") if self._has_digit_days else ("dmy", "mdy")
        fits = {order: sum(counts[day] for day in readings if order in readings[day]) for order in orders}
        best = [order for order in orders if fits[order] == max(fits.values())]
        for day, dates in readings.items():
            # Dates that are written with dots have the day first.
            if len({dates.get(order) for order in best}) > 1 and "." not in day:
                part = "the year" if "ymd" in best else "the month"
                raise PifError(
                    f"{first_places[day]}: the date {day} is ambiguous, as the day or {part} may come first; "
                    f"give {' or '.join(f'--date-order {order}' for order in best)}"
                )
        return best[0]


def _find_unit(sample: list, numbers: np.ndarray, stated: str | None) -> str | None:
    """Returns the unit of times that are numbers.

    Seconds and milliseconds need none, because each number shows by its size which it is.
    """
    if len(sample) > 1 and all(isinstance(cell, str) and _ROUNDED.fullmatch(cell) for cell in sample):
        raise PifError(f"a spreadsheet has rounded its times to the likes of {shown(sample[0])}; export it again")
    if len(numbers) == 0:
        return None
    if unit := unit_by_size(float(np.median(numbers))):
        return unit
    if _are_day_numbers(numbers):
        raise PifError(
            f"times such as {shown(sample[0])} may be a spreadsheet's day numbers; "
            f"give --time-unit {SPREADSHEET_DAYS}, or --time-unit s"
        )
    if stated is None and looks_like_hhmmss(numbers):
        raise PifError(
            f"times such as {shown(sample[0])} look like HHMMSS, but there is no date; name its column with "
            "--columns date=NAME, or give --time-unit hhmmss or --time-unit s"
        )
    return "ms" if stated == "ms" else None


def _are_day_numbers(numbers: np.ndarray) -> bool:
    is_dense = len(numbers) > 1 and np.median(np.diff(numbers)) < 0.01
    return bool(is_dense and _DAYS_1970_TO_2100[0] < np.median(numbers) < _DAYS_1970_TO_2100[1])
