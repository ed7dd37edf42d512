"""Brute force over every trajectory of a lattice: the authority for the CRF."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np


class Enumerated(NamedTuple):
    log_potential: float
    states: list
    paths: list


def enumerate_trajectories(layers, states, paths):
    state_weights, path_weights = states["log_weight"].astype(float), paths["log_weight"].astype(float)
    trajectories = [Enumerated(state_weights[i], [i], []) for i in range(layers[0]["state_count"])]
    for before, layer in pairwise(layers):
        longer = []
        for j in range(layer["first_path"], layer["first_path"] + layer["path_count"]):
            source, target = before["first_state"] + paths[j]["source"], layer["first_state"] + paths[j]["target"]
            longer += [
                Enumerated(score + path_weights[j] + state_weights[target], [*visited, target], [*taken, j])
                for score, visited, taken in trajectories
                if visited[-1] == source
            ]
        trajectories = longer
    return trajectories


def marginals(layers, states, paths):
    trajectories = enumerate_trajectories(layers, states, paths)
    log_partition = np.logaddexp.reduce([trajectory.log_potential for trajectory in trajectories])
    of_states, of_paths = np.zeros(len(states)), np.zeros(len(paths))
    for score, visited, taken in trajectories:
        of_states[visited] += np.exp(score - log_partition)
        of_paths[taken] += np.exp(score - log_partition)
    return of_states, of_paths
