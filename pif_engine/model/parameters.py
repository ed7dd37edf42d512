"""A model: everything that decides which route the filter returns. schemas/model.json explains each field."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pif_engine.model.local import LocalKnowledge

BACKWARD_TREATMENTS = ("monotone", "allow", "forbid")


@dataclass(frozen=True)
class Model:
    name: str = "custom"

    # The observation model.
    sigma_m: float = 10.0
    max_sigma_m: float | None = None
    tail_dof: float | None = None
    heading_sigma_deg: float | None = None
    independent_after_m: float = 0.0
    standing_radius_m: float = 0.0
    offset_memory_seconds: float = 0.0
    lane_width_m: float = 0.0
    tunnel_fix_cost: float = 0.0

    # The driver model: the log weight of one unit of each feature, in a step of 60 s.
    weights: Mapping[str, float] = field(default_factory=dict)
    interval_exponent: float = 0.0
    interval_offset_seconds: float = 10.0
    error_memory_seconds: float = 50.0
    local: LocalKnowledge = field(default_factory=LocalKnowledge)

    # The log weight of each rare hypothesis. One that is left out is never considered.
    doubts: Mapping[str, float] = field(default_factory=dict)

    # Candidate states.
    radius_m: float = 60.0
    off_road_m: float = 60.0
    max_states: int = 32
    grid_m: float | None = None
    backward: str = "monotone"

    # Candidate paths.
    max_speed_mps: float = 70.0
    allow_u_turns: bool = False
    paths_per_state: int = 4
    beam: float = 20.0
    path_beam: float = 6.0
    search_greed: float = 1.0

    # Trajectories.
    max_gap_seconds: float = 600.0
    max_outliers: int = 0
    min_lag_seconds: float = 0.0
    stub_m: float = 0.0  # The shortest piece of a link that a route may begin or end with.
    lagging_cost: float = 0.0
