"""Learning σ and the feature weights, in rounds that each search for paths again under the newest weights."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pif_engine.errors import PifError
from pif_engine.fixes import FixBatch
from pif_engine.learning.labels import label
from pif_engine.learning.noise import SIGMA_RANGE_M, Distances
from pif_engine.learning.objective import Likelihood, Penalty, maximise
from pif_engine.learning.partition import Values, lattice_weights, marginals
from pif_engine.learning.path_features import link_feature_table, path_features
from pif_engine.learning.reference import Reference
from pif_engine.learning.traces import evidence_fixes, sampled_tracks
from pif_engine.learning.trellis import Trellis, build_trellis, widened
from pif_engine.learning.withheld import path_evidence
from pif_engine.model.features import LINK_FEATURES
from pif_engine.model.local import LocalKnowledge
from pif_engine.model.parameters import Model
from pif_engine.network.arrays import LAWFUL, Graph
from pif_engine.network.network import Network
from pif_engine.tracking.matcher import Matcher

BEAM, PATHS_PER_STATE = 7.0, 16
MIN_STEPS = 20
SIGMA_UPDATES = 3
MIN_COST_PER_M = 0.001
"""A metre costs at least this, or the search would cover a whole city before a path fell out of the beam."""

UNITS = {**dict.fromkeys(LINK_FEATURES, 200.0), "free_flow_seconds": 20.0, "max_speed_mps": 10.0}
"""Amounts that matter about as much as one turn, so that one penalty suits every weight."""

PRECISION_UNIT_M2, PRECISION_PENALTY = 25.0, 0.5
ALWAYS_COSTS = ("u_turns", "dead_end_turns", "swerves", "overspeed", "speed_mismatch", "error_drift", "surge")


class TooFewSteps(PifError):
    """There is too little to learn from."""


@dataclass(frozen=True)
class Effort:
    rounds: int = 4
    max_steps: int = 12_000
    penalty: float = 4.0


class Fit(NamedTuple):
    """A fitted model, with the figures of the last round of training."""

    model: Model
    step_count: int
    added_count: int = 0  # The search missed the true path of this many steps.
    left_out_count: int = 0  # No path can express the truth of this many steps.


def fit_supervised(
    network: Network, start: Model, reference: Reference, interval_s: float, effort: Effort, rounds: Iterable[int]
) -> Fit:
    fit, thinned = (
        Fit(replace(start, local=LocalKnowledge()), 0),
        sampled_tracks(reference.fixes, interval_s, effort.max_steps),
    )
    for _ in rounds:
        model, matcher = fit.model, _wide_matcher(network, fit.model, interval_s)
        found = build_trellis(matcher, reference.fixes, thinned)
        trellis, evidence, *counts = label(network.lenient, reference, found, model.allow_u_turns)
        step_count = _checked_count(trellis.layers["path_count"] > 0, "steps with a known path")
        likelihood, theta = _likelihood(matcher, trellis, evidence)
        distances, penalty = Distances(network.lenient, model, trellis), _penalty(network.lenient, start, effort)
        if model.tail_dof is None:
            theta, sigma_m = _maximise_with_sigma(likelihood, penalty, theta, distances, model.sigma_m)
        else:
            # Student's t is not log-linear in any function of σ, so σ is fitted to the true states first.
            is_true = (evidence.states == 0) & _is_in_a_step(trellis)
            sigma_m = distances.likeliest_sigma_m(is_true) or model.sigma_m
            theta = maximise(_at_sigma(likelihood, distances, model.sigma_m, sigma_m), penalty, theta)
        fit = Fit(_with_weights(model, theta, sigma_m), step_count, *counts)
    return fit


def fit_by_em(
    network: Network, start: Model, fixes: FixBatch, interval_s: float, effort: Effort, rounds: Iterable[int]
) -> Fit:
    fixes = evidence_fixes(fixes, interval_s)
    fit, thinned = Fit(replace(start, local=LocalKnowledge()), 0), sampled_tracks(fixes, interval_s, effort.max_steps)
    for _ in rounds:
        model, matcher = fit.model, _wide_matcher(network, fit.model, interval_s)
        trellis = build_trellis(matcher, fixes, thinned)
        is_informed = (trellis.layers["path_count"][1:] > 0) & (np.diff(trellis.rows) > 1)
        step_count = _checked_count(is_informed, "steps with a fix to withhold")
        evidence = Values(np.zeros(len(trellis.states)), path_evidence(network, trellis, fixes, model.sigma_m))
        likelihood, theta = _likelihood(matcher, trellis, evidence)
        distances, sigma_m = Distances(network.lenient, model, trellis), model.sigma_m
        for _ in range(SIGMA_UPDATES):
            log_weights = _at_sigma(likelihood, distances, model.sigma_m, sigma_m).log_weights(theta)
            sigma_m = distances.likeliest_sigma_m(marginals(trellis, log_weights.plus(evidence))[1].states) or sigma_m
        likelihood = _at_sigma(likelihood, distances, model.sigma_m, sigma_m)
        theta = maximise(likelihood, _penalty(network.lenient, start, effort), theta)
        fit = Fit(_with_weights(model, theta, sigma_m), step_count)
    return fit


def _wide_matcher(network: Network, model: Model, interval_s: float) -> Matcher:
    # A ceiling no higher than σ stops each vehicle from having a σ of its own, while the fleet's is being learned.
    model = replace(model, max_sigma_m=model.max_sigma_m and model.sigma_m)
    return Matcher(network, widened(model, interval_s, BEAM, PATHS_PER_STATE), "viterbi", keep_lattices=True)


def _checked_count(is_step: np.ndarray, what: str) -> int:
    if (count := int(is_step.sum())) < MIN_STEPS:
        raise TooFewSteps(f"the fixes have {count} {what}, and training needs {MIN_STEPS}: give more or longer traces")
    return count


def _is_in_a_step(trellis: Trellis) -> np.ndarray:
    has_paths = trellis.layers["path_count"] > 0
    return np.repeat(has_paths | np.roll(has_paths, -1), trellis.layers["state_count"])


def _units(model: Model) -> np.ndarray:
    return np.array([UNITS.get(name, 1.0) for name in model.weights])


def _theta(model: Model) -> np.ndarray:
    return np.array(list(model.weights.values())) * _units(model)


def _with_weights(model: Model, theta: np.ndarray, sigma_m: float) -> Model:
    weights = {name: float(f"{w:.4g}") for name, w in zip(model.weights, theta / _units(model), strict=True)}
    weights |= {name: min(weights[name], 0.0) for name in ALWAYS_COSTS if name in weights}
    return replace(model, weights=weights, sigma_m=round(sigma_m, 2))


def _likelihood(matcher: Matcher, trellis: Trellis, evidence: Values) -> tuple[Likelihood, np.ndarray]:
    of_paths = path_features(matcher, trellis, list(matcher.model.weights))
    of_paths /= _units(matcher.model)
    features = Values(np.zeros((len(trellis.states), of_paths.shape[1])), of_paths)
    fixed = Values(lattice_weights(trellis).states, np.zeros(len(trellis.paths)))
    return Likelihood(trellis, features, fixed, evidence), _theta(matcher.model)


def _at_sigma(likelihood: Likelihood, distances: Distances, old_m: float, new_m: float) -> Likelihood:
    states = likelihood.fixed.states + distances.log_weights(new_m) - distances.log_weights(old_m)
    return likelihood._replace(fixed=Values(states, likelihood.fixed.paths))


def _penalty(graph: Graph, start: Model, effort: Effort) -> Penalty:
    """Draws the weights to their start, which is where those stay that the data say nothing about."""
    names, kinds = (
        list(start.weights),
        np.unique(link_feature_table(graph)[graph.links["broken_rule"] == LAWFUL].round(3), axis=0),
    )
    per_m = dict(zip(LINK_FEATURES, kinds.T, strict=True))
    unit_m = UNITS["length_m"]
    link_rows = np.column_stack([per_m.get(name, np.zeros(len(kinds))) for name in names]) * unit_m / _units(start)
    cost_rows = np.eye(len(names))[[name in ALWAYS_COSTS for name in names]]
    limits = np.append(np.full(len(kinds), -MIN_COST_PER_M * unit_m), np.zeros(len(cost_rows)))
    return Penalty(_theta(start), np.full(len(names), effort.penalty), np.vstack([link_rows, cost_rows]), limits)


def _maximise_with_sigma(
    likelihood: Likelihood, penalty: Penalty, theta: np.ndarray, distances: Distances, sigma_m: float
) -> tuple[np.ndarray, float]:
    """Learns σ together with the weights, as the paper does: a Gaussian's 1/σ² is one more weight, on -d²/2."""
    of_states = np.column_stack([likelihood.features.states, distances.log_weights(PRECISION_UNIT_M2**0.5)])
    features = Values(of_states, np.pad(likelihood.features.paths, ((0, 0), (0, 1))))
    stacked = _at_sigma(likelihood, distances, sigma_m, np.inf)._replace(features=features)
    precision = PRECISION_UNIT_M2 / sigma_m**2
    centre, strengths = np.append(penalty.centre, precision), np.append(penalty.strengths, PRECISION_PENALTY)
    penalty = Penalty(centre, strengths, np.pad(penalty.rows, ((0, 0), (0, 1))), penalty.limits)
    found = maximise(stacked, penalty, np.append(theta, precision))
    return found[:-1], float(np.clip((max(found[-1], 1e-9) / PRECISION_UNIT_M2) ** -0.5, *SIGMA_RANGE_M))
