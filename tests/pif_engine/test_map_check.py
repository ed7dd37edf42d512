"""Small fleets on drawn maps: what is a finding, and what is not."""

import numpy as np
import pytest

from pif_engine import load_model
from pif_engine.drives.drives import Part
from pif_engine.fixes import FixBatch
from pif_engine.map_check.check import MapCheck
from pif_engine.map_check.missing import _line_through
from pif_engine.map_check.places import flat_m
from pif_engine.tracking.matcher import Matcher
from tests.support.drawn import START_TIME, DrawnMap
from tests.support.grid import ALONG, fleet, grid


def findings(drawn, fixes, min_vehicles=3):
    check = MapCheck(drawn.network)
    batch = FixBatch.of(fixes)
    check.add(Part(Matcher(drawn.network, load_model(), "viterbi", probabilities=False).match(batch), batch))
    return [each.feature(rank) for rank, each in enumerate(check.findings(min_vehicles), 1)]


def kinds(*arguments):
    return [each["properties"]["kind"] for each in findings(*arguments)]


def metres(drawn, finding):
    return flat_m(np.array(finding["geometry"]["coordinates"]), np.array(drawn.origin))


def test_a_sound_map_has_no_findings():
    drawn = grid()
    assert kinds(drawn, fleet(drawn, ALONG, 6) + fleet(drawn, ALONG[::-1], 6, "back")) == []


def test_a_reversed_street_is_one_finding_with_its_evidence():
    drawn = grid(GH={"oneway": "-1", "name": "Mill Street"}, HI={"oneway": "-1", "name": "Mill Street"})
    (finding,) = findings(drawn, fleet(drawn, ALONG, 5))
    facts = finding["properties"]
    assert (facts["kind"], facts["vehicles_for"], facts["vehicles_against"]) == ("one_way_reversed", 5, 0)
    assert (facts["ways"], facts["nodes"]) == ([drawn.way_ids["GH"], drawn.way_ids["HI"]], list(b"GHI"))
    assert (facts["first_seen"] - START_TIME, facts["last_seen"] - START_TIME) == pytest.approx((18, 4018), abs=5)
    assert "Mill Street (way 3) is mapped as one-way towards the west, but traffic goes east" in facts["message"]
    assert metres(drawn, finding)[[0, -1]] == pytest.approx(np.array([(160, -120), (480, -120)]), abs=2)


def test_a_one_way_street_that_is_driven_both_ways():
    drawn = grid(GH={"oneway": "-1"})
    (finding,) = findings(drawn, fleet(drawn, ALONG, 5) + fleet(drawn, ALONG[::-1], 6, "back"))
    facts = finding["properties"]
    assert (facts["kind"], facts["vehicles_for"], facts["vehicles_against"]) == ("one_way_both_ways", 5, 6)


def test_a_few_wrong_way_drivers_among_many_are_no_finding():
    drawn = grid(GH={"oneway": "-1"})
    assert kinds(drawn, fleet(drawn, ALONG, 3) + fleet(drawn, ALONG[::-1], 40, "back")) == []


def test_a_forbidden_turn():
    drawn = grid(restrictions=[("no_left_turn", "GH", "H", "CH")])
    (finding,) = findings(drawn, fleet(drawn, [ALONG[0], "H", (320, -15)], 4) + fleet(drawn, ALONG, 2, "straight"))
    facts = finding["properties"]
    assert (facts["kind"], facts["nodes"], facts["vehicles_against"]) == ("forbidden_turn", [ord("H")], 2)
    assert facts["ways"] == [drawn.way_ids["GH"], drawn.way_ids["CH"]]


def test_a_closed_road_is_one_finding_for_both_directions():
    drawn = grid(HI={"access": "private"})
    (finding,) = findings(drawn, fleet(drawn, ALONG, 2) + fleet(drawn, ALONG[::-1], 2, "back"))
    assert (finding["properties"]["kind"], finding["properties"]["vehicles_for"]) == ("closed_road", 4)


def test_a_missing_road_follows_the_fixes():
    drawn = DrawnMap("A--B     C--D\n\n\n\nE-----------F", ["AB", "CD", "AE", "EF", "FD"], cell_m=100)
    (finding,) = findings(drawn, fleet(drawn, [(20, 0), "B", (600, -120), "C", (1180, 0)], 5))
    line_m = metres(drawn, finding)
    assert (finding["properties"]["kind"], finding["properties"]["nodes"]) == ("missing_road", list(b"BC"))
    assert np.interp([450, 600, 750], *line_m.T) == pytest.approx([-60, -115, -60], abs=12)


def test_a_missing_block():
    drawn = grid(without="GH")
    assert kinds(drawn, fleet(drawn, ALONG, 3) + fleet(drawn, ALONG[::-1], 3, "back")) == ["missing_road"]


