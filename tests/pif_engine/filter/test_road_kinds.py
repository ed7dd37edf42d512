"""Barriers, tunnels, rules for certain hours, unusual kinds of way, and the antimeridian."""

import pytest

from pif_engine import Fix, load_map, match
from pif_engine.network.arrays import WRONG_WAY
from pif_engine.network.turns import every_turn
from tests.support.drawn import DrawnMap
from tests.support.grid import ALONG, grid, noisy_drive
from tests.support.networks import link_ids

BLOCK = """
    A-1-B-x-C-2-D
        E---F
    """
UNUSUAL = [
    {"highway": "construction", "construction": "primary"},
    {"highway": "raceway"},
    {"highway": "escape"},
    {"highway": "path", "motor_vehicle": "destination"},
]


@pytest.mark.parametrize(
    ("tags", "route"),
    [
        ({"barrier": "bollard"}, "AB BE EF FC CD"),
        ({"barrier": "block"}, "AB BE EF FC CD"),
        ({"barrier": "lift_gate"}, "AB BC CD"),
        ({"barrier": "bollard", "motorcar": "yes"}, "AB BC CD"),
    ],
)
def test_a_route_goes_round_a_barrier_that_does_not_open(matched, tags, route):
    drawn = DrawnMap(BLOCK, ["AB", "BxC", "CD", "BE", "EF", "FC"], nodes={"x": tags}, cell_m=50)
    assert matched(drawn, drawn.fixes("12", 60)).route == route


def test_fixes_that_pass_a_barrier_are_believed(matched):
    drawn = DrawnMap(BLOCK, ["AB", "BxC", "CD", "BE", "EF", "FC"], nodes={"x": {"barrier": "bollard"}}, cell_m=50)
    assert matched(drawn, drawn.drive("12", 8, 3)).route == "AB BC CD"


def test_good_fixes_come_from_the_street_and_not_from_the_tunnel_under_it(matched):
    drawing = "A" + "-" * 19 + "B" + "-" * 119 + "C" + "-" * 19 + "D\n" + " " * 30 + "E" + "-" * 99 + "F"
    ways = {way: {"highway": "primary"} for way in ("AB", "BC", "CD", "BEFC")}
    fixes_on = lambda drawn: drawn.drive([(10, -2), (790, -2)], 10, 4)  # noqa: E731
    routes = []
    for tunnel in ("no", "yes"):
        drawn = DrawnMap(drawing, ways | {"BC": {"highway": "primary", "tunnel": tunnel}}, cell_m=5)
        routes.append({link["way"] for step in matched(drawn, fixes_on(drawn)).steps for link in step["links"]})
    assert routes == [{1, 2, 3}, {1, 4, 3}]


@pytest.mark.parametrize(
    "tags",
    [
        {"oneway": "-1", "oneway:conditional": "no @ (Mo-Fr 07:00-09:00)"},
        {"motor_vehicle": "no", "motor_vehicle:conditional": "yes @ (19:00-07:00)"},
    ],
)
def test_a_rule_that_holds_only_at_some_hours_is_lifted(matched, tags):
    drawn = grid(GH=tags)
    result = matched(drawn, noisy_drive(drawn, ALONG, 4, 0))
    assert (result.route, result.broken_rules) == ("FG GH HI IJ", {})


@pytest.mark.parametrize("tags", UNUSUAL, ids=lambda tags: tags["highway"])
@pytest.mark.parametrize(("profile", "broken_rules"), [("car", {"GH": "closed"}), ("any", {})])
def test_an_unusual_way_is_closed_to_cars_and_open_to_any(matched, tags, profile, broken_rules):
    drawn = grid(GH=tags, profile=profile)
    result = matched(drawn, noisy_drive(drawn, ALONG, 4, 0))
    assert (result.route, result.broken_rules) == ("FG GH HI IJ", broken_rules)


@pytest.mark.parametrize("profile", ["car", "any"])
@pytest.mark.parametrize("tags", [*UNUSUAL, {"highway": "footway"}], ids=lambda tags: tags["highway"])
def test_an_unusual_way_that_meets_a_link_between_its_ends_changes_no_link_id(tags, profile):
    plain = DrawnMap(BLOCK, {"ABCD": {}}, profile=profile)
    assert link_ids(plain.network) <= link_ids(DrawnMap(BLOCK, {"ABCD": {}, "BEFC": tags}, profile=profile).network)


def test_a_second_wrong_way_after_a_corner_costs_again():
    drawn = grid(GH={"oneway": "-1"}, CH={"oneway": "yes"}, HI={"oneway": "-1"})
    links, turns = drawn.network.lenient.links, every_turn(drawn.network.lenient)
    turns = turns[
        (links["broken_rule"][turns["from_link"]] == WRONG_WAY) & (links["broken_rule"][turns["to_link"]] == WRONG_WAY)
    ]
    is_charged = {drawn.spell([turn["from_link"], turn["to_link"]]): bool(turn["broken_rule"]) for turn in turns}
    assert is_charged == {"GH HC": True, "GH HI": False}


def test_ways_that_meet_at_the_antimeridian_join(tmp_path):
    nodes = "".join(
        f'<node id="{i}" lat="-16.8" lon="{lon}"/>' for i, lon in enumerate([179.99, 180, -180, -179.99], 1)
    )
    ways = "".join(
        f'<way id="{i}"><nd ref="{i}"/><nd ref="{i + 1}"/><tag k="highway" v="primary"/></way>' for i in (1, 3)
    )
    (tmp_path / "fiji.osm").write_text(f'<osm version="0.6">{nodes}{ways}</osm>')
    fixes = [Fix("car", 1_700_000_000 + 20 * i, -16.8, lon) for i, lon in enumerate([179.996, 179.999, -179.998])]
    result = match(load_map(tmp_path / "fiji.osm", cache=False), fixes)
    assert [round(trajectory.length_m, -1) for trajectory in result.trajectories] == [640]
