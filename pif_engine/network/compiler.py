"""Compiles a source map into the arrays of a map file."""

import hashlib
import zlib
from collections.abc import Sequence

import numpy as np
import orjson

from pif_engine.network.arrays import DEAD_END_TURN, POINT, ROAD, U_TURN
from pif_engine.network.box_tree import pack_boxes
from pif_engine.network.indexing import starts_of
from pif_engine.network.links import make_links
from pif_engine.network.map_file import encode_map
from pif_engine.network.restrictions import Restricted, restrict
from pif_engine.network.roads import cut_roads
from pif_engine.network.source import SourceMap
from pif_engine.network.turns import all_turns


def compile_map(source: SourceMap) -> bytes:
    roads = cut_roads(source.points)
    plain = make_links(source.lines, roads)
    restricted = restrict(source.restrictions, roads, plain, all_turns(roads, plain))
    links, turns, plain_of_link, link_of_plain = _with_copies(plain.records, restricted)

    road_records = np.zeros(len(roads.first), ROAD)
    road_records["first_point"], road_records["point_count"] = roads.first, roads.last - roads.first + 1
    road_records["link_count"] = np.bincount(links["road"])
    road_records["first_link"] = starts_of(road_records["link_count"])

    # Copied, because each result of orjson holds on to a buffer of kilobytes.
    quoted_ids = [bytes(memoryview(orjson.dumps(link_id))) for link_id in plain.ids]
    link_id_text, id_bounds = _joined(quoted_ids)
    plain.names["id_start"], plain.names["id_end"] = id_bounds[:-1], id_bounds[1:]
    id_hashes = np.array([zlib.crc32(quoted) for quoted in quoted_ids], np.uint32)
    by_hash = np.argsort(id_hashes, kind="stable")

    names: dict[str, int] = {}
    line_names = np.array([names.setdefault(line.name, len(names)) for line in source.lines], np.int32)
    name_text, name_bounds = _joined([name.encode(errors="replace") for name in names])

    arrays = {
        "points": np.column_stack([roads.xyz, roads.along_m]).view(POINT)[:, 0],
        "lon_lat": np.column_stack([roads.points["lon"], roads.points["lat"]]),
        "roads": road_records,
        "links": links,
        "turns": turns,
        "entries": np.argsort(turns["to_link"], kind="stable"),
        "boxes": pack_boxes(roads.xyz, roads.along_m, road_records),
        "link_names": plain.names[plain_of_link],
        "link_id_text": link_id_text,
        "point_nodes": roads.points["node"],
        "id_hashes": id_hashes[by_hash],
        "links_by_id_hash": link_of_plain[by_hash],
        "road_names": line_names[roads.points["line"][roads.first]],
        "name_bounds": name_bounds,
        "name_text": name_text,
    }
    facts = {
        "fingerprint": _fingerprint(arrays),
        "extent": _extent(arrays["lon_lat"]),
        "restrictions_applied": restricted.applied,
        "restrictions_ignored": len(source.restrictions) - restricted.applied,
    }
    return encode_map(arrays, facts)


def _with_copies(plain: np.ndarray, restricted: Restricted) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Puts each copy beside its road's other links, and gives every link its turns."""
    order = np.argsort(plain["road"][restricted.originals], kind="stable")
    renumbered = np.argsort(order)
    plain_of_link = restricted.originals[order]
    links = plain[plain_of_link]
    links["original"] = renumbered[plain_of_link]
    links["twin"] = np.where(links["twin"] < 0, -1, renumbered[links["twin"]])

    turns = restricted.turns
    turns["from_link"], turns["to_link"] = renumbered[turns["from_link"]], renumbered[turns["to_link"]]
    turns = turns[np.argsort(turns["from_link"], kind="stable")]
    links["turn_count"] = np.bincount(turns["from_link"], minlength=len(links))
    links["entry_count"] = np.bincount(turns["to_link"], minlength=len(links))
    links["first_turn"], links["first_entry"] = starts_of(links["turn_count"]), starts_of(links["entry_count"])
    turns["kind"][(turns["kind"] == U_TURN) & (links["turn_count"][turns["from_link"]] == 1)] = DEAD_END_TURN
    return links, turns, plain_of_link, renumbered[: len(plain)]


def _joined(texts: Sequence[bytes]) -> tuple[np.ndarray, np.ndarray]:
    return np.frombuffer(b"".join(texts), np.uint8), np.cumsum([0, *map(len, texts)])


def _fingerprint(arrays: dict[str, np.ndarray]) -> str:
    """Leaves out what trigonometry produced, whose last bits may differ between the machines of one group."""
    links, turns = arrays["links"], arrays["turns"]
    columns = [np.rint(arrays["lon_lat"] * 1e7), arrays["roads"], arrays["link_id_text"], turns["to_link"]]
    columns += [links[field] for field in links.dtype.names or () if field != "length_m"]
    digest = hashlib.blake2b(digest_size=16)
    for column in columns:
        digest.update(column.tobytes())
    return digest.hexdigest()


def _extent(lon_lat: np.ndarray) -> list[float]:
    """West, south, east and north. As in GeoJSON, west exceeds east across the antimeridian."""
    lon, lat = lon_lat.T
    west, east = lon.min(), lon.max()
    if east - west > 180 and np.ptp(lon % 360) < 180:
        west, east = lon[lon > 0].min(initial=180), lon[lon < 0].max(initial=-180)
    return [float(west), float(lat.min()), float(east), float(lat.max())]
