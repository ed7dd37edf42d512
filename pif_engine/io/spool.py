"""Keeps arrays and plain objects in a temporary file until they are needed again."""

import marshal
import tempfile
import weakref
from typing import Any, NamedTuple

import numpy as np

from pif_engine.errors import PifError

_BYTES_IN_MEMORY = 4 * 2**20


class Spool:
    """A small spool stays in memory. Its file is deleted once nothing refers to the spool or to what was put in it."""

    def __init__(self, may_use_disk: bool = True) -> None:
        most_bytes = _BYTES_IN_MEMORY if may_use_disk else 0  # 0 stands for no limit.
        self._file = tempfile.SpooledTemporaryFile(most_bytes, prefix="pif-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def put(self, array: np.ndarray) -> "SpooledArray":
        return SpooledArray(self, self.write(array.tobytes()), array.dtype, len(array))

    def put_object(self, value: Any) -> "SpooledObject":
        """`value` may be made of numbers, text, bytes, lists, dicts and plain tuples."""
        content = marshal.dumps(value)
        return SpooledObject(self, self.write(content), len(content))

    def write(self, content: bytes) -> int:
        """Returns the offset at which the content starts."""
        try:
            offset = self._file.seek(0, 2)
            self._file.write(content)
            self._file.flush()
        except OSError as error:
            raise PifError(f"cannot keep data on disk ({error.strerror}); set TMPDIR to a folder with room") from None
        return offset

    def read(self, offset: int, size_bytes: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size_bytes)


class SpooledArray(NamedTuple):
    spool: Spool
    offset: int
    dtype: np.dtype
    row_count: int

    def read(self, first: int = 0, end: int | None = None) -> np.ndarray:
        """Returns all rows, or those from `first` up to `end`. They are read-only."""
        count = min(self.row_count, self.row_count if end is None else end) - first
        row_bytes = self.dtype.itemsize
        return np.frombuffer(self.spool.read(self.offset + first * row_bytes, count * row_bytes), self.dtype)


class SpooledObject(NamedTuple):
    spool: Spool
    offset: int
    size_bytes: int

    def read(self) -> Any:
        return marshal.loads(self.spool.read(self.offset, self.size_bytes))
