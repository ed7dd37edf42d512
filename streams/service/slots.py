"""Vehicles as rows of arrays, which kernels can work on without a Python object for each."""

import numpy as np

from pif_engine.jit import kernel
from pif_engine.jit.memory import copy_bytes
from pif_engine.network.indexing import concatenated_rows
from pif_engine.state.stored import WINDOW_SPAN
from streams.service.vehicle import RECENT_FIXES

SLOT = np.dtype(
    [
        *WINDOW_SPAN.descr,
        *[(name, "i8") for name in ("seen_position", "new_position", "recent_count")],
        ("is_in_table", "?"),
        ("is_changed", "?"),  # The next checkpoint must store it.
        ("is_unusual", "?"),  # It has more than a slot can hold, so a `Vehicle` stands beside it.
    ],
    align=True,
)
"""A row has those fields of a `Vehicle` that every fix needs."""


class Slots:
    """Each slot has one of the `rows`, a row of `tags` for its recent fixes, and a span of `windows`.

    A new window is added after the others. The space of the old one is reused only when `windows` is full.
    """

    def __init__(self) -> None:
        self.rows, self.tags = np.zeros(0, SLOT), np.zeros((0, RECENT_FIXES), np.int64)
        self.windows, self._used_bytes = np.zeros(0, np.uint8), 0

    def add(self, count: int) -> np.ndarray:
        """Returns the numbers of so many new slots, whose vehicles have seen no message."""
        first, rows = len(self.rows), np.zeros(count, SLOT)
        rows["seen_position"] = rows["new_position"] = -1
        self.rows = concatenated_rows([self.rows, rows])
        self.tags = np.concatenate([self.tags, np.empty((count, RECENT_FIXES), np.int64)])
        return np.arange(first, first + count)

    def set_windows(self, slots: np.ndarray, packed: np.ndarray, ends: np.ndarray, needs_check: bool) -> None:
        """Gives these slots the windows that lie end to end in `packed`."""
        rows = self.rows
        rows["state_start"][slots] = rows["state_end"][slots] = 0
        if self._used_bytes + len(packed) > len(self.windows):
            # Windows that have just been read are stepped next, and the new ones are a little larger.
            self._move_windows(spare_bytes=self.window_sizes_bytes.sum() // 4 + 9 * len(packed) // 4)
        bounds = self._used_bytes + np.concatenate([[0], ends])
        self.windows[self._used_bytes : bounds[-1]] = packed
        rows["state_start"][slots], rows["state_end"][slots] = bounds[:-1], bounds[1:]
        rows["needs_check"][slots], self._used_bytes = needs_check, int(bounds[-1])

    @property
    def window_sizes_bytes(self) -> np.ndarray:
        return self.rows["state_end"] - self.rows["state_start"]

    def keep(self, is_kept: np.ndarray) -> None:
        """Drops the other slots, and gives back their memory. Those that stay are numbered afresh, in order."""
        self.rows, self.tags = self.rows[is_kept], self.tags[is_kept]
        self._move_windows(spare_bytes=0)

    def _move_windows(self, spare_bytes: int) -> None:
        self._used_bytes = int(self.window_sizes_bytes.sum())
        moved = np.empty(self._used_bytes + spare_bytes // 4 * 4, np.uint8)  # Windows are read as words of four bytes.
        _move(self.rows, self.windows, moved)
        self.windows = moved


@kernel
def _move(rows: np.ndarray, windows: np.ndarray, moved: np.ndarray) -> None:
    at = 0
    for number in range(len(rows)):
        row = rows[number]
        size = row.state_end - row.state_start
        copy_bytes(moved, at, windows, row.state_start, size)
        row.state_start, row.state_end = at, at + size
        at += size
