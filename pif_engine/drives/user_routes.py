"""Users' routes: GeoJSON lines, laid on the map by the filter."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pif_engine.drives.moves import MOVE_PIECE, moves_of
from pif_engine.errors import PifError
from pif_engine.fixes.batch import FIX, FixBatch
from pif_engine.geodesy import to_xyz
from pif_engine.model.files import load_model
from pif_engine.network.network import Network
from pif_engine.results.outputs import NOT_AN_END
from pif_engine.tracking.matcher import Matcher

SPACING_M, NOMINAL_MPS = 60.0, 7.0  # A line is matched as the fixes of a slow vehicle that follows it.
LONGEST_M = 5e6
LENGTH_SLACK, LENGTH_SLACK_M = 0.25, 50.0
MIN_MATCHED_SHARE = 0.95


class UserRoute(NamedTuple):
    """A user's line, laid on the map. If it has no pieces, `problem` says why."""

    pieces: np.ndarray
    length_m: float
    problem: str = ""
    breaks_rule: bool = False


def no_route(problem: str) -> UserRoute:
    return UserRoute(np.zeros(0, MOVE_PIECE), 0.0, problem)


def features_of(document: Any) -> Sequence[Any]:
    kind = document.get("type") if isinstance(document, Mapping) else None
    features = (
        [document] if kind == "Feature" else document.get("features") if kind == "FeatureCollection" else document
    )
    if not isinstance(features, list | tuple):
        raise PifError("the routes must be a GeoJSON FeatureCollection, a Feature, or a list of Features")
    return features


def properties_of(feature: Mapping[str, Any]) -> Mapping[str, Any]:
    return feature["properties"] if isinstance(feature.get("properties"), Mapping) else {}


def name_of(feature: Mapping[str, Any], *properties: str) -> str | None:
    """Returns the first of the usual id properties that the feature has, or else the feature's own id."""
    names = (*map(properties_of(feature).get, properties), feature.get("id"))
    return next((str(each) for each in names if each not in (None, "")), None)


def line_of(feature: Any) -> np.ndarray:
    """Returns the feature's line. Raises PifError, with the reason, if it has no usable one."""
    geometry = feature.get("geometry") if isinstance(feature, Mapping) else None
    kind, points = (
        (geometry.get("type"), geometry.get("coordinates")) if isinstance(geometry, Mapping) else (None, None)
    )
    if kind not in ("LineString", "MultiLineString"):
        raise PifError("its geometry is not a LineString")
    try:
        line = np.concatenate(
            [np.array(part, float)[:, :2] for part in ([points] if kind == "LineString" else points or [])]
        )
    except (TypeError, ValueError, IndexError, OverflowError):
        raise PifError("its coordinates are not a list of positions") from None
    if line.shape[0] < 2 or line.shape[1] < 2 or not (abs(line) <= (180, 90)).all():
        raise PifError("it needs two or more positions, as longitude and latitude in degrees")
    return line


class RouteFinder:
    def __init__(self, network: Network) -> None:
        self._links, self._matcher = (
            network.lenient.links,
            Matcher(network, load_model(), "viterbi", probabilities=False),
        )

    def routes(self, lines: Sequence[np.ndarray]) -> list[UserRoute]:
        samples = [_sampled(line) for line in lines]
        counts = np.array([len(fixes) for fixes, _ in samples], int)
        vehicles = np.repeat(np.arange(len(lines), dtype=np.int32), counts)
        values = np.concatenate([np.zeros(0, FIX), *(fixes for fixes, _ in samples)])
        estimates = self._matcher.match(FixBatch([str(each) for each in range(len(lines))], vehicles, values))
        steps = estimates.rows.steps
        parts = moves_of(self._links, steps[steps["piece_count"] > 0], estimates.rows.pieces).pieces
        metres = abs(estimates.rows.pieces["end_m"] - estimates.rows.pieces["start_m"])
        owners = np.repeat(steps["vehicle"], steps["piece_count"])
        bounds, lengths_m = owners.searchsorted(np.arange(len(lines) + 1)), np.bincount(owners, metres, len(lines))
        trajectories = np.bincount(steps["vehicle"], steps["reason"] != NOT_AN_END, len(lines))
        # Points are counted by the steps, since a live status may call a point an outlier that the route later goes
        # through.
        matched = 1 + np.bincount(steps["vehicle"], steps["piece_count"] > 0, len(lines))
        broken_rules = np.bincount(owners, ~parts["is_lawful"], len(lines))

        def route(i: int) -> UserRoute:
            line_m = samples[i][1]
            if not 1 <= line_m <= LONGEST_M:
                return no_route(f"its length is not between 1 m and {LONGEST_M / 1000:,.0f} km")
            is_whole = trajectories[i] == 1 and matched[i] >= MIN_MATCHED_SHARE * counts[i] and lengths_m[i] > 0
            if not is_whole or abs(lengths_m[i] - line_m) > LENGTH_SLACK * line_m + LENGTH_SLACK_M:
                return no_route("it is not on the map, or not all of it is")
            return UserRoute(parts[bounds[i] : bounds[i + 1]], float(lengths_m[i]), breaks_rule=bool(broken_rules[i]))

        return [route(i) for i in range(len(lines))]


def _sampled(line: np.ndarray) -> tuple[np.ndarray, float]:
    xyz = to_xyz(*line.T)
    along_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(xyz, axis=0), axis=1)))
    length_m = float(along_m[-1])
    at_m = np.linspace(0, length_m, int(length_m // SPACING_M) + 2 if 1 <= length_m <= LONGEST_M else 0)
    fixes = np.full(len(at_m), np.nan, FIX)
    fixes["time"], fixes["lat"] = at_m / NOMINAL_MPS, np.interp(at_m, along_m, line[:, 1])
    fixes["lon"] = (np.interp(at_m, along_m, np.unwrap(line[:, 0], period=360)) + 180) % 360 - 180
    return fixes, length_m
