"""What withheld fixes say about a path: EM's evidence, and a score that needs no truth."""

import math
from typing import NamedTuple

import numpy as np

from pif_engine.discovery.geometry import along_road_m, chart_at, frame_at
from pif_engine.discovery.projections import project
from pif_engine.discovery.scratch import Scratch, new_scratch
from pif_engine.filter.window import offsets_of, span_of
from pif_engine.fixes import FixBatch
from pif_engine.geodesy import to_xyz
from pif_engine.jit import Record, kernel, subroutine
from pif_engine.learning.traces import Thinned, rows_at
from pif_engine.learning.trellis import Trellis
from pif_engine.model.features import measure
from pif_engine.model.observation import distance_log_weight
from pif_engine.model.parameters import Model
from pif_engine.network.arrays import Graph
from pif_engine.network.indexing import changes, ranges
from pif_engine.network.network import Network
from pif_engine.results.outputs import NOT_AN_END
from pif_engine.tracking.matcher import Matcher

MISS_M = 30.0
TAIL_DOF = 4.0
STRAY_LIKELIHOOD = 0.01
"""A fix that is wild, or on a route that was not found, is this likely beside one on a path as short as can be."""

SLACK_M = 100.0


class WithheldScore(NamedTuple):
    """A score counts only the withheld fixes that are within MISS_M of some road, since no route could reach the
    others.
    """

    is_missed: np.ndarray
    route_m: float
    line_m: float  # This is the length of the line through all the fixes of the matched steps.

    @property
    def fix_count(self) -> int:
        return len(self.is_missed)

    @property
    def missed(self) -> float:
        return int(self.is_missed.sum()) / max(self.fix_count, 1)

    @property
    def stretch(self) -> float:
        return self.route_m / max(self.line_m, 1.0)

    def clearly_beats(self, other: "WithheldScore") -> bool:
        """Whether this score beats another on the same fixes, by two standard errors of a sign test."""
        gain = int(other.is_missed.sum()) - int(self.is_missed.sum())
        return gain > 2 * math.sqrt(np.count_nonzero(self.is_missed != other.is_missed))


def path_evidence(network: Network, trellis: Trellis, fixes: FixBatch, sigma_m: float) -> np.ndarray:
    """Returns, for each path, the log likelihood of the fixes that were withheld from its step."""
    out, scratch = np.zeros(len(trellis.paths)), new_scratch()
    _weigh_paths(network.lenient, scratch, trellis, np.array(fixes.values), sigma_m, out)
    return out


def withheld_score(network: Network, model: Model, fixes: FixBatch, thinned: Thinned) -> WithheldScore:
    """Match the thinned tracks, and count the withheld fixes that are far from the route of their own step."""
    batch = thinned.batch(fixes)
    matched = Matcher(network, model, "viterbi", probabilities=False).match(batch).rows
    steps = matched.steps[matched.steps["reason"] == NOT_AN_END]
    starts, ends = (rows_at(batch, steps["vehicle"], steps[name]) for name in ("start_ms", "end_ms"))
    step_from = np.full(len(batch), -1)
    step_from[ranges(starts, ends - starts)] = np.repeat(np.arange(len(steps)), ends - starts)
    counts = np.where(changes(thinned.tracks)[1:], 0, np.diff(thinned.rows) - 1)
    withheld, owners = fixes.values[ranges(thinned.rows[:-1] + 1, counts)], np.repeat(step_from[:-1], counts)
    scratch, is_missed = new_scratch(), np.zeros(len(withheld), bool)
    fix_count = _find_misses(network.lenient, scratch, steps, matched.pieces, withheld, owners, is_missed)

    hops_m = np.linalg.norm(np.diff(to_xyz(fixes.values["lon"], fixes.values["lat"]), axis=0), axis=1)
    along_m = np.append(0, np.cumsum(hops_m))[thinned.rows]
    route_m = np.abs(matched.pieces["end_m"] - matched.pieces["start_m"]).sum(dtype=float)
    return WithheldScore(is_missed[:fix_count], float(route_m), float((along_m[ends] - along_m[starts]).sum()))


@subroutine
def _squared_gap(link: Record, start_m: float, end_m: float, near: np.ndarray) -> float:
    """Returns the squared distance from a fix, whose projections are `near`, to a part of a link."""
    least, a, b = math.inf, along_road_m(link, start_m), along_road_m(link, end_m)
    for i in range(len(near)):
        if near[i].road == link.road:
            beyond_m = max(min(a, b) - near[i].along_m, near[i].along_m - max(a, b), 0.0)
            least = min(least, near[i].distance_m ** 2 + beyond_m**2)
    return least


@subroutine
def _project(graph: Graph, scratch: Scratch, fix: Record, radius_m: float) -> int:
    frame = frame_at(fix.lon, fix.lat)
    return project(graph, graph.tree, frame, chart_at(fix.lon, fix.lat, frame, frame), radius_m, scratch, 0)


@kernel
def _weigh_paths(
    graph: Graph, scratch: Scratch, trellis: Trellis, fixes: np.ndarray, sigma_m: float, out: np.ndarray
) -> None:
    layers = trellis.layers
    for index in range(1, len(layers)):
        layer, before = layers[index], layers[index - 1]
        crow_m = math.sqrt((layer.x - before.x) ** 2 + (layer.y - before.y) ** 2 + (layer.z - before.z) ** 2)
        for row in range(trellis.rows[index - 1] + 1, trellis.rows[index] if layer.path_count else 0):
            near = scratch.projections[: _project(graph, scratch, fixes[row], min(6 * sigma_m, 200.0))]
            for j in range(layer.first_path, layer.first_path + layer.path_count):
                route, squared = trellis.route_links[span_of(trellis.paths[j])], math.inf
                start_m, end_m = offsets_of(graph.links, layers, trellis.states, index, trellis.paths[j])
                for i in range(len(route)):
                    link = graph.links[route[i]]
                    to_m = end_m if i == len(route) - 1 else link.length_m
                    squared = min(squared, _squared_gap(link, start_m if i == 0 else 0.0, to_m, near))
                # The vehicle could have been anywhere along the path, so a longer one explains each place less well.
                spread = (measure(graph.links, route, start_m, end_m)[0] + SLACK_M) / (crow_m + SLACK_M)
                closeness = math.exp(distance_log_weight(math.sqrt(squared), sigma_m, TAIL_DOF))
                out[j] += math.log(STRAY_LIKELIHOOD + closeness / spread)


@kernel
def _find_misses(
    graph: Graph,
    scratch: Scratch,
    steps: np.ndarray,
    pieces: np.ndarray,
    fixes: np.ndarray,
    owners: np.ndarray,
    is_missed: np.ndarray,
) -> int:
    fix_count = 0
    for row in range(len(fixes)):
        near, squared = scratch.projections[: _project(graph, scratch, fixes[row], MISS_M)], math.inf
        if owners[row] >= 0:
            step = steps[owners[row]]
            for k in range(step.first_piece, step.first_piece + step.piece_count):
                piece = pieces[k]
                squared = min(squared, _squared_gap(graph.links[piece.link], piece.start_m, piece.end_m, near))
        is_missed[fix_count] = squared > MISS_M**2
        fix_count += len(near) > 0
    return fix_count
