"""What real trackers get wrong: their columns, their offset, their first fix and their clocks."""

import math

import numpy as np
import pytest

from pif_engine import Tracker, load_model
from pif_engine.fixes import FixBatch
from pif_engine.tracking.matcher import Matcher
from tests.support.drawn import DrawnMap
from tests.support.grid import ALONG, grid, noisy_drive
from tests.support.matching import Matched, jittered

GRID = grid()
ZIGZAG, ZIGZAG_ROUTE = [(20, -120), "G", "L", "M", "H", (630, -120)], "FG GL LM MH HI IJ"
seeds = pytest.mark.parametrize("seed", range(3))


def ignored(fixes):
    return Matcher(GRID.network, load_model()).match(FixBatch.of(fixes)).ignored_values()


def with_true_columns(fixes):
    exact = GRID.drive(ZIGZAG, 8, fixes[1].time - fixes[0].time)
    hops = np.diff([(fix.lon * 85_000, fix.lat * 111_000) for fix in exact], axis=0)
    headings = [math.degrees(math.atan2(*hop)) % 360 for hop in [hops[0], *hops]]
    return [fix._replace(speed=8.0, heading=heading) for fix, heading in zip(fixes, headings, strict=True)]


class TestWrongColumns:
    @pytest.mark.parametrize("interval_s", [1, 5])
    @pytest.mark.parametrize(
        "columns", [{"heading": 0}, {"heading": 270}, {"speed": 0}, {"accuracy": 1}, {"accuracy": 65}], ids=str
    )
    def test_a_column_that_never_changes_does_not_change_the_route(self, matched, columns, interval_s):
        fixes = [fix._replace(**columns) for fix in noisy_drive(GRID, ZIGZAG, interval_s, 0)]
        assert matched(GRID, fixes).route == ZIGZAG_ROUTE

    def test_a_heading_that_sticks_on_the_way(self, matched):
        fixes = with_true_columns(noisy_drive(GRID, ZIGZAG, 1, 0))
        fixes[25:] = [fix._replace(heading=270.0) for fix in fixes[25:]]
        assert matched(GRID, fixes).route == ZIGZAG_ROUTE

    @pytest.mark.parametrize("column", ["speed", "heading"])
    def test_only_the_wrong_column_is_ignored(self, column):
        fixes = with_true_columns(noisy_drive(GRID, ZIGZAG, 2, 0))
        assert ignored(fixes) == {}
        counts = ignored([fix._replace(**{column: 0.0}) for fix in fixes])
        assert list(counts) == [column]
        assert counts[column] > 0.8 * len(fixes)

    def test_a_column_that_comes_right_is_believed_again(self):
        fixes = with_true_columns(noisy_drive(GRID, ZIGZAG, 1, 0))
        fixes[:10] = [fix._replace(speed=0.0) for fix in fixes[:10]]
        assert 5 < ignored(fixes)["speed"] < len(fixes) / 4

    def test_a_stream_weighs_columns_as_a_file_does(self):
        fixes = [fix._replace(heading=0.0, speed=0.0) for fix in noisy_drive(GRID, ZIGZAG, 1, 0)]
        tracker = Tracker(GRID.network)
        steps = [step for fix in fixes for step in tracker.step(fix).steps] + tracker.finish().steps
        assert steps == Matched(GRID, fixes, strategy="lag").steps

    def test_any_number_of_coarse_fixes_with_no_speed_can_be_left_out(self, matched):
        fixes = GRID.drive(ALONG, 4, 10, speed=4.0, accuracy=5.0)
        for i in range(3, 12):
            fixes[i] = GRID.fix((100, 300 * (i % 2) - 100), 10 * i, speed=0.0, accuracy=900.0)
        assert matched(GRID, fixes).route == "FG GH HI IJ"


