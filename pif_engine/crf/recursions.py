"""Forward, backward and Viterbi recursions in the log domain.

Paths are never normalised by their source, which is what keeps a CRF free of selection bias: each shift below is the
same for a whole layer. A state's `backward` leaves out its own weight, so that forward + backward counts it once.
"""

import math

import numpy as np

from pif_engine.jit import subroutine


@subroutine
def log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


@subroutine
def advance(
    layers: np.ndarray, states: np.ndarray, paths: np.ndarray, index: int, sums: np.ndarray, is_sum: bool
) -> float:
    """Fills in a layer's `forward` values if `is_sum` is set, and otherwise its Viterbi scores in `best`.

    Returns the amount by which the layer was shifted, which for `forward` is what the layer adds to log Z. `sums` is
    working memory, with one number for each state.
    """
    layer = layers[index]
    first, end = layer.first_state, layer.first_state + layer.state_count
    for i in range(first, end):
        sums[i] = -math.inf if index > 0 else 0.0
    for j in range(layer.first_path, layer.first_path + layer.path_count):
        source, target = states[layers[index - 1].first_state + paths[j].source], first + paths[j].target
        arriving = np.float64(source.forward if is_sum else source.best) + paths[j].log_weight
        sums[target] = _combine(sums[target], arriving, is_sum)
    shift = -math.inf
    for i in range(first, end):
        sums[i] += states[i].log_weight
        shift = _combine(shift, sums[i], is_sum)
    for i in range(first, end):
        if is_sum:
            states[i].forward = sums[i] - shift
        else:
            states[i].best = sums[i] - shift
    return shift


@subroutine
def _combine(a: float, b: float, is_sum: bool) -> float:
    return log_add(a, b) if is_sum else max(a, b)


@subroutine
def run_backward(
    layers: np.ndarray, states: np.ndarray, paths: np.ndarray, first: int, last: int, backward: np.ndarray
) -> None:
    """Fills in `backward` for the layers from `first` up to `last`. The caller has filled it in for `last` itself."""
    for index in range(last - 1, first - 1, -1):
        layer = layers[index]
        for i in range(layer.first_state, layer.first_state + layer.state_count):
            backward[i] = -math.inf
        after = layers[index + 1]
        for j in range(after.first_path, after.first_path + after.path_count):
            path = paths[j]
            source, target = layer.first_state + path.source, after.first_state + path.target
            backward[source] = log_add(backward[source], backward[target] + states[target].log_weight + path.log_weight)


@subroutine
def weigh_paths(
    layers: np.ndarray, states: np.ndarray, paths: np.ndarray, index: int, backward: np.ndarray, out: np.ndarray
) -> None:
    """Write the probability of each path that arrives in a layer to `out`, at the path's own index."""
    layer, sources = layers[index], layers[index - 1].first_state
    first, end = layer.first_path, layer.first_path + layer.path_count
    top = -math.inf
    for j in range(first, end):
        path = paths[j]
        target = layer.first_state + path.target
        out[j] = backward[target] + states[target].log_weight + path.log_weight + states[sources + path.source].forward
        top = max(top, out[j])
    total = 0.0
    for j in range(first, end):
        out[j] = math.exp(out[j] - top)
        total += out[j]
    for j in range(first, end):
        out[j] /= total


@subroutine
def best_state(layers: np.ndarray, states: np.ndarray, index: int) -> int:
    """Returns the state in which the likeliest trajectory up to a layer ends, counted from the layer's first state."""
    layer, chosen = layers[index], 0
    for i in range(1, layer.state_count):
        if states[layer.first_state + i].best > states[layer.first_state + chosen].best:
            chosen = i
    return chosen


@subroutine
def best_arrival(layers: np.ndarray, states: np.ndarray, paths: np.ndarray, index: int, target: int) -> int:
    """Returns the last path of the likeliest trajectory that ends in a state."""
    layer, sources = layers[index], layers[index - 1].first_state
    chosen, top = -1, -math.inf
    for j in range(layer.first_path, layer.first_path + layer.path_count):
        path = paths[j]
        score = np.float64(states[sources + path.source].best) + path.log_weight
        if path.target == target and score > top:
            chosen, top = j, score
    return chosen


@subroutine
def trace_back(layers: np.ndarray, states: np.ndarray, paths: np.ndarray, last: int, chosen: np.ndarray) -> None:
    """Traces Viterbi's choice back, so that `chosen[i]` is the path by which the likeliest trajectory arrives in layer
    i.
    """
    state = best_state(layers, states, last)
    for index in range(last, 0, -1):
        chosen[index] = best_arrival(layers, states, paths, index, state)
        state = paths[chosen[index]].source
