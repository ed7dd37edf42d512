import numpy as np
import pytest

from pif_engine import Fix
from pif_engine.geodesy import to_xyz
from pif_engine.model.local import LocalKnowledge
from tests.support.drawn import DrawnMap
from tests.support.matching import Matched, lattices, model_with


def distances_to_roads_m(graph, lon, lat):
    """By looking at every segment."""
    points = to_xyz(*graph.lon_lat.T) - to_xyz(lon, lat)
    distances = []
    for first, count, *_ in graph.roads.tolist():
        starts, runs = points[first : first + count - 1], np.diff(points[first : first + count], axis=0)
        shares = np.clip(-(starts * runs).sum(axis=1) / (runs**2).sum(axis=1), 0, 1)
        distances.append(np.linalg.norm(starts + shares[:, None] * runs, axis=1).min())
    return np.array(distances)


def test_the_r_tree_finds_every_road_in_the_radius_at_its_nearest_point(small_city):
    graph, random = small_city.graph, np.random.default_rng(0)
    model = model_with("simple", radius_m=120.0, max_states=512, beam=1e6)
    for lon, lat in (random.choice(graph.lon_lat, 25) + random.uniform(-5e-4, 5e-4, (25, 2))).tolist():
        [lattice] = lattices(small_city, [Fix("car", 0, lat, lon)], model)
        found = np.full(len(graph.roads), np.inf)
        states = lattice.states
        np.minimum.at(found, graph.links["road"][states["link"]], np.hypot(states["east_m"], states["north_m"]))
        expected = distances_to_roads_m(graph, lon, lat)
        assert found == pytest.approx(np.where(expected <= 120, expected, np.inf), abs=0.01)


def test_a_grid_spans_the_link_near_the_fix():
    drawn = DrawnMap("A--------------------B", {"AB": {"oneway": "yes"}})
    [lattice] = lattices(drawn.network, [drawn.fix((100, 5))], model_with("simple", grid_m=10.0, radius_m=25.0))
    assert sorted(lattice.states["offset_m"]) == [70, 80, 90, 100, 110, 120, 130]


def test_a_hairpin_has_a_state_on_each_leg():
    drawn = DrawnMap(
        """
        A--------------B
             1         |
        D--------------C
        """,
        {"ABCD": {"oneway": "yes"}},
    )
    [lattice] = lattices(drawn.network, drawn.fixes("1"), model_with("simple"))
    assert sorted(lattice.states["offset_m"]) == pytest.approx([50, 270], abs=1)


def test_a_prior_over_links_multiplies_the_odds():
    drawn = DrawnMap(
        """
        A---------B
             1
        C---------D
        """,
        {"AB": {"oneway": "yes"}, "CD": {"oneway": "yes"}},
    )
    local = LocalKnowledge(link_priors={drawn.link_id("CD"): float(np.log(3)), "not:on:this-map": 5.0})
    [position] = Matched(drawn, drawn.fixes("1"), model=model_with("simple", local=local)).positions
    assert (drawn.spell([position["link"]]), position["probability"]) == ("CD", pytest.approx(0.75, abs=0.005))
