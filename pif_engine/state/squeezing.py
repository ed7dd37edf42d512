"""Makes a packed window less than half its size for storing, and restores it to the bit.

The stored bytes are the window's differences (see differences.py) in groups of four. A group starts with a byte that
has two bits for the size of each difference, and the differences follow, little-endian and with the sign in the lowest
bit. The last group is filled with zeros.
"""

import contextlib
import itertools
from collections.abc import Sequence

import numpy as np

from pif_engine.filter.records import TRACK
from pif_engine.jit import BufferFull, kernel, subroutine, unsigned
from pif_engine.state.differences import Walk, new_walk, walk_window

_GROUP = 4
_TRACK_WORDS = TRACK.itemsize // 4
SPARE_BYTES = 17
"""`restore_spans` may read this far beyond a span, which is the size of the largest group."""


def squeezed(windows: Sequence[bytes]) -> list[memoryview]:
    """Returns the stored form of each packed window."""
    stored, ends = squeeze_spans(*in_one_array(windows))
    content = stored.data
    return [content[start:end] for start, end in itertools.pairwise([0, *ends.tolist()])]


def restored(stored: Sequence[bytes]) -> tuple[np.ndarray, np.ndarray]:
    """Returns the packed windows in one array of bytes, and the size of each, which is 0 if it cannot be restored."""
    return restore_spans(*in_one_array(stored, SPARE_BYTES))


def in_one_array(parts: Sequence[bytes], spare_bytes: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the parts end to end, and the start and the end of each."""
    bounds = np.cumsum([0, *map(len, parts)])
    return np.frombuffer(bytearray().join([*parts, bytes(spare_bytes)]), np.uint8), bounds[:-1], bounds[1:]


def squeeze_spans(packed: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the stored forms of the windows at these places, end to end, and the end of each. Empty stays empty."""
    sizes = ends - starts
    walk = new_walk(False, packed.view(np.int32), most_differences=sizes.max(initial=0) // 2)
    stored, stored_ends = np.empty(2 * sizes.sum(), np.uint8), np.empty(len(sizes), np.int64)
    _convert(walk, stored, np.array(starts), np.array(ends), stored_ends)
    return stored, stored_ends


def restore_spans(stored: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Does `restored` for the stored forms at these places."""
    sizes = ends - starts
    packed_ends = np.empty(len(sizes), np.int64)
    # One stored byte mostly stands for less than a word, and can stand for a whole group.
    for words_per_byte in (1, _GROUP):
        words = np.empty(words_per_byte * sizes.sum() + _TRACK_WORDS, np.int32)
        walk = new_walk(True, words, most_differences=_GROUP * sizes.max(initial=0))
        with contextlib.suppress(BufferFull):
            _convert(walk, stored, np.array(starts), np.array(ends), packed_ends)
            break
    return words.view(np.uint8)[: packed_ends.max(initial=0)], np.diff(packed_ends, prepend=0)


@kernel
def _convert(walk: Walk, stored: np.ndarray, starts: np.ndarray, ends: np.ndarray, new_ends: np.ndarray) -> None:
    """Squeezes or restores the windows at these places, and notes where each result ends."""
    at = 0
    for number in range(len(starts)):
        if walk.is_restoring:
            count = _read_groups(stored, starts[number], ends[number], walk.differences)
            if walk.place.word + count + _TRACK_WORDS > len(walk.words):
                raise BufferFull
            walk_window(walk, count)
            at = 4 * walk.place.word
        elif ends[number] > starts[number]:
            walk.place.word = starts[number] // 4
            at = _write_groups(walk.differences, walk_window(walk, len(walk.differences) - _GROUP), stored, at)
        new_ends[number] = at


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
