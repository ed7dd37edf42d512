"""Truth from routes that the user supplies: GeoJSON lines, each with a `vehicle_id`, in the order driven."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from scipy.spatial import KDTree

from pif_engine.errors import PifError
from pif_engine.fixes import FIX, FixBatch
from pif_engine.geodesy import to_xyz
from pif_engine.learning.reference import Reference, reference_by_matching
from pif_engine.learning.traces import regrouped
from pif_engine.model.parameters import Model
from pif_engine.network.indexing import changes
from pif_engine.network.network import Network

SPACING_M = 10.0
MAX_AWAY_M = 100.0
_NEIGHBOURS = 40
_SPREAD_M = 15.0
_TRACING = Model(
    sigma_m=2.0, tail_dof=4.0, weights={"length_m": -0.05, "u_turns": -3.0}, radius_m=20.0, allow_u_turns=True, beam=8.0
)
"""This model matches a line that is already on the roads."""

Routes = dict[str, list[np.ndarray]]


def read_routes(path: str | os.PathLike[str]) -> Routes:
    try:
        document = orjson.loads(Path(path).read_bytes().removeprefix(b"\xef\xbb\xbf"))
    except OSError as error:
        raise PifError(f"cannot read the routes in {path}: {error.strerror}") from error
    except orjson.JSONDecodeError as error:
        raise PifError(f"{path} is not GeoJSON in UTF-8: {error}") from None
    features = document.get("features", [document]) if isinstance(document, dict) else None
    if not isinstance(features, list):
        raise PifError(f"{path} is not a GeoJSON FeatureCollection")
    routes: Routes = {}
    for number, feature in enumerate(features, 1):
        try:
            vehicle_id, lines = _read_feature(feature)
        except (AttributeError, KeyError, TypeError, ValueError):
            raise PifError(
                f"{path}: feature {number} must be a LineString or MultiLineString in degrees, with a vehicle_id"
            ) from None
        routes.setdefault(vehicle_id, []).extend(lines)
    return routes


def _read_feature(feature: Any) -> tuple[str, list[np.ndarray]]:
    geometry, vehicle_id = feature["geometry"], feature["properties"]["vehicle_id"]
    parts = {"LineString": [geometry["coordinates"]], "MultiLineString": geometry["coordinates"]}[geometry["type"]]
    lines = [np.array([(lon, lat) for lon, lat, *_ in part], float) for part in parts]
    if not isinstance(vehicle_id, str | int) or not all(len(a) > 1 and (np.abs(a) <= (180, 90)).all() for a in lines):
        raise ValueError
    return str(vehicle_id), lines


def reference_from_routes(network: Network, fixes: FixBatch, routes: Routes) -> Reference:
    """Returns the truth that the routes give.

    Fixes with no route, or further than MAX_AWAY_M from theirs, are left out.
    """
    lines = [(v, _traced(line)) for v, name in enumerate(fixes.vehicle_ids) for line in routes.get(name, ())]
    if not lines:
        raise PifError(f"no route has the vehicle_id of any fix, such as {fixes.vehicle_ids[0]!r}")
    owners = np.concatenate([np.full(len(line), vehicle) for vehicle, line in lines])
    points = np.concatenate([line for _, line in lines])
    traced = reference_by_matching(network, regrouped(points, points["time"] == 0), _TRACING)
    owners, runs = owners[traced.sources], traced.fixes.vehicles
    route_xyz, fix_xyz = (to_xyz(each.values["lon"], each.values["lat"]) for each in (traced.fixes, fixes))

    places = np.full(len(fixes), np.nan)  # A place is an index into the traced points, with a fraction.
    for vehicle in np.unique(owners).tolist():
        on_route, own = (slice(*each.searchsorted([vehicle, vehicle + 1])) for each in (owners, fixes.vehicles))
        places[own] = on_route.start + _align(route_xyz[on_route], fix_xyz[own])
    rows = np.flatnonzero(~np.isnan(places))
    if len(rows) == 0:
        raise PifError(f"no fix is within {MAX_AWAY_M:.0f} m of its vehicle's route")
    places = np.maximum.accumulate(places[rows])
    before, after = np.floor(places).astype(int), np.ceil(places).astype(int)
    along_m = np.interp(np.where(runs[before] == runs[after], places, before), np.arange(len(runs)), traced.along_m)
    return Reference(regrouped(fixes.values[rows], changes(runs[before])), rows, along_m, traced.pieces)


def _traced(lon_lat: np.ndarray) -> np.ndarray:
    """Returns the fixes of a perfect receiver that follows a line."""
    along_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(to_xyz(*lon_lat.T), axis=0), axis=1)))
    at_m = np.linspace(0, along_m[-1], math.ceil(along_m[-1] / SPACING_M) + 1)
    points = np.full(len(at_m), np.nan, FIX)
    points["time"], points["lat"] = np.arange(len(at_m)), np.interp(at_m, along_m, lon_lat[:, 1])
    points["lon"] = (np.interp(at_m, along_m, np.unwrap(lon_lat[:, 0], period=360)) + 180) % 360 - 180
    return points


def _align(route_xyz: np.ndarray, fix_xyz: np.ndarray) -> np.ndarray:
    """Returns each fix's place among the route's points, or NaN.

    Where the route passes twice, the fixes' order decides.
    """
    distances_m, near = KDTree(route_xyz).query(fix_xyz, _NEIGHBOURS, distance_upper_bound=MAX_AWAY_M)
    order = np.argsort(near, axis=1)
    distances_m, near = np.take_along_axis(distances_m, order, 1), np.take_along_axis(near, order, 1)
    is_pass, is_apart = np.isfinite(distances_m), np.diff(near) != 1
    is_pass[:, 1:] &= is_apart | (distances_m[:, 1:] <= distances_m[:, :-1])
    is_pass[:, :-1] &= is_apart | (distances_m[:, :-1] <= distances_m[:, 1:])
    owners, points = np.nonzero(is_pass)[0], near[is_pass]
    places = np.full(len(fix_xyz), np.nan)
    if len(owners):
        chosen = _cheapest_passes(owners, points, np.log1p((distances_m[is_pass] / _SPREAD_M) ** 2), fix_xyz)
        owners, points = owners[chosen], points[chosen]
        ahead = route_xyz[np.minimum(points + 1, len(route_xyz) - 1)] - route_xyz[np.maximum(points - 1, 0)]
        shares = 2 * ((fix_xyz[owners] - route_xyz[points]) * ahead).sum(1) / np.maximum((ahead**2).sum(1), 1.0)
        places[owners] = np.clip(points + np.clip(shares, -0.5, 0.5), 0, len(route_xyz) - 1)
    return places


def _cheapest_passes(owners: np.ndarray, points: np.ndarray, costs: np.ndarray, fix_xyz: np.ndarray) -> list[int]:
    """Chooses, by Viterbi, which passing of the route each fix belongs to.

    The route should advance as far as the fixes do, and not go back.
    """
    bounds = np.append(np.flatnonzero(changes(owners)), len(owners)).tolist()
    hops_m = np.linalg.norm(np.diff(fix_xyz[owners[bounds[:-1]]], axis=0), axis=1).tolist()
    at_m, totals, came_from = (SPACING_M * points).tolist(), costs.tolist(), [-1] * len(owners)

    def step_cost(run_m: float, hop_m: float) -> float:
        return math.log1p(abs(run_m - hop_m) / _SPREAD_M) + max(-run_m - _SPREAD_M, 0.0) / _SPREAD_M

    for before, first, end, hop_m in zip(bounds, bounds[1:], bounds[2:], hops_m, strict=False):
        for j in range(first, end):
            cost, came_from[j] = min((totals[i] + step_cost(at_m[j] - at_m[i], hop_m), i) for i in range(before, first))
            totals[j] += cost
    chosen = [min(range(bounds[-2], bounds[-1]), key=totals.__getitem__)]
    while came_from[chosen[-1]] >= 0:
        chosen.append(came_from[chosen[-1]])
    return chosen[::-1]
