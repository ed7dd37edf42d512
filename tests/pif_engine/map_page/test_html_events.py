import orjson
import pytest

from pif_engine.drives.link_lookup import LinkLookup
from pif_engine.drives.messages import estimates_of, read_step
from pif_engine.map_page.entries import step_entries
from tests.support.map_page import step, town

TOWN = town()


def test_a_u_turn_inside_a_link_is_not_drawn_to_the_links_end():
    message = orjson.loads(step(TOWN, "AB BA", 0, alternatives=[(0.2, "AB BA AE")]))
    message["links"][0] |= {"start_offset": 50.0, "end_offset": 80.0}
    message["links"][1] |= {"start_offset": 120.0}
    message["alternatives"][0] |= {"start_offset": 50.0, "end_offset": 100.0}
    (entry,) = step_entries(estimates_of(TOWN.network, [read_step(message, LinkLookup(TOWN.network))]))
    [(_, alternative)] = entry["alternatives"]

    def fractions(pieces):
        return [fraction for _, *ends in pieces for fraction in ends]

    assert fractions(entry["path"]) == pytest.approx([0.25, 0.4, 0.6, 1], abs=0.01)
    assert fractions(alternative) == pytest.approx([0.25, 0.25, 0.75, 1, 0, 0.5], abs=0.01)
