"""Reads a table of links as a line layer. Its lines are WKT, or it follows GMNS and has its nodes in node.csv."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

from pif_engine.errors import PifError
from pif_engine.io.long_cells import WKT_LINE, Coordinates, long_rows, wkt_parts
from pif_engine.io.text import SAVE_AS_UTF8, text_pieces
from pif_engine.maps.layers.layer_files import Feature, LineLayer

Row = dict[str, str]

_NO_LINE = re.compile(r"(null|none|nan)?$|(SRID=\d+;)?((MULTI)?(POINT|POLYGON)|GEOMETRYCOLLECTION)", re.IGNORECASE)
_GMNS_ENDS = ("from_node_id", "to_node_id")
_MOTOR_USES = ("all", "auto", "car", "sov", "hov", "truck", "bus", "taxi")


def read_link_table(pieces: Iterable[str], path: Path) -> LineLayer:
    rows = _rows(pieces)
    if rows and all(name in rows[0] for name in _GMNS_ENDS):
        return _gmns_layer(rows, path.parent)
    lines = ((name, found) for row in rows for name, cell in row.items() if (found := WKT_LINE.fullmatch(cell)))
    column, found = next(lines, ("", None))
    if found is None:
        raise PifError("it is a table, but none of its columns holds a whole WKT LINESTRING")
    features = []
    for number, row in enumerate(rows, 1):
        parts = _parts(row.pop(column), number)
        features.append(Feature(None, row, parts))
    return LineLayer(features, found[1] and f"EPSG:{found[1]}")


def _rows(pieces: Iterable[str]) -> list[Row]:
    rows, lines = [], long_rows(pieces)
    _, header = next(lines, (0, []))
    for line, cells in lines:
        if any(cells[len(header) :]):
            raise PifError(f"line {line} has {len(cells)} cells, not {len(header)}")
        rows.append(dict(zip(header, cells + [""] * len(header), strict=False)))
    return rows


def _parts(cell: str, number: int) -> list[Coordinates]:
    """Other geometries are passed over, as in any layer."""
    try:
        return [] if _NO_LINE.match(cell) else [part for part in wkt_parts(cell) if len(part) > 1]
    except ValueError as error:
        raise PifError(f"the line of link {number} is not valid WKT") from error


def _beside(folder: Path, name: str) -> list[Row]:
    if not (path := folder / name).exists():
        return []
    try:
        with path.open("rb") as file:
            return _rows(text_pieces(file, None, [], SAVE_AS_UTF8))
    except PifError as error:
        raise PifError(f"{name} beside it: {error}") from error


def _gmns_layer(rows: list[Row], folder: Path) -> LineLayer:
    """Gives the columns of the General Modeling Network Specification the names that other layers use."""
    config = next(iter(_beside(folder, "config.csv")), {})
    shapes = {row.get("geometry_id"): row.get("geometry", "") for row in _beside(folder, "geometry.csv")}
    try:
        places = {row["node_id"]: (float(row["x_coord"]), float(row["y_coord"])) for row in _beside(folder, "node.csv")}
    except (KeyError, ValueError) as error:
        raise PifError(f"each row of node.csv needs a node_id and the numbers x_coord and y_coord ({error})") from error
    features, speed_column = [], "speed_mph" if config.get("speed", "").lower() == "mph" else "speed_kph"
    for number, row in enumerate(rows, 1):
        ends = row[_GMNS_ENDS[0]], row[_GMNS_ENDS[1]]
        wkt = row.get("geometry") or row.get("WKT") or shapes.get(row.get("geometry_id"), "")
        shape = [point for part in _parts(wkt, number) for point in part]
        if ends[0] in places and shape:
            shape = (
                shape[::-1] if math.dist(shape[-1], places[ends[0]]) < math.dist(shape[0], places[ends[0]]) else shape
            )
        elif row.get("dir_flag") == "-1":
            shape.reverse()
        if not shape and not all(node in places for node in ends):
            raise PifError(f"link {number} has no geometry, and no node.csv beside it has both of its nodes")
        start, end = (
            places.get(node) or places.setdefault(node, shape[at]) for node, at in zip(ends, (0, -1), strict=True)
        )
        uses = row.get("allowed_uses", "").lower()
        is_open = not uses or any(use in uses for use in _MOTOR_USES)
        usual = {"oneway": (row.get("directed") or "yes") if is_open else "closed", speed_column: row.get("free_speed")}
        usual["highway"] = row.get("facility_type") or row.get("link_type_name")
        features.append(Feature(None, usual | row, [(start, *shape[1:-1], end)], ends))
    crs = config.get("crs")
    return LineLayer(features, f"EPSG:{crs}" if crs and crs.isdigit() else crs)
