"""GPX 1.0 and 1.1. Each track is a vehicle."""

from collections.abc import Iterator
from typing import Any

from pif_engine.errors import BadRow
from pif_engine.files.blocks import Block, Record, blocks_of_records
from pif_engine.files.columns.layout import Chosen, Origin
from pif_engine.files.formats.xml_points import best_points
from pif_engine.io.text import Text
from pif_engine.io.xml_elements import Element

GPX = Origin("GPX", "m/s", has_columns=False)
_POINTS = ("trkpt", "rtept", "wpt")
_FIELDS = {"time": "time", "speed": "speed", "course": "heading", "bearing": "heading", "accuracy": "accuracy"}


def gpx_blocks(text: Text, default_id: str, chosen: Chosen) -> Iterator[Block | BadRow]:
    """Yields the track points. A file that has none gives its route points, or else its waypoints."""
    return blocks_of_records(best_points(text, lambda: _Reader(default_id).read, _POINTS), chosen, origin=GPX)


class _Reader:
    def __init__(self, default_id: str) -> None:
        self._default_id = self._vehicle_id = default_id
        self._track_count = 0
        self._fields: dict[str, Any] = {"time": None}

    def read(self, element: Element) -> list[tuple[str, Record]]:
        tag, parents = element.tag, element.parents
        if tag in _POINTS:
            fields, self._fields = self._fields, {"time": None}
            position = {"lat": element.attributes.get("lat"), "lon": element.attributes.get("lon")}
            vehicle_id = self._vehicle_id if parents[-1:] != ("gpx",) else self._default_id
            return [(tag, (element.line, {"vehicle_id": vehicle_id, **position, **fields}))]
        if (
            tag in _FIELDS
            and not self._fields.get(_FIELDS[tag])
            and ("trkpt" in parents or "rtept" in parents or "wpt" in parents)
        ):
            self._fields[_FIELDS[tag]] = element.text
        elif tag == "name" and parents[-1:] in (("trk",), ("rte",)) and element.text:
            self._vehicle_id = element.text
        elif tag in ("trk", "rte"):
            self._track_count += 1
            self._vehicle_id = f"{self._default_id}#{self._track_count + 1}"
        return []
