"""CRC-32 for kernels, which cannot call zlib."""

import zlib

import numpy as np

from pif_engine.jit.compiling import subroutine, unsigned

_ALL_BITS = 0xFFFFFFFF
# Part n of the table has the effect of a byte that n more bytes follow, so that eight bytes take one step.
_TABLE = np.array(
    [zlib.crc32(bytes([byte]) + bytes(n), _ALL_BITS) ^ _ALL_BITS for n in range(8) for byte in range(256)], np.uint32
)


@subroutine
def crc32(content: np.ndarray, start: int, end: int) -> int:
    crc, at = _ALL_BITS, start
    while at + 8 <= end:
        before, crc = crc, 0
        for i in range(8):
            crc ^= _effect(content[unsigned(at + i)] ^ (before >> 8 * i), 7 - i)
        at += 8
    for last in range(at, end):
        crc = _effect(content[last] ^ crc, 0) ^ (crc >> 8)
    return crc ^ _ALL_BITS


@subroutine
def _effect(byte: int, following_count: int) -> int:
    return int(_TABLE[unsigned(256 * following_count + (byte & 0xFF))]) + 0
