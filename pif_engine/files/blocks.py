"""What each file format hands on: raw cells, a few thousand rows at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pif_engine.errors import BadRow, PifError
from pif_engine.files.columns.layout import KEPT, Chosen, Layout, Origin, find_layout
from pif_engine.fixes.number_text import plain_numbers

BLOCK_ROWS = 20_000
SHORT_CHARACTERS = 1000  # Records up to this length need not be counted, because a whole block of them is small enough.
_BLOCK_CHARACTERS = 8 * 2**20
MAX_COLUMNS = 16_384  # This is the most columns that a spreadsheet has.
Cells = Any
"""A list or a numpy array."""


class Block(NamedTuple):
    lines: Sequence[int]
    cells: dict[str, Cells]  # There is a column of cells for each field of a fix that the file has.
    layout: Layout
    unit: str = "line"
    is_utc: bool = False  # Whether datetime64 times are known to be UTC rather than local.


Blocks = Callable[[Chosen], Iterable[Block | BadRow]]
"""Reads a file from its start, with these columns."""

Record = tuple[int, dict[str, Any]]
"""A line number, and the flat fields there."""


def as_objects(cells: Cells) -> list:
    if not isinstance(cells, np.ndarray):
        return cells
    return (cells.astype("M8[us]") if cells.dtype.kind == "M" else cells).tolist()


def numbers_of(cells: Cells, read_cell: Callable[[object], float]) -> np.ndarray:
    numbers = plain_numbers(cells)
    if rows := np.flatnonzero(np.isnan(numbers)).tolist():
        objects = as_objects(cells)
        numbers[rows] = [read_cell(objects[row]) for row in rows]
    return numbers


def only_blocks(items: Iterable[Block | BadRow]) -> Iterator[Block]:
    return (item for item in items if isinstance(item, Block))


def blocks_of_records(
    records: Iterable[Record | BadRow | None], chosen: Chosen, unit: str = "line", origin: Origin | None = None
) -> Iterator[Block | BadRow]:
    """Yields the records in blocks.

    A None among them ends a block early, so that long records are not held by the thousand.
    """
    if origin and not origin.has_columns:  # --columns is meant for other files, unless it ignores a field.
        chosen = {field: name for field, name in chosen.items() if name == "" or field.startswith(KEPT)}
    keys: dict[str, None] = {}
    waiting: list[Record] = []

    def block() -> Block:
        keys.update(dict.fromkeys(chain.from_iterable(fields for _, fields in waiting)))
        if len(keys) > MAX_COLUMNS:
            raise PifError(f"its records have more different fields than the limit of {MAX_COLUMNS:,}")
        layout = find_layout(list(keys), chosen)
        cells = {field: [row.get(name) for _, row in waiting] for field, name in layout.names.items()}
        return Block([line for line, _ in waiting], cells, layout._replace(origin=origin or layout.origin), unit)

    for record in records:
        if isinstance(record, BadRow):
            yield record
            continue
        if record:
            waiting.append(record)
            if len(waiting) < BLOCK_ROWS:
                continue
        if waiting:
            yield block()
            waiting.clear()
    if waiting:
        yield block()


class Allowance:
    """Counts the text that has been read, to say when a block must end."""

    def __init__(self) -> None:
        self._characters = 0

    def is_spent_by(self, characters: int) -> bool:
        self._characters += characters
        if is_spent := self._characters > _BLOCK_CHARACTERS:
            self._characters = 0
        return is_spent
