"""Finds the links whose id is not simply their way and their two nodes. Only those have their id stored as text."""

from collections import Counter

import numpy as np

from pif_engine.maps.compiler.links import ways_of
from pif_engine.maps.compiler.roads import Roads
from pif_engine.maps.source.source_map import LineTable
from pif_engine.network.arrays import CLOSED_ROAD, LAWFUL, MISSING_ROAD, NO_ID, WRONG_WAY
from pif_engine.network.indexing import numbers_in, pieces_of, places_in
from pif_engine.network.names import usual_ids, usual_names

_LARGE_ODD_NUMBERS = {"way": 0x2545F4914F6CDD1D, "from_node": 0x5851F42D4C957F2D, "to_node": 0x14057B7EF767814F}


def own_names(lines: LineTable, roads: Roads, links: np.ndarray, road_names: np.ndarray) -> dict[int, tuple[int, str]]:
    """Returns the way and the id of each original link that its road's name does not give.

    Ids are made unique among the lawful links, then the closed ones, then the wrong-way ones. Users have stored
    them, so that order cannot change.
    """
    numbers = _unusual_links(lines, roads, links, road_names)
    records = links[numbers]
    names = _names(lines, roads, records, road_names)
    ids: dict[int, str] = {}
    for rule in (LAWFUL, CLOSED_ROAD, WRONG_WAY):
        chosen = np.flatnonzero(records["broken_rule"] == rule)
        new_ids, own = usual_ids(names[chosen]), records[chosen]
        if rule == WRONG_WAY:
            # A wrong-way link gets the id that it would have if the road were mapped as two-way.
            for place, name in enumerate(names[chosen].tolist()):
                if NO_ID in name:
                    new_ids[place] = f"{ids[int(own['twin'][place])]}:reverse"
        else:
            directions = zip(roads.lines[own["road"]].tolist(), own["is_reversed"].tolist(), strict=True)
            for place, (line, is_reversed) in enumerate(directions):
                if line in lines.link_ids:
                    new_ids[place] = lines.link_ids[line][is_reversed]
            _make_unique(new_ids, np.lexsort((roads.source_rank[own["road"]], own["is_reversed"])).tolist())
        together = [*ids.values(), *new_ids]
        _make_unique(together, list(range(len(together))))
        ids.update(zip(numbers[chosen].tolist(), together[len(ids) :], strict=True))
    usual = usual_names(road_names, records)
    columns = numbers.tolist(), names["way"].tolist(), usual["way"].tolist(), usual_ids(usual)
    return {
        link: (way, ids[link])
        for link, way, usual_way, usual_id in zip(*columns, strict=True)
        if (way, ids[link]) != (usual_way, usual_id)
    }


def _names(lines: LineTable, roads: Roads, records: np.ndarray, road_names: np.ndarray) -> np.ndarray:
    """Returns the ROAD_NAME of each link. A wrong-way link has the way of the link that it runs against."""
    names, lawfully = usual_names(road_names, records), records.copy()
    lawfully["is_reversed"] ^= records["broken_rule"] == WRONG_WAY
    names["way"] = ways_of(lines, roads, lawfully)
    return names


def _unusual_links(lines: LineTable, roads: Roads, links: np.ndarray, road_names: np.ndarray) -> np.ndarray:
    """Returns the links that may need an id of their own: all if the source has ids, and else those that clash."""
    parts, hashes = [], []
    for piece in pieces_of(len(links)):
        numbers, records = numbers_in(piece), links[piece]
        parts.append(numbers[(records["original"] == numbers) & (records["broken_rule"] != MISSING_ROAD)])
        names = _names(lines, roads, links[parts[-1]], road_names)
        hashes.append(sum(names[field] * factor for field, factor in _LARGE_ODD_NUMBERS.items()))
    named, hashed = np.concatenate(parts), np.concatenate(hashes)
    lacks_ids = any((road_names[field] == NO_ID).any() for field in _LARGE_ODD_NUMBERS)
    if lines.link_ids or lacks_ids or (lines.rows["way"] != lines.rows["backward_way"]).any():
        return named
    ordered = np.sort(hashed)
    return named[places_in(ordered[1:][ordered[1:] == ordered[:-1]], hashed) >= 0]


def _make_unique(ids: list[str], order: list[int]) -> None:
    """Of links with one id, the first in this order keeps it, and the others add `:2`, `:3` and so on."""
    uses = Counter(ids)
    last_suffix: dict[str, int] = {}
    for link in [link for link in order if uses[ids[link]] > 1]:
        name = ids[link]
        suffix = last_suffix.get(name, 0) + 1
        if suffix > 1:
            while f"{name}:{suffix}" in uses:
                suffix += 1
            ids[link] = f"{name}:{suffix}"
        last_suffix[name] = suffix
