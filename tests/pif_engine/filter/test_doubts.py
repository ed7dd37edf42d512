"""Right, or openly unsure, where the map or the fix is wrong. Each case runs in each way of the `matched` fixture."""

import math

import pytest

from pif_engine import Tracker, match
from tests.support.drawn import START_TIME, DrawnMap
from tests.support.grid import grid, noisy_drive
from tests.support.matching import jittered, model_with
from tests.support.schemas import validate

ONE_WAY = {"oneway": "yes"}
WHOLE_MINUTE_S = 60 - START_TIME % 60
seeds = pytest.mark.parametrize("seed", range(3))


class TestWrongRules:
    along = ((20, -120), (630, -120))

    @seeds
    @pytest.mark.parametrize("interval_s", [1, 4, 12])
    def test_against_a_one_way_street(self, matched, interval_s, seed):
        drawn = grid(GH={"oneway": "-1"})
        result = matched(drawn, noisy_drive(drawn, self.along, interval_s, seed))
        assert (result.route, result.broken_rules) == ("FG GH HI IJ", {"GH": "one_way"})
        assert [validate("smoothed", step) for step in result.steps]

    def test_without_a_fix_on_it_the_lawful_way_round_is_likelier(self, matched):
        drawn = grid(GH={"oneway": "-1"})
        result = matched(drawn, drawn.fixes([(30, -120), (140, -120), (340, -120), (600, -120)], 60))
        assert (result.broken_rules, len(result.route.split())) == ({}, 6)

    def test_a_motorway_mapped_the_wrong_way_between_two_fixes(self, matched):
        drawn = DrawnMap("A-----B-C-----D", {way: {"highway": "motorway"} for way in ("AB", "CB", "CD")}, cell_m=200)
        result = matched(drawn, drawn.fixes([(100, 0), (900, 0), (1700, 0), (2500, 0)], 30))
        assert (result.route, result.broken_rules) == ("AB BC CD", {"BC": "one_way"})

    @seeds
    @pytest.mark.parametrize("interval_s", [1, 3, 8])
    def test_a_forbidden_turn(self, matched, interval_s, seed):
        drawn = grid(restrictions=[("no_left_turn", "GH", "H", "CH")])
        result = matched(drawn, noisy_drive(drawn, [(20, -120), "H", (320, -15)], interval_s, seed))
        assert (result.route, result.broken_rules) == ("FG GH HC", {"HC": "turn"})

    @seeds
    @pytest.mark.parametrize("interval_s", [1, 4, 12])
    def test_a_closed_road(self, matched, interval_s, seed):
        drawn = grid(HI={"access": "private"})
        result = matched(drawn, noisy_drive(drawn, self.along, interval_s, seed))
        assert (result.route, result.broken_rules) == ("FG GH HI IJ", {"HI": "closed"})

    @pytest.mark.parametrize("interval_s", [1, 5, 20])
    def test_a_closed_road_that_meets_a_link_between_its_ends(self, matched, interval_s):
        drawn = DrawnMap("A--B-----C--D\n   E-----F", {"ABCD": {}, "BEFC": {"access": "private"}}, cell_m=70)
        result = matched(drawn, drawn.drive([(10, 0), *"BEFC", (830, 0)], 8, interval_s))
        assert (result.route, result.broken_rules) == ("AD BC AD", {"BC": "closed"})
        assert result.length_m == pytest.approx(960, abs=1)

    def test_the_papers_models_keep_to_the_map(self, matched):
        drawn = grid(GH={"oneway": "-1"})
        for model in ("simple", "complex"):
            assert matched(drawn, drawn.drive(self.along, 8, 4), model=model).broken_rules == {}


