"""What graphs and line layers have in common: lines that carry their own coordinates, ids and reference system."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pif_engine.errors import PifError, extra_needed
from pif_engine.io.long_cells import Coordinates
from pif_engine.maps.source.source_map import SOURCE_POINT, Line, Traits
from pif_engine.network.arrays import NO_ID
from pif_engine.network.indexing import changes

INSTALL_GIS = extra_needed("gis")

_WGS_84 = re.compile(r".*(epsg:+[\d.]*:?4326|crs:?84)|\+proj=longlat.*wgs84.*|wgs ?84", re.IGNORECASE)
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


class Polyline(NamedTuple):
    line: Line
    coordinates: Coordinates
    ends: tuple[Hashable, Hashable] = (None, None)  # These are the line's end nodes, if it comes from a graph.


def plain_text(value: Any) -> str:
    """Returns a cell as text. Missing values are empty, and 12.0 is 12, as it was before a table made it a float."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(int(value) if float(value).is_integer() else value)
    return "" if value is None else str(value).strip().encode(errors="replace").decode()


def integer_id(text: str) -> int:
    """Returns the text as an integer, or NO_ID if that integer would be written differently."""
    return int(text) if _INTEGER.fullmatch(text) else NO_ID


def feature_polyline(row: int, link_id: str, traits: Traits, name: str, coordinates: Coordinates) -> Polyline:
    """Returns a feature's line.

    If it is open only against its drawn direction, it is turned round, so that its link has the plain id.
    """
    if not link_id:
        raise PifError(f"feature {row + 1} has no id in the column that --map-id-column names")
    if traits.forward is None:
        traits, coordinates = traits._replace(forward=traits.backward, backward=None), coordinates[::-1]
    return Polyline(Line(integer_id(link_id), traits, name, (link_id, f"{link_id}:reverse")), coordinates)


def join_opposites(polylines: Iterable[Polyline]) -> list[Polyline]:
    """Makes one two-way line of two one-way lines that retrace each other, so that they become twins."""
    joined: list[Polyline] = []
    waiting: dict[Hashable, list[int]] = defaultdict(list)
    for polyline in polylines:
        line, coordinates, ends = polyline
        if line.traits.backward is None:
            if opposites := waiting.get((coordinates[::-1], ends[::-1])):
                place = opposites.pop(0)
                joined[place] = joined[place]._replace(line=_two_way(joined[place].line, line))
                continue
            waiting[coordinates, ends].append(len(joined))
        joined.append(polyline)
    return joined


def source_points(polylines: Sequence[Polyline], crs: Any) -> np.ndarray:
    """Returns the lines' points in longitude and latitude.

    Each is a vertex of its own, until the caller says which ones meet.
    """
    lon, lat = _checked_lon_lat([polyline.coordinates for polyline in polylines], crs)
    points = np.zeros(len(lon), SOURCE_POINT)
    points["line"] = np.repeat(np.arange(len(polylines)), [len(polyline.coordinates) for polyline in polylines])
    points["vertex"], points["node"] = np.arange(len(lon)), NO_ID
    points["lon"], points["lat"] = lon, lat
    return points


def join_at_nodes(
    points: np.ndarray, polylines: Sequence[Polyline], controls: Mapping[Hashable, int]
) -> dict[Hashable, int]:
    """Joins lines where their `ends` name the same node. `controls` has every node. Returns the vertex of each."""
    vertices = {node: len(points) + number for number, node in enumerate(controls)}
    node_ids, bits = (
        np.array([integer_id(plain_text(node)) for node in controls], np.int64),
        np.array([*controls.values()]),
    )
    is_first = changes(points["line"])
    for end, rows in enumerate((is_first, np.roll(is_first, -1))):
        points["vertex"][rows] = [vertices[polyline.ends[end]] for polyline in polylines]
        nodes = points["vertex"][rows] - len(points)
        points["node"][rows], points["controls"][rows] = node_ids[nodes], bits[nodes]
    return vertices


def in_lon_lat(lines: Sequence[Coordinates], crs: Any) -> list[Coordinates]:
    lon, lat = _checked_lon_lat(lines, crs)
    places = zip(lon.tolist(), lat.tolist(), strict=True)
    return [tuple(islice(places, len(line))) for line in lines]


def _checked_lon_lat(lines: Sequence[Coordinates], crs: Any) -> tuple[np.ndarray, np.ndarray]:
    x, y = np.array([xy for line in lines for xy in line], float).reshape(-1, 2).T
    lon, lat = lon_lat_from(x, y, crs)
    is_in_degrees = (np.abs(lon) <= 180) & (np.abs(lat) <= 90)
    if not is_in_degrees.all():
        bad_x, bad_y = x[~is_in_degrees][0], y[~is_in_degrees][0]
        if not np.isfinite([bad_x, bad_y]).all():
            raise PifError(f"a line has the point ({bad_x}, {bad_y}), which is not a pair of numbers")
        is_swapped = abs(bad_x) <= 90 and abs(bad_y) <= 180
        cause = "they look swapped" if is_swapped else "if it is projected, it must state its reference system"
        raise PifError(f"({bad_x}, {bad_y}) is not a longitude and a latitude: {cause}")
    return lon, lat


def _two_way(forward: Line, backward: Line) -> Line:
    assert forward.link_ids and backward.link_ids
    return forward._replace(
        traits=forward.traits._replace(backward=backward.traits.forward),
        link_ids=(forward.link_ids[0], backward.link_ids[0]),
        backward_way=backward.way,
    )


def lon_lat_from(x: np.ndarray, y: np.ndarray, crs: Any) -> tuple[np.ndarray, np.ndarray]:
    if not crs or _WGS_84.fullmatch(str(crs)):
        return x, y
    name = str(crs)[:60]
    try:
        import pyproj
    except ImportError as error:
        raise PifError(f"its reference system is {name}: convert it to EPSG:4326, or {INSTALL_GIS}") from error
    try:
        return pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)
    except pyproj.exceptions.ProjError as error:
        raise PifError(f"its reference system, {name}, cannot be converted to EPSG:4326") from error
