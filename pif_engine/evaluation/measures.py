"""The paper's measures of one model on some thinned tracks, under each strategy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pif_engine.crf.inference import infer
from pif_engine.evaluation.route_error import TrueRoutes
from pif_engine.learning.partition import Values
from pif_engine.learning.reference import Reference, place_states
from pif_engine.learning.traces import Thinned
from pif_engine.learning.trellis import join_lattices, layer_of_paths, layer_of_states, without_doubts
from pif_engine.model.parameters import Model
from pif_engine.network.network import Network
from pif_engine.tracking.lattices import Lattice, lattices_of
from pif_engine.tracking.matcher import Matcher

LAGS = {"online": 0, "1-lag": 1, "2-lag": 2, "offline": None, "viterbi": None}
MIN_PROBABILITY = 1e-4
"""The truth has at least this probability, or one step that the search missed would make the mean infinite."""

MIN_COVERED_M = 1.0
CALIBRATION_BINS = 10


@dataclass(frozen=True)
class Measurements:
    """Measurements are kept as sums, so that those of several folds can be added."""

    totals: dict[str, np.ndarray]  # Each measure has its sum, and the number of things summed.
    # Each tenth of stated probability has its steps, their summed probability, and how many were right.
    bins: np.ndarray

    def __add__(self, other: "Measurements") -> "Measurements":
        return Measurements(
            {name: total + other.totals[name] for name, total in self.totals.items()}, self.bins + other.bins
        )

    def figures(self) -> dict[str, Any]:
        counts, stated, right = self.bins
        return {
            "steps": int(self.totals["path_misses"][1]),
            **{name: float(total / count) if count else None for name, (total, count) in self.totals.items()},
            "calibration_error": float(np.abs(stated - right).sum() / counts.sum()) if counts.any() else None,
            "calibration": [
                {"steps": int(count), "stated": total / count, "right": hits / count}
                for count, total, hits in self.bins.T.tolist()
                if count
            ],
        }


def measure(network: Network, model: Model, reference: Reference, thinned: Thinned) -> dict[str, Measurements]:
    """Returns the model's measurements under each strategy. A fix or a step that it left unmatched is a miss."""
    batch = thinned.batch(reference.fixes)
    lattices = lattices_of(Matcher(network, without_doubts(model), "viterbi", keep_lattices=True).match(batch))
    trellis = join_lattices(lattices, batch, Thinned(np.arange(len(batch)), thinned.tracks))
    layers, has_paths = trellis.layers, trellis.layers["path_count"] > 0
    # A path spans more than one step where an outlier was passed over.
    spans = np.diff(trellis.rows, prepend=0) * has_paths
    trellis = trellis._replace(rows=thinned.rows[trellis.rows])
    truth = TrueRoutes(network.lenient, reference, trellis)
    is_true = Values(np.isfinite(place_states(network.lenient, reference, trellis)[1]), truth.is_true())
    layer_of = Values(layer_of_states(trellis), layer_of_paths(trellis))
    step_count, floor = len(batch) - len(batch.vehicle_ids), np.log(MIN_PROBABILITY)
    true_lengths_m = np.diff(reference.along_m[thinned.rows])[np.diff(thinned.tracks) == 0]
    is_long = has_paths & (truth.lengths_m >= MIN_COVERED_M)
    long_count = max(np.count_nonzero(true_lengths_m >= MIN_COVERED_M), spans[is_long].sum())

    def of_steps(values: np.ndarray, unmatched: float) -> np.ndarray:
        return np.array([spans @ values + unmatched * (step_count - spans.sum()), step_count])

    def of_points(values: np.ndarray, unmatched: float) -> np.ndarray:
        return np.array([values.sum() + unmatched * (len(batch) - len(layers)), len(batch)])

    def by_layer(values: Values) -> Values:
        return Values(*(np.bincount(owners, each, len(layers)) for owners, each in zip(layer_of, values, strict=True)))

    tallies = {}
    for strategy in LAGS:
        shares, states, paths = _estimate(lattices, strategy)
        is_right = np.zeros(len(layers), bool)
        is_right[has_paths] = is_true.paths[paths[has_paths]]
        stated, covered_m = truth.judge(paths, shares.paths)
        of_truth = by_layer(Values(shares.states * is_true.states, shares.paths * is_true.paths))
        entropy = by_layer(Values(*(-each * np.log(np.maximum(each, 1e-300)) for each in shares)))
        coverage = np.minimum(covered_m[is_long] / truth.lengths_m[is_long], 1) @ spans[is_long]
        totals = {
            "point_misses": of_points(~is_true.states[states], 1),
            "path_misses": of_steps(~is_right, 1),
            "paths_not_found": of_steps(by_layer(is_true).paths == 0, 1),
            "miscoverage": np.array([long_count - coverage, long_count]),
            "point_log_likelihood": of_points(np.log(of_truth.states.clip(MIN_PROBABILITY, 1)), floor),
            "path_log_likelihood": of_steps(np.log(of_truth.paths.clip(MIN_PROBABILITY, 1)), floor),
            "point_entropy": np.array([entropy.states.sum(), len(layers)]),
            "path_entropy": np.array([entropy.paths.sum(), has_paths.sum()]),
        }
        bins = np.minimum(stated * CALIBRATION_BINS, CALIBRATION_BINS - 1).astype(int)
        sums = [np.bincount(bins, each * has_paths, CALIBRATION_BINS) for each in (1.0, stated, is_right)]
        tallies[strategy] = Measurements(totals, np.array(sums))
    return tallies


def _estimate(lattices: list[Lattice], strategy: str) -> tuple[Values, np.ndarray, np.ndarray]:
    """Returns the probabilities, and each layer's chosen state and path.

    Viterbi's probabilities are the offline ones.
    """
    parts, first_state, first_path = [(np.zeros(0), np.zeros(0), np.zeros(0, int), np.zeros(0, int))], 0, 0
    for _, layers, states, paths, _ in lattices:
        _, of_states, of_paths, best = infer(layers, states, paths, LAGS[strategy])
        chosen_states = _likeliest(of_states, layers["state_count"])
        if strategy != "viterbi":
            best = _likeliest(of_paths, layers["path_count"][1:])
        elif len(best):
            chosen_states = layers["first_state"] + np.append(paths["source"][best[0]], paths["target"][best])
        parts.append((of_states, of_paths, first_state + chosen_states, first_path + np.append(0, best)))
        first_state, first_path = first_state + len(states), first_path + len(paths)
    of_states, of_paths, chosen_states, chosen_paths = map(np.concatenate, zip(*parts, strict=True))
    return Values(of_states, of_paths), chosen_states, chosen_paths


def _likeliest(probabilities: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.lexsort((-probabilities, np.repeat(np.arange(len(counts)), counts)))[np.cumsum(counts) - counts]