class TestMissingRoads:
    @seeds
    @pytest.mark.parametrize("interval_s", [1, 4, 12])
    def test_only_the_missing_block_is_lost(self, matched, interval_s, seed):
        drawn = grid(without="GH")
        result = matched(drawn, noisy_drive(drawn, [(20, -120), (630, -120)], interval_s, seed))
        assert (result.route, result.reasons) == ("FG / HI IJ", ["off_road", "quiet"])
        assert result.statuses[-3:] == ["matched"] * 3

    def test_a_gap_in_a_motorway_between_two_fixes(self, matched):
        drawn = DrawnMap("A-----B C-----D", {way: {"highway": "motorway"} for way in ("AB", "CD")}, cell_m=200)
        result = matched(drawn, drawn.fixes([(100, 0), (900, 0), (1700, 0), (2500, 0)], 32))
        assert (result.route, result.reasons, result.length_m) == (
            "AB / CD",
            ["off_road", "quiet"],
            pytest.approx(2000, abs=2),
        )
        first, second = result.trajectories
        assert (first.end_time - START_TIME, second.start_time - START_TIME) == pytest.approx((44, 60), abs=1)

    @seeds
    @pytest.mark.parametrize("interval_s", [1, 3, 6])
    def test_a_short_cut_across_a_yard_credits_no_street(self, matched, interval_s, seed):
        drawn = grid(cell_m=50)
        result = matched(drawn, noisy_drive(drawn, [(20, -150), "G", "C", (580, 0)], interval_s, seed, 6.0))
        assert result.reasons == ["off_road", "quiet"]
        # The last fix may be a step short of the end. At each corner of the yard, a few fixes are still near a street.
        assert 350 - 6 * interval_s < result.length_m < 360 + 2 * 55


class TestWrongFixes:
    @pytest.mark.parametrize("interval_s", [5, 30])
    @pytest.mark.parametrize("accuracy_m", [400.0, 2000.0])
    def test_a_coarse_fix_pulls_the_route_nowhere(self, matched, interval_s, accuracy_m):
        drawn = grid()
        fixes = drawn.fixes([(east, -120) for east in range(20, 640, 75)], interval_s, accuracy=5.0)
        fixes[4] = drawn.fix((400, 0), 4 * interval_s, accuracy=accuracy_m)
        result = matched(drawn, fixes)
        assert (result.route, result.left_out_count, result.statuses[4]) == ("FG GH HI IJ", 1, "outlier")

    def test_a_tracker_whose_fixes_are_all_coarse_is_still_followed(self, matched):
        drawn = DrawnMap("A-B-C-D", ["AB", "BC", "CD"], cell_m=2000)
        result = matched(drawn, drawn.drive([(100, 60), (11_900, 60)], 15, 30, accuracy=150.0))
        assert (result.route, result.length_m) == ("AB BC CD", pytest.approx(11_700, abs=500))

    @pytest.mark.parametrize("behind_m", [40, 70])
    def test_a_fix_behind_the_last_is_no_lap_of_the_block(self, matched, behind_m):
        drawn = grid(**dict.fromkeys(["FG", "GH", "HI", "IJ"], ONE_WAY))
        places = [(east, -120) for east in (20, 130, 240, 350, 350 - behind_m, 570, 630)]
        assert matched(drawn, drawn.fixes(places, 12)).route == "FG GH HI IJ"

    def test_a_long_trip_out_and_back_is_not_a_run_of_wrong_fixes(self, matched):
        drawn = DrawnMap("A-B-C\n  |\n  D", ["AB", "BC", "BD"], cell_m=2000)
        result = matched(drawn, drawn.drive([(1000, 0), "B", "D", "B", (7000, 0)], 20, 100))
        assert (result.route, result.left_out_count) == ("AB BD DB BC", 0)

    @pytest.mark.parametrize("interval_s", [1, 5, 30])
    def test_a_position_that_freezes_in_a_tunnel(self, matched, interval_s):
        drawn = DrawnMap("A---B-------C---D", {way: {"highway": "trunk"} for way in ("AB", "BC", "CD")}, cell_m=400)
        fixes = drawn.drive([(50, 0), (6350, 0)], 20, interval_s)
        last = max((fix for fix in fixes if fix.lon < drawn.lon_lat("B")[0]), key=lambda fix: fix.time)
        fixes = [fix._replace(lon=last.lon) if last.lon < fix.lon < drawn.lon_lat("C")[0] else fix for fix in fixes]
        result = matched(drawn, fixes)
        assert (result.route, result.reasons) == ("AB BC CD", ["quiet"])
        [tunnel] = [
            link for step in result.steps for link in step["links"] if link["end_offset"] - link["start_offset"] > 3000
        ]
        assert tunnel["exit_time"] - tunnel["enter_time"] == pytest.approx(160, abs=5)

    def test_a_true_stop_keeps_its_place_and_its_time(self, matched):
        places = [(east, -120) for east in (20, 100, 180, 260, 260, 260, 260, 340, 420, 500)]
        result = matched(grid(), grid().fixes(places, 10))
        assert (result.left_out_count, len(result.steps)) == (0, len(places))

    @pytest.mark.parametrize("speed_mps", [5, 15])
    def test_repeats_do_not_keep_a_vehicle_off_the_map_once_it_is_back_on_a_road(self, speed_mps):
        drawn = DrawnMap("A---------B", ["AB"], cell_m=300)
        places = [(east_m, min(east_m - 350, 0)) for east_m in range(50, 2950, 10 * speed_mps)]
        fixes = drawn.fixes(jittered(places, 6, 0), 10)
        polled = [fix._replace(time=fix.time + late_s) for fix in fixes for late_s in range(10)]
        assert sum(each.length_m for each in match(drawn.network, polled).trajectories) > 2350
        assert len(match(drawn.network, polled).trajectories) == 1

    def test_a_frozen_position_does_not_swell_the_state(self):
        tracker, sizes = Tracker(grid().network), []
        for fix in grid().fixes([(20, -120), (30, -120), *[(40, -120)] * 900], 1):
            tracker.step(fix)
            sizes.append(len(tracker.states["car"]))
        assert max(sizes) < 20_000


