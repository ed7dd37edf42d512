"""Delimited text whose cells hold whole lines of a map or whole trips, and so may be too long for the csv module."""

import re
from collections.abc import Iterable, Iterator

from pif_engine.errors import PifError
from pif_engine.io import limits
from pif_engine.io.text import whole_lines

Coordinates = tuple[tuple[float, float], ...]

WKT_LINE = re.compile(
    r"\s*(?:SRID=(\d+);)?(?:MULTI)?LINESTRING\s*Z?M?\s*(?:\((.*)\)|EMPTY)\s*", re.IGNORECASE | re.DOTALL
)
_DELIMITERS = "\t;|,"


def long_rows(pieces: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """Yields each row after its line number. The first is the header, and any title above that is passed over."""
    cell, waiting, first_number, has_begun = None, "", 0, False
    lines = (line for text in whole_lines(pieces) for line in text.removesuffix("\n").split("\n"))
    for number, line in enumerate(lines, 1):
        first_number, waiting = (first_number, f"{waiting}\n{line}") if waiting else (number, line)
        if cell is None:
            if (delimiter := max(_DELIMITERS, key=line.count)) not in line or line.startswith("sep="):
                waiting = ""
                continue
            mark = re.escape(delimiter)
            # An unquoted cell can hold a delimiter inside brackets, as lines often do when a script has written them.
            cell = re.compile(rf'(?:^|{mark})(?: *"((?:[^"]++|"")*+)"|((?:[^{mark}(]++|\([^()]*+\)|\()*+))')
        if len(waiting) > limits.MAX_LINE_CHARACTERS:
            raise limits.too_long(f"the row at line {first_number}")
        found = cell.findall(waiting)
        if any(plain.lstrip().startswith('"') for _, plain in found):
            continue  # A quoted cell goes on in the next line.
        cells, waiting = [quoted.replace('""', '"').strip() or plain.strip() for quoted, plain in found], ""
        has_begun = has_begun or 2 * sum(map(bool, cells)) > len(cells)
        if has_begun and any(cells):
            yield first_number, cells
    if waiting:
        raise PifError(f"line {first_number} opens a quote that is never closed")


def wkt_parts(text: str) -> list[Coordinates]:
    """Returns the parts of a WKT line, without any heights. Raises ValueError if the text is something else."""
    if not (line := WKT_LINE.fullmatch(text)):
        raise ValueError("it is not a LINESTRING")
    parts = re.findall(r"[^()]*\d[^()]*", line[2] or "")
    return [tuple((float(x), float(y)) for x, y, *_ in map(str.split, part.split(","))) for part in parts]
