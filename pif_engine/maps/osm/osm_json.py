"""Reads the JSON of Overpass and of OpenStreetMap's API."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import Any

from pif_engine.errors import PifError
from pif_engine.io.json_documents import Record
from pif_engine.maps.osm.elements import OsmElement, OsmElements, Place, check_remark
from pif_engine.maps.source.polylines import plain_text
from pif_engine.maps.source.profiles import Profile
from pif_engine.maps.source.source_map import SourceMap


def read_osm_json(records: Iterable[Record], profile: Profile) -> SourceMap:
    elements = OsmElements()
    for number, (name, item) in enumerate(records, start=1):
        try:
            if not name:
                check_remark(str(item.get("remark", "")))
            elif "error" in item:
                check_remark(f"error: {item['error']}")
            elif item["type"] in ("node", "way", "relation"):
                _add(item, elements)
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
            raise PifError(f"element {number} is not a valid OSM node, way or relation") from error
    return elements.source_map(profile)


def _add(item: dict[str, Any], elements: OsmElements) -> None:
    tags = {key: plain_text(value) for key, value in (item.get("tags") or {}).items()}
    is_deleted = item.get("visible") in (False, "false") or item.get("action") == "delete"
    element = OsmElement(int(item["id"]), int(item.get("version") or 0), is_deleted, tags, [])
    if item["type"] == "node":
        elements.add_node(element, _place(item))
    elif item["type"] == "way":
        nodes, points = item.get("nodes") or [], item.get("geometry") or []
        if nodes and points and len(nodes) != len(points):
            raise PifError(f"way {element.id} has {len(nodes)} nodes, but {len(points)} points in its geometry")
        for node, point in zip_longest(nodes, points):
            element.members.append(elements.way_node(None if node is None else int(node), _place(point)))
        elements.add_way(element)
    else:
        members = [(each.get("role", ""), each["type"][:1], int(each["ref"])) for each in item.get("members") or []]
        elements.add_relation(element._replace(members=members))


def _place(point: dict[str, Any] | None) -> Place | None:
    return (float(point["lon"]), float(point["lat"])) if point and "lat" in point else None
