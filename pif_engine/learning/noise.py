"""Estimating σ from the distances between fixes and their states."""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from pif_engine.learning.trellis import Trellis, layer_of_states
from pif_engine.model.parameters import Model
from pif_engine.model.thresholds import STEADY_OFFSET_COST
from pif_engine.network.arrays import Graph

SIGMA_RANGE_M = (1.0, 100.0)


class Distances:
    """The distance term of each state's log weight, as a function of a σ that all vehicles share."""

    def __init__(self, graph: Graph, model: Model, trellis: Trellis) -> None:
        states, layers, layer = trellis.states, trellis.layers, layer_of_states(trellis)
        links = graph.links[states["link"]]
        lanes_each_side = np.where(links["twin"] >= 0, links["lanes"], links["lanes"] / 2)
        self._road_m = model.lane_width_m * np.maximum(lanes_each_side - 1, 0)
        self.squared = np.maximum(np.hypot(states["east_m"], states["north_m"], dtype=float) - self._road_m, 0) ** 2
        self.observation_weights = layers["observation_weight"][layer].astype(float)
        self._tail_dof, self._offset_weights = model.tail_dof, layers["offset_weight"][layer].astype(float)
        # This is the part of each fix's variance that comes from what it stated, beyond the model's σ.
        self._stated_m2 = np.maximum(layers["sigma_m"][layer].astype(float) ** 2 - np.float32(model.sigma_m) ** 2, 0)
        self._stated_m2 *= model.max_sigma_m is not None
        # Only a distance square to the road has one degree of freedom, and a standing vehicle's is an average.
        is_inside = (states["offset_m"] > 0) & (states["offset_m"] < graph.links["length_m"][states["link"]])
        self.is_sample = is_inside & (layers["is_standing"][layer] == 0)

    def sigmas_m(self, sigma_m: float) -> np.ndarray:
        return np.sqrt(sigma_m**2 + self._stated_m2)

    def log_weights(self, sigma_m: float) -> np.ndarray:
        """Returns the terms as the filter has them, where close fixes share the cost of a steady offset."""
        costs = self._costs(sigma_m)
        return -self.observation_weights * (costs - (1 - self._offset_weights) * np.minimum(costs, STEADY_OFFSET_COST))

    def _costs(self, sigma_m: float) -> np.ndarray:
        squared, dof = self.squared / self.sigmas_m(sigma_m) ** 2, self._tail_dof
        return 0.5 * (squared if dof is None else (dof + 1) * np.log1p(squared / dof))

    def likeliest_sigma_m(self, state_probabilities: np.ndarray) -> float | None:
        """Returns the σ under which the distances are likeliest, or None if there are none.

        For a Gaussian, that is the root of the mean squared distance.
        """
        shares = state_probabilities * self.is_sample

        def loss(log_sigma: float) -> float:
            sigma_m = math.exp(log_sigma)
            # The density is flat across a wide road's lanes, so they count towards the area under it.
            areas_m = self._road_m + math.sqrt(math.pi / 2) * self.sigmas_m(sigma_m)
            return shares @ (self.observation_weights * (np.log(areas_m) + self._costs(sigma_m)))

        if shares.sum() < 1:
            return None
        return math.exp(minimize_scalar(loss, bounds=np.log(SIGMA_RANGE_M), options={"xatol": 1e-3}).x)
