"""Decides which coordinates get a tracepoint, and to which matching and leg each belongs."""

from itertools import pairwise

import numpy as np
from msgspec import UNSET

from pif_engine.filter.records import MATCHED
from pif_engine.network.indexing import changes
from pif_engine.network.network import Network
from pif_engine.results.places import FixPlaces
from streams.serve.answers import Tracepoint
from streams.serve.matchings import DEGREE_DECIMALS
from streams.serve.placing import PlacedTrace
from streams.serve.query import MatchQuery
from streams.serve.refusal import Refusal
from streams.serve.segments import road_bearings_deg
from streams.serve.trace import ANY_BEARING_DEG


def runs_of(network: Network, places: FixPlaces, query: MatchQuery) -> list[np.ndarray]:
    """Returns the indices of the fixes of each matching, which needs two or more on one trajectory."""
    kept = _kept_fixes(network, places, query)
    firsts = changes(places.trajectory[kept]).nonzero()[0].tolist()
    return [kept[first:end] for first, end in pairwise([*firsts, len(kept)]) if end - first > 1]


def _kept_fixes(network: Network, places: FixPlaces, query: MatchQuery) -> np.ndarray:
    """Returns the indices of the fixes that are on a route, less those that `bearings` or `tidy` rule out."""
    kept = (places.status == MATCHED).nonzero()[0]
    if query.bearings is not None:
        wanted_deg, range_deg = np.array([each or (0, ANY_BEARING_DEG) for each in query.bearings])[kept].T
        found_deg = road_bearings_deg(network, places.link[kept], places.offset_m[kept])
        kept = kept[abs((found_deg.round() - wanted_deg + 180) % 360 - 180) <= range_deg]
    if query.tidy:
        has_moved = changes(places.trajectory[kept]) | changes(places.link[kept]) | changes(places.offset_m[kept])
        is_needed = np.isin(kept, query.waypoints or [len(places.status) - 1])
        kept = kept[has_moved | is_needed]
    return kept


def chosen_waypoints(waypoints: list[int], runs: list[np.ndarray]) -> np.ndarray:
    """Returns the waypoints in order. As in OSRM, they must all be on one matching."""
    if len(runs) > 1:
        raise Refusal("NoMatch", f"waypoints need one unbroken route, and the trace has {len(runs)} parts")
    if left_out := set(waypoints).difference(runs[0].tolist()):
        raise Refusal("NoMatch", f"coordinate {min(left_out)} is one of the waypoints, and could not be matched")
    return np.unique(waypoints)


def tracepoints_of(
    trace: PlacedTrace, run: np.ndarray, waypoints: np.ndarray, names: list[str], matching: int, has_hints: bool
) -> dict[int, Tracepoint]:
    """Returns the tracepoints of one matching, by the indices of their coordinates."""
    places, fixes = trace.places, run.tolist()
    locations = np.array([places.lon[run], places.lat[run]]).T.round(DEGREE_DECIMALS).tolist()
    distances_m = places.distance_m[run].round(2).tolist()
    # The first fix has no step that leads to it, so the step that leaves it speaks for it.
    deciding_steps = np.maximum(trace.reached_steps[run] - 1, trace.reached_steps[fixes[0]])
    alternative_counts = trace.steps["alternative_count"][deciding_steps].tolist()
    waypoint_indices = {fix: index for index, fix in enumerate(waypoints.tolist())}
    hint = "" if has_hints else UNSET
    return {
        fix: Tracepoint(location, distance_m, name, matching, waypoint_indices.get(fix), alternative_count, hint)
        for fix, location, distance_m, name, alternative_count in zip(
            fixes, locations, distances_m, names, alternative_counts, strict=True
        )
    }
