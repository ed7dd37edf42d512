"""Every strategy against brute-force enumeration of the potential."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine.crf.inference import infer
from pif_engine.crf.lattice import LAYER, PATH, STATE
from tests.support.enumeration import enumerate_trajectories, marginals

LOG_WEIGHTS = st.floats(-30, 5, width=32)


@st.composite
def small_lattices(draw):
    """With dead ends, unreachable states and parallel paths, but always some way through."""
    layers, states, paths = [], [], []
    for _ in range(draw(st.integers(1, 5))):
        count, arriving = draw(st.integers(1, 3)), []
        if layers:
            ends = st.tuples(st.integers(0, layers[-1][1] - 1), st.integers(0, count - 1))
            arriving = [(draw(LOG_WEIGHTS), *pair) for pair in [(0, 0), *draw(st.lists(ends, max_size=5))]]
        layers.append((len(states), count, len(paths), len(arriving)))
        states += [(draw(LOG_WEIGHTS), 0, 0) for _ in range(count)]
        paths += arriving
    return np.array(layers, LAYER), np.array(states, STATE), np.array(paths, PATH)


seeded = settings(derandomize=True, deadline=None, max_examples=150)


@seeded
@given(small_lattices(), st.sampled_from([0, 1, 2, 3, None]))
def test_probabilities_equal_enumeration(lattice, lag):
    layers = lattice[0]
    found = infer(*lattice, lag=lag)
    for index, (first_state, state_count, first_path, path_count) in enumerate(layers.tolist()):
        seen = len(layers) if lag is None else index + lag + 1
        states, paths = marginals(layers[:seen], *lattice[1:])
        own_states, own_paths = (
            slice(first_state, first_state + state_count),
            slice(first_path, first_path + path_count),
        )
        assert found.state_probabilities[own_states] == pytest.approx(states[own_states], abs=1e-4)
        assert found.path_probabilities[own_paths] == pytest.approx(paths[own_paths], abs=1e-4)


@seeded
@given(small_lattices())
def test_viterbi_and_the_partition_function_equal_enumeration(lattice):
    trajectories, found = enumerate_trajectories(*lattice), infer(*lattice)
    scores = [trajectory.log_potential for trajectory in trajectories]
    assert found.log_partition == pytest.approx(np.logaddexp.reduce(scores), abs=1e-4)
    chosen = [each.log_potential for each in trajectories if each.paths == found.viterbi_paths.tolist()]
    assert max(chosen) == pytest.approx(max(scores), abs=1e-4)


def test_a_long_trajectory_does_not_underflow():
    count = 5000
    layers = np.array([(2 * i, 2, max(0, 2 * i - 2), 2 * (i > 0)) for i in range(count)], LAYER)
    states = np.array([(-700, 0, 0), (-700, 0, 0)] * count, STATE)
    states["log_weight"][-1] += np.log(3)
    found = infer(layers, states, np.array([(-900, 0, 0), (-900, 1, 1)] * (count - 1), PATH))
    assert found.state_probabilities[:2] == pytest.approx([0.25, 0.75], abs=1e-3)
