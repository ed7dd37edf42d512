"""Applies a model to a map. The costs of a large map are computed once, kept in the cache and shared by processes."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pif_engine.cache import cache_folder, cached, source_digest
from pif_engine.errors import PifError
from pif_engine.geodesy import to_xyz
from pif_engine.jit.memory import zeros_for_random_access
from pif_engine.model.costs import ARC, END_UNITS_PER_M, LINK_COST, MIN_COST_PER_M, Costs, costs_per_m, settings_of
from pif_engine.model.features import SCALING, TURN_FEATURES
from pif_engine.model.files import model_fingerprint
from pif_engine.model.local import local_tables
from pif_engine.model.parameters import Model
from pif_engine.model.thresholds import SHORT_STEP_SHARE
from pif_engine.network.arrays import FORBIDDEN_TURN, IN_TUNNEL, U_TURN, Graph, end_points, lon_lat_of
from pif_engine.network.indexing import numbers_in, pieces_of, ranges, starts_of
from pif_engine.network.network import Network, mapped_file
from pif_engine.network.turns import turns_from

CACHED_ABOVE_LINKS = 400_000
_FILES_KEPT = 8  # Training tries many models, and each of their files is over half the size of the map.
_DTYPES: tuple[np.dtype, ...] = LINK_COST, ARC, np.dtype("f4"), np.dtype("f4")


def apply_model(model: Model, network: Network) -> Costs:
    graph, settings = network.lenient, settings_of(model)
    favours_turns = any(model.weights.get(name, 0) > 0 for name in TURN_FEATURES.keys() - SCALING.keys())
    favours_turns |= bool(model.local.turn_weights)
    counts = [len(graph.links), len(graph.turns)]
    counts += [len(graph.links) * bool(model.local.sigma_factors), len(graph.turns) * favours_turns]
    find = _from_the_cache if len(graph.links) > CACHED_ABOVE_LINKS else _in_memory
    *arrays, has_credits = find(model, network, counts)
    settings["has_credits"] = has_credits[0] or (settings["path_weights"] > 0).any()
    for array in arrays:
        array.flags.writeable = False
    return Costs(settings, *arrays)


def _in_memory(model: Model, network: Network, counts: list[int]) -> list[np.ndarray]:
    """Returns the arrays of `Costs`, and one that says whether any turn has a credit."""
    arrays, filled = list(map(zeros_for_random_access, counts, _DTYPES)), [0] * len(counts)
    for rows in _Pricing(model, network).pieces():
        for number in np.flatnonzero(counts):
            arrays[number][filled[number] :][: len(rows[number])] = rows[number]
            filled[number] += len(rows[number])
    return [*arrays, np.array([arrays[-1].any()])]


def _from_the_cache(model: Model, network: Network, counts: list[int]) -> list[np.ndarray]:
    """Does the same with a file, in which those arrays lie one after another."""
    starts = np.cumsum([0, *(count * dtype.itemsize for count, dtype in zip(counts, _DTYPES, strict=True))]).tolist()
    key = (
        network.checksum.encode() + model_fingerprint(model) + source_digest("model/*.py", "network/*.py", "geodesy.py")
    )
    path = cache_folder("costs") / f"{hashlib.sha256(key).hexdigest()[:32]}.costs"

    def read(path: Path) -> list[np.ndarray]:
        content = mapped_file(path)
        if len(content) != starts[-1] + 1:
            raise PifError(f"{path} is damaged")
        arrays = [np.frombuffer(content, _DTYPES[i], count, starts[i]) for i, count in enumerate(counts)]
        return [*arrays, np.frombuffer(content, bool, 1, starts[-1])]

    def write(file: BinaryIO) -> None:
        _forget_old_files(path.parent)
        places, has_credits = list(starts), False
        for rows in _Pricing(model, network).pieces():
            has_credits |= bool(rows[-1].any())
            for number in np.flatnonzero(counts):
                file.seek(places[number])
                places[number] += file.write(rows[number].tobytes())
        file.seek(starts[-1])
        file.write(bytes([has_credits]))

    return cached(path, read, write)


def _forget_old_files(folder: Path) -> None:
    """Deletes all but the newest files. A process that has one open keeps its content."""
    with suppress(OSError):
        for path in sorted(folder.glob("*.costs"), key=lambda each: -each.stat().st_mtime)[_FILES_KEPT - 1 :]:
            path.unlink()


class _Pricing:
    def __init__(self, model: Model, network: Network) -> None:
        self._model, self._settings = model, settings_of(model)
        self._graph, self._local = network.lenient, local_tables(model.local, network)

    def pieces(self) -> Iterator[tuple[np.ndarray, ...]]:
        """Yields the rows of each array of `Costs`, for a piece of the map at a time."""
        for piece in pieces_of(len(self._graph.links)):
            links, turns = self._graph.links[piece], turns_from(self._graph, numbers_in(piece), is_lenient=True)
            rows = self._link_costs(links)
            rows["has_forbidden_turn"][turns["from_link"][turns["broken_rule"] == FORBIDDEN_TURN] - piece.start] = True
            arcs, credits = self._arcs(turns)
            yield rows, arcs, self._local.sigma_factors.at(links["original"]), credits

    def _per_m(self, links: np.ndarray) -> np.ndarray:
        per_m = costs_per_m(self._model, links) * self._local.link_cost_factors.at(links["original"])
        return np.maximum(per_m, MIN_COST_PER_M) + np.float32(self._settings["breach_m"]) * (links["broken_rule"] > 0)

    def _link_costs(self, links: np.ndarray) -> np.ndarray:
        rows, ends = np.zeros(len(links), LINK_COST), lon_lat_of(self._graph.points[_last_points(self._graph, links)])
        rows["x"], rows["y"], rows["z"] = np.rint(to_xyz(*ends.T).T * END_UNITS_PER_M)
        rows["covered_m"], rows["per_m"] = links["end_m"] - links["start_m"], self._per_m(links)
        rows["log_prior"] = self._local.link_priors.at(links["original"])
        rows["log_prior"] -= np.float32(self._model.tunnel_fix_cost) * (links["marks"] & IN_TUNNEL > 0)
        for name in ("first_turn", "turn_count", "extra_turn_count"):
            rows[name] = links[name]
        return rows

    def _arcs(self, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the ARC record and the credit of each turn."""
        links, arcs = self._graph.links, np.zeros(len(turns), ARC)
        onto = links.take(turns["to_link"])
        pairs = links["original"][turns["from_link"]].astype(np.int64) << 32 | onto["original"]
        arcs["to_link"], arcs["by_interval"] = turns["to_link"], -self._local.turn_weights.at(pairs)
        for name, feature in TURN_FEATURES.items():
            if weight := self._model.weights.get(name):
                arcs[SCALING.get(name, "by_interval")] -= np.float32(weight) * feature(links, turns)
        credits = np.maximum(-arcs["by_interval"], 0)
        arcs["by_interval"] += credits + self._per_m(onto) * (onto["end_m"] - onto["start_m"])
        arcs["by_speed"], arcs["unscaled"] = np.maximum(arcs["by_speed"], 0), np.maximum(arcs["unscaled"], 0)
        broken_rule_costs = self._settings["broken_rule_costs"].astype(np.float32)[turns["broken_rule"]]
        # A steady GPS error can mimic another road for many fixes, but not a turn.
        is_turn = turns["broken_rule"] == FORBIDDEN_TURN
        arcs["by_interval"] += np.where(is_turn, 0, SHORT_STEP_SHARE * broken_rule_costs)
        arcs["unscaled"] += np.where(is_turn, broken_rule_costs, (1 - SHORT_STEP_SHARE) * broken_rule_costs)
        if not self._model.allow_u_turns:
            arcs["unscaled"][turns["kind"] == U_TURN] = np.inf
        return arcs, credits


def _last_points(graph: Graph, links: np.ndarray) -> np.ndarray:
    """Returns the point at which each link ends. A part that leads to a closed road ends at an inner point."""
    last_points, parts = end_points(graph.roads, links)[1], np.flatnonzero(links["end_m"] < links["length_m"])
    links, roads = links[parts], graph.roads[links["road"][parts]]
    along_m = np.where(links["is_reversed"], links["length_m"] - links["end_m"], links["end_m"])
    points, owners = ranges(roads["first_point"], roads["point_count"]), np.repeat(parts, roads["point_count"])
    gaps_m = abs(graph.points["along_m"][points] - np.repeat(along_m, roads["point_count"]))
    last_points[parts] = points[np.lexsort((gaps_m, owners))[starts_of(roads["point_count"])]]
    return last_points
