"""Sums the traversals of one link in one window: one at a time on a stream, or whole arrays of them for a file."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pif_engine.network.indexing import changes

_LARGE_PRODUCT = 2.0**62  # A product of this size is near to outgrowing 64 bits.


class Traversal(NamedTuple):
    """A whole link, driven once."""

    link: str
    exit_ms: int
    duration_ms: int
    weight: int


def vehicle_number(vehicle_id: bytes) -> int:
    """Returns a hash of the id, which is enough to count vehicles by and is short whatever the id."""
    return int.from_bytes(hashlib.blake2b(vehicle_id, digest_size=6).digest())


@dataclass(slots=True)
class Tally:
    """A tally holds exact sums, so the order in which traversals arrive changes nothing."""

    traversals: int = 0
    weight: int = 0
    weighted_ms: int = 0
    weighted_square_ms: int = 0
    vehicles: set[int] = field(default_factory=set)

    def add(self, traversal: Traversal, vehicle: int) -> None:
        self.traversals += 1
        self.weight += traversal.weight
        self.weighted_ms += traversal.weight * traversal.duration_ms
        self.weighted_square_ms += traversal.weight * traversal.duration_ms**2
        self.vehicles.add(vehicle)


class Tallies(NamedTuple):
    """The sums of several links. The weighted ones may be Python integers, since they can outgrow 64 bits."""

    links: np.ndarray
    traversals: np.ndarray
    vehicles: np.ndarray
    weights: np.ndarray
    weighted_ms: np.ndarray
    weighted_square_ms: np.ndarray

    @classmethod
    def of_tallies(cls, links: Sequence[int], tallies: Sequence[Tally]) -> "Tallies":
        return cls(
            np.array(links, np.int32),
            np.array([each.traversals for each in tallies], np.int64),
            np.array([len(each.vehicles) for each in tallies], np.int64),
            np.array([each.weight for each in tallies], np.int64),
            np.array([each.weighted_ms for each in tallies], object),
            np.array([each.weighted_square_ms for each in tallies], object),
        )

    @classmethod
    def of_traversals(cls, rows: np.ndarray) -> "Tallies":
        """Takes TRAVERSAL rows in which those of each link are together."""
        is_first = changes(rows["link"])
        firsts = np.flatnonzero(is_first)
        tally_of_row = np.cumsum(is_first) - 1
        durations_ms = rows["duration_ms"].astype(object)
        weighted_ms = durations_ms * rows["weight"].astype(object)
        distinct_visitors = np.unique(tally_of_row << 32 | rows["vehicle"])
        return cls(
            links=rows["link"][firsts],
            traversals=np.bincount(tally_of_row),
            vehicles=np.bincount(distinct_visitors >> 32),
            weights=np.add.reduceat(rows["weight"].astype(np.int64), firsts),
            weighted_ms=np.add.reduceat(weighted_ms, firsts),
            weighted_square_ms=np.add.reduceat(weighted_ms * durations_ms, firsts),
        )

    def take(self, is_kept: np.ndarray) -> "Tallies":
        return Tallies(*(column[is_kept] for column in self))

    def means_s(self) -> np.ndarray:
        return self.weighted_ms.astype(float) / self.weights / 1000

    def spreads_s(self) -> np.ndarray:
        """Returns the weighted standard deviations."""
        is_large = self.weighted_square_ms.astype(float) * self.weights >= _LARGE_PRODUCT
        scaled_variances = self._scaled_variances().astype(float)
        if is_large.any():
            scaled_variances[is_large] = Tallies(*(each[is_large].astype(object) for each in self))._scaled_variances()
        return np.sqrt(scaled_variances) / self.weights / 1000

    def _scaled_variances(self) -> np.ndarray:
        return self.weighted_square_ms * self.weights - self.weighted_ms * self.weighted_ms
