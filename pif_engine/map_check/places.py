"""The junctions of a map, and flat metres around a place."""

from collections.abc import Sequence

import numpy as np

from pif_engine.geodesy import EQUATORIAL_RADIUS_M, to_xyz
from pif_engine.network.arrays import NO_ID, end_points
from pif_engine.network.names import link_names
from pif_engine.network.network import Network

_M_PER_DEGREE = np.radians(EQUATORIAL_RADIUS_M)


def junctions_of(network: Network, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns a key for the place at which each link starts, and one for that at which it ends."""
    graph = network.lenient
    start, end = (graph.points[each] for each in end_points(graph.roads, graph.links[links]))
    return (start["lon"].astype(np.int64) << 32) + start["lat"], (end["lon"].astype(np.int64) << 32) + end["lat"]


def flat_m(lon_lat: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Returns the metres east and north of an origin that is near."""
    degrees = (lon_lat - origin + 180) % 360 - 180
    return degrees * _M_PER_DEGREE * [np.cos(np.radians(origin[1])), 1]


def from_flat_m(metres: np.ndarray, origin: np.ndarray) -> np.ndarray:
    degrees = origin + metres / _M_PER_DEGREE / [np.cos(np.radians(origin[1])), 1]
    return (degrees + 180) % 360 - 180


def length_of_m(line: np.ndarray) -> float:
    return float(np.linalg.norm(np.diff(flat_m(line, line[0]), axis=0), axis=1).sum())


def points_along(line: np.ndarray, shares: np.ndarray) -> np.ndarray:
    line_m = flat_m(line, line[0])
    along_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(line_m, axis=0), axis=1)))
    return from_flat_m(np.column_stack([np.interp(along_m[-1] * shares, along_m, axis) for axis in line_m.T]), line[0])


def box_around(lon_lat: np.ndarray, margin_m: float) -> tuple[float, ...]:
    """Returns a box around the points in earth-centred metres, so that an R-tree works anywhere on the globe."""
    xyz = to_xyz(*np.reshape(lon_lat, (-1, 2)).T)
    return (*(xyz.min(axis=0) - margin_m), *(xyz.max(axis=0) + margin_m))


def line_of(network: Network, links: Sequence[int]) -> np.ndarray:
    return np.concatenate([network.link_lon_lat(link)[min(number, 1) :] for number, link in enumerate(links)])


def ids_of(network: Network, links: Sequence[int], *fields: str) -> list[int]:
    """Returns the OSM ids in these fields of the links' names, in order and each once."""
    ids = [int(name[field]) for name in link_names(network.lenient, np.array(links)) for field in fields]
    return [each for each in dict.fromkeys(ids) if each != NO_ID]


def street(network: Network, link: int) -> str:
    """Returns what a mapper would call a link."""
    name, ways = network.road_name(network.lenient.links["road"][link]), ids_of(network, [link], "way")
    label = f"way {ways[0]}" if ways else f"link {network.link_id(link)}"
    return f"{name} ({label})" if name else label


def bearing_word(line: np.ndarray) -> str:
    east, north = flat_m(line[-1], line[0])
    words = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
    return words[round(np.degrees(np.arctan2(east, north)) / 45) % 8]
