"""What GPX and KML share: a file may hold several kinds of points, and only the best kind is read."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from pif_engine.errors import BadRow, PifError
from pif_engine.files.blocks import SHORT_CHARACTERS, Allowance, Record
from pif_engine.io.text import Text
from pif_engine.io.xml_elements import Element, elements

PointReader = Callable[[Element], Iterable[tuple[str, Record | BadRow]]]
"""Is given each element in turn, and gives the points that end there, each after its kind."""


def best_points(
    text: Text, new_reader: Callable[[], PointReader], kinds: Sequence[str]
) -> Iterator[Record | BadRow | None]:
    """Yields the points of the first of `kinds` that the file has.

    The file is read again for each kind that is tried.
    """
    seen: set[str] = set()
    damage = None
    for wanted in kinds:
        if wanted != kinds[0] and wanted not in seen:
            continue
        read, allowance = new_reader(), Allowance()
        for element in elements(text()):
            if isinstance(element, BadRow):
                damage = element
                break
            for kind, point in read(element):
                seen.add(kind)
                if kind == wanted:
                    yield point
            if len(element.text) > SHORT_CHARACTERS and allowance.is_spent_by(len(element.text)):
                yield None
        if wanted in seen:
            break
    if damage and seen.isdisjoint(kinds):
        raise PifError(f"line {damage.line}: {damage.reason}")
    if damage:
        yield damage
