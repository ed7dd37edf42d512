"""Array idioms that the compiler's stages share."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

PIECE_ROWS = 1 << 16


def pieces_of(count: int) -> Iterator[slice]:
    """Cuts so many rows into pieces, so that the temporary arrays for one piece do not grow with the map."""
    return (slice(start, min(start + PIECE_ROWS, count)) for start in range(0, max(count, 1), PIECE_ROWS))


def numbers_in(piece: slice) -> np.ndarray:
    return np.arange(piece.start, piece.stop)


def starts_of(counts: np.ndarray) -> np.ndarray:
    """Returns the index at which each of these consecutive runs begins."""
    return np.cumsum(counts) - counts


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Returns the concatenation of `range(start, start + count)` for each start and count."""
    return np.arange(counts.sum()) + np.repeat(starts - starts_of(counts), counts)


def chosen_rows(rows: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Returns `rows[chosen]`, for a mask or for numbers. Indexing copies records field by field, and so is slower."""
    return rows.compress(chosen) if chosen.dtype == bool else rows.take(chosen)


def concatenated_rows(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Returns arrays of the same records end to end. They are joined as bytes, which is faster than field by field."""
    return np.concatenate([np.ascontiguousarray(each).view(np.uint8) for each in parts]).view(parts[0].dtype)


class Lookup:
    """Finds the places of values in an array."""

    def __init__(self, values: np.ndarray) -> None:
        self._order = np.argsort(values, kind="stable").astype(np.int32)
        self._sorted = values[self._order]

    def pairs(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns every i and j for which `wanted[i] == values[j]`, sorted by i and then by j."""
        wanted = wanted.astype(self._sorted.dtype, copy=False)  # Otherwise numpy would convert all the values.
        low, high = (self._sorted.searchsorted(wanted, side) for side in ("left", "right"))
        return np.repeat(np.arange(len(wanted)), high - low), self._order[ranges(low, high - low)]


def equal_pairs(these: np.ndarray, those: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns every i and j for which `these[i] == those[j]`, sorted by i and then by j."""
    return Lookup(those).pairs(these)


def places_in(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Returns the place of each wanted value among the known ones, which are sorted, or -1 where it is absent."""
    if len(known) == 0:
        return np.full(np.shape(wanted), -1)
    places = np.minimum(known.searchsorted(wanted), len(known) - 1)
    return np.where(known[places] == wanted, places, -1)


def pair_keys(major: Any, minor: Any) -> np.ndarray:
    """Returns one key for each pair of numbers. The keys sort by `major` first and then by `minor`.

    They are complex numbers, because numpy sorts and searches those by their real part and then their imaginary part.
    """
    return major + 1j * minor


def changes(values: np.ndarray) -> np.ndarray:
    """Returns a mask that is true for the first of each run of equal values."""
    is_new = np.ones(len(values), bool)
    is_new[1:] = values[1:] != values[:-1]
    return is_new


def distinct(values: np.ndarray) -> np.ndarray:
    """Returns what `np.unique` does. That hashes its values, which for millions is slower and takes more memory."""
    ordered = np.sort(values)
    return ordered[changes(ordered)]


def spatial_order(xyz: np.ndarray, smallest_group: int) -> np.ndarray:
    """Returns an order of the points in which every aligned run of 2**k positions is a cell of a k-d tree."""
    # Cells are whole metres, so that the last bit of a sine cannot number one map differently on two machines.
    cells = np.rint(xyz - xyz.min(axis=0).round()).astype(np.int32).T.copy()
    return _cell_order(cells, 1 << (len(xyz) - 1).bit_length(), smallest_group)


def _cell_order(cells: np.ndarray, size: int, smallest_group: int) -> np.ndarray:
    """Orders one cell of the k-d tree, which has room for `size` points. `cells` has a row for each axis."""
    order = places = np.arange(cells.shape[1])
    while size > smallest_group:
        if size == PIECE_ROWS < len(order):
            return np.concatenate(
                [order[each][_cell_order(cells[:, each], size, smallest_group)] for each in pieces_of(len(order))]
            )
        group, firsts = places // size, places[::size]
        widest_axis = (np.maximum.reduceat(cells, firsts, 1) - np.minimum.reduceat(cells, firsts, 1)).argmax(axis=0)
        step = np.argsort((group << 32) | cells[widest_axis[group], places], kind="stable")
        order, cells = order[step], cells.take(step, axis=1)
        size //= 2
    return order
