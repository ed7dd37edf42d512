"""Makes a link for each open direction of each road."""

import numpy as np

from pif_engine.maps.compiler.roads import Roads
from pif_engine.maps.source import source_map as source
from pif_engine.maps.source.source_map import LineTable, Traits
from pif_engine.network.arrays import HAS_BARRIER, IN_TUNNEL, LINK, ON_ROUNDABOUT
from pif_engine.network.indexing import equal_pairs


def make_links(lines: LineTable, roads: Roads) -> np.ndarray:
    """Returns LINK records in the order of their roads. They have no turns yet."""
    road_kind = lines.rows["traits"][roads.lines]
    templates = np.array([_templates(traits) for traits in lines.traits])
    road, is_reversed = np.nonzero(templates["lanes"][road_kind])
    links = np.zeros(len(road), LINK)
    templates.take(2 * road_kind[road] + is_reversed, out=links, mode="clip")
    links["road"], links["is_reversed"], links["original"] = road, is_reversed, np.arange(len(road))
    links["length_m"] = links["end_m"] = roads.points["along_m"][roads.last[road]]
    links["twin"] = links["wrong_way"] = -1
    pairs = np.flatnonzero(road[1:] == road[:-1])
    links["twin"][pairs], links["twin"][pairs + 1] = pairs + 1, pairs
    links["marks"][lines.rows["is_tunnel"][roads.lines[road]] > 0] |= IN_TUNNEL
    _count_controls(links, roads)
    return links


def ways_of(lines: LineTable, roads: Roads, links: np.ndarray) -> np.ndarray:
    """Returns the way of each of these LINK records, in its direction."""
    rows = roads.lines[links["road"]]
    return np.where(links["is_reversed"], lines.rows["backward_way"][rows], lines.rows["way"][rows])


def mark_barriers(links: np.ndarray, roads: Roads) -> None:
    """Like a signal, a barrier belongs to the links that lead to it or through it."""
    barriers = np.flatnonzero(roads.controls & source.BARRIER)
    link, at = equal_pairs(links["road"], roads.road_of(barriers))
    along_m = roads.points["along_m"][barriers[at]]
    offsets_m = np.where(links["is_reversed"][link], links["length_m"][link] - along_m, along_m)
    links["marks"][link[(links["start_m"][link] < offsets_m) & (offsets_m <= links["end_m"][link])]] |= HAS_BARRIER


def _templates(traits: Traits) -> np.ndarray:
    """Returns the forward and the backward link of a road with these traits. A closed direction has no lanes."""
    pair = np.zeros(2, LINK)
    pair["road_class"], pair["is_ramp"] = traits.road_class, traits.is_ramp
    pair["marks"] = ON_ROUNDABOUT * traits.is_roundabout
    for link, travel in zip(pair, (traits.forward, traits.backward), strict=True):
        if travel:
            link["speed_mps"], link["lanes"], link["is_limited"] = travel
    return pair


def _count_controls(links: np.ndarray, roads: Roads) -> None:
    road_class = np.zeros(len(roads.first), np.uint8)
    road_class[links["road"]] = links["road_class"]
    rows = np.flatnonzero(roads.controls)
    road, controls = roads.road_of(rows), roads.controls[rows]
    vertex = np.unique(roads.vertices[rows], return_inverse=True)[1]

    # The tag stop=minor does not apply to the best road through a junction.
    best_class, worst_class = np.full(vertex.max(initial=0) + 1, 255), np.zeros(vertex.max(initial=0) + 1, int)
    np.minimum.at(best_class, vertex, road_class[road])
    np.maximum.at(worst_class, vertex, road_class[road])
    is_spared = (road_class[road] == best_class[vertex]) & (best_class[vertex] < worst_class[vertex])
    is_undirected = (controls & source.STOP_UNDIRECTED > 0) | ((controls & source.STOP_MINOR > 0) & ~is_spared)
    # A stop sign with no stated direction faces the traffic that is about to reach the nearer junction.
    is_near_end = 2 * roads.points["along_m"][rows] >= roads.points["along_m"][roads.last[road]]
    is_one_way = np.bincount(links["road"])[road] == 1

    for is_reversed, start, signal_bit, stop_bit, is_ahead in (
        (0, roads.first, source.SIGNAL_FORWARD, source.STOP_FORWARD, is_near_end),
        (1, roads.last, source.SIGNAL_BACKWARD, source.STOP_BACKWARD, ~is_near_end),
    ):
        is_stop = (controls & stop_bit > 0) | (is_undirected & (is_ahead | is_one_way))
        chosen = links["is_reversed"] == is_reversed
        for field, is_met in (("signals", controls & signal_bit > 0), ("stop_signs", is_stop)):
            counts = np.bincount(road[is_met & (rows != start[road])], minlength=len(start))
            links[field][chosen] = np.minimum(counts[links["road"][chosen]], 255)
