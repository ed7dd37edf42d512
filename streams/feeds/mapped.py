"""Any record as fixes, by a mapping of fields and units."""

import logging
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from pif_engine.errors import PifError
from pif_engine.fixes import Fix
from pif_engine.fixes.kept_fields import read_fields, with_fields
from pif_engine.fixes.values import fix_from_mapping
from streams.feeds.errors import PartlyUnreadable
from streams.feeds.field_names import found_paths
from streams.feeds.field_reader import FieldReader
from streams.feeds.json_messages import check_count, one_vehicles_fixes
from streams.feeds.settings import FieldMapping

_Entry = TypeVar("_Entry")
_NEEDED = ("vehicle_id", "time", "lat", "lon")
_OWN_NAMES = frozenset(_NEEDED)
_MAX_READERS, _LOGGED_READERS = 256, 10

log = logging.getLogger("pif")


class Mapper:
    def __init__(self, mapping: FieldMapping, usual_speed_unit: str = "m/s") -> None:
        self._mapping, self._array_path = mapping, mapping.paths.get("fixes")
        self._given = {field: path for field, path in mapping.paths.items() if field != "fixes"}
        is_paired = not self._given.keys().isdisjoint(("lat_lon", "lon_lat"))
        own = {field: field for field in (*Fix._fields, "date") if not (is_paired and field in ("lat", "lon"))}
        paths = {field: path for field, path in (own | self._given).items() if path}
        self._reader = FieldReader(paths, mapping, usual_speed_unit)
        self._found_readers: dict[tuple, FieldReader] = {}
        self._logged: set[FieldReader] = set()

    def fixes(self, document: Any) -> list[Fix]:
        if self._array_path is None:
            return one_vehicles_fixes(document, self.fix)
        entries = document if self._array_path == "." else look_up(document, self._array_path)
        if not isinstance(entries, list):
            raise PifError(f"the message has no array at {self._array_path}")
        return readable_fixes(entries, lambda entry: self.fix(entry, envelope=document))

    def own_or_other_fix(self, record: dict[str, Any]) -> Fix:
        """Returns a record's fix, by a faster way if the record is our own message."""
        if record.keys() >= _OWN_NAMES and "date" not in record and type(record.get("speed")) is not str:
            return fix_from_mapping(record)
        return self.fix(record)

    def fix(self, record: Any, envelope: Any = None) -> Fix:
        """Returns a record's fix. What the record lacks is taken from the message around it."""
        reader = self._reader
        fields = _fields(reader, record, envelope)
        missing = [field for field in _NEEDED if field in fields and fields[field] is None]
        if missing and self._given.keys().isdisjoint(missing) and (found := found_paths(record, envelope, self._given)):
            reader = self._found_reader(*found)
            fields = _fields(reader, record, envelope)
            missing = [field for field in _NEEDED if field in fields and fields[field] is None]
        if missing:
            raise PifError(f"{missing[0]} is missing: the message has nothing at {reader.paths[missing[0]]}")
        if reader not in self._logged and len(self._logged) < _LOGGED_READERS:
            self._logged.add(reader)
            log.info("reading messages with %s", reader)
        fix = reader.fix(fields)
        if kept := self._mapping.kept:
            return with_fields(fix, read_fields(kept, lambda path: _value(path, record, envelope)))
        return fix

    def _found_reader(self, paths: dict[str, str], vendor_speed_unit: str | None) -> FieldReader:
        key = (*paths.items(), vendor_speed_unit)
        if key not in self._found_readers:
            if len(self._found_readers) >= _MAX_READERS:
                self._found_readers.clear()
            self._found_readers[key] = FieldReader(paths, self._mapping, vendor_speed_unit or "m/s")
        return self._found_readers[key]


def _fields(reader: FieldReader, record: Any, envelope: Any) -> dict[str, Any]:
    return {field: _value(path, record, envelope) for field, path in reader.paths.items()}


def _value(path: str, record: Any, envelope: Any) -> Any:
    value = look_up(record, path)
    return look_up(envelope, path) if value is None and envelope is not None else value


def look_up(value: Any, path: str) -> Any:
    """Returns the value at a path such as `geometry.coordinates.0`, or None."""
    if isinstance(value, dict) and path in value:
        return value[path]
    for step in path.split("."):
        if isinstance(value, dict):
            value = value.get(step)
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value


def readable_fixes(entries: Sequence[_Entry], to_fix: Callable[[_Entry], Fix]) -> list[Fix]:
    """Returns the fixes of a message of many vehicles. One vehicle's bad entry does not cost the others theirs."""
    check_count(len(entries))
    fixes, reasons = [], []
    for number, entry in enumerate(entries, 1):
        try:
            fixes.append(to_fix(entry))
        except PifError as error:
            reasons.append(f"entry {number}: {error}")
    if reasons:
        raise PartlyUnreadable(f"{len(reasons):,} of {len(entries):,} entries are unreadable; {reasons[0]}", fixes)
    return fixes
