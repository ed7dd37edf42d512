"""Times as people and programs write them. The machine's own zone and locale are never consulted."""

import re
import unicodedata
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pif_engine.errors import PifError
from pif_engine.fixes.number_text import read_number, unwrapped
from pif_engine.fixes.units import TIME_UNITS_PER_SECOND
from pif_engine.fixes.values import MAX_TIME_S, checked_seconds, shown, unreadable
from pif_engine.fixes.words import unaccented

SPREADSHEET_DAYS = "spreadsheet"
DIGIT_DATES = ((1970e8, 2100e8), (1970e10, 2100e10))
"""200805210700 and 20080521070000. As epoch times these would lie after the year 2500."""

_SPREADSHEET_DAY_ZERO = datetime(1899, 12, 30)
_CLOCK_PATTERN = r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[AP])\.?M\b\.?)?"
_ZONE_PATTERN = r"(?: ?(?:UTC|GMT)?(?P<offset>[-+]\d{1,2}(?::?\d\d)?)\b)?(?: ?\(?(?P<zone>[A-Z]{1,5})\b\)?)?"
_CLOCK = re.compile(rf"(?<![\d:]){_CLOCK_PATTERN}{_ZONE_PATTERN}")
_LOG_COLON = re.compile(r"(?<=/\d{4}):")
_DOTTED_CLOCK = re.compile(r"(?<=[ T])(\d{1,2})[.-](\d\d)[.-](\d\d)(?=([.,]\d+)?Z?$)")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.:]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_MONTH_STARTS = """JAN ENE GEN, FEB FEV, MAR MRZ MRT MAA, APR AVR ABR, MAY MAI MAG MEI MAJ, JUN JUIN GIU, JUL JUIL LUG,
    AUG AOU AGO, SEP SET, OCT OKT OTT OUT, NOV, DEC DEZ DIC"""
_MONTHS = {start: number for number, starts in enumerate(_MONTH_STARTS.split(","), 1) for start in starts.split()}
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_FILLERS = ("ST", "ND", "RD", "TH", "AT", "OF", "DE", "UM", "A", "OM")


class DateOrderNeeded(Exception):
    """A date such as 01/02/2024 was met before the order of day and month was known."""


class DayAndSeconds(NamedTuple):
    """A date's text, and the time on the clock since its midnight. A day of service may pass 86,400 s."""

    day: str
    seconds: float

    def __repr__(self) -> str:
        return f"{self.day} + {self.seconds:g} s"


class TimeReader:
    def __init__(self, zone: str | None = None, date_order: str | None = None, unit: str | None = None) -> None:
        self.zone = zone_named(zone)
        self.date_order = date_order
        self.unit = unit
        self.has_used_zone = False

    def seconds(self, cell: object) -> float:
        """Returns the cell's time as epoch seconds. Raises PifError, or DateOrderNeeded."""
        try:
            if isinstance(cell, datetime):
                seconds = self._placed(cell)
            elif isinstance(cell, str) and ":" in cell:
                seconds = self._from_text(cell)
            elif isinstance(cell, DayAndSeconds):
                midnight = datetime.combine(read_date(cell.day, self.date_order), time())
                seconds = self._placed(midnight + timedelta(seconds=cell.seconds))
            elif (number := read_number(cell)) == number:
                seconds = self._from_number(number)
            elif isinstance(cell, str):
                seconds = self._from_text(cell)
            else:
                raise ValueError
        except (ValueError, OverflowError):
            raise unreadable("time", cell, "epoch time, or a date with a time of day") from None
        return checked_seconds(seconds, cell)

    def _from_number(self, number: float) -> float:
        if self.unit == SPREADSHEET_DAYS:
            return self._placed(_SPREADSHEET_DAY_ZERO + timedelta(milliseconds=round(number * 86_400_000)))
        if self.unit in TIME_UNITS_PER_SECOND:
            return number / TIME_UNITS_PER_SECOND[self.unit]
        if any(low <= number < high for low, high in DIGIT_DATES):
            digits = str(int(number))
            return self._placed(datetime.fromisoformat(f"{digits[:8]}T{digits[8:]}")) + number % 1
        return number / 1000 if number > MAX_TIME_S else number

    def _from_text(self, text: str) -> float:
        if not 10 < len(text) < 100:
            raise ValueError
        try:
            moment = datetime.fromisoformat(text) if text[10] in "T " or text[8] in "T " else None
        except ValueError:
            moment = None
        return self._placed(moment or self._from_spelling(text))

    def _from_spelling(self, text: str) -> datetime:
        day, clock = split_date(text)
        if clock is None:
            raise ValueError
        hour = int(clock["hour"])
        if clock["half"]:
            if hour > 12:
                raise ValueError
            hour = hour % 12 + 12 * (clock["half"] == "P")
        second = float((clock["second"] or "0").replace(",", "."))
        if second >= 61 or (hour == 24 and (second or clock["minute"] != "00")):
            raise ValueError
        start = time(0 if hour == 24 else hour, int(clock["minute"]))
        moment = datetime.combine(read_date(day, self.date_order), start) + timedelta(int(hour == 24), second)
        return self._with_stated_zone(moment, clock["offset"], clock["zone"])

    def _with_stated_zone(self, moment: datetime, offset: str | None, name: str | None) -> datetime:
        if offset:
            return moment.replace(tzinfo=_offset_zone(offset))
        if name is None:
            return moment
        if name in ("Z", "UT", "UTC", "GMT"):
            return moment.replace(tzinfo=UTC)
        for fold in (0, 1):
            if (local := moment.replace(tzinfo=self.zone, fold=fold)).tzname() == name:
                return local
        raise PifError(f"the zone abbreviation {name} is not unique; give its place with --timezone")

    def _placed(self, moment: datetime) -> float:
        if moment.tzinfo is not None:
            return moment.timestamp()
        self.has_used_zone = True
        seconds = moment.replace(tzinfo=self.zone).timestamp()
        if self.zone is not UTC and moment.replace(tzinfo=self.zone, fold=1).timestamp() != seconds:
            raise PifError(f"time {shown(str(moment))} came twice or never in {self.zone}, as the clocks changed")
        return seconds


