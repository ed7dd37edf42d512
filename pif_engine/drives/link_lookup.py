"""Looks links up by id or by number, and remembers the answers."""

import functools
from typing import NamedTuple

import numpy as np

from pif_engine.network.arrays import NO_ID
from pif_engine.network.network import Network

UNKNOWN_LINK = -1
"""Stands for a link that a message names and the map lacks."""

SAME_LENGTH_M = 1.0
"""A link whose length differs by more than this has been redrawn."""

_CACHED_LINKS = 1 << 17


class LinkFacts(NamedTuple):
    """A link as messages describe it."""

    link_id: str
    way: int | None
    from_node: int | None
    to_node: int | None
    length_m: float


class LinkLookup:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.number = functools.lru_cache(_CACHED_LINKS)(self._number)
        self.number_with_length = functools.lru_cache(_CACHED_LINKS)(self._number_with_length)
        self.facts = functools.lru_cache(_CACHED_LINKS)(self._facts)

    def _number_with_length(self, link_id: str, length_m: float) -> int:
        """A link of another length has been redrawn, so offsets on it would be wrong. It counts as unknown."""
        link = self.number(link_id)
        is_same = link != UNKNOWN_LINK and abs(self.facts(link).length_m - length_m) <= SAME_LENGTH_M
        return link if is_same else UNKNOWN_LINK

    def _number(self, link_id: str) -> int:
        try:
            return self.network.link_index(link_id)
        except KeyError:
            return UNKNOWN_LINK

    def _facts(self, link: int) -> LinkFacts:
        graph = self.network.lenient
        way, from_node, to_node = (None if each == NO_ID else each for each in self.network.link_name(link))
        length_m = round(float(graph.links["length_m"][link]), 2)
        return LinkFacts(self.network.link_id(link), way, from_node, to_node, length_m)


def in_whole_centimetres(metres: np.ndarray) -> np.ndarray:
    """Returns lengths or offsets, still in metres, as a message gives them."""
    return np.rint(100 * metres.astype(float)) / 100
