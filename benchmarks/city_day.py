"""The fixes that the speed benchmarks use: those of the San Francisco day that lie on its map."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from pif_engine.files.fix_files import read_fixes
from pif_engine.fixes import FixBatch
from pif_engine.geodesy import to_xyz
from pif_engine.maps.load import load_map
from pif_engine.network.indexing import changes

IN_MAP_M = 200.0  # From a point of a road. Long straight roads have few points.
LONGEST_GAP_S = 600.0


def in_map_traces(data_set: Path) -> FixBatch:
    """Each unbroken run of a cab's fixes is a vehicle of its own, so that no matcher has to bridge an absence."""
    day = read_fixes(data_set / "day.csv.gz").fixes
    day = day.take(np.lexsort((day.values["time"], day.vehicles)))
    day = day.take(changes(day.vehicles) | changes(day.values["time"]))
    road_points = KDTree(to_xyz(*load_map(data_set / "map.osm.pbf").graph.lon_lat.T))
    distances_m, _ = road_points.query(to_xyz(day.values["lon"], day.values["lat"]), distance_upper_bound=IN_MAP_M)
    is_in_map = np.isfinite(distances_m)
    follows_gap = np.diff(day.values["time"], prepend=0) > LONGEST_GAP_S
    traces = np.cumsum(changes(day.vehicles) | changes(is_in_map) | follows_gap).astype(np.int32)
    named = FixBatch([f"trace-{number}" for number in range(traces[-1] + 1)], traces, day.values)
    kept = np.flatnonzero(is_in_map & (np.bincount(traces)[traces] > 1))
    return named.take(kept[np.argsort(day.values["time"][kept], kind="stable")])


def sample(fixes: FixBatch, most_fixes: int | None) -> FixBatch:
    """Whole traces, drawn at random with a fixed seed."""
    order = np.random.default_rng(0).permutation(len(fixes.vehicle_ids))
    fits = np.cumsum(np.bincount(fixes.vehicles)[order]) <= (most_fixes or len(fixes))
    fits[0] = True
    return fixes.take(np.isin(fixes.vehicles, order[fits]))
