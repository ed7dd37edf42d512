"""The first rows of a file, which can be read with other columns to see which columns fit best."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pif_engine.errors import PifError
from pif_engine.files.blocks import Block, Blocks, as_objects, only_blocks
from pif_engine.files.columns.coordinates import Coordinates
from pif_engine.files.columns.layout import Chosen, Layout
from pif_engine.files.columns.times import FIRST_EPOCH_S, SAMPLE_ROWS, TimeColumn
from pif_engine.files.read_options import ReadOptions
from pif_engine.fixes import FIX, FixBatch
from pif_engine.fixes.tracks import Tracks, measure_tracks

_COMPARED_ROWS = 20_000  # In a file that is sorted by time, a vehicle comes again only after the whole fleet.
_MAX_RIVALS = 3


class Times(NamedTuple):
    """One column's reading of the sample's times."""

    layout: Layout
    seconds: np.ndarray
    """Epoch seconds, or NaN where a cell holds no time."""
    lacks_offsets: bool

    @property
    def is_readable(self) -> bool:
        return bool(np.isfinite(self.seconds).mean() > 0.5)

    @property
    def is_dated(self) -> bool:
        return bool((self.seconds > FIRST_EPOCH_S).mean() > 0.5)


class Sample:
    """`first` is the file's first block under the `chosen` columns. Most files need nothing more to be read."""

    def __init__(self, first: Block, blocks: Blocks, chosen: Chosen, options: ReadOptions) -> None:
        self.layout = first.layout
        self.chosen = chosen
        self.options = options
        self.blocks = blocks
        if first.layout.rivals.keys().isdisjoint(("vehicle_id", "time")):
            self._own = _first_rows([first], SAMPLE_ROWS)
        else:
            self._own = _first_rows(only_blocks(blocks(chosen)), _COMPARED_ROWS)
        self.row_count = sum(len(block.lines) for block in self._own)
        self._times: dict[tuple, Times] = {}

    def rivals(self, field: str) -> list[str]:
        return self.layout.rivals.get(field, [])[:_MAX_RIVALS]

    def read(self, changes: Chosen) -> list[Block]:
        """Returns the same rows with these columns changed."""
        if not changes:
            return self._own
        return _first_rows(only_blocks(self.blocks({**self.chosen, **changes})), self.row_count)

    def cells(self, field: str, changes: Chosen) -> list:
        return [cell for block in self.read(changes) for cell in as_objects(block.cells[field])]

    def times(self, changes: Chosen) -> Times:
        key = tuple(changes.items())
        if key not in self._times:
            self._times[key] = read_times(self.read(changes), self.options)
        return self._times[key]

    @cached_property
    def positions(self) -> np.ndarray:
        """A `FIX` for each row, of which only the latitude and the longitude are set."""
        coordinates = Coordinates()
        degrees = [coordinates.read(block, {}) for block in self._own]
        positions = np.zeros(self.row_count, FIX)
        for field in ("lat", "lon"):
            positions[field] = np.concatenate([each[field] for each in degrees])
        return positions

    def tracks(self, vehicles: np.ndarray, seconds: np.ndarray) -> Tracks:
        """Measures the tracks of the rows that have a vehicle, a time and a position. -1 stands for no vehicle."""
        values = self.positions.copy()
        values["time"] = seconds
        is_whole = (vehicles >= 0) & np.isfinite(seconds + values["lat"] + values["lon"])
        return measure_tracks(FixBatch([], vehicles[is_whole], values[is_whole]))


def read_times(blocks: list[Block], options: ReadOptions) -> Times:
    """Any order of day and month will do here. If it is ambiguous, reading the whole file says so."""
    for date_order in (options.date_order, "dmy"):
        try:
            column = TimeColumn(blocks[0], replace(options, date_order=date_order), lambda: blocks)
            seconds = [column.seconds(block, np.zeros(len(block.lines), int), {}) for block in blocks]
        except PifError:
            continue
        return Times(blocks[0].layout, np.concatenate(seconds), column.has_used_zone)
    return Times(blocks[0].layout, np.full(sum(len(block.lines) for block in blocks), np.nan), False)


def _first_rows(blocks: Iterable[Block], row_count: int) -> list[Block]:
    kept = []
    for block in blocks:
        cells = {field: each[:row_count] for field, each in block.cells.items()}
        kept.append(block._replace(lines=block.lines[:row_count], cells=cells))
        row_count -= len(block.lines)
        if row_count <= 0:
            break
    return kept
