from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine.network.arrays import DEAD_END_TURN
from tests.support.drawn import DrawnMap
from tests.support.networks import can_drive, turns_from

GRID = """
A--B--C--D

E--F--G--H

I--J--K--L
"""
BLOCKS = [a + b for street in ("ABCD", "EFGH", "IJKL", "AEI", "BFJ", "CGK", "DHL") for a, b in pairwise(street)]


def drivable(drawn, *routes):
    return [r for r in routes if can_drive(drawn.network, [drawn.link(a + b) for a, b in pairwise(r)])]


def test_a_forbidden_turn_binds_only_its_own_approach():
    drawn = DrawnMap(GRID, BLOCKS, restrictions=[("no_left_turn", "EF", "F", "BF")])
    assert drivable(drawn, "EFB", "EFG", "EFE", "GFB", "BFE") == ["EFG", "EFE", "GFB", "BFE"]


def test_an_only_turn_forbids_all_others_and_the_u_turn():
    drawn = DrawnMap(GRID, BLOCKS, restrictions=[("only_straight_on", "EF", "F", "FG")])
    assert drivable(drawn, "EFB", "EFG", "EFJ", "EFE") == ["EFG"]


def test_a_u_turn_that_is_the_only_way_on_is_a_dead_end_turn():
    drawn = DrawnMap(GRID, ["AB", "BC"], restrictions=[("no_straight_on", "AB", "B", "BC")])
    assert turns_from(drawn.network, drawn.link("AB"))["kind"].tolist() == [DEAD_END_TURN]


@pytest.mark.parametrize(
    ("tags", "binds"),
    [
        ({"restriction:motorcar": "no_left_turn"}, True),
        ({"type": "restriction:motorcar", "restriction": "no_left_turn"}, True),
        ({"restriction": "no_left_turn", "except": "bicycle;psv"}, True),
        ({"restriction": "no_left_turn", "except": "bicycle; motorcar"}, False),
        ({"restriction:hgv": "no_left_turn"}, False),
        ({"type": "restriction:bus", "restriction": "no_left_turn"}, False),
        ({"restriction:conditional": "no_left_turn @ (07:00-09:00)"}, False),
        ({"restriction": "no_left_turn", "hour_on": "7", "hour_off": "9"}, False),
        ({"restriction": "no_left_turn_on_red"}, False),
    ],
)
def test_which_restrictions_bind_a_car(tags, binds):
    drawn = DrawnMap(GRID, BLOCKS, restrictions=[(tags, "EF", "F", "BF")])
    assert drivable(drawn, "EFB") == ([] if binds else ["EFB"])


def test_the_name_of_the_turn_settles_a_way_that_runs_through():
    drawn = DrawnMap(GRID, ["EF", "BFJ"], restrictions=[("no_left_turn", "EF", "F", "BFJ")])
    assert drivable(drawn, "EFB", "EFJ") == ["EFJ"]


def test_a_restriction_onto_a_closed_road_is_counted_as_ignored():
    ways = {"EF": {}, "FG": {}, "BF": {"access": "no"}}
    drawn = DrawnMap(GRID, ways, restrictions=[("only_left_turn", "EF", "F", "BF")])
    assert drivable(drawn, "EFG") == ["EFG"]
    assert (drawn.network.restrictions_applied, drawn.network.restrictions_ignored) == (0, 1)


def test_a_via_way_may_have_junctions_of_its_own():
    drawn = DrawnMap(GRID, ["AE", "EFG", "CG", "BF", "GH"], restrictions=[("no_u_turn", "AE", "EFG", "CG")])
    assert drivable(drawn, "AEFGC", "AEFGH", "AEFB", "BFGC", "CGFEA") == ["AEFGH", "AEFB", "BFGC", "CGFEA"]
    links, original = drawn.network.graph.links, drawn.link("FG")
    (copy,) = [link for link in range(len(links)) if links["original"][link] == original and link != original]
    assert drawn.network.link_id(copy) == drawn.link_id("FG")
    assert (links["road"][copy], links["twin"][copy]) == (links["road"][original], drawn.link("GF"))


def walks(node_count):
    found = [*BLOCKS, *(block[::-1] for block in BLOCKS)]
    for _ in range(node_count - 2):
        found = [walk + b for walk in found for block in BLOCKS for a, b in (block, block[::-1]) if a == walk[-1]]
    return found


SIMPLE_WALKS = [walk for count in (3, 4, 5) for walk in walks(count) if len(set(walk)) == count and walk[1] in "FG"]
LONG_WALKS = walks(6)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.sampled_from(["no_entry", "only_straight_on"]), st.sampled_from(SIMPLE_WALKS)), min_size=2)
)
def test_overlapping_restrictions_forbid_exactly_what_they_say(rules):
    restrictions = []
    for rule, walk in rules:
        ways = ["".join(sorted(pair)) for pair in pairwise(walk)]
        restrictions.append((rule, ways[0], ways[1:-1] or walk[1], ways[-1]))
    drawn = DrawnMap(GRID, BLOCKS, restrictions=restrictions)
    links = {letters: drawn.link(letters) for letters in walks(2)}

    def breaks(walk, rule, named):
        if rule == "no_entry":
            return named in walk
        return any(
            walk[at : at + 2] == named[:2] and not named.startswith(walk[at : at + len(named)]) for at in range(5)
        )

    for walk in LONG_WALKS:
        is_legal = not any(breaks(walk, *rule) for rule in rules)
        assert can_drive(drawn.network, [links[a + b] for a, b in pairwise(walk)]) == is_legal, walk
