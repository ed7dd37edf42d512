"""Each feature counts what its name says."""

import math

import pytest

from tests.support.drawn import DrawnMap
from tests.support.matching import lattices, model_with

ONE_WAY = {"oneway": "yes"}
DRAWN = DrawnMap(
    """
        X       E---2---F
        |       |
    A-1-B--Y    |
        |       |
        C-------D---Z
        |
        W
    """,
    {
        "AB": ONE_WAY | {"maxspeed": "36", "lanes": "2"},
        "BC": ONE_WAY | {"maxspeed": "72", "lanes": "3", "highway": "primary"},
        "CD": ONE_WAY | {"maxspeed": "36", "lanes": "2"},
        "DEF": ONE_WAY | {"maxspeed": "18", "lanes": "2", "highway": "service"},
        **dict.fromkeys(["BX", "BY", "CW", "DZ"], ONE_WAY),
    },
    nodes={"B": {"highway": "traffic_signals"}, "C": {"highway": "traffic_signals"}, "D": {"highway": "stop"}},
    cell_m=100,
)


@pytest.mark.parametrize(
    ("feature", "expected"),
    [
        ("length_m", 200 + 200 + 800 + 800),
        ("stop_signs", 1),
        ("signals", 2),
        ("left_turns", 2),
        ("right_turns", 1),
        ("free_flow_seconds", 20 + 10 + 80 + 160),
        ("max_speed_mps", 20),
        ("max_lanes", 3),
        ("min_lanes", 2),
        ("residential_m", 1000),
        ("service_m", 800),
        ("class_changes", 3),
    ],
)
def test_path_features(feature, expected):
    [lattice] = lattices(DRAWN.network, DRAWN.fixes("12", 60), model_with("simple", weights={feature: -1.0}))
    assert lattice.paths["log_weight"].tolist() == pytest.approx([-expected], rel=0.005)


def test_a_favoured_turn_adds_to_the_weight():
    model = model_with("simple", weights={"right_turns": 0.5, "left_turns": -1.0})
    [lattice] = lattices(DRAWN.network, DRAWN.fixes("12", 60), model)
    assert lattice.paths["log_weight"].tolist() == pytest.approx([-1.5], abs=0.01)


@pytest.mark.parametrize(
    ("tail_dof", "log_weight"), [(None, lambda d: -(d**2) / 200), (3.0, lambda d: -2 * math.log1p(d**2 / 300))]
)
def test_the_observation_model(tail_dof, log_weight):
    drawn = DrawnMap("A--B\nC--D", {"AB": ONE_WAY, "CD": ONE_WAY}, cell_m=40)
    [lattice] = lattices(drawn.network, [drawn.fix((60, -10))], model_with("simple", sigma_m=10.0, tail_dof=tail_dof))
    assert sorted(lattice.states["log_weight"]) == pytest.approx([log_weight(30) - log_weight(10), 0], abs=0.03)
