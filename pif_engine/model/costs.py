"""A model as kernels read it: its settings, and its cost for each link and turn. A cost is minus a log weight."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pif_engine.jit import Record, new_record
from pif_engine.model.doubts import BROKEN_RULES, EVENTS, PER_METRE
from pif_engine.model.features import LINK_FEATURES, PATH_FEATURES
from pif_engine.model.parameters import BACKWARD_TREATMENTS, Model
from pif_engine.network.arrays import LINK, ROAD_CLASSES

MONOTONE, ALLOW = BACKWARD_TREATMENTS.index("monotone"), BACKWARD_TREATMENTS.index("allow")

MIN_COST_PER_M = 1e-6
"""Driving further is never a gain, whatever the weights: the search would not end."""

_COPIED_FLOATS = (
    *("sigma_m", "max_sigma_m", "tail_dof", "independent_after_m", "standing_radius_m", "interval_exponent"),
    *("interval_offset_seconds", "radius_m", "off_road_m", "grid_m", "beam", "path_beam", "max_gap_seconds"),
    *("min_lag_seconds", "lagging_cost", "max_speed_mps", "error_memory_seconds", "search_greed"),
    *("offset_memory_seconds", "lane_width_m"),
)
_COPIED_INTEGERS = ("max_states", "allow_u_turns", "paths_per_state", "max_outliers")

SETTINGS = np.dtype(
    [
        *[(name, "f8") for name in _COPIED_FLOATS],  # A model's None is 0 here.
        *[(name, "i8") for name in _COPIED_INTEGERS],
        ("backward", "i8"),
        ("path_weights", "f8", len(PATH_FEATURES)),
        ("overspeed", "f8"),
        ("surge", "f8"),
        # These are costs, which are infinite for an event that the model rules out.
        *[(name, "f8") for name in (*EVENTS, *PER_METRE)],
        ("broken_rule_costs", "f8", len(BROKEN_RULES) + 1),
        ("has_doubts", "i8"),
        ("allows_broken_rules", "i8"),
        ("u_turn_after_stop_cost", "f8"),
        ("min_end_piece_m", "f8"),
        ("heading_concentration", "f8"),
        ("u_turn_cost", "f8"),
        ("least_cost_per_m", "f8"),
        ("has_credits", "i8"),  # Some path weighs more than the search's costs say.
    ]
)

END_UNITS_PER_M = 256
LINK_COST = np.dtype(
    [
        *[(axis, "i4") for axis in "xyz"],  # This is the link's earth-centred end, in END_UNITS_PER_M.
        ("covered_m", "f4"),  # This is the link's length, or that of the stretch that a part covers.
        ("per_m", "f4"),
        ("log_prior", "f4"),
        ("first_turn", "i4"),
        ("turn_count", "u2"),
        ("extra_turn_count", "u1"),
        ("has_forbidden_turn", "u1"),
    ]
)
"""All that the search needs to know of a link, in half a cache line."""

ARC = np.dtype([("to_link", "i4"), ("by_interval", "f4"), ("by_speed", "f4"), ("unscaled", "f4")])
"""The cost of a turn and of the whole link that it leads onto."""

_TOP_SPEED_LIMIT_MPS = 130 / 3.6


class Costs(NamedTuple):
    """The last two arrays are empty for a model that has no use for them."""

    settings: Record  # This is a SETTINGS record.
    links: np.ndarray  # These are LINK_COST records.
    arcs: np.ndarray  # These are ARC records, one for each turn.
    sigma_factors: np.ndarray  # This multiplies σ for the states on each link.
    credits: np.ndarray  # This is the bonus of each favoured turn, which A* cannot take as a negative cost.


def costs_per_m(model: Model, links: np.ndarray) -> np.ndarray:
    """Returns what the model's weights charge for a metre of each of these LINK records."""
    per_m = np.zeros(len(links), np.float32)
    for name, feature in LINK_FEATURES.items():
        if weight := model.weights.get(name):
            per_m -= np.float32(weight) * feature(links)
    return per_m


def _least_cost_per_m(model: Model) -> float:
    """Returns the cost of the cheapest kind of road, whether or not the map has one, which must not change a result."""
    kinds = list(itertools.product(range(len(ROAD_CLASSES)), (-1, 0), (0, 1), (1.0, _TOP_SPEED_LIMIT_MPS)))
    links = np.zeros(len(kinds), LINK)
    links["road_class"], links["twin"], links["is_limited"], links["speed_mps"] = zip(*kinds, strict=True)
    return max(float(costs_per_m(model, links).min()), MIN_COST_PER_M)


def settings_of(model: Model) -> Record:
    settings = new_record(SETTINGS)
    settings["least_cost_per_m"] = _least_cost_per_m(model)
    for name in (*_COPIED_FLOATS, *_COPIED_INTEGERS):
        settings[name] = getattr(model, name) or 0
    settings["path_weights"] = [model.weights.get(name, 0.0) for name in PATH_FEATURES]
    for name in ("overspeed", "surge"):
        settings[name] = model.weights.get(name, 0.0)
    for name in (*EVENTS, *PER_METRE):
        settings[name] = -model.doubts.get(name, -math.inf if name in EVENTS else 0.0)
    for name, broken_rule in BROKEN_RULES.items():
        settings["broken_rule_costs"][broken_rule] = -model.doubts.get(name, -math.inf)
    settings["has_doubts"], settings["allows_broken_rules"] = (
        bool(model.doubts),
        bool(model.doubts.keys() & BROKEN_RULES),
    )
    settings["min_end_piece_m"] = model.stub_m
    settings["backward"] = BACKWARD_TREATMENTS.index(model.backward)
    settings["u_turn_cost"] = max(0.0, -model.weights.get("u_turns", 0.0))
    settings["u_turn_after_stop_cost"] = max(0.0, settings["u_turn_cost"] - model.weights.get("u_turns_after_stop", 0))
    if model.heading_sigma_deg:
        settings["heading_concentration"] = math.radians(model.heading_sigma_deg) ** -2
    return settings
