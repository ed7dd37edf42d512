"""A binary min-heap of int64 entries: the bits of a non-negative float32 above those of a label."""

import numpy as np

from pif_engine.jit import BufferFull, subroutine, unsigned


@subroutine
def heap_key(priority: float) -> int:
    """Returns an integer that sorts as the priority does. The bits of a non-negative float have that property."""
    return int(np.float32(priority).view(np.int32))


@subroutine
def push(heap: np.ndarray, size: int, key: int, label: int) -> int:
    if size + 1 >= len(heap):
        raise BufferFull("heap")
    entry, slot = (key << 32) | label, size
    while slot > 0 and heap[unsigned((slot - 1) >> 1)] > entry:
        heap[unsigned(slot)] = heap[unsigned((slot - 1) >> 1)]
        slot = (slot - 1) >> 1
    heap[unsigned(slot)] = entry
    return size + 1


@subroutine
def pop(heap: np.ndarray, size: int) -> tuple[int, int]:
    """Removes the least entry and returns it as (key, label). The caller must lower the size."""
    top, moved, slot, child = heap[0], heap[unsigned(size - 1)], 0, 1
    while child < size - 1:
        child += heap[unsigned(child + 1)] < heap[unsigned(child)]
        if heap[unsigned(child)] >= moved:
            break
        heap[unsigned(slot)] = heap[unsigned(child)]
        slot, child = child, 2 * child + 1
    heap[unsigned(slot)] = moved
    return top >> 32, top & 0xFFFFFFFF
