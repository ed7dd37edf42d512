"""JSON Lines, JSON documents and GeoJSON."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from sys import getsizeof
from typing import Any

import orjson

from pif_engine.errors import BadRow, PifError
from pif_engine.files.blocks import SHORT_CHARACTERS, Allowance, Block, Record, blocks_of_records
from pif_engine.files.columns.layout import Chosen, is_untimed
from pif_engine.files.columns.names import meanings
from pif_engine.files.formats.json_points import Fields, flat, items_of, points_of
from pif_engine.io import limits
from pif_engine.io.json_cursor import BrokenJson
from pif_engine.io.json_documents import documents
from pif_engine.io.text import Text, numbered_lines

_START = re.compile(r"\S")
_OBJECT_LINE = re.compile(r"^[ \t\x1e]*[{\[].*[}\]],?[ \t]*\n", re.MULTILINE)
_PREFIXED_LINE = re.compile(r'(.{0,500}?)(?=\{\s*")')
_KEY = re.compile(r"(?:.*\bkey[ :=]+)?(\S+?)[\s:,;|=]*")
_JUDGED_CHARACTERS = 100_000
_CONTAINERS = frozenset((dict, list))
_Records = Iterator[Record | BadRow | None]


def json_blocks(text: Text, head: str, chosen: Chosen) -> Iterator[Block | BadRow]:
    """Yields the blocks of JSON Lines or of a JSON document. `head` is the start of the text."""
    whole_line, is_timed = _OBJECT_LINE.search(head + "\n"), not is_untimed(chosen)
    if not whole_line or _START.search(head, 0, whole_line.start()) or not _START.search(head, whole_line.end()):
        parsed = documents(text())
        try:
            first: list[Any] = [next(parsed, [])]
        except BrokenJson:
            if not whole_line:  # Otherwise it is JSON Lines with a bad line.
                raise
        else:
            yield from blocks_of_records(_document_records(chain(first, parsed), is_timed), chosen, "item")
            return
    yield from blocks_of_records(_line_records(text(), is_timed), chosen)


def has_prefixed_lines(head: str) -> bool:
    """Whether most lines end in a JSON object after some other text, as in a log or in what kcat prints."""
    lines = [line for line in head[:_JUDGED_CHARACTERS].splitlines() if line.strip()]
    return 2 * sum(bool(_PREFIXED_LINE.match(line)) for line in lines) >= max(len(lines), 1)


def prefixed_blocks(text: Text, chosen: Chosen) -> Iterator[Block | BadRow]:
    return blocks_of_records(_line_records(text(), not is_untimed(chosen), has_prefixes=True), chosen)


def parsed_line_blocks(lines: Iterable[tuple[int, Any]], chosen: Chosen) -> Iterator[Block | BadRow]:
    """Does the same for JSON Lines that are already parsed. Each comes after its line number."""
    is_timed = not is_untimed(chosen)
    records = (each for number, line in lines for each in _records(number, line, {}, "line", is_timed))
    return blocks_of_records(records, chosen)


def _document_records(parsed: Iterable[Any], is_timed: bool) -> _Records:
    allowance = Allowance()
    for number, (item, shared) in enumerate(chain.from_iterable(map(items_of, parsed)), 1):
        for record in _records(number, item, shared, "item", is_timed):
            yield record
            if not isinstance(record, BadRow) and allowance.is_spent_by(sum(map(getsizeof, record[1].values()))):
                yield None


def _line_records(pieces: Iterable[str], is_timed: bool, has_prefixes: bool = False) -> _Records:
    allowance = Allowance()
    for number, line in numbered_lines(pieces):
        if not (line := line.rstrip(",")) or line.startswith(("#", "//")):
            continue
        try:
            document = _after_prefix(line) if has_prefixes else _parse(line)
            if type(document) is dict and _CONTAINERS.isdisjoint(map(type, document.values())):
                yield number, document
            else:
                limits.check_nesting(line)
                yield from _records(number, document, {}, "line", is_timed)
        except RecursionError:
            yield BadRow(number, str(limits.too_deep()))
        except PifError as error:
            yield BadRow(number, str(error))
        except ValueError as error:
            yield BadRow(number, f"it is not JSON ({getattr(error, 'msg', error)})")
        if len(line) > SHORT_CHARACTERS and allowance.is_spent_by(len(line)):
            yield None


def _after_prefix(line: str) -> Any:
    """A prefix of one word, or one that ends in `key` and a word, is a message's key, which may name the vehicle."""
    prefix = found[1] if (found := _PREFIXED_LINE.match(line)) else ""
    document, key = _parse(line[len(prefix) :]), _KEY.fullmatch(prefix)
    if key and type(document) is dict and not any("vehicle_id" in meanings(name) for name in flat(document)):
        return document | {"id": key[1]}
    return document


def _parse(line: str) -> Any:
    try:
        return orjson.loads(line)
    except orjson.JSONDecodeError:
        return json.loads(line)  # Python's own module writes NaN, which only it reads.


def _records(number: int, item: Any, shared: Fields, unit: str, is_timed: bool) -> Iterator[Record | BadRow]:
    for point in points_of(item, shared, is_timed):
        yield BadRow(number, str(point), unit=unit) if isinstance(point, PifError) else (number, point)
