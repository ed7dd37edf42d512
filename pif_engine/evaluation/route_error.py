"""Comparing a trellis's paths with the true ones. "The same route" means what it does in messages."""

from typing import NamedTuple

import numpy as np

from pif_engine.filter.window import offsets_of, span_of
from pif_engine.jit import kernel
from pif_engine.learning.reference import Reference
from pif_engine.learning.trellis import Trellis
from pif_engine.network.arrays import Graph
from pif_engine.results.confidence import collect_share

_TRUE_STEP = np.dtype([("first", "i8"), ("last", "i8"), ("start_m", "f8"), ("end_m", "f8")])


class _Window(NamedTuple):
    """This stands in for the tracker's window, and has only the fields that `collect_share` reads."""

    layers: np.ndarray
    states: np.ndarray
    paths: np.ndarray
    route_links: np.ndarray
    shares: np.ndarray


class TrueRoutes:
    def __init__(self, graph: Graph, reference: Reference, trellis: Trellis) -> None:
        self._links, self._trellis, self._pieces = graph.links, trellis, reference.pieces
        along_m = reference.along_m[trellis.rows]
        self._steps = steps = np.zeros(len(along_m), _TRUE_STEP)
        steps["last"] = reference.pieces_at(along_m)
        steps["end_m"] = (along_m - self._pieces["along_m"][steps["last"]]) + self._pieces["start_m"][steps["last"]]
        steps["first"], steps["start_m"] = np.roll(steps["last"], 1), np.roll(steps["end_m"], 1)
        self.lengths_m = along_m - np.roll(along_m, 1)

    def is_true(self) -> np.ndarray:
        """Returns, for each path, whether it is the true one."""
        window = _Window(*self._trellis[:4], np.ones(len(self._trellis.paths)))
        _take_true_paths(self._links, window, np.array(self._pieces["link"]), self._steps)
        return window.shares == 0

    def judge(self, chosen: np.ndarray, path_probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns, for each layer's chosen path, the probability of its route and the metres of the true path that it
        covers.
        """
        out = np.zeros((2, len(chosen)))
        window = _Window(*self._trellis[:4], path_probabilities.copy())
        _judge_chosen(self._links, window, self._pieces, self._steps, chosen, out)
        return out[0], out[1]


@kernel
def _take_true_paths(links: np.ndarray, window: _Window, true_links: np.ndarray, steps: np.ndarray) -> None:
    for index in range(len(steps)):
        step = steps[index]
        if window.layers[index].path_count:
            route = true_links[step.first : step.last + 1]
            collect_share(links, window, index, route, step.start_m, step.end_m)  # type: ignore[arg-type]


@kernel
def _judge_chosen(
    links: np.ndarray, window: _Window, pieces: np.ndarray, steps: np.ndarray, chosen: np.ndarray, out: np.ndarray
) -> None:
    for index in range(len(steps)):
        if window.layers[index].path_count == 0:
            continue
        step, path = steps[index], window.paths[chosen[index]]
        route = window.route_links[span_of(path)]
        start_m, end_m = offsets_of(links, window.layers, window.states, index, path)
        out[0, index] = collect_share(links, window, index, route, start_m, end_m)  # type: ignore[arg-type]
        for k in range(step.first, step.last + 1):
            low_m = step.start_m if k == step.first else pieces[k].start_m
            high_m, shared_m = step.end_m if k == step.last else pieces[k].end_m, 0.0
            for i in range(len(route)):
                if links[route[i]].original == pieces[k].link:
                    to_m = min(high_m, end_m) if i == len(route) - 1 else high_m
                    shared_m = max(shared_m, to_m - (max(low_m, start_m) if i == 0 else low_m))
            out[1, index] += shared_m
