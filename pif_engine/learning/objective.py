"""The likelihood that both methods maximise: log Z given the evidence, minus log Z without it.

For supervised learning the evidence rules out all but the true trajectory, which gives the paper's concave objective.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from pif_engine.learning.partition import Values, marginals, moments
from pif_engine.learning.trellis import Trellis

MAX_NEWTON_STEPS = 25
BOUND_STIFFNESS = 300.0  # The stiffness is multiplied by the square root of the number of steps.


class Derivatives(NamedTuple):
    value: float
    gradient: np.ndarray
    hessian: np.ndarray


class Likelihood(NamedTuple):
    trellis: Trellis
    features: Values
    fixed: Values  # The part of each log weight that is not being learned.
    evidence: Values

    def log_weights(self, theta: np.ndarray) -> Values:
        return self.fixed.plus(Values(self.features.states @ theta, self.features.paths @ theta))

    def at(self, theta: np.ndarray) -> Derivatives:
        log_weights = self.log_weights(theta)
        given, free = self._log_partition(log_weights.plus(self.evidence)), self._log_partition(log_weights)
        return Derivatives(given.value - free.value, given.gradient - free.gradient, given.hessian - free.hessian)

    def _log_partition(self, log_weights: Values) -> Derivatives:
        value, probabilities = marginals(self.trellis, log_weights)
        return Derivatives(value, *moments(self.trellis, probabilities, self.features))


class Penalty(NamedTuple):
    """The penalty is quadratic in the distance from `centre`, and steeply so in how far `rows @ theta` exceeds
    `limits`.
    """

    centre: np.ndarray
    strengths: np.ndarray
    rows: np.ndarray
    limits: np.ndarray

    def at(self, theta: np.ndarray, stiffness: float) -> Derivatives:
        away, excess = theta - self.centre, np.maximum(self.rows @ theta - self.limits, 0)
        broken = self.rows[excess > 0]
        return Derivatives(
            0.5 * (self.strengths @ away**2 + stiffness * excess @ excess),
            self.strengths * away + stiffness * excess @ self.rows,
            np.diag(self.strengths) + stiffness * broken.T @ broken,
        )


def maximise(likelihood: Likelihood, penalty: Penalty, start: np.ndarray) -> np.ndarray:
    """Maximises the likelihood by Newton's method in a trust region, which also copes where EM's objective is not
    concave.
    """
    root_steps = len(likelihood.trellis.layers) ** 0.5
    known: dict[bytes, Derivatives] = {}

    def loss(theta: np.ndarray) -> Derivatives:
        if theta.tobytes() not in known:
            cost, gain = penalty.at(theta, BOUND_STIFFNESS * root_steps), likelihood.at(theta)
            known[theta.tobytes()] = Derivatives(
                cost.value - gain.value, cost.gradient - gain.gradient, cost.hessian - gain.hessian
            )
        return known[theta.tobytes()]

    return minimize(
        lambda theta: loss(theta)[:2],
        start,
        method="trust-exact",
        jac=True,
        hess=lambda theta: loss(theta).hessian,
        # Sampling noise in the gradient grows as the root of the steps, and there is no use in going far below it.
        options={"gtol": 0.02 * root_steps, "maxiter": MAX_NEWTON_STEPS},
    ).x
