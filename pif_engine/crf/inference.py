"""Inference on a whole lattice, through the same recursions that the tracker runs a layer at a time."""

import math
from typing import NamedTuple

import numpy as np

from pif_engine.crf.recursions import advance, log_add, run_backward, trace_back, weigh_paths
from pif_engine.jit import kernel


class Inference(NamedTuple):
    log_partition: float
    state_probabilities: np.ndarray
    path_probabilities: np.ndarray
    viterbi_paths: np.ndarray  # There is one path for each layer after the first.


def infer(layers: np.ndarray, states: np.ndarray, paths: np.ndarray, lag: int | None = None) -> Inference:
    """Returns probabilities that look `lag` layers ahead: 0 is online filtering, and None is offline smoothing.

    Some trajectory must lead through the whole lattice.
    """
    state_probabilities, path_probabilities = np.zeros(len(states)), np.zeros(len(paths))
    chosen = np.zeros(len(layers), np.int64)
    lookahead = len(layers) if lag is None else lag
    log_partition = _infer(
        layers, states.copy(), paths, lookahead, np.zeros(len(states)), state_probabilities, path_probabilities, chosen
    )
    return Inference(log_partition, state_probabilities, path_probabilities, chosen[1:])


@kernel
def _infer(
    layers: np.ndarray,
    states: np.ndarray,
    paths: np.ndarray,
    lag: int,
    backward: np.ndarray,
    state_probabilities: np.ndarray,
    path_probabilities: np.ndarray,
    chosen: np.ndarray,
) -> float:
    last, log_partition = len(layers) - 1, 0.0
    for index in range(last + 1):
        advance(layers, states, paths, index, backward, False)
        log_partition += advance(layers, states, paths, index, backward, True)
    trace_back(layers, states, paths, last, chosen)
    for index in range(last + 1):
        if index == 0 or index + lag <= last:
            horizon = min(index + lag, last)
            for i in range(layers[horizon].state_count):
                backward[layers[horizon].first_state + i] = 0.0
            run_backward(layers, states, paths, index, horizon, backward)
        first, end = layers[index].first_state, layers[index].first_state + layers[index].state_count
        total = -math.inf
        for i in range(first, end):
            total = log_add(total, states[i].forward + backward[i])
        for i in range(first, end):
            state_probabilities[i] = math.exp(states[i].forward + backward[i] - total)
        if index > 0:
            weigh_paths(layers, states, paths, index, backward, path_probabilities)
    return log_partition
