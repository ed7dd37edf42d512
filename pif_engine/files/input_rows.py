"""Numbers the rows of an input from 0, the bad ones too, so that an output can have a row for each in their order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pif_engine.errors import BadRow


class UnreadRow(NamedTuple):
    """A bad row, with its place among the fixes and as much of it as could be read."""

    bad_row: BadRow
    fixes_before: int
    vehicle: int = -1
    """This is an index into the vehicle ids of the file or the input that holds the row, or -1."""
    time: float = np.nan


def in_input_order(rows: list[UnreadRow]) -> list[UnreadRow]:
    return sorted(rows, key=lambda row: (row.fixes_before, row.bad_row.line))


class InputRows:
    """`unread` are in input order, and number their vehicles by `vehicle_ids`, which starts with those of the fixes."""

    def __init__(self, vehicle_ids: list[str], unread: Sequence[UnreadRow] = ()) -> None:
        self.vehicle_ids, self.unread = vehicle_ids, unread
        self._fixes_before = np.array([row.fixes_before for row in unread], np.int64)

    def of_fixes(self, first_fix: int, count: int) -> np.ndarray:
        """Returns the rows of a run of fixes."""
        fixes = np.arange(first_fix, first_fix + count)
        return fixes + self._fixes_before.searchsorted(fixes, "right")

    def of_unread(self) -> np.ndarray:
        return self._fixes_before + np.arange(len(self.unread))
