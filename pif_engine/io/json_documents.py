"""Reads JSON documents of any size, in two ways.

`json_records` gives the entries of well-known arrays as they come. `documents` is for a shape that is not known in
advance: its long arrays wait on disk, so that the fields after them are known when they are read.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from pif_engine.io import limits
from pif_engine.io.json_cursor import WINDOW_CHARACTERS, JsonCursor
from pif_engine.io.spool import Spool, SpooledObject

Record = tuple[str, Any]
"""An entry of an array after the array's name, or a whole document after an empty name."""

_HELD_CHARACTERS = 1000  # Within a long object, an array of more characters than this goes to disk too.


def json_records(pieces: Iterable[str], array_names: tuple[str, ...]) -> Iterator[Record]:
    """Yields each entry of the top-level arrays with these names, and then their document with those arrays empty."""
    cursor = JsonCursor(pieces)
    while first := cursor.next_character():
        if first != "{":
            yield "", cursor.value(0)[0]
            continue
        document: dict[str, Any] = {}
        for name in cursor.names():
            if name in array_names and cursor.next_character() == "[":
                document[name] = []
                yield from ((name, cursor.value(2)[0]) for _ in cursor.entries())
            else:
                document[name] = cursor.value(1)[0]
        yield "", document


class LongArray:
    """An array whose entries wait on disk. It can be iterated over any number of times."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._length = 0
        self._parts: list[SpooledObject | list[Any]] = []

    def extend(self, entries: list[Any]) -> None:
        if entries:
            self._parts.append(self._spool.put_object(entries))
            self._length += len(entries)

    def append_long(self, entry: Any) -> None:
        """Adds an entry that holds long arrays itself. It stays in memory, since they are already on disk."""
        self._parts.append([entry])
        self._length += 1

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Any]:
        for part in self._parts:
            yield from part if isinstance(part, list) else part.read()


ARRAYS = (list, LongArray)


def documents(pieces: Iterable[str]) -> Iterator[Any]:
    """Yields one document, or several in a row as jq prints them."""
    cursor, spool = JsonCursor(pieces), Spool()
    while cursor.next_character():
        yield _DocumentReader(cursor, spool).value(0)[0]


class _DocumentReader:
    def __init__(self, cursor: JsonCursor, spool: Spool) -> None:
        self._cursor = cursor
        self._spool = spool
        self._held_characters = 0

    def value(self, depth: int) -> tuple[Any, int | None]:
        """Returns the next value with its length in characters, or with None if it had to be taken apart."""
        first = self._cursor.next_character()
        if first not in ("{", "["):
            return self._cursor.value(depth)
        if found := self._cursor.value_within(WINDOW_CHARACTERS, depth):
            return found
        if 2 * depth >= limits.MAX_NESTING:  # Each level that is taken apart costs two frames of Python's stack.
            raise limits.too_deep()
        return self._object(depth + 1) if first == "{" else self._array(depth + 1), None

    def _array(self, depth: int) -> LongArray:
        array = LongArray(self._spool)
        waiting, waiting_characters = list[Any](), 0
        for _ in self._cursor.entries():
            entry, characters = self.value(depth)
            if characters is not None:
                waiting.append(entry)
                waiting_characters += characters
            if characters is None or waiting_characters > WINDOW_CHARACTERS:
                array.extend(waiting)
                waiting, waiting_characters = [], 0
            if characters is None:
                array.append_long(entry)
        array.extend(waiting)
        return array

    def _object(self, depth: int) -> dict[str, Any]:
        fields = {}
        for name in self._cursor.names():
            value, characters = self.value(depth)
            if isinstance(value, list) and (characters or 0) > _HELD_CHARACTERS:
                entries, value, characters = value, LongArray(self._spool), None
                value.extend(entries)
            fields[name] = value
            self._held_characters += len(f'"{name}":,') + (characters or 0)
            if self._held_characters > limits.MAX_LINE_CHARACTERS:
                raise limits.too_long("what it has outside arrays")
        return fields
