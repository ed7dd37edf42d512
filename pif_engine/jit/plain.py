"""Kernels as plain Python, for debuggers and coverage. NUMBA_DISABLE_JIT=1 chooses this.

Compiled code reads a record's fields as attributes, and widens small numbers before it computes with them. numpy does
neither, so a kernel's arrays are wrapped in classes that do. They write through to the arrays, and check bounds.
"""

import functools
import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np


class Row:
    """One record. `_row_class` adds a property for each field."""

    __slots__ = ("_memory", "_start")
    dtype: np.dtype

    def __init__(self, memory: memoryview, start: int) -> None:
        self._memory, self._start = memory, start

    def __repr__(self) -> str:
        return " ".join(f"{name}={getattr(self, name)!r}" for name in self.dtype.names or ())

    @property
    def memory(self) -> memoryview:
        return self._memory[self._start : self._start + self.dtype.itemsize]


@functools.cache
def _row_class(dtype: np.dtype) -> type[Row]:
    fields = {name: _field(kind, offset) for name, (kind, offset, *_) in (dtype.fields or {}).items()}
    return type("Row", (Row,), {"__slots__": (), "dtype": dtype, **fields})


def _field(kind: np.dtype, offset: int) -> property:
    layout = struct.Struct(f"{kind.itemsize // kind.base.itemsize}{kind.base.char}")
    read, write = layout.unpack_from, layout.pack_into
    if kind.shape:
        return property(lambda row: read(row._memory, row._start + offset))
    number = float if kind.kind == "f" else int
    return property(
        lambda row: read(row._memory, row._start + offset)[0],
        lambda row, value: write(row._memory, row._start + offset, number(value)),
    )


class Numbers:
    """An array whose items are read as Python's own numbers."""

    def __init__(self, array: np.ndarray) -> None:
        self.array, self.itemsize, self.shape = array, array.itemsize, array.shape

    def __repr__(self) -> str:
        return repr(self.array)

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        return Numbers(self.array[index]) if type(index) is slice else self.array.item(index)

    def __setitem__(self, index: Any, value: Any) -> None:
        self.array[index] = value

    @functools.cached_property
    def memory(self) -> memoryview:
        return self.array.view(np.uint8).data


class Rows(Numbers):
    """An array of records."""

    def __init__(self, array: np.ndarray) -> None:
        super().__init__(array)
        self._row, self._starts = _row_class(array.dtype), range(0, array.nbytes, array.itemsize)

    def __getitem__(self, index: Any) -> Any:
        return Rows(self.array[index]) if type(index) is slice else self._row(self.memory, self._starts[index])

    def __setitem__(self, index: Any, value: Row) -> None:
        self[index].memory[:] = value.memory


def _wrapped(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return Rows(value) if value.dtype.names else Numbers(value)
    if isinstance(value, np.void):
        return Rows(np.asarray(value).reshape(1))[0]
    if isinstance(value, tuple):
        return getattr(type(value), "_make", tuple)(map(_wrapped, value))
    return value


def plain_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return function(*map(_wrapped, arguments))

    return call


def copy_bytes(into: Row | Numbers, at: int, source: Row | Numbers, start: int, count: int) -> None:
    into.memory[at : at + count] = source.memory[start : start + count]


def word_at(source: Numbers, at: int) -> int:
    return struct.unpack_from("<q", source.memory, at)[0]


def put_word(into: Numbers, at: int, word: int) -> None:
    struct.pack_into("<q", into.memory, at, word)


def put_text(into: Numbers, at: int, text: str) -> int:
    content = text.encode()
    into.memory[at : at + len(content)] = content
    return at + len(content)


def after_text(source: Numbers, at: int, text: str) -> int:
    content = text.encode()
    return at + len(content) if at >= 0 and source.memory[at : at + len(content)] == content else -1


def prefetch(array: Numbers, index: int) -> None:
    """Does nothing, since a prefetch is only a hint to the processor."""


def lowest_bit(bits: int) -> int:
    return (bits & -bits).bit_length() - 1
