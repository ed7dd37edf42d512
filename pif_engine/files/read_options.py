"""What a file of fixes cannot say about itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pif_engine.errors import PifError
from pif_engine.fixes import Fix
from pif_engine.fixes.positions import LAT_LON, LON_LAT
from pif_engine.fixes.times import SPREADSHEET_DAYS, zone_named
from pif_engine.fixes.units import CLOCK_DIGITS, MPS_PER_SPEED_UNIT, TIME_UNITS_PER_SECOND, check_choice

FIELDS = (*Fix._fields, "date", LAT_LON, LON_LAT, "north_south", "east_west")


@dataclass(frozen=True)
class ReadOptions:
    """These options say how to read a file of fixes. Each one that is left out is worked out from the file."""

    columns: Mapping[str, str | int] = field(default_factory=dict)
    """This maps a field to the name of its column, or to its number from 1. An empty name ignores the field.

    Points whose `time` is ignored are matched in the order given.
    """
    timezone: str | None = None
    """The zone of times that have no offset: a name such as Europe/Lisbon, or an offset. UTC when left out."""
    date_order: str | None = None
    """dmy, mdy or ymd, for dates such as 01/02/2024."""
    time_unit: str | None = None
    """s, ms, us or ns since 1970 or since a date's midnight, `spreadsheet` for day numbers, `hhmmss` or `hhmm`."""
    speed_unit: str | None = None
    """m/s, km/h, mph or knots."""
    encoding: str | None = None
    """The code page of text that is not Unicode, such as cp1250."""

    def __post_init__(self) -> None:
        for name in self.columns:
            check_choice("a field in --columns", name, FIELDS)
        if self.columns.get(LAT_LON) and self.columns.get(LON_LAT):
            raise PifError(f"--columns takes {LAT_LON} or {LON_LAT}, not both")
        check_choice("--date-order", self.date_order, ("dmy", "mdy", "ymd"))
        check_choice("--time-unit", self.time_unit, (*TIME_UNITS_PER_SECOND, SPREADSHEET_DAYS, *CLOCK_DIGITS))
        check_choice("--speed-unit", self.speed_unit, MPS_PER_SPEED_UNIT)
        zone_named(self.timezone)
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise PifError(f"--encoding {self.encoding!r} is unknown; try a name such as cp1252") from None
