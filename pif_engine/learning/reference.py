"""The truth behind some fixes: the links driven, and how far along them each fix was taken."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pif_engine.errors import PifError
from pif_engine.fixes import FixBatch
from pif_engine.learning.traces import regrouped, rows_at, subset
from pif_engine.learning.trellis import Trellis, layer_of_states
from pif_engine.model.doubts import BROKEN_RULES
from pif_engine.model.parameters import Model
from pif_engine.model.presets import PRESETS
from pif_engine.network.arrays import Graph
from pif_engine.network.indexing import changes, ranges
from pif_engine.network.network import Network
from pif_engine.results.outputs import NOT_AN_END
from pif_engine.tracking.matcher import Matcher

PIECE = np.dtype([("link", "i4"), ("run", "i4"), ("start_m", "f8"), ("end_m", "f8"), ("along_m", "f8")])
"""One traversal of a link. `along_m`, where it starts, grows from each unbroken run to the next."""

SAME_PLACE_M = 25.0
_BETWEEN_RUNS_M = 1000.0
_NEARBY_PIECES = (-3, 3, -2, 2, -1, 1, 0)
# The default model takes a crawl for standing, which finds the route but not each fix's place on it.
_DENSE = replace(PRESETS["default"], beam=8.0, standing_radius_m=8.0)
# The paths that are learned from keep to the map, so the truth must too.
_DENSE = replace(_DENSE, doubts={name: weight for name, weight in _DENSE.doubts.items() if name not in BROKEN_RULES})


class Reference(NamedTuple):
    fixes: FixBatch  # These are the fixes with a known place. Each "vehicle" here is one unbroken run.
    sources: np.ndarray  # This is each fix's row in the batch that it came from.
    along_m: np.ndarray
    pieces: np.ndarray

    def only(self, is_kept: np.ndarray) -> "Reference":
        return Reference(subset(self.fixes, is_kept), self.sources[is_kept], self.along_m[is_kept], self.pieces)

    def pieces_at(self, along_m: np.ndarray) -> np.ndarray:
        """Returns the piece at each distance.

        A junction belongs to the link that ends there, as it does for candidate states.
        """
        ends_m = self.pieces["along_m"] + self.pieces["end_m"] - self.pieces["start_m"]
        return np.minimum(ends_m.searchsorted(along_m - 1e-3), len(ends_m) - 1)


def reference_by_matching(network: Network, fixes: FixBatch, model: Model = _DENSE) -> Reference:
    """Returns the truth as the paper makes it, by Viterbi on every fix of dense traces."""
    matched = Matcher(network, model, "viterbi", probabilities=False).match(fixes).rows
    is_step = matched.steps["reason"] == NOT_AN_END
    steps, runs = matched.steps[is_step], np.cumsum(~is_step)[is_step]
    if len(steps) == 0:
        raise PifError("no two fixes in a row could be matched to the map")
    counts = steps["piece_count"]
    parts, part_runs = matched.pieces[ranges(steps["first_piece"], counts)], np.repeat(runs, counts)
    lengths_m = np.maximum(parts["end_m"].astype(float) - parts["start_m"], 0)
    ends_m = np.cumsum(lengths_m + _BETWEEN_RUNS_M * changes(part_runs))

    is_new = changes(part_runs) | changes(parts["link"])
    # The vehicle went round a loop and is on the same link again.
    is_new[1:] |= parts["start_m"][1:] < parts["end_m"][:-1] - 1
    pieces = np.zeros(is_new.sum(), PIECE)
    pieces["link"], pieces["run"], pieces["start_m"] = (
        parts["link"][is_new],
        part_runs[is_new],
        parts["start_m"][is_new],
    )
    pieces["along_m"] = (ends_m - lengths_m)[is_new]
    pieces["end_m"] = pieces["start_m"] + np.add.reduceat(lengths_m, np.flatnonzero(is_new))

    along_m, run_of = np.zeros(len(fixes)), np.full(len(fixes), -1)
    lasts = np.cumsum(counts) - 1
    for name, places_m in (("end_ms", ends_m[lasts]), ("start_ms", (ends_m - lengths_m)[lasts + 1 - counts])):
        rows = rows_at(fixes, steps["vehicle"], steps[name])
        along_m[rows], run_of[rows] = places_m, runs
    rows = np.flatnonzero(run_of >= 0)
    return Reference(regrouped(fixes.values[rows], changes(run_of[rows])), rows, along_m[rows], pieces)


def place_states(graph: Graph, reference: Reference, trellis: Trellis) -> tuple[np.ndarray, np.ndarray]:
    """Returns each state's piece of the true route, and its distance along that route from the true place.

    The distance is infinite for a state that is off the route, or further than SAME_PLACE_M.
    """
    true_m = reference.along_m[trellis.rows][layer_of_states(trellis)]
    home, links = reference.pieces_at(true_m), graph.links["original"][trellis.states["link"]]
    found, gaps_m = home.copy(), np.full(len(home), np.inf)
    for shift in _NEARBY_PIECES:
        index = np.clip(home + shift, 0, len(reference.pieces) - 1)
        pieces = reference.pieces[index]
        gap_m = np.abs(pieces["along_m"] + trellis.states["offset_m"] - pieces["start_m"] - true_m)
        is_nearer = (pieces["link"] == links) & (gap_m <= np.minimum(gaps_m, SAME_PLACE_M))
        found[is_nearer], gaps_m[is_nearer] = index[is_nearer], gap_m[is_nearer]
    return found, gaps_m
