"""Makes a packed window less than half its size for storing, and restores it to the bit.

The stored bytes are the window's differences (see differences.py) in groups of four. A group starts with a byte that
has two bits for the size of each difference, and the differences follow, little-endian and with the sign in the lowest
bit. The last group is filled with zeros.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from pif_engine.filter.records import TRACK
from pif_engine.jit import kernel, subroutine, unsigned
from pif_engine.state.differences import Walk, new_walk, walk_window

_GROUP = 4
_MOST_GROUP_BYTES = 17


def squeezed(windows: Sequence[bytes]) -> list[memoryview]:
    """Returns the stored form of each packed window."""
    words = np.frombuffer(bytearray().join(windows), np.int32)
    walk = new_walk(False, words, most_differences=max(map(len, windows), default=0) // 2)
    into, ends = np.empty(2 * words.nbytes, np.uint8), np.empty(len(windows), np.int64)
    _convert(walk, into, ends, np.empty_like(ends))
    content = into.data
    return [content[start:end] for start, end in itertools.pairwise([0, *ends.tolist()])]


def restored(stored: Sequence[bytes]) -> tuple[np.ndarray, np.ndarray]:
    """Returns the packed windows in one array of bytes, and the size of each, which is 0 if it cannot be restored."""
    stored_sizes = list(map(len, stored))
    source = np.frombuffer(bytearray().join([*stored, bytes(_MOST_GROUP_BYTES)]), np.uint8)
    # A single byte can stand for a whole group.
    words = np.empty(_GROUP * len(source) + TRACK.itemsize, np.int32)
    walk = new_walk(True, words, most_differences=_GROUP * max(stored_sizes, default=0))
    sizes = np.empty(len(stored), np.int64)
    _convert(walk, source, np.cumsum(stored_sizes, dtype=np.int64), sizes)
    return words.view(np.uint8)[: sizes.sum()], sizes


@kernel
def _convert(walk: Walk, stored: np.ndarray, stored_ends: np.ndarray, packed_sizes: np.ndarray) -> None:
    """Squeezes or restores windows, and sets their packed sizes. Squeezing sets `stored_ends` too."""
    for number in range(len(stored_ends)):
        start, first_word = stored_ends[number - 1] if number else 0, walk.place.word
        if walk.is_restoring:
            walk_window(walk, _read_groups(stored, start, stored_ends[number], walk.differences))
        else:
            count = walk_window(walk, len(walk.differences) - _GROUP)
            stored_ends[number] = _write_groups(walk.differences, count, stored, start)
        packed_sizes[number] = 4 * (walk.place.word - first_word)


@subroutine
def _write_groups(differences: np.ndarray, count: int, into: np.ndarray, at: int) -> int:
    """Returns the position after the groups. Up to four bytes beyond it are overwritten."""
    for i in range(count, count + _GROUP):
        differences[i] = 0
    for first in range(0, count, _GROUP):
        tags, tags_at = 0, at
        at += 1
        for i in range(_GROUP):
            difference = differences[unsigned(first + i)]
            folded = (difference << 1) ^ (difference >> 31)
            tag = (folded > 0) + (folded > 0xFF) + (folded > 0xFFFFFF)
            tags |= tag << 2 * i
            for byte in range(4):
                into[unsigned(at + byte)] = folded >> 8 * byte & 0xFF
            at += _size_bytes(tag)
        into[tags_at] = tags
    return at


@subroutine
def _read_groups(source: np.ndarray, at: int, end: int, differences: np.ndarray) -> int:
    """Returns the number of differences, or 0 if the last group is cut short. One more group's bytes may be read."""
    count = 0
    while at < end:
        tags = source[at]
        at += 1
        for i in range(_GROUP):
            size = _size_bytes(tags >> 2 * i & 3)
            folded = 0
            for byte in range(4):
                folded |= (source[unsigned(at + byte)] + 0) << 8 * byte
            folded &= (1 << 8 * size) - 1
            differences[unsigned(count + i)] = (folded >> 1) ^ -(folded & 1)
            at += size
        count += _GROUP
    return count if at == end else 0


@subroutine
def _size_bytes(tag: int) -> int:
    """The sizes are 0, 1, 3 and 4 bytes. Three bytes hold a float that has its guess's sign and nearly its exponent."""
    return tag + (tag >> 1)
