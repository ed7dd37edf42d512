"""The paper's models, and our default."""

from dataclasses import replace

from pif_engine.model.parameters import Model

# The paper's baselines weigh one feature by -1000 and the other by -0.001. A weight w on d²/2 is σ = 1/√w.
_STRICT_SIGMA_M, _LOOSE_SIGMA_M = 1000**-0.5, 0.001**-0.5
_NO_BEAM = 1e12

_CLOSEST_POINT = Model(
    "closest-point", sigma_m=_STRICT_SIGMA_M, weights={"length_m": -0.001}, beam=_NO_BEAM, path_beam=0
)

_PRESETS = (
    replace(_CLOSEST_POINT, name="hard-closest-point", beam=0),
    _CLOSEST_POINT,
    Model("shortest-path", sigma_m=_LOOSE_SIGMA_M, weights={"length_m": -1000.0}, beam=_NO_BEAM, path_beam=0),
    Model("simple", weights={"length_m": -0.02}),
    Model(
        "complex",
        weights={
            "length_m": -0.012,
            "stop_signs": -0.24,
            "signals": -0.21,
            "left_turns": -0.8,
            "right_turns": -0.5,
            "free_flow_seconds": -0.1,
            "max_speed_mps": 0.01,
            "max_lanes": 0.05,
            "min_lanes": 0.1,
        },
    ),
    Model(
        "default",
        sigma_m=7.0,
        max_sigma_m=25.0,
        tail_dof=10.0,
        heading_sigma_deg=25.0,
        independent_after_m=10.0,
        standing_radius_m=30.0,
        offset_memory_seconds=20.0,
        lane_width_m=3.5,
        tunnel_fix_cost=0.5,
        weights={
            "length_m": -0.007,
            "free_flow_seconds": -0.05,
            "residential_m": -0.001,
            "service_m": -0.003,
            "tertiary_m": -0.0004,
            "two_way_m": -0.0015,
            "limited_access_m": -0.002,
            "stop_signs": -0.1,
            "signals": 0.0,
            "left_turns": -0.2,
            "right_turns": -0.1,
            "right_angles": -0.6,
            "fast_turns": -0.7,
            "junctions": -0.12,
            "class_changes": -0.1,
            "u_turns": -7.0,
            "dead_end_turns": -1.5,
            "barriers": -8.0,
            "swerves": -3.5,
            "overspeed": -1.5,
            "speed_mismatch": -2.0,
            "error_drift": -2.5,
            "surge": -4.0,
            "u_turns_after_stop": 5.0,
        },
        doubts={
            "wrong_fix": -13.0,
            "next_wrong_fix": -5.0,
            "stale_fix": -3.0,
            "leaving_map": -7.0,
            "rejoining_map": -14.0,
            "off_map_fix": -5.5,
            "jump": -30.0,
            "unlisted_path": -4.1,
            "wrong_way": -7.0,
            "forbidden_turn": -6.0,
            "closed_road": -8.0,
            "missing_road": -10.0,
            "off_map_m": -0.02,
            "breach_m": -0.005,
        },
        interval_exponent=0.6,
        radius_m=40.0,
        off_road_m=80.0,
        allow_u_turns=True,
        beam=5.0,
        path_beam=3.5,
        search_greed=3.0,
        max_outliers=5,
        min_lag_seconds=20.0,
        stub_m=10.0,
        lagging_cost=0.7,
    ),
)

PRESETS = {model.name: model for model in _PRESETS}
