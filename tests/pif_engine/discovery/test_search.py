"""The A* and its alternatives against networkx."""

from itertools import islice

import networkx
import numpy as np
import pytest

from pif_engine import Fix, load_map
from pif_engine.network.arrays import LEFT, U_TURN
from tests.support.drawn import DrawnMap
from tests.support.matching import Matched, lattices, model_with

PER_M, PER_SECOND, PER_LEFT_TURN = 0.01, 0.1, 0.7
MODEL = model_with(
    "simple",
    weights={"length_m": -PER_M, "free_flow_seconds": -PER_SECOND, "left_turns": -PER_LEFT_TURN},
    beam=1e6,
    path_beam=3.0,
    paths_per_state=3,
)


def cost_per_m(network):
    return PER_M + PER_SECOND / network.graph.links["speed_mps"].astype(float)


def graph_of_turns(network):
    """A node is the start of a link."""
    graph, link_costs = networkx.DiGraph(), cost_per_m(network) * network.graph.links["length_m"]
    for from_link, to_link, _, kind, _ in network.graph.turns.tolist():
        if kind != U_TURN:
            graph.add_edge(from_link, to_link, weight=link_costs[from_link] + PER_LEFT_TURN * (kind == LEFT))
    return graph


@pytest.mark.parametrize("seed", range(12))
def test_each_state_has_the_cheapest_paths_from_all_earlier_states(small_city, seed):
    points = small_city.graph.lon_lat[np.random.default_rng(seed).choice(len(small_city.graph.lon_lat), 2)] + 1e-4
    fixes = [Fix("car", 500.0 * i, lat, lon) for i, (lon, lat) in enumerate(points.tolist())]
    [lattice] = lattices(small_city, fixes, MODEL)
    sources, targets = np.split(lattice.states, [lattice.layers[1]["first_state"]])

    graph, rates = graph_of_turns(small_city), cost_per_m(small_city)
    for i, source in enumerate(sources):
        link = int(source["link"])
        for _, after, weight in list(graph.out_edges(link, data="weight")):
            graph.add_edge(("source", i), after, weight=weight - rates[link] * source["offset_m"])
        graph.add_edge("start", ("source", i), weight=-float(source["best"]))

    for i, target in enumerate(targets):
        routes = islice(networkx.shortest_simple_paths(graph, "start", int(target["link"]), "weight"), 3)
        expected = np.array([networkx.path_weight(graph, route, "weight") for route in routes])
        expected += rates[target["link"]] * target["offset_m"]
        paths = lattice.paths[lattice.paths["target"] == i]
        found = -paths["log_weight"] - sources["best"][paths["source"]]
        assert found == pytest.approx(expected[expected <= expected[0] + MODEL.path_beam], abs=1e-3)


def test_the_search_is_bounded_by_the_time_that_passed():
    drawn = DrawnMap(
        """
        A-1-------B
                  |
        D-2-------C
        """,
        ["AB", "BC", "CD"],
        cell_m=100,
    )
    assert Matched(drawn, drawn.fixes("12", 60), model="simple").route == "AB BC CD"
    assert Matched(drawn, drawn.fixes("12", 20), model="simple").reasons == ["unreachable", "quiet"]


@pytest.mark.parametrize(
    "restriction", [("no_right_turn", "BC", "C", "CF"), ("no_right_turn", "AB", ["BC"], "CF")], ids=["node", "way"]
)
def test_turn_restrictions_are_obeyed(restriction):
    drawing = """
        A-1-B----C---D
                 |   |
                 F---E
                 |
                 2
                 G
        """
    ways = {letters: {"oneway": "yes"} for letters in ["AB", "BC", "CD", "DE", "EF", "CF", "FG"]}
    free, restricted = (DrawnMap(drawing, ways, restrictions=rules, cell_m=40) for rules in ([], [restriction]))
    assert Matched(free, free.fixes("12", 60)).route == "AB BC CF FG"
    assert Matched(restricted, free.fixes("12", 60)).route == "AB BC CD DE EF FG"


def test_an_alternative_is_bounded_by_the_time_too():
    drawn = DrawnMap(
        """
        A-B---C-----1-D
          |   |
          E---F
        """,
        {letters: {"oneway": "yes"} for letters in ["AB", "BC", "CD", "BE", "EF", "FC"]},
        cell_m=50,
    )
    model = model_with("simple", radius_m=10.0, off_road_m=10.0, weights={"length_m": -0.001})
    counts = [len(lattices(drawn.network, drawn.fixes([(50, 0), "1"], s), model)[0].paths) for s in (9, 12)]
    assert counts == [1, 2]


@pytest.mark.parametrize("is_joined", [True, False])
def test_a_search_that_gets_lost_in_a_city_still_tries_the_long_road_to_the_fix(is_joined):
    graph = networkx.MultiDiGraph(networkx.grid_2d_graph(20, 20).to_directed())
    chain = [(-4, 0), (-2, 0), (-2, -600), (10, -600), (10, -6), (10, -4), (10, -2)]
    networkx.add_path(graph, chain if is_joined else chain[:3])
    networkx.add_path(graph, [(-2, 0), (0, 0)])
    if not is_joined:
        networkx.add_path(graph, chain[3:])
    for (east, north), attributes in graph.nodes(data=True):
        attributes.update(x=east * 5e-4, y=north * 5e-4)
    network = load_map(networkx.convert_node_labels_to_integers(graph))
    fixes = [Fix("car", 0, 0, -3 * 5e-4), Fix("car", 2000, -3 * 5e-4, 10 * 5e-4)]
    found = lattices(network, fixes, model_with("simple", max_gap_seconds=3600.0, radius_m=20.0, off_road_m=20.0))
    assert [len(lattice.layers) for lattice in found] == ([2] if is_joined else [1, 1])
