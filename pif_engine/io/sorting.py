"""Sorts more rows than memory holds. Sorted runs wait on disk, and are merged a range of keys at a time."""

import marshal
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pif_engine.io.spool import Spool, SpooledArray

ROWS_IN_MEMORY = 100_000

_SAMPLES_PER_RUN = 1000
_RECORD_BYTES_IN_MEMORY = 2**20
_PLACE = np.dtype([("offset", "i8"), ("size_bytes", "i8")])

Keyed = tuple[np.ndarray, np.ndarray]
"""An array of keys, and an array with a row for each."""


def sorted_parts(batches: Iterable[Keyed]) -> Iterator[np.ndarray]:
    """Yields all the rows in the order of their keys, in parts of about `ROWS_IN_MEMORY`.

    Rows that have the same key keep their order, and are never split between two parts.
    """
    spool = Spool()
    stride = max(ROWS_IN_MEMORY // _SAMPLES_PER_RUN, 1)
    runs = [_Run(spool, *_sorted(group), stride) for group in _grouped(batches)]
    if not runs:
        return
    keys_per_part = ROWS_IN_MEMORY // stride
    sampled_keys = np.sort(np.concatenate([run.sampled_keys for run in runs]))
    for end_key in [*np.unique(sampled_keys[keys_per_part::keys_per_part]), None]:
        _, rows = _sorted([run.take_before(end_key) for run in runs])
        if len(rows):
            yield rows


class SortedRecords:
    """Takes plain Python values with a whole number as the key of each, and gives them back in the keys' order."""

    def __init__(self) -> None:
        self.count = 0
        self._spool = Spool()
        self._places: list[tuple[SpooledArray, SpooledArray]] = []
        self._waiting: list[tuple[int, bytes]] = []
        self._waiting_bytes = 0

    def add(self, key: int, record: Any) -> None:
        content = marshal.dumps(record)
        self._waiting.append((key, content))
        self._waiting_bytes += len(content)
        self.count += 1
        if self._waiting_bytes > _RECORD_BYTES_IN_MEMORY:
            self._flush()

    def in_order(self, ranks: np.ndarray | None = None) -> Iterator[Any]:
        """Yields the records in the order of their keys or, given `ranks`, in that of `ranks[key]`."""
        self._flush()
        batches = ((keys.read() if ranks is None else ranks[keys.read()], each.read()) for keys, each in self._places)
        for places in sorted_parts(batches):
            for offset, size_bytes in zip(places["offset"].tolist(), places["size_bytes"].tolist(), strict=True):
                yield marshal.loads(self._spool.read(offset, size_bytes))

    def _flush(self) -> None:
        if not self._waiting:
            return
        keys, contents = zip(*self._waiting, strict=True)
        places = np.zeros(len(keys), _PLACE)
        places["size_bytes"] = sizes = np.array(list(map(len, contents)))
        places["offset"] = self._spool.write(b"".join(contents)) + np.cumsum(sizes) - sizes
        self._places.append((self._spool.put(np.array(keys, np.int64)), self._spool.put(places)))
        self._waiting, self._waiting_bytes = [], 0


class _Run:
    """Sorted rows on disk. Every `stride`-th key stays in memory, to tell how far to read."""

    def __init__(self, spool: Spool, keys: np.ndarray, rows: np.ndarray, stride: int) -> None:
        self.sampled_keys = keys[::stride].copy()
        self._stride = stride
        self._keys = spool.put(keys)
        self._rows = spool.put(rows)
        self._taken_count = 0

    def take_before(self, end_key: Any) -> Keyed:
        """Returns the rows that have not been taken and whose keys are less than `end_key`. None takes all."""
        first = self._taken_count
        if end_key is None:
            keys = self._keys.read(first)
        else:
            keys = self._keys.read(first, max(self._stride * int(self.sampled_keys.searchsorted(end_key)), first))
            keys = keys[: keys.searchsorted(end_key)]
        self._taken_count += len(keys)
        return keys, self._rows.read(first, self._taken_count)


def _grouped(batches: Iterable[Keyed]) -> Iterator[list[Keyed]]:
    group, row_count = [], 0
    for batch in batches:
        group.append(batch)
        row_count += len(batch[0])
        if row_count >= ROWS_IN_MEMORY:
            yield group
            group, row_count = [], 0
    if row_count:
        yield group


def _sorted(batches: list[Keyed]) -> Keyed:
    keys = np.concatenate([keys for keys, _ in batches])
    order = np.argsort(keys, kind="stable")
    # numpy copies rows several times faster when it need not look at their fields.
    dtype = batches[0][1].dtype
    opaque = np.concatenate([rows.view(f"V{dtype.itemsize}") for _, rows in batches])
    return keys[order], opaque.take(order).view(dtype)
