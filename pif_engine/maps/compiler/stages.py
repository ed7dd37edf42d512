"""Compiles a source map into the arrays of a map file. Each stage lets go of what the later ones do not need."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pif_engine.errors import PifError
from pif_engine.maps.compiler.fingerprints import lawful_fingerprint, lenient_fingerprint
from pif_engine.maps.compiler.lenient import LenientBuilder
from pif_engine.maps.compiler.link_ids import own_names
from pif_engine.maps.compiler.links import make_links, mark_barriers, ways_of
from pif_engine.maps.compiler.restrictions import Landmarks, Restricted, restrict
from pif_engine.maps.compiler.roads import NoRoads, Roads, cut_roads, joined_roads
from pif_engine.maps.compiler.turns import lawful_turns, link_ends
from pif_engine.maps.source.source_map import CUTS_NO_OTHER, LineTable, SourceMap
from pif_engine.network.arrays import ROAD, UNITS_PER_DEGREE, WRONG_WAY
from pif_engine.network.connectivity import mark_ways_in
from pif_engine.network.indexing import changes
from pif_engine.network.map_file import CompiledMap
from pif_engine.network.names import longest_id_bytes, name_arrays, split_nodes
from pif_engine.network.road_tree import pack_tree

_MOST_POINTS = 1_000_000_000  # Points and turns have 32-bit numbers, and a map has somewhat more turns than points.


def compile_map(source: SourceMap, profile: str, report: Callable[[str], None]) -> CompiledMap:
    """Compiles the map, and calls `report` with the name of each stage as it begins."""
    if len(source.points) > _MOST_POINTS:
        raise PifError(f"its roads have over {_MOST_POINTS:,} points; cut it into regions")
    report(f"cutting {len(source.lines.rows):,} lines into roads")
    lines, (roads, closed, vertex_of_via) = source.lines, _roads(source)
    source = source._replace(points=source.points[:0].copy())
    lawful_road_count = len(roads.first)

    report(f"finding the turns between {lawful_road_count:,} roads")
    links, turns, applied = _lawful_graph(source, roads, vertex_of_via)
    facts: dict[str, Any] = {"profile": profile, "extent": _extent(roads.points), "losses": list(source.losses)}
    facts |= {"restrictions_applied": applied, "restrictions_ignored": len(source.restrictions) - applied}
    facts["lawful_link_count"] = len(links)

    report("adding closed roads, wrong ways and guesses at missing roads")
    builder, to_links = LenientBuilder(joined_roads(roads, closed) if closed else roads, links, turns), turns["to_link"]
    del roads, links, turns
    if closed:
        builder.add_closed_roads(make_links(lines, closed), lawful_road_count)
    mapped_road_count = len(builder.roads.first)
    del closed
    builder.add_wrong_ways_and_missing_roads()
    builder.add_turns_at_junctions()
    builder.add_parts()
    arrays = {"turns": builder.packed_turns(), "parts": builder.parts}
    roads, links, to_links = builder.roads, builder.links, to_links.copy()
    del builder
    mark_barriers(links, roads)

    report(f"naming {len(links):,} links")
    arrays |= {"points": roads.points, "roads": _road_records(roads, links), "links": links}
    mapped_lines = roads.lines[:mapped_road_count]
    road_names, arrays["inner_nodes"] = split_nodes(
        arrays["roads"][:mapped_road_count], roads.nodes, lines.rows["way"][mapped_lines]
    )
    own = own_names(lines, roads, links, road_names)
    arrays |= name_arrays(links, road_names, own) | _street_names(lines, mapped_lines)
    del roads, lines, source
    facts["longest_id_bytes"] = longest_id_bytes(arrays["own_names"])
    facts["fingerprint"] = lawful_fingerprint(arrays, links[: facts["lawful_link_count"]], to_links, own)
    facts["lenient_fingerprint"] = lenient_fingerprint(links)
    del to_links

    report("indexing the roads")
    mark_ways_in(links, arrays["turns"])
    lawful, others = np.split(arrays["roads"], [lawful_road_count])
    arrays["boxes"], arrays["leaves"] = pack_tree(arrays["points"], lawful, 0)
    arrays["extra_boxes"], arrays["extra_leaves"] = pack_tree(arrays["points"], others, lawful_road_count)
    return CompiledMap(arrays, facts)


def _roads(source: SourceMap) -> tuple[Roads, Roads | None, dict[int, int]]:
    """Returns the lawful roads, the closed ones, and the new number of each vertex that a restriction leads through."""
    is_closed = np.zeros(len(source.lines.rows), bool) if source.is_closed is None else source.is_closed
    vias = {each.via_vertex for each in source.restrictions if each.via_vertex is not None}
    lawful, vertex_of_via = cut_roads(source.points, ~is_closed, asked_vertices=vias)
    try:
        closed, _ = cut_roads(source.points, is_closed, np.sort(lawful.nodes[lawful.controls & CUTS_NO_OTHER == 0]))
    except NoRoads:
        return lawful, None, vertex_of_via
    return lawful, closed, vertex_of_via


def _lawful_graph(source: SourceMap, roads: Roads, vertex_of_via: dict[int, int]) -> Restricted:
    links = make_links(source.lines, roads)
    ends = link_ends(roads, links)
    ways = roads.lines[links["road"]] if source.restrictions_name_lines else ways_of(source.lines, roads, links)
    landmarks = Landmarks(ways.astype(np.int64, copy=False), ends.to_vertex, vertex_of_via)
    return restrict(source.restrictions, links, lawful_turns(links, ends), landmarks)


def _road_records(roads: Roads, links: np.ndarray) -> np.ndarray:
    """Returns the ROAD records.

    Each names only its first run of links, since wrong-way links and parts come later and are found from the links that
    they belong to.
    """
    records = np.zeros(len(roads.first), ROAD)
    records["first_point"], records["point_count"] = roads.first, roads.last - roads.first + 1
    is_whole = (links["start_m"] == 0) & (links["end_m"] == links["length_m"])
    own = np.flatnonzero(is_whole & (links["broken_rule"] != WRONG_WAY))
    records["link_count"] = np.bincount(links["road"][own])
    records["first_link"] = own[changes(links["road"][own])]
    return records


def _street_names(lines: LineTable, road_lines: np.ndarray) -> dict[str, np.ndarray]:
    texts = [name.encode(errors="replace") for name in lines.names]
    return {
        "street_numbers": lines.rows["name"][road_lines].astype(np.int32),
        "street_bounds": np.cumsum([0, *map(len, texts)]),
        "street_text": np.frombuffer(b"".join(texts), np.uint8),
    }


def _extent(points: np.ndarray) -> list[float]:
    """Returns west, south, east and north. As in GeoJSON, west exceeds east across the antimeridian."""
    lon, lat = points["lon"] / UNITS_PER_DEGREE, points["lat"]
    west, east = lon.min(), lon.max()
    if east - west > 180 and np.ptp(lon % 360) < 180:
        west, east = lon[lon > 0].min(initial=180), lon[lon < 0].max(initial=-180)
    return [float(west), int(lat.min()) / UNITS_PER_DEGREE, float(east), int(lat.max()) / UNITS_PER_DEGREE]
