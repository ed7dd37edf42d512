"""The fixes of a round, and the messages that they came from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pif_engine.fixes import Fix, FixBatch
from pif_engine.fixes.batch import fixes_of
from streams.runtime.job import InputBatch

WHOLE_MESSAGE = -1


class Arrival(NamedTuple):
    """A fix, and where it came from. `message` is the record's value, if that is just this fix and is not stored."""

    fix: Fix
    position: int
    timestamp_ms: int
    fix_index: int
    message: bytes | None = None


@dataclass(frozen=True)
class Arrivals(Sequence[Arrival]):
    """Many arrivals as arrays. An `Arrival` is made only for code that asks for one, as an option or a rejection does.

    Fix `i` is from the message `inputs[rows[i]]`. It has the index `indexes[i]` there, or is the WHOLE_MESSAGE.
    """

    fixes: FixBatch
    inputs: InputBatch
    rows: np.ndarray
    indexes: np.ndarray

    @property
    def positions(self) -> np.ndarray:
        return self.inputs.positions[self.rows]

    def take(self, chosen: np.ndarray | slice) -> "Arrivals":
        return Arrivals(self.fixes.take(chosen), self.inputs, self.rows[chosen], self.indexes[chosen])

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Any) -> Any:
        return self.take(chosen) if isinstance(chosen, slice) else next(iter(self.take(np.array([chosen]))))

    def __iter__(self) -> Iterator[Arrival]:
        records = self.inputs[self.rows]
        for fix, record, index in zip(fixes_of(self.fixes), records, self.indexes.tolist(), strict=True):
            message = record.value if index == WHOLE_MESSAGE else None
            yield Arrival(fix, record.position, record.timestamp_ms, max(index, 0), message)


def batch_of(arrivals: Sequence[Arrival]) -> FixBatch:
    return arrivals.fixes if isinstance(arrivals, Arrivals) else FixBatch.of([each.fix for each in arrivals])


def chosen_from(arrivals: Sequence[Arrival], rows: np.ndarray) -> Sequence[Arrival]:
    return arrivals.take(rows) if isinstance(arrivals, Arrivals) else [arrivals[row] for row in rows]
