"""Parses XML a piece at a time, within the limits of length and nesting."""

from collections.abc import Iterable, Iterator
from typing import Any
from xml.parsers import expat

from pif_engine.errors import PifError
from pif_engine.io import limits


class BrokenXml(PifError):
    """The text stops being XML at `line`. The elements before it have been seen."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(f"it is truncated, damaged or not XML (line {line}: {reason})")
        self.line = line
        self.reason = reason


class XmlStream:
    """A subclass sees the elements through `start` and `end`. Used as it is, this only checks the text."""

    def __init__(self) -> None:
        self.depth = 0  # The root is at depth 1.
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.EntityDeclHandler = _refuse_entity
        self._characters_since_tag = 0
        self._lines_before = 0

    @property
    def line(self) -> int:
        return self._lines_before + self.parser.CurrentLineNumber

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Is called where an element starts."""

    def end(self, tag: str) -> None:
        """Is called where an element ends, even if it has no content."""

    def read(self, pieces: Iterable[str]) -> None:
        for _ in self.feed(pieces):
            pass

    def feed(self, pieces: Iterable[str]) -> Iterator[None]:
        """Parses the text, and yields after each piece so that the caller can pass on what was found."""
        has_begun = False
        try:
            for text in pieces:
                self._characters_since_tag += len(text)
                if not has_begun:  # expat allows no blanks before the declaration.
                    self._lines_before += text.count("\n", 0, len(text) - len(text.lstrip()))
                    has_begun = bool(text := text.lstrip())
                self.parser.Parse(text.encode(errors="replace"), False)
                if self._characters_since_tag > limits.MAX_LINE_CHARACTERS:
                    raise limits.too_long(f"a tag or text near line {self.line}")
                yield
            self.parser.Parse(b"", True)
            yield
        except expat.ExpatError as error:
            raise BrokenXml(self._lines_before + error.lineno, expat.ErrorString(error.code)) from None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.depth += 1
        self._characters_since_tag = 0
        if self.depth > limits.MAX_NESTING:
            raise limits.too_deep(f"line {self.line}")
        self.start(tag, attributes)

    def _end(self, tag: str) -> None:
        self.depth -= 1
        self._characters_since_tag = 0
        self.end(tag)


def _refuse_entity(name: str, *_: Any) -> None:
    raise PifError(f"it declares the XML entity {name}, which could expand without end")
