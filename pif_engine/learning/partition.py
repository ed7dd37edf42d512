"""log Z of a trellis, with its exact gradient and Hessian, by dynamic programming.

The tracker's recursions keep 32-bit scores, which Newton's method cannot converge on; these keep 64.
"""

import math
from typing import NamedTuple

import numpy as np

from pif_engine.crf.recursions import log_add
from pif_engine.jit import kernel, subroutine
from pif_engine.learning.trellis import Trellis

NEGLIGIBLE = 1e-14


class Values(NamedTuple):
    """A number, or a row of features, for each state and each path."""

    states: np.ndarray
    paths: np.ndarray

    def plus(self, other: "Values") -> "Values":
        return Values(self.states + other.states, self.paths + other.paths)


def lattice_weights(trellis: Trellis) -> Values:
    return Values(trellis.states["log_weight"].astype(float), trellis.paths["log_weight"].astype(float))


def marginals(trellis: Trellis, log_weights: Values) -> tuple[float, Values]:
    """Returns log Z, and the probability of each state and path."""
    count = len(trellis.states)
    out = Values(np.zeros(count), np.zeros(len(trellis.paths)))
    forward, backward = np.full(count, -np.inf), np.full(count, -np.inf)
    return _forward_backward(trellis.layers, trellis.paths, log_weights, forward, backward, out), out


def moments(trellis: Trellis, probabilities: Values, features: Values) -> tuple[np.ndarray, np.ndarray]:
    """Returns the mean and covariance of a trajectory's summed features: the gradient and Hessian of log Z."""
    size = features.paths.shape[1]
    mean, half, past = np.zeros(size), np.zeros((size, size)), np.zeros(features.states.shape)
    _moments(trellis.layers, trellis.paths, probabilities, features, past, np.zeros((2, size)), mean, half)
    return mean, half + half.T


@kernel
def _forward_backward(
    layers: np.ndarray, paths: np.ndarray, weights: Values, forward: np.ndarray, backward: np.ndarray, out: Values
) -> float:
    for index in range(len(layers)):
        layer, sources = layers[index], layers[index - 1].first_state
        for j in range(layer.first_path, layer.first_path + layer.path_count):
            target = layer.first_state + paths[j].target
            forward[target] = log_add(forward[target], forward[sources + paths[j].source] + weights.paths[j])
        for i in range(layer.first_state, layer.first_state + layer.state_count):
            forward[i] = (forward[i] if layer.path_count else 0.0) + weights.states[i]

    total = log_partition = 0.0
    for index in range(len(layers) - 1, -1, -1):
        layer, sources = layers[index], layers[index - 1].first_state
        first, end = layer.first_state, layer.first_state + layer.state_count
        if index == len(layers) - 1 or layers[index + 1].path_count == 0:
            log_partition = -math.inf
            for i in range(first, end):
                backward[i], log_partition = 0.0, log_add(log_partition, forward[i])
            total += log_partition
        for i in range(first, end):
            out.states[i] = math.exp(forward[i] + backward[i] - log_partition)
        for j in range(layer.first_path, layer.first_path + layer.path_count):
            source, target = sources + paths[j].source, first + paths[j].target
            onward = weights.paths[j] + weights.states[target] + backward[target]
            backward[source] = log_add(backward[source], onward)
            out.paths[j] = math.exp(forward[source] + onward - log_partition)
    return total


@kernel
def _moments(
    layers: np.ndarray,
    paths: np.ndarray,
    shares: Values,
    features: Values,
    past: np.ndarray,
    scratch: np.ndarray,
    mean: np.ndarray,
    half: np.ndarray,
) -> None:
    """Sums the moments. `past[i]` is the expected sum of features up to state i, given that state.

    Features are centred layer by layer, so that the covariance is not a small difference of large sums.
    """
    centre, own = scratch[0], scratch[1]
    for index in range(len(layers)):
        layer, sources = layers[index], layers[index - 1].first_state
        _find_centre(shares.paths, features.paths, layer.first_path, layer.path_count, centre, mean)
        for j in range(layer.first_path, layer.first_path + layer.path_count):
            if shares.paths[j] > NEGLIGIBLE:
                before, target = past[sources + paths[j].source], layer.first_state + paths[j].target
                _add_products(shares.paths[j], features.paths[j], centre, before, own, half)
                share = shares.paths[j] / shares.states[target]
                for k in range(len(own)):
                    past[target, k] += share * (before[k] + own[k])
        _find_centre(shares.states, features.states, layer.first_state, layer.state_count, centre, mean)
        for i in range(layer.first_state, layer.first_state + layer.state_count):
            _add_products(shares.states[i], features.states[i], centre, past[i], own, half)
            for k in range(len(own)):
                past[i, k] += own[k]


@subroutine
def _find_centre(
    shares: np.ndarray, features: np.ndarray, first: int, count: int, centre: np.ndarray, mean: np.ndarray
) -> None:
    for k in range(len(centre)):
        centre[k] = 0.0
    for i in range(first, first + count):
        for k in range(len(centre)):
            centre[k] += shares[i] * features[i, k]
    for k in range(len(centre)):
        mean[k] += centre[k]


@subroutine
def _add_products(
    share: float, features: np.ndarray, centre: np.ndarray, before: np.ndarray, own: np.ndarray, half: np.ndarray
) -> None:
    for k in range(len(own)):
        own[k] = features[k] - centre[k]
    for k in range(len(own)):
        if own[k] != 0:
            row, scale = half[k], share * own[k]
            for m in range(len(own)):
                row[m] += scale * (0.5 * own[m] + before[m])
