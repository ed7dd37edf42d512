"""Finds the links that many ids name, in one call. It gives the answers of `LinkLookup`, which takes one at a time."""

from typing import NamedTuple

import numpy as np

from pif_engine.drives.link_lookup import SAME_LENGTH_M, UNKNOWN_LINK
from pif_engine.jit import kernel, subroutine
from pif_engine.jit.checksum import crc32
from pif_engine.jit.memory import prefetch
from pif_engine.jit.texts import NO_TEXT, Texts, is_same_text, text_hash
from pif_engine.network.arrays import NO_ID, Graph
from pif_engine.network.network import IdIndex, Network
from pif_engine.results.json_reading import MINUS, MOST_DIGITS, byte_at, read_digits
from pif_engine.results.json_text import SPARE_BYTES
from pif_engine.results.link_text import put_link_id

_ANSWER = np.dtype([("id_hash", "i8"), ("link", "i4"), ("length_m", "f4")])
_REMEMBERED_ANSWERS = 1 << 17


class LinkFinder:
    def __init__(self, network: Network) -> None:
        self._map = _Map(network.lenient, network.id_index, np.empty(network.longest_id_bytes + SPARE_BYTES, np.uint8))
        self._answers = np.zeros(_REMEMBERED_ANSWERS, _ANSWER)
        self._answers["id_hash"] = NO_TEXT

    def find(self, quoted_ids: Texts, lengths_m: np.ndarray | None = None) -> np.ndarray:
        """Takes ids as the JSON strings that pif writes, and returns their links or UNKNOWN_LINK.

        A link is unknown too if it does not have the length that is given for it. A length of NaN fits any link.
        """
        count = len(quoted_ids.starts)
        lengths_m = np.full(count, np.nan) if lengths_m is None else np.array(lengths_m, float)
        links = np.empty(count, np.int32)
        _find_all(self._map, quoted_ids, np.empty(count, np.int64), lengths_m, self._answers, links)
        return links


class _Map(NamedTuple):
    graph: Graph
    ids: IdIndex
    scratch: np.ndarray  # This has room for any link's id.


@kernel
def _find_all(
    roads: _Map, ids: Texts, hashes: np.ndarray, lengths_m: np.ndarray, answers: np.ndarray, links: np.ndarray
) -> None:
    # The answers are far apart in memory, so all are asked for before the first is needed.
    for number in range(len(links)):
        hashes[number] = text_hash(ids.content, ids.starts[number], ids.ends[number])
        prefetch(answers, hashes[number] & (len(answers) - 1))
    for number in range(len(links)):
        start, end, id_hash = ids.starts[number], ids.ends[number], hashes[number]
        answer = answers[id_hash & (len(answers) - 1)]
        if answer.id_hash != id_hash:
            quoted_id = ids.content[start:end]
            answer.id_hash, answer.link = id_hash, _by_way(roads, quoted_id)
            if answer.link == UNKNOWN_LINK:
                answer.link = _by_own_name(roads, quoted_id)
            if answer.link != UNKNOWN_LINK:
                answer.length_m = roads.graph.links[answer.link].length_m
        is_redrawn = abs(round(np.float64(answer.length_m) * 100) / 100 - lengths_m[number]) > SAME_LENGTH_M
        links[number] = UNKNOWN_LINK if is_redrawn else answer.link


@subroutine
def _by_way(roads: _Map, quoted_id: np.ndarray) -> int:
    """Looks among the roads that have the way and the first node which an id of the usual form names."""
    graph, by_way = roads.graph, roads.ids.roads_by_way
    way, at = _read_osm_id(quoted_id, 1)
    node = _read_osm_id(quoted_id, at + 1)[0]
    place, high = 0, 0 if way == NO_ID else len(by_way)
    while place < high:
        middle = (place + high) // 2
        place, high = (middle + 1, high) if graph.road_names[by_way[middle]].way < way else (place, middle)
    while way != NO_ID and place < len(by_way) and graph.road_names[by_way[place]].way == way:
        name, road = graph.road_names[by_way[place]], graph.roads[by_way[place]]
        place += 1
        if node not in (name.from_node, name.to_node):
            continue
        for link in range(road.first_link, road.first_link + road.link_count):
            if _has_id(roads, link, quoted_id):
                return graph.links[link].original
        wrong_way = graph.links[road.first_link].wrong_way
        if wrong_way >= 0 and _has_id(roads, wrong_way, quoted_id):
            return graph.links[wrong_way].original
    return UNKNOWN_LINK


@subroutine
def _by_own_name(roads: _Map, quoted_id: np.ndarray) -> int:
    hashes, wanted = roads.ids.own_id_hashes, crc32(quoted_id, 0, len(quoted_id))
    place, high = 0, len(hashes)
    while place < high:
        middle = (place + high) // 2
        place, high = (middle + 1, high) if hashes[middle] < wanted else (place, middle)
    while place < len(hashes) and hashes[place] == wanted:
        link = roads.ids.links_by_id_hash[place]
        if _has_id(roads, link, quoted_id):
            return roads.graph.links[link].original
        place += 1
    return UNKNOWN_LINK


@subroutine
def _has_id(roads: _Map, link: int, quoted_id: np.ndarray) -> bool:
    end = put_link_id(roads.scratch, 0, roads.graph, roads.graph.links[link])[2]
    return is_same_text(roads.scratch, 0, end, quoted_id, 0, len(quoted_id))


@subroutine
def _read_osm_id(text: np.ndarray, start: int) -> tuple[int, int]:
    """Returns a number and the position after it. It may be wrong for text that is no id, which `_has_id` finds."""
    is_negative = byte_at(text, start) == MINUS
    number, end = read_digits(text, start + is_negative, 0, MOST_DIGITS + 1)
    return -number if is_negative else number, end
