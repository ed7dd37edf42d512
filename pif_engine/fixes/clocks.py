"""A time of day whose date is in another field."""

import math
import re
from datetime import time, timedelta
from functools import lru_cache

from pif_engine.fixes.number_text import read_number
from pif_engine.fixes.times import DateOrderNeeded, DayAndSeconds, read_date, split_date

DAY_S = 86_400
MAX_CLOCK_S = 2 * DAY_S  # A day of service runs past midnight.
MAX_CLOCK_NUMBER = 240_000_000  # This is the largest HHMMSS with thousandths. A larger number is an epoch time.
LAST_SERVICE_HHMMSS = 475_959
SECONDS_PER_CLOCK_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "spreadsheet": float(DAY_S)}

_TIME_OF_DAY = re.compile(r"\s*(\d{1,2}:\d\d|\d{1,2}\.\d\d\.\d\d(\.\d+)?\s*$|\d{6}(\.\d+)?Z\s*$)")
_PAST_MIDNIGHT = re.compile(r"\s*(2[4-9]|[34]\d):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?\s*")
_MIDNIGHT = re.compile(r"[ T:](0?0:00(:00(\.0+)?)?(Z|\+00:00)?|12:00(:00)? ?AM)$")
_EIGHT_DIGITS = re.compile(r"(\d?\d)(\d\d)(20\d\d)")
_SIX_DIGITS = re.compile(r"(\d\d)(\d\d)(\d\d)")


def dated(day: object, clock: object, unit: str | None, pads_day: bool = False) -> object:
    """Joins a date and a time of day into a cell for `TimeReader`.

    `unit` applies if the time of day is a number. A time that already has its date is left as it is.
    """
    if isinstance(clock, timedelta):
        return DayAndSeconds(day_text(day, pads_day), clock.total_seconds())
    if isinstance(clock, time) or (isinstance(clock, str) and _TIME_OF_DAY.match(clock)):
        if late := _PAST_MIDNIGHT.fullmatch(str(clock)):
            return DayAndSeconds(day_text(day, pads_day), 3600 * int(late[1]) + 60 * int(late[2]) + float(late[3] or 0))
        text = str(clock).strip()
        text = f"{text[:2]}:{text[2:4]}:{text[4:]}" if text[:6].isdigit() else text
        return f"{day_text(day, pads_day)} {text}"
    if unit is None or not (number := read_number(clock)) <= MAX_CLOCK_NUMBER:
        return clock
    seconds = clock_seconds(number, unit)
    return DayAndSeconds(day_text(day, pads_day), seconds if 0 <= seconds <= MAX_CLOCK_S else math.nan)


def clock_seconds(number: float, unit: str) -> float:
    """Returns the seconds since midnight, or NaN for digits that are no time of day."""
    if unit in SECONDS_PER_CLOCK_UNIT:
        return round(number * SECONDS_PER_CLOCK_UNIT[unit], 3)
    digits = number * 100 if unit == "hhmm" else number
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    return 3600 * hours + 60 * minutes + seconds if 0 <= hours < 48 and minutes < 60 and seconds < 60 else math.nan


def day_text(day: object, pads: bool = False) -> str:
    """Returns a date without the midnight that exports add. `pads` restores the first zero of DDMMYY."""
    return _day_text(str(day or "")[:100], pads)


@lru_cache(maxsize=4096)
def _day_text(text: str, pads: bool) -> str:
    if not text.strip().isdigit() and (number := read_number(text)).is_integer():
        text = str(int(number))
    text = _MIDNIGHT.sub("", text.strip().upper())
    digits = _SIX_DIGITS.fullmatch(text.zfill(6) if pads else text) or _EIGHT_DIGITS.fullmatch(text)
    is_year_first = len(text) == 8 and text[:2] in ("19", "20") and text[4:6] <= "12"
    return "/".join(digits.groups()) if digits and not is_year_first else text


def is_day(cell: object) -> bool:
    """Whether the cell is a date with no time of day."""
    text = day_text(cell)
    try:
        return split_date(text)[1] is None and bool(read_date(text, None))
    except DateOrderNeeded:
        return True
    except (ValueError, OverflowError):
        return False
