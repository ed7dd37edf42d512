"""Gives XML as a stream of finished elements, each with its text and the tags around it."""

from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

from pif_engine.errors import BadRow
from pif_engine.io.xml_stream import BrokenXml, XmlStream


class Element(NamedTuple):
    """An element that has ended. Tags are in lower case and have no prefix."""

    tag: str
    parents: tuple[str, ...]
    attributes: dict[str, str]
    text: str  # This is the text after the element's last child.
    line: int
    outer_attributes: dict[str, str]

    @property
    def name(self) -> str:
        """Returns the `name` attribute of the element, or else of its parent."""
        return self.attributes.get("name") or self.outer_attributes.get("name", "")


_element = partial(tuple.__new__, Element)  # This is twice as fast as the constructor.


def elements(pieces: Iterable[str]) -> Iterator[Element | BadRow]:
    """Yields the elements, with children before their parent.

    A BadRow says where the XML breaks off, as a logger's last file often does.
    """
    walk = _Walk()
    try:
        for _ in walk.feed(pieces):
            yield from walk.ended
            walk.ended.clear()
    except BrokenXml as error:
        yield from walk.ended
        yield BadRow(error.line, f"the XML is broken here ({error.reason}), so nothing after it was read")


class _Walk(XmlStream):
    def __init__(self) -> None:
        super().__init__()
        self.ended: list[Element] = []
        self._open: list[tuple[tuple[str, ...], dict[str, str], int]] = [((), {}, 0)]
        self._text: list[str] = []
        self.parser.CharacterDataHandler = self._text.append

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open.append(((*self._open[-1][0], _plain_tag(tag)), attributes, self.line))
        self._text.clear()

    def end(self, tag: str) -> None:
        path, attributes, line = self._open.pop()
        parents, outer_attributes, _ = self._open[-1]
        text = "".join(self._text).strip()
        self.ended.append(_element((path[-1], parents, attributes, text, line, outer_attributes)))
        self._text.clear()


@lru_cache(maxsize=256)
def _plain_tag(tag: str) -> str:
    return tag.rpartition(":")[2].lower()
