"""A compiled road network."""

import mmap
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pif_engine.geodesy import EQUATORIAL_RADIUS_M, to_xyz
from pif_engine.network.arrays import Graph, RoadTree, lon_lat_of
from pif_engine.network.indexing import ranges, starts_of
from pif_engine.network.map_file import UnreadableMapFile, checksum, decode_map
from pif_engine.network.names import LinkNames, link_names
from pif_engine.network.road_tree import leaves_in
from pif_engine.network.turns import turns_from

_BOX_SAMPLES = 9


class Extent(NamedTuple):
    """An extent is in degrees. West exceeds east where the map crosses the antimeridian."""

    west: float
    south: float
    east: float
    north: float


class LawfulGraph(NamedTuple):
    """A copy of what the profile may drive, in plain arrays. It is for work that covers the whole map anyway."""

    points: np.ndarray  # POINT
    lon_lat: np.ndarray  # This has a row of degrees for each point.
    roads: np.ndarray  # ROAD
    links: np.ndarray  # LINK
    turns: np.ndarray  # TURN_ROW
    link_names: np.ndarray  # This has a ROAD_NAME for each link.


class IdIndex(NamedTuple):
    """The arrays by which a kernel finds the link that has an id. names.py makes them."""

    roads_by_way: np.ndarray
    own_id_hashes: np.ndarray
    links_by_id_hash: np.ndarray


