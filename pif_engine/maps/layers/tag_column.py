"""Reads the OSM tags that ogr2ogr and other converters pack into one column, as hstore or as JSON."""

import json
import re
from contextlib import suppress
from typing import Any

from pif_engine.errors import PifError
from pif_engine.maps.layers.layer_columns import AttributeTable
from pif_engine.maps.source.polylines import plain_text
from pif_engine.maps.source.tags import HIGHWAYS

_QUOTED = r'"((?:[^"\\]|\\.)*+)"'
_PAIR = re.compile(rf"\s*{_QUOTED}\s*(?:=>|:)\s*(?:{_QUOTED}|NULL)\s*,?", re.DOTALL | re.IGNORECASE)
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)
_SHAPEFILE_CELL_BYTES = 250  # A cell ends at 254 bytes, or at the last whole character before that.


def tag_column(table: AttributeTable) -> str | None:
    if column := table.column(None, ("othertags", "alltags")):
        return column
    # Other layers have a column of this name too, so its content decides.
    column = table.column(None, ("tags",))
    keys = {key for feature in table.features for key in _tags(feature.properties.get(column))[0]} if column else set()
    return column if "highway" in keys or ("oneway" in keys and "highway" in table.columns) else None


def unpack_tags(table: AttributeTable, column: str) -> tuple[list[dict[str, str]], list[str]]:
    """Returns each feature's tags, together with those that have columns of their own, and says what was lost."""
    rows, cut_rows = [], []
    for row, feature in enumerate(table.features):
        cell = feature.properties.get(column)
        tags, is_whole = _tags(cell)
        own = {name.lower(): plain_text(each) for name, each in feature.properties.items() if name != column}
        tags |= {key: text.lower() if key in ("highway", "oneway") else text for key, text in own.items() if text}
        if not is_whole and len(plain_text(cell).encode()) < _SHAPEFILE_CELL_BYTES:
            raise PifError(f"feature {row + 1} has {plain_text(cell)[:60]!r} in {column}, which is not hstore or JSON")
        if not is_whole and tags.get("highway") in HIGHWAYS and "oneway" not in tags:
            cut_rows.append(row)
        rows.append(tags)
    if table.column(None, ("highway",)) is None and not any("highway" in tags for tags in rows):
        # The layer was made without that column, so nothing says that a line is not a road.
        rows = [tags | {"highway": "road"} for tags in rows]
    if not cut_rows:
        return rows, []
    return rows, [
        f"{column} is cut short on {len(cut_rows):,} of its roads, first on feature {cut_rows[0] + 1}, so they may "
        "have lost a one-way tag; a shapefile holds 254 bytes a cell, so use the OSM file or a GeoPackage"
    ]


def _tags(cell: Any) -> tuple[dict[str, str], bool]:
    """Returns the pairs in a cell that are whole, and whether they are all of the cell."""
    text = "" if isinstance(cell, dict | list) else plain_text(cell)
    if text.startswith("{"):
        with suppress(ValueError, RecursionError):
            cell = json.loads(text)
    if isinstance(cell, dict | list):  # Parquet's maps are lists of pairs.
        try:
            return {str(key): plain_text(value) for key, value in dict(cell).items()}, True
        except (TypeError, ValueError):
            return {}, False
    tags, place = {}, int(text.startswith("{"))
    while pair := _PAIR.match(text, place):
        tags[_ESCAPE.sub(r"\1", pair[1])], place = _ESCAPE.sub(r"\1", pair[2] or ""), pair.end()
    return tags, place == len(text) and not text.endswith(",")