def test_a_missing_ramp_is_one_finding_wherever_rare_fixes_fall():
    drawn = DrawnMap("A-----------B\n            C\n\n\n\n\n\n\n\n\n            D---E", ["AB", "CDE"], cell_m=200)
    fixes = [
        fix
        for shift_m in (0, 150, 300)
        for number in range(3)
        for fix in drawn.fixes(
            [(shift_m + 1100, 0), (shift_m + 1900, 0), (2400, -400 - shift_m), (2400, -1200 - shift_m)],
            60,
            vehicle_id=f"{shift_m}-{number}",
        )
    ]
    assert kinds(drawn, fixes) == ["missing_road"]


def test_streets_without_names_are_one_finding_only_where_they_run_straight_on():
    drawn = grid(GH={"oneway": "-1"}, HI={"oneway": "-1"}, BG={"oneway": "-1"})
    found = findings(drawn, fleet(drawn, [(20, 0), "B", "G", ALONG[1]], 5))
    assert sorted(bytes(each["properties"]["nodes"]) for each in found) == [b"BG", b"GHI"]


def test_a_road_that_traffic_goes_round():
    drawn = grid()
    around = fleet(drawn, [ALONG[0], *"GBCH", ALONG[1]], 30)
    (finding,) = findings(drawn, around)
    assert (finding["properties"]["kind"], finding["properties"]["ways"]) == ("avoided_road", [drawn.way_ids["GH"]])
    assert kinds(drawn, around + fleet(drawn, ALONG, 10, "straight")) == []


def test_one_driver_is_no_finding_however_often_they_pass():
    drawn = grid(GH={"oneway": "-1"})
    fixes = [fix._replace(vehicle_id="odd") for fix in fleet(drawn, ALONG, 12)]
    assert (kinds(drawn, fixes), kinds(drawn, fixes, 1)) == ([], ["one_way_reversed"])


def test_the_surest_finding_comes_first():
    drawn = grid(GH={"oneway": "-1"}, EJO={"access": "private"})
    assert kinds(
        drawn, fleet(drawn, [ALONG[0], (400, -120)], 3) + fleet(drawn, [(500, 0), *"EO", (500, -240)], 7, "b")
    ) == [
        "closed_road",
        "one_way_reversed",
    ]


def test_fixes_that_a_canyon_pushes_off_a_mapped_street_are_no_finding():
    drawn = DrawnMap("A-----------B\n\n\n\nC-----------D", ["ABDCA"], cell_m=100)
    assert kinds(drawn, fleet(drawn, [(20, 0), (400, 0), (440, -80), (760, -80), (800, 0), (1180, 0)], 8)) == []


def test_a_few_stray_tracks_beside_a_busy_street_are_no_finding():
    drawn = DrawnMap("A---B-----C---D\n    E-----F", {"ABCD": {}, "CFEB": {"oneway": "yes"}}, cell_m=40)
    strays = fleet(drawn, [(5, 0), *"BEFC", (555, 0)], 3, "stray")
    assert kinds(drawn, strays) == ["one_way_reversed"]
    assert kinds(drawn, strays + fleet(drawn, [(5, 0), (555, 0)], 600, interval_s=13)) == []


def test_a_car_park_is_no_finding():
    drawn = DrawnMap("A--B  C--D\n\n\n\nE--------F", ["AB", "CD", "AE", "EF", "FD"], cell_m=100)
    driving = fleet(drawn, [(20, 0), "B", (450, -100), "C", (880, 0)], 6)
    middle_lon = drawn.lon_lat((450, 0))[0]
    parking = [fix._replace(time=fix.time + 200 * (fix.lon > middle_lon)) for fix in driving]
    assert (kinds(drawn, driving), kinds(drawn, parking)) == (["missing_road"], [])


def test_a_road_beyond_the_edge_of_the_extract_is_no_finding():
    drawn = DrawnMap("A   B\n\n\n\nC---D", ["ACDB"], cell_m=100)
    assert kinds(drawn, fleet(drawn, [(0, -300), (0, 150), (400, 150), (400, -300)], 6)) == []


def test_a_trip_that_only_begins_and_ends_on_the_way_round_avoided_nothing():
    drawn = grid()
    assert kinds(drawn, fleet(drawn, "GBCH", 30)) == []


def test_a_gap_that_is_too_short_to_bend_is_scattered_only_by_fixes_outside_it():
    start, end, inside, outside = (np.array(grid().lon_lat(each)) for each in [(0, 0), (70, 0), (35, 10), (35, 80)])
    assert _line_through(start, end, np.array([inside]))[1] < 0
    assert _line_through(start, end, np.array([outside]))[1] == pytest.approx(45, abs=1)
