import numpy as np
import pytest

from pif_engine import PifError, load_map, match
from pif_engine.network.arrays import CLOSED_ROAD, WRONG_WAY
from tests.support.drawn import DrawnMap
from tests.support.matching import Matched

PROFILES = ("car", "bus", "any")


def lawful(network):
    return {network.link_id(link) for link in range(len(network.graph.links))}


@pytest.mark.parametrize(
    ("tags", "link_counts"),
    [
        ({}, (2, 2, 2)),
        ({"access": "private"}, (0, 0, 2)),
        ({"highway": "track"}, (0, 0, 2)),
        ({"highway": "pedestrian"}, (0, 0, 0)),
        ({"route": "ferry"}, (0, 0, 2)),
        ({"route": "ferry", "motor_vehicle": "no"}, (0, 0, 0)),
        ({"psv": "no"}, (2, 0, 2)),
        ({"psv": "no", "bus": "yes"}, (2, 2, 2)),
        ({"access": "no", "psv": "yes"}, (2, 2, 2)),
        ({"access": "no", "taxi": "yes"}, (2, 0, 2)),
        ({"motorcar": "no"}, (0, 2, 2)),
        ({"oneway": "yes"}, (1, 1, 1)),
        ({"oneway": "yes", "oneway:bus": "no"}, (2, 2, 2)),
        ({"oneway": "yes", "oneway:taxi": "no"}, (2, 1, 2)),
        ({"oneway": "yes", "lanes:psv:backward": "1"}, (1, 2, 1)),
        ({"oneway": "yes", "busway:left": "opposite_lane"}, (2, 2, 2)),
    ],
)
def test_which_roads_are_open(tags, link_counts):
    networks = (DrawnMap("A-B-C", {"AB": {}, "BC": tags}, profile=profile).network for profile in PROFILES)
    assert tuple(len(lawful(network)) - 2 for network in networks) == link_counts


@pytest.mark.parametrize(
    ("tags", "binds"),
    [
        ({"restriction": "no_left_turn"}, (1, 1, 1)),
        ({"restriction": "no_left_turn", "except": "bicycle;psv"}, (1, 0, 0)),
        ({"restriction": "no_left_turn", "except": "hgv"}, (1, 1, 0)),
        ({"restriction:bus": "no_left_turn"}, (0, 1, 0)),
        ({"restriction:motorcar": "no_left_turn"}, (1, 0, 1)),
    ],
)
def test_which_restrictions_bind(tags, binds):
    restrictions = [(tags, "AB", "B", "BD")]
    maps = (DrawnMap("  D\nA-B-C", ["AB", "BC", "BD"], restrictions=restrictions, profile=each) for each in PROFILES)
    assert tuple(each.network.restrictions_applied for each in maps) == binds


def test_a_bus_with_rare_fixes_is_taken_to_follow_a_bus_route(tmp_path):
    drawn = DrawnMap("   E---F\nA-B     C-D\n   G---H", ["AB", "CD", "BEFC", "BGHC"], cell_m=100)
    for way in (3, 4):
        members = "".join(f'<member type="way" ref="{each}" role=""/>' for each in (1, way, 2))
        route = f'<relation id="1">{members}<tag k="type" v="route"/><tag k="route" v="bus"/></relation></osm>'
        (tmp_path / "town.osm").write_text(drawn.osm_xml.replace("</osm>", route))
        network = load_map(tmp_path / "town.osm", cache=False, profile="bus")
        steps = match(network, drawn.fixes([(50, -100), (950, -100)], 120)).steps
        assert [link["way"] for link in steps[0]["links"]] == [1, way, 2]


def test_a_bus_lane_is_no_back_street_to_a_bus():
    maps = (DrawnMap("A-B", {"AB": {"highway": "busway"}}, profile=profile) for profile in ("car", "bus"))
    assert [each.network.graph.links["is_limited"].max() for each in maps] == [1, 0]


@pytest.mark.parametrize(("profile", "broken_rules"), [("any", {}), ("car", {"BC": "closed"})])
def test_a_ferry_crossing_with_the_tracker_off(profile, broken_rules):
    ways = {"AB": {}, "BC": {"route": "ferry"}, "CD": {}, "AEFD": {}}
    drawn = DrawnMap("A-B---C-D" + "\n" * 12 + "E-------F", ways, cell_m=300, profile=profile)
    result = Matched(
        drawn, drawn.fixes([(100, 0), (350, 0), (590, 0), (1850, 0), (2200, 0)], seconds=[0, 25, 50, 400, 440])
    )
    assert (result.route, result.broken_rules) == ("AB BC CD", broken_rules)


def test_closed_roads_change_no_lawful_link():
    ways = {"ABCD": {"oneway": "yes"}, "DE": {}}
    plain, gated = (DrawnMap("A-B-C-D-E\n  F-G", ways | more).network for more in ({}, {"BFGC": {"access": "no"}}))
    assert (lawful(gated), gated.fingerprint) == (lawful(plain), plain.fingerprint)
    assert gated.lenient_fingerprint != plain.lenient_fingerprint
    extra = np.flatnonzero(np.isin(gated.lenient.links["broken_rule"], (WRONG_WAY, CLOSED_ROAD)))
    assert {gated.link_id(link) for link in extra} == {"1:68:65", "3:66:67", "3:67:66"}
    assert [gated.link_index(gated.link_id(link)) for link in extra] == extra.tolist()


def test_each_profile_has_its_own_place_in_the_cache(tmp_path):
    path = DrawnMap("A-B-C", {"AB": {}, "BC": {"highway": "track"}}).write(tmp_path / "map.osm")
    assert [len(load_map(path, profile=profile).graph.links) for profile in ("car", "any", "car")] == [2, 4, 2]
    with pytest.raises(PifError, match="car, bus, any, not 'tram'"):
        load_map(path, profile="tram")
