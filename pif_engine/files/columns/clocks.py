"""Tells whether times of day that are numbers are seconds since midnight or HHMMSS, which takes a whole column."""

import math
from collections.abc import Iterable

import numpy as np

from pif_engine.errors import PifError
from pif_engine.fixes.clocks import LAST_SERVICE_HHMMSS, MAX_CLOCK_NUMBER, MAX_CLOCK_S, clock_seconds
from pif_engine.fixes.number_text import read_number
from pif_engine.fixes.times import SPREADSHEET_DAYS

_ENOUGH_VALUES = 5000
_LAST_HHMM, _LAST_HHMMSS = 2359, 235_959
_DAMAGED_SHARE = 0.05  # A column is still HHMMSS if up to this share of its values are no valid time of day.
# A column counts seconds if at least this share of its values are no valid HHMMSS. Two in three is usual.
_SECONDS_SHARE = 0.2
# The chance that this many counts of seconds all look like HHMMSS, by ending in 00 to 59, is under 1%.
_TELLING_COUNT = 10


def find_clock_unit(cells: Iterable[object]) -> str:
    """Returns the unit of the times of day that stand beside a date. Raises PifError if two readings remain."""
    widths: dict[float, int] = {}
    may_be_grouped = True
    for cell in cells:
        if 0 <= (number := read_number(cell)) <= MAX_CLOCK_NUMBER:
            may_be_grouped &= number < 1000 and (number == 0 or number >= 1) and round(number, 3) == number
            widths[number] = len(cell.strip().partition(".")[0] if isinstance(cell, str) else str(int(number)))
            if len(widths) >= _ENOUGH_VALUES and number > _LAST_HHMM:
                break
    numbers = np.array(sorted(widths))
    if may_be_grouped and (numbers % 1).any() and numbers[-1] >= 2:
        raise PifError(
            f"times such as {numbers[-1]:.3f} may have a thousands separator; export them without it, "
            "or give --time-unit s if they are decimals"
        )
    if np.median(numbers) > LAST_SERVICE_HHMMSS:
        return _unit_of_thousandths(np.unique(numbers // 1000))
    typical, unfit_share = np.median(numbers), _unfit_share(numbers)
    if typical < 2 and (numbers % 1).any() and numbers[-1] < 2:
        return SPREADSHEET_DAYS
    if unfit_share >= _SECONDS_SHARE and typical <= MAX_CLOCK_S:
        return "s"
    if unfit_share < _SECONDS_SHARE and (set(widths.values()) == {6} or numbers[-1] > MAX_CLOCK_S):
        return "hhmmss"
    if unfit_share <= _DAMAGED_SHARE and numbers[-1] > _LAST_HHMM and _steps_like_a_clock(numbers):
        return "hhmmss"
    if not unfit_share and set(widths.values()) == {4} and numbers[0] < 1000 and numbers[-1] <= _LAST_HHMM:
        return "hhmm"
    others = "hhmmss or hhmm" if numbers[-1] <= _LAST_HHMM else "hhmmss"
    raise PifError(
        f"times such as {numbers[len(numbers) // 2]:g} may be seconds since midnight or the digits of a clock; "
        f"give --time-unit s, or --time-unit {others}"
    )


def looks_like_hhmmss(numbers: np.ndarray) -> bool:
    """Whether sorted, distinct times with no date are HHMMSS. Otherwise they are seconds from some start."""
    is_plausible = len(numbers) >= _TELLING_COUNT and _LAST_HHMM < numbers[-1] <= _LAST_HHMMSS + 1
    if not is_plausible or _unfit_share(numbers) or numbers[-1] - numbers[0] <= 100:
        return False
    return bool(numbers[0] > _LAST_HHMM or (numbers % 100).any())


def _unit_of_thousandths(wholes: np.ndarray) -> str:
    if (unfit_share := _unfit_share(wholes)) >= _SECONDS_SHARE:
        return "ms"
    if unfit_share <= _DAMAGED_SHARE and _steps_like_a_clock(wholes):
        return "hhmmss"
    raise PifError(
        f"times such as {wholes[0]:.0f}000 may be milliseconds since midnight or the digits of a clock; "
        "give --time-unit ms, or --time-unit hhmmss"
    )


def _unfit_share(numbers: np.ndarray) -> float:
    return sum(math.isnan(clock_seconds(number, "hhmmss")) for number in numbers.tolist()) / len(numbers)


def _steps_like_a_clock(numbers: np.ndarray) -> bool:
    """Whether the numbers skip 40 values at each minute, as the digits of a clock do from 59 to 00."""
    if len(numbers) >= _TELLING_COUNT and numbers[-1] - numbers[0] > 100:
        return True
    if len(numbers) > 3 and not (numbers % 100).any():
        return True
    seconds = [clock_seconds(number, "hhmmss") for number in numbers.tolist()]
    return len(np.unique(np.diff(seconds))) < len(np.unique(np.diff(numbers)))
