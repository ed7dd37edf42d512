import numpy as np
import pytest

from pif_engine.learning.noise import Distances
from pif_engine.learning.objective import Likelihood, Penalty
from pif_engine.learning.partition import Values, lattice_weights, marginals, moments
from pif_engine.learning.path_features import path_features, usage
from pif_engine.learning.traces import ordered, thinned_tracks
from pif_engine.learning.trellis import build_trellis, layer_of_states, without_doubts
from pif_engine.model.features import FEATURES
from pif_engine.network.turns import every_turn
from pif_engine.tracking.matcher import Matcher
from tests.support.enumeration import enumerate_trajectories
from tests.support.known_drivers import drive
from tests.support.matching import model_with


def matched(network, model, interval_s=20, **options):
    fixes = ordered(drive(network, interval_s=interval_s, **options).fixes)
    matcher = Matcher(network, without_doubts(model), "viterbi", keep_lattices=True)
    return matcher, build_trellis(matcher, fixes, thinned_tracks(fixes, interval_s, 1))


def random_values(trellis, seed, *shape):
    random = np.random.default_rng(seed)
    return Values(random.normal(size=(len(trellis.states), *shape)), random.normal(size=(len(trellis.paths), *shape)))


def assert_matches_finite_differences(function, theta):
    at, steps = function(theta), 1e-5 * np.eye(len(theta))
    pairs = [(function(theta + step), function(theta - step)) for step in steps]
    assert at.gradient == pytest.approx(np.array([(a.value - b.value) / 2e-5 for a, b in pairs]), abs=1e-5)
    assert at.hessian == pytest.approx(np.array([(a.gradient - b.gradient) / 2e-5 for a, b in pairs]), abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_log_z_and_its_derivatives_equal_brute_force(small_city, seed):
    model = model_with("complex", max_states=4, paths_per_state=3, path_beam=20)
    _, trellis = matched(small_city, model, vehicles=1, duration_s=80, seed=seed)
    weights, features = random_values(trellis, 0), random_values(trellis, 1, 3)
    trajectories = enumerate_trajectories(*trellis[:3])
    assert len(trajectories) > 10

    def summed(values):
        return np.array([values.states[each.states].sum(0) + values.paths[each.paths].sum(0) for each in trajectories])

    log_partition, probabilities = marginals(trellis, weights)
    mean, covariance = moments(trellis, probabilities, features)
    shares = np.exp(summed(weights) - log_partition)
    assert shares.sum() == pytest.approx(1)
    assert mean == pytest.approx(shares @ summed(features))
    assert covariance == pytest.approx(np.cov(summed(features).T, aweights=shares, bias=True))


def test_the_likelihood_of_many_tracks_has_the_derivatives_of_finite_differences(small_city):
    _, trellis = matched(small_city, model_with("complex"), vehicles=3, duration_s=300)
    likelihood = Likelihood(trellis, random_values(trellis, 0, 3), lattice_weights(trellis), random_values(trellis, 1))
    assert_matches_finite_differences(likelihood.at, np.array([0.3, -0.2, 0.5]))


def test_the_penalty_has_the_derivatives_of_finite_differences():
    penalty = Penalty(np.array([1.0, -2.0]), np.array([3.0, 0.5]), np.array([[1.0, 2.0], [-1.0, 0.0]]), np.zeros(2))
    assert_matches_finite_differences(lambda theta: penalty.at(theta, 50.0), np.array([0.4, 0.7]))


@pytest.mark.parametrize("name", ["simple", "complex", "default"])
@pytest.mark.parametrize("interval_s", [3, 60])
def test_weights_times_features_is_the_log_weight_of_a_path(small_city, name, interval_s):
    matcher, trellis = matched(
        small_city, model_with(name, beam=12, path_beam=10), interval_s, vehicles=3, sensors=True
    )
    features = path_features(matcher, trellis, FEATURES)
    weights = np.array([matcher.model.weights.get(feature, 0.0) for feature in FEATURES])
    assert features @ weights == pytest.approx(trellis.paths["log_weight"], abs=2e-3)
    assert trellis.paths["has_turned"].any() == matcher.model.allow_u_turns


def test_usage_of_links_and_turns_adds_up_to_the_features(small_city):
    matcher, trellis = matched(small_city, model_with(), vehicles=2)
    shares, graph = random_values(trellis, 0).paths, small_city.lenient
    used = usage(matcher, trellis, shares)
    totals = [used.link_metres.sum(), used.turns @ graph.links["signals"][every_turn(graph)["from_link"]]]
    assert totals == pytest.approx(shares @ path_features(matcher, trellis, ["length_m", "signals"]))


@pytest.mark.parametrize("name", ["simple", "default"])
def test_the_distance_term_is_the_log_weight_of_a_state_but_for_a_constant(small_city, name):
    model = model_with(name, heading_sigma_deg=None, weights={"length_m": -0.02})
    matcher, trellis = matched(small_city, model, vehicles=2, sensors=True)
    rest = trellis.states["log_weight"] - Distances(small_city.lenient, matcher.model, trellis).log_weights(
        model.sigma_m
    )
    assert rest == pytest.approx(rest[trellis.layers["first_state"]][layer_of_states(trellis)], abs=1e-3)
