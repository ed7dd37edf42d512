"""A user's own fields of a fix, such as the kind of vehicle, which outputs can carry and be selected by."""

import bisect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import orjson

from pif_engine.fixes.batch import Fix
from pif_engine.fixes.number_text import unwrapped

MAX_VALUE_CHARACTERS = 256  # A stream stores the values with the vehicle's state.

Fields = dict[str, str]
"""Values are text, so that a field compares the same in a CSV file and in JSON. A field with no value is absent."""


class FixWithFields(Fix):
    fields: Fields


def with_fields(fix: Fix, fields: Fields) -> FixWithFields:
    labelled = FixWithFields(*fix)
    labelled.fields = fields
    return labelled


def fields_of(fix: Fix) -> Fields:
    return fix.fields if isinstance(fix, FixWithFields) else {}


def field_text(value: Any) -> str:
    """Returns a cell or a JSON value as text, which is empty if there is no value."""
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():  # A table keeps 1 beside a blank as 1.0.
        value = int(value)
    if isinstance(value, bool | dict | list):
        value = orjson.dumps(value, default=str)
    text = value.decode(errors="replace") if isinstance(value, bytes) else unwrapped(str(value))
    return text[:MAX_VALUE_CHARACTERS].encode(errors="replace").decode()


def read_fields(names: tuple[str, ...], value_of: Callable[[str], Any]) -> Fields:
    return {name: text for name in names if (text := field_text(value_of(name)))}


def message_with_fields(message: bytes, fields: Fields) -> bytes:
    return b'%b,"fields":%b}' % (message[:-1], orjson.dumps(fields))


@dataclass(frozen=True)
class FieldChoice:
    """This holds --keep-fields, and the values that --where allows for each field."""

    kept: tuple[str, ...] = ()
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Returns the fields that have to be read."""
        return tuple(dict.fromkeys([*self.kept, *self.where]))

    def selects(self, fields: Fields) -> bool:
        return all(fields.get(name, "") in values for name, values in self.where.items())

    def shown(self, fields: Fields) -> Fields:
        return {name: fields[name] for name in self.kept if name in fields}


@dataclass(slots=True)
class FieldTimeline:
    """The fields of one vehicle's fixes, in order of time. An output takes those of the fix at which it starts."""

    times_ms: list[int] = field(default_factory=list)
    values: list[Fields] = field(default_factory=list)

    def add(self, time_ms: int, fields: Fields) -> None:
        """Adds a fix. The first at any time counts, so that a later one cannot change what an output has shown."""
        place = bisect.bisect_left(self.times_ms, time_ms)
        if self.times_ms[place : place + 1] != [time_ms]:
            self.times_ms.insert(place, time_ms)
            self.values.insert(place, fields)

    def at(self, time_ms: int) -> Fields:
        return self.values[self._place(time_ms)] if self.values else {}

    def forget_before(self, time_ms: int) -> None:
        place = self._place(time_ms)
        del self.times_ms[:place], self.values[:place]

    def keep_newest(self, count: int) -> None:
        """Forgets all but the newest fixes and the oldest, at which the next step may still start."""
        del self.times_ms[1:-count], self.values[1:-count]

    def _place(self, time_ms: int) -> int:
        return max(0, bisect.bisect(self.times_ms, time_ms) - 1)


def time_ms_of(seconds: float) -> int:
    return round(1000 * seconds)
