"""How much traffic there is around a place. GPS error misplaces a share of it, and so gives false evidence."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from pif_engine.geodesy import to_xyz
from pif_engine.map_check.places import length_of_m, points_along
from pif_engine.network.arrays import lon_lat_of
from pif_engine.network.indexing import changes, ranges, starts_of
from pif_engine.network.network import Network

BIN_M, NEARBY_M = 20.0, 60.0
ONE_FIX_IN_MS = 60_000  # Fixes nearer in time share their error.
# Up to this share of the fixes near a place may seem to support a fault there, even in an urban canyon.
STRAY_SHARE = 0.03


class FixDensity:
    """Counts matched fixes in bins along the roads. A bin's key is `road << 32 | its number on the road`."""

    def __init__(self, network: Network) -> None:
        self._graph, self._bins, self._counts = network.lenient, np.zeros(0, np.int64), np.zeros(0, np.int64)

    def add(self, steps: np.ndarray, pieces: np.ndarray) -> None:
        steps = steps[steps["piece_count"] > 0]
        steps = steps[changes(steps["vehicle"]) | changes(steps["end_ms"] // ONE_FIX_IN_MS)]
        ends = pieces[steps["first_piece"] + steps["piece_count"] - 1]
        links = self._graph.links[ends["link"]]
        offsets_m = np.where(links["is_reversed"], links["length_m"] - ends["end_m"], ends["end_m"])
        bins = links["road"].astype(np.int64) << 32 | (offsets_m.clip(0, links["length_m"]) // BIN_M).astype(int)
        self._bins, places = np.unique(np.append(self._bins, bins), return_inverse=True)
        self._counts = np.bincount(places, np.append(self._counts, np.ones(len(bins)))).astype(np.int64)

    def fixes_near(self, line: np.ndarray) -> int:
        """Returns the number of fixes near a line. Call it after the last `add`."""
        tree, counts = self._places
        count = max(round(length_of_m(line) / (2 * NEARBY_M)), 1)
        centres = to_xyz(*points_along(line, (np.arange(count) + 0.5) / count).T)
        return int(counts[list(set().union(*tree.query_ball_point(centres, NEARBY_M)))].sum())

    @cached_property
    def _places(self) -> tuple[KDTree, np.ndarray]:
        graph, (roads, road_of_bin) = self._graph, np.unique(self._bins >> 32, return_inverse=True)
        counts = graph.roads["point_count"][roads]
        points = graph.points[ranges(graph.roads["first_point"][roads], counts)]
        # Laid end to end with gaps, all the roads can be interpolated in one call.
        road_starts_m = starts_of(np.ceil(points["along_m"][np.cumsum(counts) - 1].astype(float)) + 1)
        wanted_m = road_starts_m[road_of_bin] + BIN_M * (self._bins & 0xFFFFFFFF)
        known_m = np.repeat(road_starts_m, counts) + points["along_m"]
        xyz = [np.interp(wanted_m, known_m, axis) for axis in to_xyz(*lon_lat_of(points).T).T]
        return KDTree(np.column_stack(xyz)), self._counts


def stray_share(line: np.ndarray) -> float:
    """Returns the share of nearby fixes that GPS error may put on the line.

    A smaller error is enough to fake a shorter fault.
    """
    return STRAY_SHARE * NEARBY_M / min(max(length_of_m(line), NEARBY_M / 8), NEARBY_M)
