"""Which links and turns a fleet favours: a weight for each, learned from withheld fixes as the feature weights are."""

from dataclasses import replace

import numpy as np

from pif_engine.fixes import FixBatch
from pif_engine.learning.partition import Values, lattice_weights, marginals
from pif_engine.learning.path_features import usage
from pif_engine.learning.traces import Thinned
from pif_engine.learning.trellis import build_trellis, widened
from pif_engine.learning.withheld import path_evidence
from pif_engine.model.applying import apply_model
from pif_engine.model.features import SCALING, TURN_FEATURES
from pif_engine.model.local import LocalKnowledge
from pif_engine.model.parameters import Model
from pif_engine.network.network import Network
from pif_engine.network.turns import every_turn
from pif_engine.tracking.matcher import Matcher

BEAM, PATHS_PER_STATE = 7.0, 16
LINK_RATE, TURN_RATE = 0.2, 0.3
DAMPING = 1.0
"""Added to each weight's summed squared gradients, so that one doubtful step moves it little."""

LINK_FACTOR_RANGE = (0.2, 3.0)
MAX_TURN_COST = 5.0
SMALLEST_KEPT = 0.03


class Preferences:
    """Learns the weights by AdaGrad, a chunk of tracks at a time.

    Each chunk is searched under the weights learned so far.

    No link becomes cheaper than the cheapest kind of road and no turn becomes a gain, so that A* stays exact.
    """

    def __init__(self, network: Network, model: Model, interval_s: float) -> None:
        graph, turns = network.lenient, every_turn(network.lenient)
        self._network, self._model = network, widened(model, interval_s, BEAM, PATHS_PER_STATE)
        costs = apply_model(self._model, network)
        self._per_m = costs.links["per_m"].astype(float)
        self._least_factors = (costs.settings["least_cost_per_m"] / self._per_m).clip(LINK_FACTOR_RANGE[0], 1)
        turn_costs = np.zeros(len(turns))
        for name in TURN_FEATURES:
            if name in model.weights and name not in SCALING:
                turn_costs -= model.weights[name] * TURN_FEATURES[name](graph.links, turns)
        # A copy of a link shares its id, and so its weights.
        self._originals = graph.links["original"].astype(np.int64)
        pairs = self._originals[turns["from_link"]] << 32 | self._originals[turns["to_link"]]
        self._pairs, firsts, self._pair_of_turn = np.unique(pairs, return_index=True, return_inverse=True)
        self._most_turn_weights = np.floor(100 * np.maximum(turn_costs[firsts], 0) - 0.01).clip(0) / 100
        self._factors, self._link_squares = np.ones(len(graph.links)), np.full(len(graph.links), DAMPING)
        self._turn_weights, self._turn_squares = np.zeros(len(self._pairs)), np.full(len(self._pairs), DAMPING)
        self._link_ids: dict[int, str] = {}

    def learn(self, fixes: FixBatch, chunk: Thinned) -> None:
        model = replace(self._model, local=self.knowledge())
        matcher = Matcher(self._network, model, "viterbi", keep_lattices=True)
        trellis = build_trellis(matcher, fixes, chunk)
        weights, evidence = lattice_weights(trellis), path_evidence(self._network, trellis, fixes, model.sigma_m)
        given = marginals(trellis, Values(weights.states, weights.paths + evidence))[1]
        surplus = usage(matcher, trellis, given.paths - marginals(trellis, weights)[1].paths)

        gradient = np.bincount(self._originals, -self._per_m * surplus.link_metres)
        gradient = np.pad(gradient, (0, len(self._factors) - len(gradient)))
        self._factors += LINK_RATE * _adagrad_step(gradient, self._link_squares)
        self._factors = self._factors.clip(self._least_factors, LINK_FACTOR_RANGE[1])
        gradient = np.bincount(self._pair_of_turn, surplus.turns)
        self._turn_weights += TURN_RATE * _adagrad_step(gradient, self._turn_squares)
        self._turn_weights = self._turn_weights.clip(-MAX_TURN_COST, self._most_turn_weights)

    def knowledge(self) -> LocalKnowledge:
        links = np.flatnonzero(np.abs(self._factors - 1) >= SMALLEST_KEPT)
        factors = dict(zip(map(self._link_id, links.tolist()), self._factors[links].round(2).tolist(), strict=True))
        is_kept = np.abs(self._turn_weights) >= SMALLEST_KEPT
        turn_weights: dict[str, dict[str, float]] = {}
        for pair, weight in zip(
            self._pairs[is_kept].tolist(), self._turn_weights[is_kept].round(2).tolist(), strict=True
        ):
            turn_weights.setdefault(self._link_id(pair >> 32), {})[self._link_id(pair & 0xFFFFFFFF)] = weight
        return LocalKnowledge(link_cost_factors=factors, turn_weights=turn_weights)

    def _link_id(self, link: int) -> str:
        if link not in self._link_ids:
            self._link_ids[link] = self._network.link_id(link)
        return self._link_ids[link]


def _adagrad_step(gradient: np.ndarray, squares: np.ndarray) -> np.ndarray:
    squares += gradient**2
    return gradient / np.sqrt(squares)
