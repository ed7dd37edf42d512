"""GPS fixes, one at a time and in batches."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

FIX = np.dtype([(name, "f8") for name in ("time", "lat", "lon", "speed", "heading", "accuracy")])
"""A row of a batch. An optional value that is absent is NaN."""
VEHICLE_FIX = np.dtype([("vehicle", "i4"), ("values", FIX)])
_OPTIONAL_ARRAYS = {"labels": "i4", "input_rows": "i8"}


class Fix(NamedTuple):
    """One GPS fix.

    Its units are epoch seconds, WGS 84 degrees, m/s for speed, degrees from north for heading, and metres for accuracy.
    """

    vehicle_id: str
    time: float
    lat: float
    lon: float
    speed: float | None = None
    heading: float | None = None
    accuracy: float | None = None


@dataclass(frozen=True)
class FixBatch:
    """Fixes of any number of vehicles: `values[i]` belongs to `vehicle_ids[vehicles[i]]`.

    If the user's own fields were read, `labels[i]` is the number of the fix's values in the reader's table of them.
    If the fixes are to be put back in order later, `input_rows[i]` is the number of the fix's row in the input.
    """

    vehicle_ids: list[str]
    vehicles: np.ndarray
    values: np.ndarray
    labels: np.ndarray | None = None
    input_rows: np.ndarray | None = None

    @classmethod
    def of(cls, fixes: Iterable[Fix]) -> "FixBatch":
        numbers: dict[str, int] = {}
        vehicles, rows = [], []
        for fix in fixes:
            vehicles.append(numbers.setdefault(fix[0], len(numbers)))
            rows.append(fix[1:])
        values = np.array(rows, np.float64).reshape(-1, len(Fix._fields) - 1).view(FIX)[:, 0]
        return cls(list(numbers), np.array(vehicles, np.int32), values)

    @classmethod
    def joined(cls, batches: list["FixBatch"]) -> "FixBatch":
        if len(batches) == 1:
            return batches[0]
        if batches and all(each.vehicle_ids is batches[0].vehicle_ids for each in batches):
            return cls.concatenated(batches[0].vehicle_ids, batches)
        numbers: dict[str, int] = {}
        vehicles = [
            np.array([numbers.setdefault(name, len(numbers)) for name in each.vehicle_ids], np.int32)[each.vehicles]
            for each in batches
        ]
        return cls(list(numbers), np.concatenate(vehicles), np.concatenate([each.values for each in batches]))

    @classmethod
    def concatenated(cls, vehicle_ids: list[str], batches: Iterable["FixBatch"]) -> "FixBatch":
        """Joins batches that all number their vehicles by `vehicle_ids`."""
        parts = [cls.of([]), *batches]
        # Joining the rows as plain bytes is faster than joining them as records.
        values = np.concatenate([np.ascontiguousarray(each.values).view(np.float64) for each in parts])
        return cls(vehicle_ids, np.concatenate([each.vehicles for each in parts]), values.view(FIX))

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: np.ndarray | slice) -> "FixBatch":
        """Returns a batch of these rows, which names only the vehicles that they use."""
        used, vehicles = np.unique(self.vehicles[rows], return_inverse=True)
        names = [self.vehicle_ids[i] for i in used.tolist()]
        optional = {name: array[rows] for name, array in self._optional_arrays().items()}
        return FixBatch(names, vehicles.astype(np.int32), self.values[rows], **optional)

    def _optional_arrays(self) -> dict[str, np.ndarray]:
        return {name: array for name in _OPTIONAL_ARRAYS if (array := getattr(self, name)) is not None}


def fixes_of(batch: FixBatch) -> list[Fix]:
    """Returns the batch's fixes one by one, with None for a value that is absent."""
    names = map(batch.vehicle_ids.__getitem__, batch.vehicles.tolist())
    columns = [batch.values[name].tolist() for name in Fix._fields[1:]]
    optional = [[None if math.isnan(value) else value for value in column] for column in columns[3:]]
    return list(map(Fix, names, *columns[:3], *optional))


def rows_of(batch: FixBatch) -> np.ndarray:
    """Returns the batch as one array of VEHICLE_FIX rows, which can be sorted and written as a whole.

    If the batch has `labels` or `input_rows`, the rows have fields of those names too.
    """
    optional = batch._optional_arrays()
    rows = np.empty(len(batch), [*VEHICLE_FIX.descr, *((name, _OPTIONAL_ARRAYS[name]) for name in optional)])
    for name, array in optional.items():
        rows[name] = array
    rows["vehicle"] = batch.vehicles
    rows["values"] = batch.values
    return rows


def batch_of_rows(vehicle_ids: list[str], rows: np.ndarray) -> FixBatch:
    """Undoes `rows_of`."""
    optional = {name: rows[name] for name in _OPTIONAL_ARRAYS if name in (rows.dtype.names or ())}
    return FixBatch(vehicle_ids, rows["vehicle"], rows["values"], **optional)


def regrouped(batches: Iterable[FixBatch], least_fixes: int) -> Iterator[FixBatch]:
    """Yields the batches with the small ones joined, so that each but the last has at least `least_fixes`."""
    waiting, count = [], 0
    for batch in batches:
        waiting.append(batch)
        count += len(batch)
        if count >= least_fixes:
            yield FixBatch.joined(waiting)
            waiting, count = [], 0
    if count:
        yield FixBatch.joined(waiting)
