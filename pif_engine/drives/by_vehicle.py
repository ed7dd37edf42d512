"""Sorts any number of fixes into chunks of whole vehicles, with few of them in memory at a time."""

from collections.abc import Iterable, Iterator

import numpy as np

from pif_engine.fixes import FixBatch
from pif_engine.fixes.batch import VEHICLE_FIX, batch_of_rows, rows_of
from pif_engine.io.sorting import sorted_parts
from pif_engine.network.indexing import changes


def ranks_of(names: list[str]) -> np.ndarray:
    """Returns the place that each name has among all of them in sorted order."""
    return np.argsort(sorted(range(len(names)), key=names.__getitem__)).astype(np.int32)


def whole_vehicles(batches: Iterable[FixBatch], vehicle_ids: list[str], least_fixes: int) -> Iterator[FixBatch]:
    """Yields the vehicles in the order of their ids, each with its fixes in the order given.

    `batches` number their vehicles by `vehicle_ids`. Each chunk but the last has at least `least_fixes`.
    """
    ranks, sorted_ids = ranks_of(vehicle_ids), sorted(vehicle_ids)

    def keyed(batch: FixBatch) -> tuple[np.ndarray, np.ndarray]:
        rows = rows_of(batch)
        rows["vehicle"] = ranks[batch.vehicles]
        return rows["vehicle"], rows

    def chunk_of(rows: np.ndarray) -> FixBatch:
        return batch_of_rows(sorted_ids, rows).take(np.arange(len(rows)))

    rest = np.zeros(0, VEHICLE_FIX)
    for part in sorted_parts(map(keyed, batches)):
        rows = np.concatenate([rest, part]) if len(rest) else part
        vehicle_ends = np.append(np.flatnonzero(changes(rows["vehicle"]))[1:], len(rows))
        start = 0
        while len(rows) - start >= least_fixes:
            end = vehicle_ends[vehicle_ends.searchsorted(start + least_fixes)]
            yield chunk_of(rows[start:end])
            start = end
        rest = rows[start:]
    if len(rest):
        yield chunk_of(rest)
