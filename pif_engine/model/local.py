"""What a model knows about particular links of a map."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pif_engine.errors import PifError
from pif_engine.model.values import checked_numbers
from pif_engine.network.indexing import places_in
from pif_engine.network.network import Network

RANGES = {
    "link_priors": (-100.0, 100.0),
    "sigma_factors": (0.1, 10.0),
    "link_cost_factors": (0.1, 10.0),
    "turn_weights": (-100.0, 100.0),
}
MIN_SHARE_ON_MAP = 0.1


@dataclass(frozen=True)
class LocalKnowledge:
    """Local knowledge is keyed by link id, so that it survives a map rebuild.

    Links that a map lacks are passed over.
    """

    link_priors: Mapping[str, float] = field(default_factory=dict)  # These are the paper's Ω, as log weights.
    sigma_factors: Mapping[str, float] = field(default_factory=dict)
    link_cost_factors: Mapping[str, float] = field(default_factory=dict)
    # The outer key is the link that a turn leaves, and the inner key the link that it enters.
    turn_weights: Mapping[str, Mapping[str, float]] = field(default_factory=dict)


class KeyedValues(NamedTuple):
    """Holds a value for some keys, which are sorted. The last value is the usual one, which all other keys have."""

    keys: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, known: Mapping[int, float], usual: float) -> "KeyedValues":
        keys = sorted(known)
        return cls(np.array(keys, np.int64), np.array([*map(known.get, keys), usual], np.float32))

    def at(self, keys: np.ndarray) -> np.ndarray:
        return self.values[places_in(self.keys, keys)]


class LocalTables(NamedTuple):
    """The keys are the numbers of original links."""

    link_priors: KeyedValues
    sigma_factors: KeyedValues  # Multiplies σ for the states on each link.
    link_cost_factors: KeyedValues  # Multiplies each link's cost per metre.
    turn_weights: (
        KeyedValues  # Added to each turn's log weight, before the interval's factor. A key is `from << 32 | to`.
    )


def read_local(document: Any) -> LocalKnowledge:
    if not isinstance(document, dict) or document.keys() - RANGES:
        raise PifError(f"the model's local must be an object with no fields but {', '.join(RANGES)}")
    turns = document.pop("turn_weights", {})
    if not isinstance(turns, dict):
        raise PifError("the model's turn_weights must be an object with an object of numbers for each link")
    return LocalKnowledge(
        **{name: _numbers(name, values) for name, values in document.items()},
        turn_weights={link: _numbers("turn_weights", onto) for link, onto in turns.items()},
    )


def _numbers(name: str, values: Any) -> dict[str, float]:
    """Checks a table of numbers.

    A city has a hundred thousand, so the slow check that names the bad one runs only if there may be one.
    """
    low, high = RANGES[name]
    if isinstance(values, dict) and all(type(value) is float and low <= value <= high for value in values.values()):
        return values
    return checked_numbers(name, values, low, high)


def local_tables(local: LocalKnowledge, network: Network) -> LocalTables:
    indices = _link_indices(local, network)

    def by_link(values: Mapping[str, float], usual: float) -> KeyedValues:
        return KeyedValues.of({indices[link]: value for link, value in values.items()}, usual)

    turns = {
        indices[a] << 32 | indices[b]: weight for a, onto in local.turn_weights.items() for b, weight in onto.items()
    }
    return LocalTables(
        by_link(local.link_priors, 0.0),
        by_link(local.sigma_factors, 1.0),
        by_link(local.link_cost_factors, 1.0),
        KeyedValues.of(turns, 0.0),
    )


def _link_indices(local: LocalKnowledge, network: Network) -> dict[str, int]:
    """Returns the number of each link that is named, or -1 if the map lacks it."""
    link_ids = set().union(
        local.link_priors,
        local.sigma_factors,
        local.link_cost_factors,
        local.turn_weights,
        *local.turn_weights.values(),
    )
    indices = dict.fromkeys(link_ids, -1)
    for link_id in link_ids:
        try:
            indices[link_id] = network.link_index(link_id)
        except KeyError:
            continue
    if (found := sum(index >= 0 for index in indices.values())) < MIN_SHARE_ON_MAP * len(indices):
        logging.getLogger(__name__).warning(
            "this map has only %d of the %d links that the model knows: was it trained on another map?",
            found,
            len(indices),
        )
    return indices