class TestSteadyOffsets:
    @pytest.mark.parametrize("interval_s", [1, 2, 10])
    def test_an_offset_towards_a_frontage_road(self, matched, interval_s):
        drawing = "A" + "-" * 19 + "B" + "-" * 199 + "C" + "-" * 19 + "D\n" + " " * 28 + "E" + "-" * 183 + "F"
        ways = {"ABCD": {"highway": "motorway"}, "BEFC": {"highway": "secondary", "oneway": "yes", "maxspeed": "80"}}
        drawn = DrawnMap(drawing, ways, cell_m=16)
        assert matched(drawn, drawn.drive([(10, -10), (3800, -10)], 22, interval_s)).route == "AB BC CD"

    def test_the_outer_lane_of_a_wide_road_is_on_it(self, matched):
        ways = {"AB": {"highway": "motorway", "lanes": "7"}, "CD": {"highway": "motorway", "lanes": "1"}}
        drawn = DrawnMap("A" + "-" * 40 + "B\nC" + "-" * 40 + "D", ways, cell_m=20)
        assert matched(drawn, drawn.drive([(10, -11), (800, -11)], 25, 2)).route == "AB"

    @pytest.mark.parametrize("interval_s", [1, 5, 20])
    def test_coordinates_with_three_decimals(self, matched, interval_s):
        drawn = DrawnMap("A" + "-" * 30 + "B", ["AB"], cell_m=100, origin=(-30, 40.00046))
        exact = drawn.drive([(50, 0), (3000, 0)], 12, interval_s)
        result = matched(drawn, [fix._replace(lat=round(fix.lat, 3), lon=round(fix.lon, 3)) for fix in exact])
        assert result.route == "AB"
        assert "off_road" not in result.statuses[2:]
        assert result.length_m > 2600


class TestSmallManoeuvres:
    @seeds
    @pytest.mark.parametrize("interval_s", [1, 2])
    def test_a_visit_to_a_short_dead_end(self, matched, interval_s, seed):
        drawn = DrawnMap("A---B---C\n    D", ["ABC", "BD"], cell_m=35)
        places = [(x, 0) for x in range(10, 140, 6)] + [(140, -y) for y in range(0, 35, 3)] + [(140, -35)] * 10
        places += [(140, -y) for y in range(35, 0, -3)] + [(x, 0) for x in range(140, 270, 6)]
        fixes = drawn.fixes(jittered(places, 1.5, seed)[::interval_s], interval_s)
        assert matched(drawn, fixes).route == "AB BD DB BC"

    @pytest.mark.parametrize("interval_s", [5, 15, 30, 60])
    @pytest.mark.parametrize("tags", [{}, {"oneway": "yes"}], ids=["two-way", "one-way"])
    def test_a_crawling_car_whose_fix_falls_behind_does_not_go_round_the_block(self, matched, interval_s, tags):
        drawn = grid(GH=tags)
        easts_m = [180, 200, 220, 240, 260, 205, 280, 300, 315]
        assert matched(drawn, drawn.fixes([(east, -120) for east in easts_m], interval_s)).route == "GH"


class TestClocksAndStarts:
    @pytest.mark.parametrize("interval_s", [1, 10])
    def test_a_first_fix_from_where_the_tracker_was_switched_off(self, matched, interval_s):
        drawn = grid(cell_m=150)
        fixes = drawn.drive([(20, -450), (1100, -450)], 10, interval_s)
        assert matched(drawn, [drawn.fix((2300, -900), -interval_s), *fixes]).route == "FG GH"

    @pytest.mark.parametrize("stored_count", [3, 6])
    def test_stored_fixes_that_are_stamped_on_arrival(self, matched, stored_count):
        fixes = GRID.drive(ZIGZAG, 8, 10)
        arrival_s = fixes[3 + stored_count].time - stored_count
        for i in range(stored_count):
            fixes[3 + i] = fixes[3 + i]._replace(time=arrival_s + i)
        result = matched(GRID, fixes)
        assert (result.route, result.left_out_count) == (ZIGZAG_ROUTE, 0)

    def test_a_week_rollover_costs_only_a_few_fixes(self):
        fixes = GRID.drive(ZIGZAG, 8, 2)
        fixes[20:] = [fix._replace(time=fix.time - 1024 * 7 * 86_400) for fix in fixes[20:]]
        assert Tracker(GRID.network).step(fixes).late_count == 3

    @pytest.mark.parametrize("future_count", [4, 10])
    def test_fixes_from_the_future_cost_only_a_few_fixes(self, future_count):
        fixes = GRID.drive(ZIGZAG, 8, 2)
        fixes[5 : 5 + future_count] = [fix._replace(time=fix.time + 7200) for fix in fixes[5 : 5 + future_count]]
        assert Tracker(GRID.network).step(fixes).late_count == 3
