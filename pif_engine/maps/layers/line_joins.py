"""Finds where lines meet from their coordinates alone."""

import numpy as np
from scipy.spatial import KDTree

from pif_engine.geodesy import to_xyz
from pif_engine.maps.compiler.roads import join_pairs
from pif_engine.network.indexing import changes

SNAP_M = 0.5


def join_vertices(points: np.ndarray) -> None:
    """Joins lines at the points that they share. A loose end is pulled onto a point of another line beside it."""
    xyz = to_xyz(points["lon"], points["lat"])
    _, firsts, vertices = np.unique(xyz.round(3), axis=0, return_index=True, return_inverse=True)
    vertices = vertices.ravel()
    is_first = changes(points["line"])
    loose = np.flatnonzero((is_first | np.roll(is_first, -1)) & (np.bincount(vertices)[vertices] == 1))
    distances_m, nearby = KDTree(xyz).query(xyz[loose], k=4, distance_upper_bound=SNAP_M)
    nearby = np.where(np.isfinite(distances_m), nearby, loose[:, None])
    is_on_another_line = points["line"][nearby] != points["line"][loose, None]
    ends = np.broadcast_to(loose[:, None], nearby.shape)
    groups = join_pairs(len(firsts), vertices[ends[is_on_another_line]], vertices[nearby[is_on_another_line]])
    points["vertex"] = groups[vertices]
    anchors = np.unique(points["vertex"], return_index=True)[1][points["vertex"]]
    points["lon"], points["lat"] = points["lon"][anchors], points["lat"][anchors]