class TestStops:
    @seeds
    @pytest.mark.parametrize("has_fix_at_the_end", [True, False])
    def test_turning_round_after_a_stop(self, matched, seed, has_fix_at_the_end):
        drawn = grid(cell_m=25)
        there, back = (noisy_drive(drawn, ends, 5, seed) for ends in ([(10, -75), (251, -75)], [(250, -75), (9, -75)]))
        back = [fix._replace(time=fix.time + 400) for fix in back[not has_fix_at_the_end :]]
        assert matched(drawn, there + back).route == "FG GH HI IH HG GF"

    @seeds
    def test_a_parked_vehicle_that_reports_no_speed_drives_nowhere(self, matched, seed):
        drawn = grid(cell_m=25)
        fixes = drawn.fixes([(east, -75) for east in (20, 90, 160, 230)], 10, speed=7.0)
        fixes += drawn.fixes(jittered([(250, -75)] * 30, 18, seed), seconds=range(200, 6200, 200), speed=0.0)
        fixes += drawn.fixes([(310, -75), (380, -75)], seconds=[6030, 6040], speed=7.0)
        assert matched(drawn, fixes).route == "FG GH HI IJ"


class TestTimes:
    @pytest.mark.parametrize("interval_s", [2, 10, 30])
    def test_times_cut_to_the_minute_keep_their_order_and_are_spread_over_it(self, matched, interval_s):
        drawn = grid(cell_m=100)
        exact = [
            fix._replace(time=fix.time + WHOLE_MINUTE_S)
            for fix in drawn.drive([(20, -300), *"GBCH", (1590, -300)], 10, interval_s)
        ]
        result = matched(drawn, [fix._replace(time=fix.time // 60 * 60) for fix in exact])
        assert (result.route, set(result.statuses)) == ("FG GB BC CH HI IJ", {"matched"})
        whole_minutes = 180 // interval_s
        assert [step["start_time"] for step in result.steps[:whole_minutes]] == [
            fix.time for fix in exact[:whole_minutes]
        ]

    def test_a_trailer_that_reports_every_quarter_of_an_hour(self, matched):
        drawn = DrawnMap("A-B-C", {"ABC": {"highway": "motorway"}}, cell_m=15_000)
        fixes = drawn.drive([(100, 0), (59_000, 0)], 21, 900)
        assert matched(drawn, fixes).length_m == 0
        assert matched(drawn, fixes, model=model_with(max_gap_seconds=1000.0)).length_m > 56_000


class TestNoneOfThesePaths:
    road = DrawnMap("A---------B", {"AB": ONE_WAY | {"maxspeed": "80"}}, cell_m=2000)

    def probability(self, speed_mps, interval_s, **options):
        fixes = self.road.drive([(100, 0), (100 + 4 * speed_mps * interval_s, 0)], speed_mps, interval_s)
        return match(self.road.network, fixes, strategy="lag", **options).steps[1]["probability"]

    def test_the_only_path_is_not_certain_if_it_is_far_too_fast(self):
        assert self.probability(56, 60) < 0.85 < 0.98 < self.probability(22, 60)

    def test_spare_time_could_hide_a_detour(self):
        assert self.probability(5, 120) < self.probability(22, 120) < self.probability(22, 5) <= 1

    def test_the_papers_models_leave_nothing_over(self):
        assert self.probability(56, 60, model="simple") == 1

    def test_the_doubt_has_the_odds_that_the_model_gives_it(self):
        model = model_with(doubts={"unlisted_path": math.log(0.5)})
        assert self.probability(22.2, 60, model=model) == pytest.approx(1 / (1 + 0.5 * 0.3**1.5), abs=0.005)
