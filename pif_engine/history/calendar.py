"""From a moment to its local hour and kind of day."""

from calendar import SUNDAY
from datetime import date, datetime
from functools import lru_cache
from importlib.resources import files

import numpy as np

from pif_engine.errors import PifError
from pif_engine.fixes.times import zone_named

# The first day of a weekend is busier than the second day or a holiday, so it is a kind of its own.
WORKDAY, FIRST_DAY_OFF, DAY_OFF = range(3)
KINDS, HOURS = 3, 24
SLOTS = KINDS * HOURS
NO_HOLIDAYS = "none"
DAY_STARTS_AT_HOUR = 4  # Friday night's traffic after midnight is still Friday's.
_TICK_SECONDS = 900  # Every zone's offset, and every clock change, is a multiple of this.
# These times are within the years that `datetime` allows, in every zone.
_EARLIEST_SECONDS, _LATEST_SECONDS = 180_000, 253_402_000_000


class Calendar:
    """A calendar tells the local hour and the kind of day.

    `holidays` is a country such as US, a part of one such as DE-BY, or `none`. It defaults to the country of the time
    zone.
    """

    def __init__(self, timezone: str, holidays: str | None = None) -> None:
        import holidays as library

        self.timezone, self.holidays, self._zone = timezone, holidays or _country_of(timezone), zone_named(timezone)
        country, _, part = self.holidays.upper().partition("-")
        try:
            self._days = (
                library.HolidayBase()
                if country == NO_HOLIDAYS.upper()
                else library.country_holidays(country, part or None)
            )
        except NotImplementedError:
            if holidays:
                raise PifError(
                    f"no holidays are known for {holidays!r}; give a code such as US or DE-BY, or none"
                ) from None
            self.holidays, self._days = NO_HOLIDAYS, library.HolidayBase()
        self._tick = lru_cache(1 << 16)(self._tick_of)

    def hours(self, times: np.ndarray) -> np.ndarray:
        """Returns each time's kind of day times 24, plus the hours since that day started.

        The whole part of that number is the time's slot.
        """
        ticks, rest = np.divmod(times.clip(_EARLIEST_SECONDS, _LATEST_SECONDS), _TICK_SECONDS)
        distinct, which = np.unique(ticks, return_inverse=True)
        return np.array([self._tick(tick)[1] for tick in distinct.tolist()])[which] + rest / 3600

    def hour(self, time: float) -> float:
        tick, rest = divmod(min(max(time, _EARLIEST_SECONDS), _LATEST_SECONDS), _TICK_SECONDS)
        return self._tick(tick)[1] + rest / 3600

    def week_hours(self) -> np.ndarray:
        """Returns what `hours` would for the middle of each hour of a week without holidays, from Sunday on."""
        days, hours = np.divmod(np.arange(7 * HOURS) - DAY_STARTS_AT_HOUR, HOURS)
        return np.array([self._kind_of((SUNDAY + day) % 7) for day in days.tolist()]) * HOURS + hours + 0.5

    def days(self, times: np.ndarray) -> np.ndarray:
        """Returns the local date of each time, as an ordinal."""
        distinct, which = np.unique(
            times.clip(_EARLIEST_SECONDS, _LATEST_SECONDS) // _TICK_SECONDS, return_inverse=True
        )
        return np.array([self._tick(tick)[0] for tick in distinct.tolist()], np.int64)[which]

    def _tick_of(self, tick: float) -> tuple[int, float]:
        local = datetime.fromtimestamp(tick * _TICK_SECONDS, self._zone)
        days_back, hour = divmod(local.hour + local.minute / 60 - DAY_STARTS_AT_HOUR, HOURS)
        day = date.fromordinal(local.toordinal() + int(days_back))
        return local.toordinal(), (DAY_OFF if day in self._days else self._kind_of(day.weekday())) * HOURS + hour

    def _kind_of(self, weekday: int) -> int:
        if weekday not in self._days.weekend:
            return WORKDAY
        return FIRST_DAY_OFF if (weekday + 1) % 7 in self._days.weekend else DAY_OFF


def _country_of(timezone: str) -> str:
    rows = (
        line.split("\t") for line in files("tzdata").joinpath("zoneinfo", "zone.tab").read_text("utf-8").splitlines()
    )
    return next((row[0] for row in rows if row[2:3] == [timezone] and not row[0].startswith("#")), NO_HOLIDAYS)
