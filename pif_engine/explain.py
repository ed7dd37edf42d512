"""A vehicle's lattice as GeoJSON: every candidate state and path, and what made each as likely as it is."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pif_engine.crf.inference import Inference, infer
from pif_engine.errors import PifError
from pif_engine.filter.records import OFF_MAP
from pif_engine.fixes import FixBatch
from pif_engine.fixes.values import shown
from pif_engine.learning.path_features import path_features
from pif_engine.learning.trellis import Trellis
from pif_engine.model.parameters import Model
from pif_engine.network.network import Network
from pif_engine.results.outputs import OUTCOME_NAMES
from pif_engine.tracking.lattices import Lattice, lattices_of
from pif_engine.tracking.matcher import Matcher

Feature = dict[str, Any]
_ROUNDING = 2e-3  # Log weights are summed in 32 bits.


def explain(network: Network, model: Model, fixes: FixBatch, vehicle_id: str, lag: int | None) -> list[Feature]:
    """Returns a vehicle's lattice as GeoJSON.

    Probabilities look `lag` fixes ahead, or at the whole trajectory if `lag` is None.
    """
    if vehicle_id not in fixes.vehicle_ids:
        some = ", ".join(map(shown, sorted(fixes.vehicle_ids)[:5]))
        raise PifError(f"no fix has the vehicle id {shown(vehicle_id)}; the ids include {some}")
    own = fixes.take(np.flatnonzero(fixes.vehicles == fixes.vehicle_ids.index(vehicle_id)))
    matcher = Matcher(network, model, "viterbi", keep_lattices=True)
    estimates = matcher.match(own)
    features = [
        _feature("Point", [lon, lat], kind="fix", time=time, status=OUTCOME_NAMES[outcome])
        for (time, lat, lon, *_), outcome in zip(own.values.tolist(), estimates.outcomes.tolist(), strict=True)
    ]
    for lattice in lattices_of(estimates):
        inference = infer(lattice.layers, lattice.states, lattice.paths, lag)
        features += _states(network, lattice, inference)
        features += _paths(matcher, lattice, inference)
    for feature in features:
        feature["properties"]["vehicle_id"] = vehicle_id
    return features


def _states(network: Network, lattice: Lattice, inference: Inference) -> Iterator[Feature]:
    best_paths = lattice.paths[inference.viterbi_paths]
    best = [*best_paths["source"][:1], *best_paths["target"]] or [lattice.states["best"].argmax()]
    for layer, best_state in zip(lattice.layers, best, strict=True):
        for number in range(layer["state_count"]):
            index = layer["first_state"] + number
            state = lattice.states[index]
            link = _link_id(network, state["link"])
            yield _feature(
                "Point",
                _place(network, layer, state),
                kind="state",
                time=int(layer["time_ms"]) / 1000,
                state=number,
                hypothesis=_hypothesis(layer, state, link),
                link=link,
                offset=link and round(float(state["offset_m"]), 2),
                distance=round(math.hypot(state["east_m"], state["north_m"]), 2),
                sigma=round(float(layer["sigma_m"]), 2),
                log_weight=_rounded(state["log_weight"]),
                probability=_rounded(inference.state_probabilities[index]),
                is_best=bool(number == best_state),
            )


def _paths(matcher: Matcher, lattice: Lattice, inference: Inference) -> Iterator[Feature]:
    network, weights = matcher.network, matcher.model.weights
    trellis = Trellis(*lattice[1:], np.arange(len(lattice.layers)))
    amounts = path_features(matcher, trellis, list(weights), is_scaled=False)
    terms = path_features(matcher, trellis, list(weights)) * list(weights.values())
    for before, layer, best in zip(lattice.layers, lattice.layers[1:], inference.viterbi_paths, strict=False):
        for index in range(layer["first_path"], layer["first_path"] + layer["path_count"]):
            path = lattice.paths[index]
            links = lattice.route_links[path["first_link"] :][: path["link_count"]].tolist()
            source = lattice.states[before["first_state"] + path["source"]]
            target = lattice.states[layer["first_state"] + path["target"]]
            line = [_place(network, before, source), _place(network, layer, target)]
            if links:
                line = _path_line(network, links, path["has_turned"], source["offset_m"], target["offset_m"])
            other = path["log_weight"] - terms[index].sum()
            yield _feature(
                "LineString",
                line,
                kind="path",
                start_time=int(before["time_ms"]) / 1000,
                end_time=int(layer["time_ms"]) / 1000,
                from_state=int(path["source"]),
                to_state=int(path["target"]),
                links=[_link_id(network, link) for link in links],
                features=_by_name(list(weights), amounts[index]),
                log_weights=_by_name([*weights, "other"], np.append(terms[index], other * (abs(other) > _ROUNDING))),
                log_weight=_rounded(path["log_weight"]),
                probability=_rounded(inference.path_probabilities[index]),
                is_best=bool(index == best),
            )


def _link_id(network: Network, link: int) -> str | None:
    """Returns the link's id. A state off the map and a guess at a missing road have none."""
    return None if link == OFF_MAP else network.link_id(link) or None


def _hypothesis(layer: np.void, state: np.void, link_id: str | None) -> str:
    if state["age_ms"]:
        return "stale_fix" if layer["repeat_ms"] else "wrong_fix"
    return "on_road" if link_id else "off_map" if state["link"] == OFF_MAP else "missing_road"


def _place(network: Network, layer: np.void, state: np.void) -> list[float]:
    if state["link"] == OFF_MAP:
        return [float(layer["lon"]), float(layer["lat"])]
    return network.link_stretch(state["link"], state["offset_m"], state["offset_m"])[0]


def _path_line(network: Network, links: list[int], has_turned: bool, start_m: float, end_m: float) -> list[list[float]]:
    rows = network.lenient.links[links]
    rows["start_m"][0], rows["end_m"][-1] = rows["length_m"][0] - start_m if has_turned else start_m, end_m
    pieces = zip(links, rows["start_m"], rows["end_m"], strict=True)
    return [point for piece in pieces for point in network.link_stretch(*piece)]


def _by_name(names: list[str], values: np.ndarray) -> dict[str, float]:
    return {name: _rounded(value) for name, value in zip(names, values.tolist(), strict=True) if value}


def _rounded(value: float) -> float:
    return round(float(value), 4) + 0.0


def _feature(shape: str, coordinates: list[Any], **properties: Any) -> Feature:
    return {"type": "Feature", "properties": properties, "geometry": {"type": shape, "coordinates": coordinates}}
