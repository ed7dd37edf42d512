"""Many short texts in one buffer, which kernels can hash and compare without a Python object for each."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pif_engine.jit.compiling import kernel, subroutine, unsigned
from pif_engine.jit.memory import copy_bytes, word_at

Buffer = bytes | memoryview

NO_TEXT = -1
"""This marks an empty slot of a hash table."""

_HASH_BITS, _SEVEN_BYTES = (1 << 62) - 1, (1 << 56) - 1
_ODD_MULTIPLIER = 0x2545F4914F6CDD1D


class Texts(NamedTuple):
    """Text `i` is `content[starts[i]:ends[i]]`."""

    content: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, content: Buffer | np.ndarray, starts: np.ndarray, ends: np.ndarray) -> "Texts":
        """Gives the arrays one form, so that each kernel is compiled only once."""
        return cls(as_array(content), np.array(starts, np.int64), np.array(ends, np.int64))

    @classmethod
    def joined(cls, texts: Sequence[bytes]) -> "Texts":
        bounds = np.append(0, np.cumsum(np.fromiter(map(len, texts), np.int64, len(texts))))
        return cls.of(b"".join(texts), bounds[:-1], bounds[1:])

    def take(self, chosen: np.ndarray) -> "Texts":
        return Texts(self.content, self.starts[chosen], self.ends[chosen])

    def followed_by(self, other: "Texts") -> "Texts":
        first, second = self._gathered(), other._gathered()
        starts = np.concatenate([first.starts, second.starts + len(first.content)])
        ends = np.concatenate([first.ends, second.ends + len(first.content)])
        return Texts.of(np.concatenate([first.content, second.content]), starts, ends)

    def as_bytes(self) -> list[bytes]:
        gathered = self._gathered()
        return cut_up(gathered.content, gathered.ends)

    def _gathered(self) -> "Texts":
        """Returns the texts end to end, without what lay between them."""
        bounds = np.append(0, np.cumsum(self.ends - self.starts))
        content = np.empty(bounds[-1], np.uint8)
        _gather(self, bounds, content)
        return Texts(content, bounds[:-1], bounds[1:])

    def distinct(self) -> tuple[list[bytes], np.ndarray]:
        """Returns the distinct texts in the order in which they appear, and the place of each text among those."""
        places, firsts = np.empty_like(self.starts), np.empty_like(self.starts)
        count = _find_distinct(self, empty_slots(len(places)), places, firsts)
        return self.take(firsts[:count]).as_bytes(), places


def cut_up(content: np.ndarray, ends: np.ndarray) -> list[bytes]:
    """Returns the texts that lie end to end at the start of `content`."""
    whole = content[: ends.max(initial=0)].tobytes()
    return [whole[start:end] for start, end in itertools.pairwise([0, *ends.tolist()])]


def as_array(buffer: Buffer | np.ndarray) -> np.ndarray:
    """Returns a buffer as a kernel takes it. It is always read-only, so that each kernel is compiled only once."""
    content = buffer.data if isinstance(buffer, np.ndarray) else memoryview(buffer)
    return np.frombuffer(content.toreadonly(), np.uint8)


def empty_slots(most_count: int) -> np.ndarray:
    """Returns a hash table that stays under half full. Its size is a power of two."""
    return np.full(2 << most_count.bit_length(), NO_TEXT)


@subroutine
def is_same_text(one: np.ndarray, start: int, end: int, other: np.ndarray, other_start: int, other_end: int) -> bool:
    size, count = end - start, 0
    if size != other_end - other_start:
        return False
    while count + 8 <= size and word_at(one, start + count) == word_at(other, other_start + count):
        count += 8
    while count < size and one[unsigned(start + count)] == other[unsigned(other_start + count)]:
        count += 1
    return count == size


@subroutine
def text_hash(content: np.ndarray, start: int, end: int) -> int:
    """Returns a hash of 62 bits, which takes the text seven bytes at a time. It is never stored."""
    number, at = _stirred(end - start), start
    while at + 8 <= end:
        number, at = _stirred(number ^ word_at(content, at) & _SEVEN_BYTES), at + 7
    rest = 0
    for last in range(at, end):
        rest = rest << 8 | content[unsigned(last)]
    return _stirred(_stirred(number ^ rest))


@subroutine
def _stirred(number: int) -> int:
    product = number * _ODD_MULTIPLIER & _HASH_BITS
    return product ^ product >> 31


@kernel
def _gather(texts: Texts, bounds: np.ndarray, into: np.ndarray) -> None:
    for number in range(len(texts.starts)):
        copy_bytes(into, bounds[number], texts.content, texts.starts[number], bounds[number + 1] - bounds[number])


@kernel
def _find_distinct(texts: Texts, slots: np.ndarray, places: np.ndarray, firsts: np.ndarray) -> int:
    content, count = texts.content, 0
    for number in range(len(places)):
        start, end = texts.starts[number], texts.ends[number]
        slot = text_hash(content, start, end) & (len(slots) - 1)
        while slots[slot] != NO_TEXT:
            first = firsts[slots[slot]]
            if is_same_text(content, start, end, content, texts.starts[first], texts.ends[first]):
                break
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] == NO_TEXT:
            slots[slot], firsts[count] = count, number
            count += 1
        places[number] = slots[slot]
    return count
