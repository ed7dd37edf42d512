"""Steps through JSON text of any length, holding only a window of it.

Python's own decoder reads each value. Unlike ijson it takes NaN, which pandas writes for an empty cell.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from pif_engine.errors import PifError
from pif_engine.io import limits

WINDOW_CHARACTERS = 1 << 18

_NOT_BLANK = re.compile(r"[^\s\x1a\x1e]")  # A JSON sequence may start each record with the character 1E.
_LONGEST_WORD = 40  # An error this near the end of the window may only be a number or a word that goes on.
_decode = json.JSONDecoder().raw_decode


class BrokenJson(PifError):
    """The text is not JSON."""


class JsonCursor:
    def __init__(self, pieces: Iterable[str]) -> None:
        self._pieces = iter(pieces)
        self._text = ""
        self._position = 0
        self._lines_before = 0
        self._is_at_end = False

    @property
    def line(self) -> int:
        return self._lines_before + self._text.count("\n", 0, self._position) + 1

    def next_character(self) -> str:
        """Moves past any blanks, and returns the character there, or "" at the end of the text."""
        skipped = 0
        while not (found := _NOT_BLANK.search(self._text, self._position)):
            skipped += len(self._text) - self._position
            self._position = len(self._text)
            if skipped > limits.MAX_LINE_CHARACTERS:
                raise limits.too_long(f"the blank before line {self.line}")
            if self._is_at_end:
                return ""
            self._read_ahead(WINDOW_CHARACTERS)
        self._position = found.start()
        return found[0]

    def value(self, depth: int) -> tuple[Any, int]:
        """Reads the next value, which lies inside `depth` others. Returns it with its length in characters."""
        most_characters = WINDOW_CHARACTERS
        while (found := self.value_within(most_characters, depth)) is None:
            if most_characters > limits.MAX_LINE_CHARACTERS:
                raise limits.too_long(f"a value on line {self.line}")
            # A long value is decoded again after each read, so the reads grow quickly.
            most_characters = min(4 * most_characters, limits.MAX_LINE_CHARACTERS + 1)
        return found

    def value_within(self, characters: int, depth: int) -> tuple[Any, int] | None:
        """Does what `value` does, but may return None without moving if the value is longer than `characters`."""
        self.next_character()
        if len(self._text) - self._position < characters:
            self._read_ahead(characters)
        try:
            value, end = _decode(self._text, self._position)
        except RecursionError:
            raise limits.too_deep(f"line {self.line}") from None
        except json.JSONDecodeError as error:
            may_go_on = error.pos > len(self._text) - _LONGEST_WORD or error.msg.startswith("Unterminated")
            if may_go_on and not self._is_at_end:
                return None
            self._position = error.pos
            raise self._broken(error.msg) from None
        except ValueError:
            raise self._broken("A number with thousands of digits") from None
        if end == len(self._text) and not self._is_at_end:  # A number may go on.
            return None
        start, self._position = self._position, end
        limits.check_nesting(self._text[start:end], depth)
        return value, end - start

    def entries(self, closing: str = "]") -> Iterator[None]:
        """Enters the array that opens here, and stops before each entry for the caller to read it."""
        self._position += 1
        if self.next_character() == closing:
            self._position += 1
            return
        yield
        while self._expect("," + closing) == ",":
            yield

    def names(self) -> Iterator[str]:
        """Enters the object that opens here, and yields each field's name for the caller to read its value."""
        for _ in self.entries("}"):
            if self.next_character() != '"':
                raise self._broken("Expecting a name in double quotes")
            name, _ = self.value(0)
            self._expect(":")
            yield name

    def _expect(self, characters: str) -> str:
        if not (found := self.next_character()) or found not in characters:
            raise self._broken(f"Expecting {' or '.join(map(repr, characters))}")
        self._position += 1
        return found

    def _read_ahead(self, characters: int) -> None:
        if self._is_at_end:
            return
        self._lines_before = self.line - 1
        parts = [self._text[self._position :]]
        while sum(map(len, parts)) < characters + WINDOW_CHARACTERS and not self._is_at_end:
            piece = next(self._pieces, None)
            parts.append(piece or "")
            self._is_at_end = piece is None
        self._text = "".join(parts)
        self._position = 0

    def _broken(self, reason: str) -> BrokenJson:
        return BrokenJson(f"it is truncated, damaged or not valid JSON (line {self.line}: {reason})")
