"""What a model knows about particular links of a map."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pif_engine.errors import PifError
from pif_engine.model.values import checked_numbers
from pif_engine.network.network import Network


@dataclass(frozen=True)
class LocalKnowledge:
    """Keyed by link id, so that it survives a map rebuild. Links that a map lacks are passed over."""

    link_priors: Mapping[str, float] = field(default_factory=dict)  # The paper's Ω, as a log weight.


class LocalArrays(NamedTuple):
    link_priors: np.ndarray
    sigma_factors: np.ndarray  # Multiplies σ for the states on each link.
    link_cost_factors: np.ndarray  # Multiplies each link's cost per metre.
    turn_weights: np.ndarray  # Added to each turn's log weight, before the interval's factor.


RANGES = {"link_priors": (-100.0, 100.0)}


def read_local(document: Any) -> LocalKnowledge:
    if not isinstance(document, dict) or document.keys() - RANGES:
        raise PifError(f"the model's local must be an object with no fields but {', '.join(RANGES)}")
    return LocalKnowledge(**{name: checked_numbers(name, values, *RANGES[name]) for name, values in document.items()})


def local_arrays(local: LocalKnowledge, network: Network) -> LocalArrays:
    ones = np.ones(len(network.graph.links), np.float32)
    return LocalArrays(
        _by_link(local.link_priors, network, 0.0), ones, ones, np.zeros(len(network.graph.turns), np.float32)
    )


def _by_link(values: Mapping[str, float], network: Network, usual: float) -> np.ndarray:
    array = np.full(len(network.graph.links), usual, np.float32)
    for link_id, value in values.items():
        try:
            array[network.link_index(link_id)] = value
        except KeyError:
            continue
    return array[network.graph.links["original"]]
