"""Which partition Kafka's Java client gives a key: the key's hash, modulo the number of partitions."""

import numpy as np
from murmurhash2 import murmurhash2

from pif_engine.jit import kernel, subroutine, unsigned
from pif_engine.jit.texts import Texts

_SEED, _MULTIPLIER = 0x9747B28C, 0x5BD1E995
_WORD, _POSITIVE = 0xFFFFFFFF, 0x7FFFFFFF


def java_hash(key: bytes) -> int:
    return murmurhash2(key, _SEED) & _POSITIVE


def java_hashes(keys: Texts) -> np.ndarray:
    """Returns the `java_hash` of each key. The library would need a Python object for each."""
    hashes = np.empty_like(keys.starts)
    _hash_all(keys, hashes)
    return hashes


@kernel
def _hash_all(keys: Texts, hashes: np.ndarray) -> None:
    """This is MurmurHash2, which takes four bytes at a time."""
    for number in range(len(hashes)):
        at, end = keys.starts[number], keys.ends[number]
        state = _SEED ^ (end - at)
        while at + 4 <= end:
            word = _multiplied(_little_endian(keys.content, at, 4))
            state = _multiplied(state) ^ _multiplied(word ^ word >> 24)
            at += 4
        if at < end:
            state = _multiplied(state ^ _little_endian(keys.content, at, end - at))
        state = _multiplied(state ^ state >> 13)
        hashes[number] = (state ^ state >> 15) & _POSITIVE


@subroutine
def _multiplied(word: int) -> int:
    return word * _MULTIPLIER & _WORD


@subroutine
def _little_endian(content: np.ndarray, start: int, size: int) -> int:
    number = 0
    for i in range(size):
        number |= content[unsigned(start + i)] << 8 * i
    return number