def unit_by_size(number: float) -> str | None:
    """Returns the unit of an epoch time that is too large to be milliseconds."""
    return None if number <= MAX_TIME_S * 1e3 else "ns" if number > MAX_TIME_S * 1e6 else "us"


def split_date(text: str) -> tuple[str, re.Match[str] | None]:
    """Splits a time into the text of its date and its time of day."""
    text = _LOG_COLON.sub(" ", " ".join(unicodedata.normalize("NFKC", unwrapped(text)).upper().lstrip("'").split()))
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(r"\1:\2:\3", text)
    clock = _CLOCK.search(text)
    if clock is None:
        return text, None
    return f"{text[: clock.start()].removesuffix('T')} {text[clock.end() :]}".strip(" ,_-"), clock


def possible_orders(day: str) -> dict[str, date]:
    """Returns what a date such as 01/02/2024 is under each order that gives a real date.

    Other spellings give nothing.
    """
    parts = _NUMERIC_DATE.fullmatch(day)
    if parts is None or len(parts[1]) == 4:
        return {}
    first, second, third = parts.group(1, 3, 4)
    readings = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
    dates = {}
    for order, (year, month, number) in readings.items():
        try:
            dates[order] = _date(year, int(month), number)
        except ValueError:
            continue
    return dates


@lru_cache(maxsize=4096)
def read_date(text: str, order: str | None) -> date:
    if readings := possible_orders(text):
        if order is None:
            raise DateOrderNeeded
        if order not in readings:
            raise PifError(f"the date {text} does not fit the order {order}")
        return readings[order]
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[A-Z]+", unaccented(text))
    words = [word for word in words if word not in _FILLERS and word[:3] not in _WEEKDAYS]
    if not words and len(numbers) == 3 and len(numbers[0]) == 4:
        return _date(numbers[0], int(numbers[1]), numbers[2])
    if not words and len(numbers) == 1:
        is_day_number = len(numbers[0]) == 5
        return _SPREADSHEET_DAY_ZERO.date() + timedelta(int(text)) if is_day_number else date.fromisoformat(numbers[0])
    if len(words) != 1 or len(numbers) != 2 or not (month := _MONTHS.get(words[0][:4]) or _MONTHS.get(words[0][:3])):
        raise ValueError
    number, year = reversed(numbers) if len(numbers[0]) == 4 or order == "ymd" else numbers
    return _date(year, month, number)


def _date(year: str, month: int, day: str) -> date:
    if len(year) not in (2, 4):
        raise ValueError
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    return date(century + int(year), month, int(day))


def _offset_zone(offset: str) -> tzinfo:
    digits = offset[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return timezone(timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if offset[0] == "-" else 1))


def zone_named(name: str | None) -> tzinfo:
    if name is None or name.upper() in ("UTC", "Z"):
        return UTC
    try:
        if name.startswith(("+", "-")):
            return datetime.fromisoformat(f"2000-01-01T00:00{name}").tzinfo or UTC
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise PifError(f"the time zone {name!r} is unknown; use a name such as Europe/Lisbon, or +01:00") from None