class Network:
    """A compiled road map, which `load_map` makes.

    It is read-only, so threads may share it, and processes that load the same map share its pages. Opening one reads
    nothing but its header.

    `lenient` has the map's own arrays. The links below `lawful_link_count` are those that the profile may drive.
    """

    def __init__(self, compiled: Path | bytes) -> None:
        self._compiled = compiled
        arrays, facts = decode_map(mapped_file(compiled) if isinstance(compiled, Path) else compiled)
        self._arrays = arrays
        fields: dict[str, Any] = {name: arrays.get(name) for name in Graph._fields}
        for prefix in ("", "extra_"):
            fields[f"{prefix}tree"] = RoadTree(arrays[f"{prefix}boxes"], arrays[f"{prefix}leaves"])
        self.lenient = Graph(**fields)
        self._names = LinkNames(self.lenient, arrays)
        self.lawful_link_count: int = facts["lawful_link_count"]
        self.fingerprint = bytes.fromhex(facts["fingerprint"])
        self.lenient_fingerprint = bytes.fromhex(facts["lenient_fingerprint"])
        self.longest_id_bytes: int = facts["longest_id_bytes"]
        self.checksum: str = facts["checksum"]
        self.profile: str | None = facts["profile"]
        self.extent = Extent(*facts["extent"])
        self.restrictions_applied: int = facts["restrictions_applied"]
        self.restrictions_ignored: int = facts["restrictions_ignored"]
        self.losses: list[str] = facts.get("losses", [])

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self._compiled,)

    def __repr__(self) -> str:
        originals = self.lenient.links["original"][: self.lawful_link_count]
        return f"<Network of {np.count_nonzero(originals == np.arange(len(originals))):,} links>"

    @cached_property
    def graph(self) -> LawfulGraph:
        lenient, numbers = self.lenient, np.arange(self.lawful_link_count)
        links = lenient.links[numbers]
        links["first_turn"], links["extra_turn_count"] = starts_of(links["turn_count"].astype(np.int64)), 0
        roads = lenient.roads[: links["road"][-1] + 1]
        points = lenient.points[: roads["first_point"][-1] + roads["point_count"][-1]]
        turns = turns_from(lenient, numbers, is_lenient=False)
        return LawfulGraph(points, lon_lat_of(points), roads, links, turns, link_names(lenient, numbers))

    @property
    def size_bytes(self) -> int:
        return sum(array.nbytes for array in self._arrays.values())

    def verify(self) -> None:
        """Reads the whole map, and raises PifError if it has changed since it was compiled."""
        if checksum(self._arrays) != self.checksum:
            raise UnreadableMapFile("the compiled map is damaged (its checksum is wrong)")

    def link_id(self, link: int) -> str:
        """Returns a link's id. A copy has the id of its original."""
        return self._names.link_id(link)

    def link_index(self, link_id: str) -> int:
        """Returns the number of the original link with this id. Raises KeyError if there is none."""
        return self._names.link_index(link_id)

    def link_name(self, link: int) -> tuple[int, int, int]:
        """Returns the ids of a link's way, first node and last node. Each is NO_ID if the source has none."""
        return self._names.name(link)

    def link_nodes(self, link: int) -> np.ndarray:
        """Returns the node id of each of the link's points, in travel order. A point that has none gets NO_ID."""
        return self._names.nodes(link)

    @property
    def inner_nodes(self) -> np.ndarray:
        """The node ids of the points between each road's two ends, road after road, for kernels to read."""
        return self._arrays["inner_nodes"]

    @property
    def id_index(self) -> IdIndex:
        return IdIndex(*(self._arrays[name] for name in IdIndex._fields))

    def link_points(self, link: int) -> np.ndarray:
        """Returns the numbers of the link's points, in travel order."""
        record = self.lenient.links[link]
        road = self.lenient.roads[record["road"]]
        points = np.arange(road["first_point"], road["first_point"] + road["point_count"])
        return points[::-1] if record["is_reversed"] else points

    def link_lon_lat(self, link: int) -> np.ndarray:
        """Returns the longitude and latitude of each of the link's points, in travel order."""
        return lon_lat_of(self.lenient.points[self.link_points(link)])

    def link_stretch(self, link: int, start_m: float, end_m: float) -> list[list[float]]:
        """Returns the points of a link between two offsets, with both ends."""
        lon_lat, along_m = self.link_lon_lat(link), self.lenient.points["along_m"][self.link_points(link)]
        along_m = np.abs(along_m.astype(float) - along_m[0])
        wanted_m = [start_m, *along_m[(along_m > start_m) & (along_m < end_m)], end_m]
        lon = (np.interp(wanted_m, along_m, np.unwrap(lon_lat[:, 0], period=360)) + 180) % 360 - 180
        return np.column_stack([lon, np.interp(wanted_m, along_m, lon_lat[:, 1])]).round(7).tolist()

    def road_name(self, road: int) -> str:
        """Returns a road's name, or else its route number, or else the empty string."""
        name = self._arrays["street_numbers"][road]
        start, end = self._arrays["street_bounds"][name : name + 2]
        return self._arrays["street_text"][start:end].tobytes().decode()

    def roads_near(self, xyz: np.ndarray, radius_m: float) -> np.ndarray:
        """Returns the mapped roads that pass within the radius of any of these places, and some a little further."""
        return np.unique(self._leaves_in(xyz - radius_m, xyz + radius_m)["road"])

    def roads_in_box(self, west: float, south: float, east: float, north: float) -> np.ndarray:
        """Returns the mapped roads that have a stretch whose bounds meet this box, in which west is less than east."""
        xyz = to_xyz(*np.meshgrid(np.linspace(west, east, _BOX_SAMPLES), np.linspace(south, north, _BOX_SAMPLES)))
        # The earth bulges by at most this much between the samples.
        bulge_m = 1 + EQUATORIAL_RADIUS_M * np.radians(max(east - west, north - south) / (_BOX_SAMPLES - 1)) ** 2 / 4
        leaves = self._leaves_in(xyz.min(axis=(0, 1))[None] - bulge_m, xyz.max(axis=(0, 1))[None] + bulge_m)
        counts = leaves["segment_count"].astype(np.int64) + 1
        lon_lat = lon_lat_of(self.lenient.points[ranges(leaves["first_point"], counts)])
        low, high = (each.reduceat(lon_lat, starts_of(counts)) for each in (np.minimum, np.maximum))
        return np.unique(leaves["road"][((low <= (east, north)) & (high >= (west, south))).all(axis=1)])

    def _leaves_in(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        graph = self.lenient
        leaves = np.concatenate([leaves_in(tree, low, high) for tree in (graph.tree, graph.extra_tree)])
        return leaves[leaves["road"] < len(graph.road_names)]


def mapped_file(path: Path) -> mmap.mmap | bytes:
    """Returns a file's bytes, which are read only when they are used, and are shared with other processes."""
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if file.peek(1) else b""
