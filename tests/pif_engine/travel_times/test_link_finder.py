"""The kernel that finds links against `LinkLookup`, which defines the answers. `make plain` runs this too."""

import functools

import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine.drives.link_finder import LinkFinder
from pif_engine.drives.link_lookup import UNKNOWN_LINK, LinkLookup
from pif_engine.jit.texts import Texts
from tests.support.drawn import DrawnMap
from tests.support.odd_names import odd_names


@functools.cache
def tangle():
    """It has one-way and closed roads, copies for a restriction, and two roads of one way between the same nodes."""
    ways = {"AB": {}, "BC": {"oneway": "yes"}, "CD": {}, "BE": {"access": "private"}, "DFGHD": {}, "GI": {}}
    drawing = "A--B--C--D--F\n   |     |  |\n   E     H--G--I"
    return DrawnMap(drawing, ways, restrictions=[("no_straight_on", "AB", ["BC"], "CD")], cell_m=30).network


def find(network, ids, lengths_m=None):
    return LinkFinder(network).find(Texts.joined(list(map(orjson.dumps, ids))), lengths_m).tolist()


@pytest.mark.parametrize("make_network", [tangle, odd_names])
def test_every_link_is_found_twice_unless_it_has_been_redrawn(make_network):
    network = make_network()
    lookup = LinkLookup(network)
    links = [each for each in map(lookup.facts, range(len(network.lenient.links))) if each.link_id] * 2
    ids, lengths_m = [each.link_id for each in links], np.array([each.length_m for each in links])
    expected = list(map(lookup.number, ids))
    assert find(network, ids) == find(network, ids, lengths_m + 0.99) == expected and UNKNOWN_LINK not in expected
    assert set(find(network, ids, lengths_m - 1.01)) == {UNKNOWN_LINK}


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.sampled_from(["1", "2", "5", "65", "66", "68", "71", "-1", "01", "", "9" * 19, "9" * 25]), max_size=4)
)
def test_any_other_id_gets_the_answer_of_the_lookup(numbers):
    link_id = ":".join(numbers)
    assert find(tangle(), [link_id]) == [LinkLookup(tangle()).number(link_id)]
