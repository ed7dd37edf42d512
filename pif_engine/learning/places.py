"""Where a fleet's fixes fall, and where they are noisy: the paper's prior Ω, and σ by area."""

import numpy as np

from pif_engine.fixes import FixBatch
from pif_engine.geodesy import to_xyz
from pif_engine.learning.noise import Distances
from pif_engine.learning.partition import lattice_weights, marginals
from pif_engine.learning.traces import Thinned
from pif_engine.learning.trellis import build_trellis, layer_of_states, without_doubts
from pif_engine.model.parameters import Model
from pif_engine.network.arrays import LAWFUL, lon_lat_of
from pif_engine.network.network import Network
from pif_engine.tracking.matcher import Matcher

AREA_M = 300.0
USUAL_FIXES = 30.0
"""An area counts as having this many more fixes of the usual noise, so that a few wild ones do not mark it."""

MAX_SIGMAS = 4.0
SIGMA_FACTOR_RANGE = (0.6, 3.0)
PRIOR_STRENGTH = 0.25
"""Below 1, because the weights of paths already favour busy roads."""

SHORTEST_LINK_M = 50.0
SMALLEST_KEPT = 0.1


class Places:
    def __init__(self, network: Network, model: Model) -> None:
        self._network, self._matcher = network, Matcher(network, without_doubts(model), "viterbi", keep_lattices=True)
        self._fix_counts, self._sample_counts, self._errors = np.zeros((3, len(network.lenient.links)))

    def learn(self, fixes: FixBatch, chunk: Thinned) -> None:
        graph, trellis = self._network.lenient, build_trellis(self._matcher, fixes, chunk)
        distances = Distances(graph, self._matcher.model, trellis)
        layers, layer = trellis.layers, layer_of_states(trellis)
        shares = marginals(trellis, lattice_weights(trellis))[1].states * (layers["is_standing"] == 0)[layer]
        links, samples = graph.links["original"][trellis.states["link"]], shares * distances.is_sample
        sigmas = np.minimum(np.sqrt(distances.squared) / layers["sigma_m"][layer], MAX_SIGMAS)
        self._fix_counts += np.bincount(links, shares, len(graph.links))
        self._sample_counts += np.bincount(links, samples, len(graph.links))
        self._errors += np.bincount(links, samples * sigmas, len(graph.links))

    def link_priors(self) -> dict[str, float]:
        lengths_m = np.maximum(self._network.lenient.links["length_m"], SHORTEST_LINK_M)
        usual_per_m = max(self._fix_counts.sum(), 1.0) / max(lengths_m[self._fix_counts > 0.5].sum(), 1.0)
        return self._by_link_id(PRIOR_STRENGTH * np.log1p(self._fix_counts / lengths_m / usual_per_m), 0.0)

    def sigma_factors(self) -> dict[str, float]:
        graph = self._network.lenient
        roads = graph.roads[graph.links["road"]]
        middles = graph.points[roads["first_point"] + roads["point_count"] // 2]
        cubes = to_xyz(*lon_lat_of(middles).T) // AREA_M
        areas = np.unique(cubes, axis=0, return_inverse=True)[1].ravel()
        usual = max(self._errors.sum() / max(self._sample_counts.sum(), 1.0), 1e-6)
        factors = np.bincount(areas, self._errors) / usual + USUAL_FIXES
        factors /= np.bincount(areas, self._sample_counts) + USUAL_FIXES
        return self._by_link_id(factors.clip(*SIGMA_FACTOR_RANGE)[areas], 1.0)

    def _by_link_id(self, values: np.ndarray, usual: float) -> dict[str, float]:
        is_original = self._network.lenient.links["original"] == np.arange(len(values))
        is_original &= self._network.lenient.links["broken_rule"] == LAWFUL
        links = np.flatnonzero(is_original & (np.abs(values - usual) >= SMALLEST_KEPT))
        return dict(zip(map(self._network.link_id, links.tolist()), values[links].round(2).tolist(), strict=True))
