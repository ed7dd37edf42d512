"""What numba and numpy do not offer for memory: byte copies, bits, prefetching and huge pages."""

import mmap
from contextlib import suppress
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from pif_engine.jit import plain
from pif_engine.jit.compiling import IS_PLAIN_PYTHON, subroutine

_HUGE_PAGE_BYTES = 2 << 20


def intrinsic(in_python: Any, prefer_literal: bool = False) -> Any:
    """Decorates a generator of machine code. Callers do not pass its first argument."""
    return (lambda _: in_python) if IS_PLAIN_PYTHON else extending.intrinsic(prefer_literal=prefer_literal)


def zeros_for_random_access(count: int, dtype: np.dtype) -> np.ndarray:
    """Returns zeros that are aligned, so that a row lies in one cache line, and on huge pages where the system has
    them.
    """
    if count * dtype.itemsize < _HUGE_PAGE_BYTES // 8 or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.zeros(count, dtype)
    pages = mmap.mmap(-1, count * dtype.itemsize + 2 * _HUGE_PAGE_BYTES, flags=mmap.MAP_PRIVATE)
    with suppress(OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype, count, -np.frombuffer(pages, np.uint8).ctypes.data % _HUGE_PAGE_BYTES)


def address_of(context: Any, builder: Any, kind: Any, value: Any, offset: Any) -> Any:
    start = value if isinstance(kind, types.Record) else context.make_array(kind)(context, builder, value).data
    return builder.gep(builder.bitcast(start, cgutils.voidptr_t), [offset])


@intrinsic(plain.copy_bytes)
def copy_bytes(typing_context: Any, into: Any, at: Any, source: Any, start: Any, count: Any) -> Any:
    """Copies bytes between contiguous arrays or records, as memmove does. Offsets are in bytes, and are not checked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        destination = address_of(context, builder, into, args[0], args[1])
        cgutils.raw_memmove(builder, destination, address_of(context, builder, source, args[2], args[3]), args[4], 1)
        return context.get_dummy_value()

    return types.none(into, types.intp, source, types.intp, types.intp), generate


@intrinsic(plain.word_at)
def word_at(typing_context: Any, source: Any, at: Any) -> Any:
    """Returns eight bytes of an array as a little-endian number with a sign. The offset is not checked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = address_of(context, builder, source, args[0], args[1])
        return builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)

    return types.int64(source, types.intp), generate


@intrinsic(plain.put_word)
def put_word(typing_context: Any, into: Any, at: Any, word: Any) -> Any:
    """Writes the eight bytes that `word_at` would read."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = address_of(context, builder, into, args[0], args[1])
        builder.store(args[2], builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)
        return context.get_dummy_value()

    return types.none(into, types.intp, types.int64), generate


@intrinsic(plain.put_text, prefer_literal=True)
def put_text(typing_context: Any, into: Any, at: Any, text: Any) -> Any:
    """Write a string literal into a byte array, and return the position after it."""
    if not isinstance(text, types.StringLiteral):
        return None
    size = len(text.literal_value.encode())

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        constant = context.insert_const_string(builder.module, text.literal_value)
        count = context.get_constant(types.intp, size)
        cgutils.raw_memcpy(builder, address_of(context, builder, into, args[0], args[1]), constant, count, 1)
        return builder.add(args[1], count)

    return types.intp(into, types.intp, text), generate


@intrinsic(plain.after_text, prefer_literal=True)
def after_text(typing_context: Any, source: Any, at: Any, text: Any) -> Any:
    """Returns the position after a string literal if it stands at `at` in a byte array, and otherwise -1.

    Any position is harmless.
    """
    if not isinstance(text, types.StringLiteral):
        return None
    expected = text.literal_value.encode()

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # The bytes are compared as one wide number, which the compiler splits into words.
        whole = ir.IntType(8 * len(expected))
        end = builder.add(args[1], args[1].type(len(expected)))
        size = context.make_array(source)(context, builder, args[0]).nitems
        is_inside = builder.and_(builder.icmp_unsigned("<=", args[1], size), builder.icmp_unsigned("<=", end, size))
        result = cgutils.alloca_once_value(builder, end.type(-1))
        with builder.if_then(is_inside, likely=True):
            address = builder.bitcast(address_of(context, builder, source, args[0], args[1]), whole.as_pointer())
            found = builder.load(address, align=1)
            is_same = builder.icmp_unsigned("==", found, whole(int.from_bytes(expected, "little")))
            builder.store(builder.select(is_same, end, end.type(-1)), result)
        return builder.load(result)

    return types.intp(source, types.intp, text), generate


@intrinsic(plain.prefetch)
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start loading a row that will soon be read. Any index is harmless.

    Each fix lands in a part of the map that is not in the processor's cache, and waiting for it is most of the work.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        row_bytes = context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(array.dtype)))
        address = address_of(context, builder, array, args[0], builder.mul(args[1], row_bytes))
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        for_reading, keep, is_data = word(0), word(3), word(1)
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"),
            [address, for_reading, keep, is_data],
        )
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@intrinsic(plain.lowest_bit)
def lowest_bit(typing_context: Any, bits: Any) -> Any:
    """Returns the place of the lowest bit that is set. There must be one."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.true_bit)

    return types.intp(types.intp), generate


@subroutine
def move_rows(array: Any, first: int, count: int, shift: int) -> None:
    copy_bytes(array, (first + shift) * array.itemsize, array, first * array.itemsize, count * array.itemsize)


@subroutine
def drop_front(array: Any, dropped: int, count: int) -> int:
    """Move the rows after the first `dropped` of `count` to the front, and return how many they are."""
    move_rows(array, dropped, count - dropped, -dropped)
    return count - dropped
