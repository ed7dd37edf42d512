"""What links and their points are called outside this program, and which link has a given id."""

import bisect
import re
import zlib
from collections.abc import Mapping

import numpy as np
import orjson

from pif_engine.network.arrays import HAS_OWN_NAME, NO_ID, OWN_NAME, ROAD_NAME, Graph
from pif_engine.network.indexing import pieces_of, ranges

_USUAL_ID = re.compile(r"-?[0-9]{1,19}(:-?[0-9]{1,19}){2}")


def usual_names(road_names: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Returns a ROAD_NAME record for each of these LINK records, with the nodes in the link's own direction."""
    names, is_mapped = np.zeros(len(links), ROAD_NAME), links["road"] < len(road_names)
    names[:], names[is_mapped] = (NO_ID, NO_ID, NO_ID), road_names[links["road"][is_mapped]]
    is_reversed, firsts = links["is_reversed"] > 0, names["from_node"].copy()
    names["from_node"][is_reversed] = names["to_node"][is_reversed]
    names["to_node"][is_reversed] = firsts[is_reversed]
    return names


def usual_ids(names: np.ndarray) -> list[str]:
    return [f"{way}:{from_node}:{to_node}" for way, from_node, to_node in names.tolist()]


def link_names(graph: Graph, links: np.ndarray) -> np.ndarray:
    """Returns the way and the end nodes of each of these links, as ROAD_NAME records."""
    records = graph.links[links]
    names, is_own = usual_names(graph.road_names, records), records["marks"] & HAS_OWN_NAME > 0
    if is_own.any():
        rows = [_own_row(graph, link) for link in records["original"][is_own].tolist()]
        names["way"][is_own] = graph.own_names["way"][rows]
    return names


def _own_row(graph: Graph, original: int) -> int:
    return bisect.bisect_left(graph.own_names["link"], original)


def name_arrays(links: np.ndarray, road_names: np.ndarray, own: Mapping[int, tuple[int, str]]) -> dict[str, np.ndarray]:
    """Returns the arrays that name links, and marks the links that have a way or an id of their own in `own`."""
    own_names, numbers = np.zeros(len(own), OWN_NAME), sorted(own)
    # Each id is copied, because a result of orjson holds on to a buffer of kilobytes.
    quoted_ids = [bytes(memoryview(orjson.dumps(own[link][1]))) for link in numbers]
    bounds = np.cumsum([0, *map(len, quoted_ids)])
    own_names["link"], own_names["way"] = numbers, [own[link][0] for link in numbers]
    own_names["id_start"], own_names["id_end"] = bounds[:-1], bounds[1:]
    is_own = np.zeros(len(links), bool)
    is_own[own_names["link"]] = True
    links["marks"][is_own[links["original"]]] |= HAS_OWN_NAME
    hashes = np.array([zlib.crc32(quoted) for quoted in quoted_ids], np.uint32)
    by_hash = np.argsort(hashes, kind="stable")
    return {
        "road_names": road_names,
        "roads_by_way": np.argsort(road_names["way"], kind="stable").astype(np.int32),
        "own_names": own_names,
        "own_id_text": np.frombuffer(b"".join(quoted_ids), np.uint8),
        "own_id_hashes": hashes[by_hash],
        "links_by_id_hash": own_names["link"][by_hash].astype(np.int32),
    }


def longest_id_bytes(own_names: np.ndarray) -> int:
    """Returns a length that no id exceeds as a JSON string."""
    return int((own_names["id_end"] - own_names["id_start"]).max(initial=len(f'"{NO_ID}:{NO_ID}:{NO_ID}"')))


def split_nodes(roads: np.ndarray, nodes: np.ndarray, ways: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the ROAD_NAME records of these roads, and the node ids of the points between their ends."""
    names, lasts = np.zeros(len(roads), ROAD_NAME), roads["first_point"] + roads["point_count"] - 1
    names["way"], names["from_node"], names["to_node"] = ways, nodes[roads["first_point"]], nodes[lasts]
    inner = (ranges(roads["first_point"][each] + 1, roads["point_count"][each] - 2) for each in pieces_of(len(roads)))
    return names, np.concatenate([nodes[points] for points in inner])


class LinkNames:
    """Answers for one link at a time, and reads only the few pages of the map that it needs."""

    def __init__(self, graph: Graph, arrays: Mapping[str, np.ndarray]) -> None:
        self._graph, self._arrays = graph, arrays
        self._roads, self._originals, self._marks = (graph.links[name] for name in ("road", "original", "marks"))
        self._is_reversed = graph.links["is_reversed"]

    def name(self, link: int) -> tuple[int, int, int]:
        road, graph = self._roads.item(link), self._graph
        if road >= len(graph.road_names):
            return NO_ID, NO_ID, NO_ID
        way, first_node, last_node = graph.road_names.item(road)
        if self._marks.item(link) & HAS_OWN_NAME:
            way = self._own_name(link)[1]
        return (way, last_node, first_node) if self._is_reversed.item(link) else (way, first_node, last_node)

    def link_id(self, link: int) -> str:
        if self._marks.item(link) & HAS_OWN_NAME:
            *_, start, end = self._own_name(link)
            return orjson.loads(self._graph.own_id_text[start:end].tobytes())
        return "{}:{}:{}".format(*self.name(link)) if self._roads.item(link) < len(self._graph.road_names) else ""

    def link_index(self, link_id: str) -> int:
        for candidates in (self._links_of_way, self._links_by_hash):
            for link in candidates(link_id):
                if self.link_id(link) == link_id:
                    return self._originals.item(link)
        raise KeyError(link_id)

    def nodes(self, link: int) -> np.ndarray:
        road = self._roads.item(link)
        first_point, point_count, *_ = self._graph.roads.item(road)
        inner = self._arrays["inner_nodes"][first_point - 2 * road :][: point_count - 2]
        _, from_node, to_node = self.name(link)
        return np.array([from_node, *(inner[::-1] if self._is_reversed.item(link) else inner), to_node], np.int64)

    def _own_name(self, link: int) -> tuple[int, int, int, int]:
        return self._graph.own_names.item(_own_row(self._graph, self._originals.item(link)))

    def _links_of_way(self, link_id: str) -> list[int]:
        """Returns the links whose roads have the way and the nodes that an id of the usual form names."""
        if not _USUAL_ID.fullmatch(link_id):
            return []
        way, *nodes = map(int, link_id.split(":"))
        graph, roads, links = self._graph, self._arrays["roads_by_way"], list[int]()
        first = bisect.bisect_left(roads.data, way, key=graph.road_names["way"].item)
        for place in range(first, len(roads) if way != NO_ID else first):
            own_way, *own_nodes = graph.road_names.item(road := roads.item(place))
            if own_way != way:
                break
            if own_nodes in (nodes, nodes[::-1]):
                *_, first_link, link_count = graph.roads.item(road)
                wrong_way = graph.links["wrong_way"].item(first_link)
                links += [*range(first_link, first_link + link_count), *([wrong_way] if wrong_way >= 0 else [])]
        return links

    def _links_by_hash(self, link_id: str) -> list[int]:
        hashes, wanted = self._arrays["own_id_hashes"], np.uint32(zlib.crc32(orjson.dumps(link_id)))
        return self._arrays["links_by_id_hash"][
            hashes.searchsorted(wanted) : hashes.searchsorted(wanted, "right")
        ].tolist()
