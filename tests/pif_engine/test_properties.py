"""Changes to the input that must not change the route."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine import match, read_fixes
from tests.support.drawn import START_TIME, DrawnMap
from tests.support.grid import grid, noisy_drive
from tests.support.matching import Matched

seeded = settings(max_examples=120, derandomize=True, deadline=None, database=None)
TOWN = grid()
FLEET = [
    fix._replace(vehicle_id=name, time=fix.time + delay_s)
    for name, route, delay_s in (("van", "ABCDEJON", 0), ("cab", "ONMLKFGH", 2))
    for fix in noisy_drive(TOWN, route, 5, seed=1)
]
NAMES = "OBJECTID fleet_id trailer_id id name driver_id event_time created_at seen date ns altitude location"
CELLS = {
    "blank": lambda number, draw: "",
    "constant": lambda number, draw: "north",
    "a counter": lambda number, draw: str(number + 1),
    "any of three": lambda number, draw: str(draw.randrange(3)),
    "any number": lambda number, draw: f"{draw.uniform(0, 500):.1f}",
    "one moment": lambda number, draw: "2023-11-14T20:00:00Z",
    "any moment": lambda number, draw: str(int(START_TIME) + draw.randrange(10_000)),
}
irrelevant_columns = st.dictionaries(st.sampled_from(NAMES.split()), st.sampled_from(sorted(CELLS)), max_size=3)


@pytest.fixture(scope="module")
def routes_of(tmp_path_factory):
    path = tmp_path_factory.mktemp("properties") / "fixes.csv"

    def routes(header, rows):
        path.write_text("".join(",".join(row) + "\n" for row in [header, *rows]))
        return match(TOWN.network, read_fixes(path)).steps

    return routes


@seeded
@given(st.sampled_from(["vehicle_id", "Asset", "unit"]), irrelevant_columns, st.booleans(), st.integers(0, 1000))
def test_irrelevant_columns_and_the_order_of_rows_change_no_route(routes_of, vehicle, columns, is_shuffled, seed):
    draw = random.Random(seed)
    header, rows = [vehicle, "time", "lat", "lon"], [list(map(str, fix[:4])) for fix in FLEET]
    for name, kind in columns.items():
        place = draw.randrange(len(header) + 1)
        header.insert(place, name)
        for number, row in enumerate(rows):
            row.insert(place, CELLS[kind](number, draw))
    if is_shuffled:
        draw.shuffle(rows)
    assert by_id(routes_of(header, rows)) == by_id(match(TOWN.network, FLEET).steps)


def by_id(steps):
    return {step["id"]: step for step in steps}


STREETS = """
    A---B---C-------D---E
    |   |   |       |   |
    |   |   |       |   |
    F---G---H-P-----I---J
    |   |     |     |   |
    |   |     |     |   |
    K---L-----Q-----N---O
    """
WAYS = ["ABCDE", "FG", "GH", "HPI", "IJ", "KLQNO", "AFK", "BGL", "CH", "DIN", "EJO"]
PRIVATE = {"access": "private"}
# Each has the tags of its ways, and the nodes that the vehicle passes.
CASES = {
    "open roads": ({}, "ABGHCDIJ"),
    "a one-way street": ({"GH": {"oneway": "yes"}}, "FGHPIJ"),
    "the wrong way": ({"GH": {"oneway": "-1"}}, "FGHPIJ"),
    "a closed road": ({"CH": PRIVATE}, "ABCHGF"),
    "onto a closed road in mid-link": ({"PQ": PRIVATE}, "FGHPQLK"),
    "off a closed road in mid-link": ({"PQ": PRIVATE}, "ONQPIJ"),
}


def mirrored(route):
    return route[::-1]  # "AB BC" becomes "CB BA".


@pytest.mark.parametrize("interval_s", [2, 7])
@pytest.mark.parametrize("case", CASES)
def test_a_drive_the_other_way_gives_the_mirrored_route(case, interval_s):
    tags, nodes = CASES[case]
    turned = {
        way: own | {"oneway": {"yes": "-1", "-1": "yes"}.get(own.get("oneway"), "no")} for way, own in tags.items()
    }
    there_map, back_map = (DrawnMap(STREETS, {way: {} for way in WAYS} | each, cell_m=40) for each in (tags, turned))
    # The ends are in mid-link, because at a junction a fix is on several links at once.
    there = noisy_drive(there_map, nodes, interval_s, seed=2)[14 // interval_s : -(14 // interval_s)]
    back = [fix._replace(time=2 * START_TIME - fix.time) for fix in reversed(there)]
    forward, backward = Matched(there_map, there), Matched(back_map, back)
    assert "/" not in forward.route
    assert backward.route == mirrored(forward.route)
    assert backward.broken_rules == {mirrored(link): rule for link, rule in forward.broken_rules.items()}
    assert bool(forward.broken_rules) == (case not in ("open roads", "a one-way street"))
    assert backward.length_m == pytest.approx(forward.length_m, abs=5)
