"""What must hold after each stage of the map compiler, on random towns with every kind of rule."""

import numpy as np
import pytest

from pif_engine.maps.compiler import lenient, stages
from pif_engine.network import arrays
from pif_engine.network.turns import every_turn
from tests.support.random_town import random_town

BUILDER_STAGES = ["add_closed_roads", "add_wrong_ways_and_missing_roads", "add_turns_at_junctions", "add_parts"]


def places(roads, links, offsets_m):
    along_m = np.where(links["is_reversed"], links["length_m"] - offsets_m, offsets_m)
    spans = [np.arange(roads.first[road], roads.last[road] + 1) for road in links["road"]]
    return np.array(
        [
            [np.interp(at_m, roads.points["along_m"][span], axis) for axis in roads.xyz(span).T]
            for at_m, span in zip(along_m, spans, strict=True)
        ]
    )


def check_roads(roads):
    assert (roads.last > roads.first).all() and not roads.points["along_m"][roads.first].any()
    is_inside = np.ones(len(roads.points), bool)
    is_inside[roads.first] = False
    hops_m = np.linalg.norm(np.diff(roads.xyz(np.arange(len(roads.points))), axis=0), axis=1)[is_inside[1:]]
    assert (hops_m > 0).all() and np.diff(roads.points["along_m"])[is_inside[1:]] == pytest.approx(hops_m, abs=0.02)


def check_links(roads, links):
    assert links["length_m"] == pytest.approx(roads.points["along_m"][roads.last[links["road"]]])
    assert ((links["start_m"] >= 0) & (links["start_m"] < links["end_m"]) & (links["end_m"] <= links["length_m"])).all()
    for field, is_opposite in (("original", False), ("twin", True), ("wrong_way", True)):
        own, others = links[links[field] >= 0], links[links[field][links[field] >= 0]]
        assert (own["road"] == others["road"]).all(), field
        assert ((own["is_reversed"] != others["is_reversed"]) == is_opposite).all(), field


def check_turns(roads, links, turns):
    before, after = links[turns["from_link"]], links[turns["to_link"]]
    leaves, enters = places(roads, before, before["end_m"]), places(roads, after, after["start_m"])
    assert np.abs(leaves - enters).max() < 0.03, "a turn's two links must meet at one point"
    arriving = leaves - places(roads, before, before["end_m"] - 1)
    onward = places(roads, after, after["start_m"] + 1) - enters
    sines = (np.cross(onward, arriving) * leaves).sum(axis=1) / np.linalg.norm(leaves, axis=1)
    cosines, angles = (arriving * onward).sum(axis=1), np.radians(turns["angle_deg"])
    assert np.hypot(np.sin(angles) - sines, np.cos(angles) - cosines).max() < 0.1
    is_back = (before["road"] == after["road"]) & (before["is_reversed"] != after["is_reversed"])
    assert ((turns["kind"] >= arrays.U_TURN) == is_back).all()
    assert not ((turns["kind"] == arrays.LEFT) & (sines > 0.01)).any()
    is_entering = (after["broken_rule"] != arrays.LAWFUL) & (after["broken_rule"] != before["broken_rule"])
    assert (turns["broken_rule"][is_entering] == after["broken_rule"][is_entering]).all()


def check_builder(builder):
    check_roads(builder.roads)
    check_links(builder.roads, builder.links)
    check_turns(builder.roads, builder.links, np.concatenate([*builder._lawful_turns, *builder._extra_turns]))


def check_names(network, roads):
    links = network.lenient.links
    is_mapped = links["broken_rule"] != arrays.MISSING_ROAD
    for link in np.flatnonzero(is_mapped).tolist():
        nodes = roads.nodes[network.link_points(link)].tolist()
        assert network.link_nodes(link).tolist() == nodes and network.link_name(link)[1:] == (nodes[0], nodes[-1])
        assert network.link_index(network.link_id(link)) == links["original"][link]
    assert {network.link_id(link) for link in np.flatnonzero(~is_mapped).tolist()} == {""}


def check_lists(graph):
    """Each link lists its own turns and parts, with the lawful turns first."""
    links, turns = graph.links, every_turn(graph)
    counts = links["turn_count"].astype(int) + links["extra_turn_count"]
    assert np.array_equal(links["first_turn"], np.cumsum(counts) - counts) and counts.sum() == len(graph.turns)
    is_lawful = np.arange(len(turns)) < (links["first_turn"] + links["turn_count"])[turns["from_link"]]
    assert not turns["broken_rule"][is_lawful].any()
    assert not links["broken_rule"][turns["to_link"][is_lawful]].any()
    assert set(np.flatnonzero(links["marks"] & arrays.HAS_WAY_IN)) == set(turns["to_link"][is_lawful])
    assert sorted(graph.parts["part"]) == np.flatnonzero(links["end_m"] - links["start_m"] < links["length_m"]).tolist()
    assert np.array_equal(links["original"][graph.parts["part"]], graph.parts["whole"])
    assert np.array_equal(np.flatnonzero(links["marks"] & arrays.HAS_PARTS), np.unique(graph.parts["whole"]))


@pytest.mark.parametrize("seed", range(8))
def test_the_invariants_hold_after_each_stage(monkeypatch, seed):
    passed, final_roads = [], []

    def checking(owner, name, check):
        stage = getattr(owner, name)

        def checked(*arguments, **options):
            result = stage(*arguments, **options)
            check(arguments, result)
            passed.append(name)
            return result

        monkeypatch.setattr(owner, name, checked)

    checking(stages, "cut_roads", lambda _, made: check_roads(made[0]))
    checking(stages, "make_links", lambda given, made: check_links(given[1], made))
    for name in BUILDER_STAGES:
        checking(lenient.LenientBuilder, name, lambda given, _: check_builder(given[0]))
    checking(stages, "mark_barriers", lambda given, _: final_roads.append(given[1]))
    network = random_town(seed).network
    assert passed == [*["cut_roads"] * 2, *["make_links"] * 2, *BUILDER_STAGES, "mark_barriers"]
    links = network.lenient.links
    check_turns(*final_roads, links, every_turn(network.lenient))
    check_lists(network.lenient)
    check_names(network, *final_roads)
    assert {arrays.WRONG_WAY, arrays.CLOSED_ROAD, arrays.MISSING_ROAD} < set(links["broken_rule"])
    assert (links["start_m"] > 0).any()
