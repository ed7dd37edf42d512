"""What trips up map matchers in the field. Each case must come out right both in a file and on a stream."""

import pytest

from pif_engine import Fix, match
from tests.support.drawn import DrawnMap
from tests.support.matching import Matched, jittered

ONE_WAY = {"oneway": "yes"}
MOTORWAY = {"highway": "motorway"}

STREETS = DrawnMap(
    """
    A---B---C---D---E
    |   |   |   |   |
    |   |   |   |   |
    |   |   |   |   |
    F---G---H---I---J
    |   |   |   |   |
    |   |   |   |   |
    |   |   |   |   |
    K---L---M---N---O
    """,
    ["ABCDE", "FGHIJ", "KLMNO", "AFK", "BGL", "CHM", "DIN", "EJO"],
    cell_m=50,
)
MIDDLE_STREET = "FG GH HI IJ"


@pytest.fixture(params=["viterbi", "lag"])
def matched(request):
    return lambda drawn, fixes: Matched(drawn, fixes, strategy=request.param)


def along_middle_street(step_m):
    return [(east, -200) for east in range(40, 761, step_m)]


class TestStanding:
    @pytest.mark.parametrize("seed", range(5))
    @pytest.mark.parametrize(("interval_s", "noise_m"), [(1, 3), (1, 8), (10, 8), (60, 8)])
    def test_parked_for_minutes(self, matched, interval_s, noise_m, seed):
        places = along_middle_street(min(10 * interval_s, 120))
        stop = next(i for i, (east, _) in enumerate(places) if east >= 280)
        places[stop:stop] = jittered([places[stop]] * (600 // interval_s), noise_m, seed)
        result = matched(STREETS, STREETS.fixes(places, interval_s))
        assert result.route == MIDDLE_STREET
        assert result.length_m == pytest.approx(places[-1][0] - places[0][0], abs=1)
        assert set(result.statuses) == {"matched"}
        assert len(result.steps) + result.left_out_count == len(places)
        assert result.left_out_count <= 1

    @pytest.mark.parametrize("seed", range(5))
    @pytest.mark.parametrize("interval_s", [1, 5, 30])
    def test_queueing_at_a_junction_and_then_turning(self, matched, interval_s, seed):
        step_m = min(10 * interval_s, 100)
        places = [(east, -200) for east in range(90, 395, step_m)]
        places += jittered([(395, -200)] * (240 // interval_s), 7, seed)
        places += [(400, north) for north in range(-200 - step_m, -351, -step_m)]
        assert matched(STREETS, STREETS.fixes(places, interval_s)).route == "FG GH HM"

    @pytest.mark.parametrize(("interval_s", "step_m"), [(1, 1), (10, 20), (60, 25)])
    def test_a_crawl_is_not_standing(self, matched, interval_s, step_m):
        result = matched(STREETS, STREETS.fixes([(210 + i * step_m, -200) for i in range(180 // step_m)], interval_s))
        offsets_m = [position["offset"] for position in result.positions[15 // interval_s :]]
        assert offsets_m == pytest.approx(list(range(10, 190, step_m))[15 // interval_s : 180 // step_m], abs=1)

    @pytest.mark.parametrize("seed", range(5))
    def test_never_moving_at_all(self, matched, seed):
        result = matched(STREETS, STREETS.fixes(jittered([(300, -200)] * 300, 6, seed), 2))
        assert result.route in ("GH", "HG")
        assert result.length_m < 20


class TestWildFixes:
    @pytest.mark.parametrize("count", [1, 3])
    @pytest.mark.parametrize("interval_s", [1, 10, 60])
    @pytest.mark.parametrize("wild", ["null island", "far away"])
    def test_far_from_any_road(self, matched, wild, interval_s, count):
        fixes = STREETS.fixes(along_middle_street(60 if interval_s > 1 else 15), interval_s)
        lon, lat = (0.0, 0.0) if wild == "null island" else STREETS.lon_lat((9000, 9000))
        fixes[5 : 5 + count] = [fix._replace(lat=lat, lon=lon) for fix in fixes[5 : 5 + count]]
        result = matched(STREETS, fixes)
        assert result.route == MIDDLE_STREET
        assert result.statuses == ["outlier" if 5 <= i < 5 + count else "matched" for i in range(len(fixes))]

    @pytest.mark.parametrize("count", [1, 3])
    @pytest.mark.parametrize("interval_s", [1, 5])
    def test_on_another_street(self, matched, interval_s, count):
        places = along_middle_street(10 * interval_s)
        first = next(i for i, (east, _) in enumerate(places) if east >= 280)
        places[first : first + count] = [(east, 0) for east, _ in places[first : first + count]]
        result = matched(STREETS, STREETS.fixes(places, interval_s))
        assert result.route == MIDDLE_STREET
        assert result.statuses == ["outlier" if north == 0 else "matched" for _, north in places]

    def test_one_that_a_path_reaches_but_the_next_fix_cannot_be_reached_from(self, matched):
        drawn = DrawnMap(
            """
            A-------B---------------C
                    |
                    |
                    D-------E
            """,
            {"ABC": MOTORWAY, "BDE": MOTORWAY},
            cell_m=100,
        )
        places = [(east, -300 if east == 900 else 0) for east in range(300, 2400, 200)]
        assert matched(drawn, drawn.fixes(places, 15)).route == "AB BC"

    def test_a_receiver_that_coasts_up_the_wrong_branch_of_a_tunnel(self, matched):
        drawn = DrawnMap(
            """
            A-------B-------C
                            D-------E
            """,
            {"AB": MOTORWAY, "BC": MOTORWAY, "BDE": MOTORWAY},
            cell_m=100,
        )
        fixes = drawn.drive([(100, 0), (1050, 0)], 25, 2)
        fixes = fixes[:-1] + [fix._replace(time=fix.time + 38) for fix in drawn.drive([(1050, -31), "D", "E"], 25, 2)]
        assert matched(drawn, fixes).route == "AB BE"

    def test_first_and_last(self, matched):
        fixes = STREETS.fixes(along_middle_street(90))
        fixes = [Fix("car", fixes[0].time - 10, 0, 0), *fixes, Fix("car", fixes[-1].time + 10, 0, 0)]
        result = matched(STREETS, fixes)
        assert (result.route, result.statuses[0], result.statuses[-1]) == (MIDDLE_STREET, "outlier", "outlier")

    def test_a_long_run_of_null_fixes(self, matched):
        fixes = STREETS.fixes(along_middle_street(10), 1)
        fixes[10:60] = [fix._replace(lat=0.0, lon=0.0) for fix in fixes[10:60]]
        assert matched(STREETS, fixes).route == MIDDLE_STREET


class TestOffTheMap:
    drawn = DrawnMap(
        """
        A-------B-------C-------D
                |       |
                |       |
                |       |
                E-------F


        P-------Q
        """,
        ["ABCD", "BE", "EF", "FC", "PQ"],
        cell_m=100,
    )

    @pytest.mark.parametrize("interval_s", [1, 10, 30])
    def test_a_car_park(self, matched, interval_s):
        places = [(50, 0), (500, 0), (500, 200), (600, 200), (600, 300), (500, 300), (500, 0), (1200, 0)]
        result = matched(self.drawn, self.drawn.drive(places, 6, interval_s))
        assert (result.route, result.reasons) == ("AB / AB BC", ["off_road", "quiet"])
        assert "off_road" in result.statuses
        assert "outlier" not in result.statuses
        assert result.length_m < 1151

    @pytest.mark.parametrize("interval_s", [1, 10, 40])
    def test_a_missing_road_is_not_replaced_by_a_detour(self, matched, interval_s):
        result = matched(
            self.drawn, self.drawn.drive([(1200 - 390, 0), (1200, 0), (1200, -400), (1590, -400)], 5, interval_s)
        )
        assert (result.route, result.reasons) == ("BC / EF", ["off_road", "quiet"])

    def test_one_fix_on_a_missing_road(self, matched):
        places = [(900, 0), (1200, 0), (1200, -200), (1250, -400), (1500, -400)]
        result = matched(self.drawn, self.drawn.fixes(places, 30))
        assert (result.route, result.statuses[2]) == ("BC / EF", "off_road")

    @pytest.mark.parametrize("interval_s", [1, 10, 60])
    def test_disconnected_parts(self, matched, interval_s):
        step_m = 10 if interval_s == 1 else 80
        places = [(east, north) for north in (0, -700) for east in range(50, 700, step_m)]
        result = matched(self.drawn, self.drawn.fixes(places, interval_s))
        assert (result.route, result.reasons) == ("AB / PQ", ["unreachable", "quiet"])
        assert result.length_m == pytest.approx(2 * 640, abs=1)

    def test_never_on_the_map(self, matched):
        result = matched(self.drawn, self.drawn.drive([(0, 900), (500, 900)], 10, 10))
        assert (result.steps, set(result.statuses)) == ([], {"off_road"})


class TestFastRoads:
    drawn = DrawnMap(
        """
        A---------B---------------------------------------C---------D
                    E-----------------------------------F
        """,
        {"ABCD": MOTORWAY, "BE": {"highway": "motorway_link"}, "EF": ONE_WAY, "FC": {"highway": "motorway_link"}},
        cell_m=25,
    )
    long = DrawnMap(
        "A-B-C-D-E-F",
        {"AB": MOTORWAY, "BC": MOTORWAY | {"tunnel": "yes"}, "CD": MOTORWAY, "DE": {}, "EF": {}},
        cell_m=2500,
    )

    def test_a_tunnel(self, matched):
        fixes = self.long.drive([(4000, 0), (11_000, 0)], 25, 1)
        result = matched(self.long, fixes[:40] + fixes[240:])
        assert (result.route, set(result.statuses)) == ("AB BC CD", {"matched"})

    def test_a_motorway_at_one_fix_a_minute(self, matched):
        assert matched(self.long, self.long.drive([(100, 0), (14_000, 0)], 36, 60)).route == "AB BC CD"

    @pytest.mark.parametrize("interval_s", [1, 30, 60])
    def test_far_above_the_limit(self, matched, interval_s):
        result = matched(self.long, self.long.drive([(11_000, 0), (24_000, 0)], 45, interval_s))
        assert (result.route, set(result.statuses)) == ("CD DE EF", {"matched"})

    @pytest.mark.parametrize("interval_s", [1, 10])
    def test_the_motorway_beside_a_frontage_road(self, matched, interval_s):
        fixes = self.drawn.drive([(90, -13), (1480, -13)], 27, interval_s)
        assert matched(self.drawn, fixes).route == "AB BC CD"

    @pytest.mark.parametrize("interval_s", [1, 10])
    def test_the_frontage_road_beside_a_motorway(self, matched, interval_s):
        fixes = self.drawn.drive([(20, 0), "B", (300, -22), (1200, -22), "C", (1480, 0)], 10, interval_s)
        assert matched(self.drawn, fixes).route == "AB BE EF FC CD"


class TestShapes:
    @pytest.mark.parametrize("interval_s", [1, 10, 60])
    def test_a_u_turn_in_the_middle_of_a_long_link(self, matched, interval_s):
        drawn = DrawnMap("A---------B", ["AB"], cell_m=1000)
        result = matched(drawn, drawn.drive([(3000, 0), (4800, 0), (3000, 0)], 10, interval_s))
        assert result.route == "AB BA"
        assert result.length_m == pytest.approx(3600, abs=1)

    def test_a_dual_carriageway_with_fixes_nearer_the_wrong_side(self, matched):
        drawn = DrawnMap(
            """
            D-------------------C-------------------B
            E-------------------F-------------------G
            """,
            {"BCD": ONE_WAY, "EFG": ONE_WAY, "CF": {}},
            cell_m=20,
        )
        assert matched(drawn, drawn.drive([(50, -6), (750, -6)], 12, 2)).route == "EF FG"

    @pytest.mark.parametrize("interval_s", [1, 20])
    def test_a_roundabout(self, matched, interval_s):
        drawn = DrawnMap(
            """
                           Z
                           |
                           |
                           |
                           |
                           |
                           |
                           |
                           E
                          / \\
            A------------B   D----------Y
                          \\ /
                           C
            """,
            {"AB": {}, "BCDEB": {"junction": "roundabout"}, "DY": {}, "EZ": {}},
        )
        fixes = drawn.drive([(15, -100), "B", "C", "D", "E", (150, -5)], 6.5, interval_s)
        assert matched(drawn, fixes).route == "AB BD DE EZ"

    def test_a_bridge_does_not_join_the_road_below(self, matched):
        drawn = DrawnMap(
            """
                 C
                 |
            A---------B
                 |
                 D
            """,
            {"AB": {"bridge": "yes"}, "CD": {}},
            cell_m=50,
        )
        assert matched(drawn, drawn.fixes([(50, -100), (150, -100), (250, -112), (350, -100)])).route == "AB"

    @pytest.mark.parametrize("interval_s", [1, 15])
    def test_a_loop_link_driven_twice(self, matched, interval_s):
        drawn = DrawnMap(
            """
            A---B---C
                |   |
                |   |
                E---D
            """,
            {"AB": {}, "BCDEB": ONE_WAY},
            cell_m=50,
        )
        assert matched(drawn, drawn.drive([(30, 0), *"BCDEBCDEB", (30, 0)], 8, interval_s)).route == "AB BB BB BA"

    def test_the_antimeridian(self, matched):
        drawn = DrawnMap("A----B----C----D", ["AB", "BC", "CD"], cell_m=100, origin=(179.993, -16.8))
        result = matched(drawn, drawn.drive([(100, 3), (1400, 3)], 10, 5))
        assert result.route == "AB BC CD"
        assert result.length_m == pytest.approx(1300, abs=5)
        assert all(179.9 < abs(position["lon"]) <= 180 for position in result.positions)

    @pytest.mark.parametrize("seed", range(8))
    @pytest.mark.parametrize("step_m", [10, 200])
    def test_first_and_last_fixes_at_junctions(self, matched, step_m, seed):
        places = jittered([(east, -200) for east in range(200, 601, step_m)], 3, seed)
        result = matched(STREETS, STREETS.fixes(places, step_m / 10))
        assert result.route == "GH HI"


class TestTimes:
    fixes = STREETS.fixes(along_middle_street(90))

    def test_repeated_fixes_change_nothing(self):
        repeated = match(STREETS.network, [fix for fix in self.fixes for _ in range(2)])
        plain = match(STREETS.network, self.fixes)
        assert (repeated.positions, repeated.steps) == (plain.positions, plain.steps)
        assert repeated.duplicate_count == len(self.fixes)

    @pytest.mark.parametrize("apart_s", [0, 0.0001, 0.003])
    def test_fixes_at_almost_the_same_time(self, matched, apart_s):
        twins = [fix._replace(time=fix.time + apart_s, lon=fix.lon - 5e-5, lat=fix.lat + 3e-5) for fix in self.fixes]
        result = matched(STREETS, self.fixes + twins)
        assert result.route == MIDDLE_STREET
        assert result.statuses == ["matched"] * 2 * len(self.fixes)
        assert len({position["id"] for position in result.positions}) == len(result.positions)

    def test_one_fix(self, matched):
        result = matched(STREETS, self.fixes[:1])
        assert (result.statuses, result.reasons, result.length_m) == (["matched"], ["quiet"], 0)
        assert result.trajectories[0].lon_lat.ravel().tolist() == pytest.approx(
            [*STREETS.lon_lat((40, -200))] * 2, abs=1e-6
        )

    def test_a_long_gap_ends_the_trajectory(self, matched):
        fixes = self.fixes[:4] + [fix._replace(time=fix.time + 3600) for fix in self.fixes[4:]]
        assert matched(STREETS, fixes).reasons == ["quiet", "quiet"]


class TestSensors:
    drawn = DrawnMap(
        """
                  C
                  |
        A---------B---------E
                  |
                  D
        """,
        ["AB", "BE", "CB", "BD"],
        cell_m=50,
    )

    def link_at(self, **optional):
        return self.drawn.spell([Matched(self.drawn, [self.drawn.fix((488, -90), **optional)]).positions[0]["link"]])

    def test_heading_picks_the_link_and_its_direction(self):
        assert [self.link_at(speed=10.0, heading=heading) for heading in (0, 90, 180, 270)] == ["BC", "AB", "CB", "BA"]

    def test_heading_means_nothing_at_a_standstill(self):
        assert {self.link_at(speed=0.0, heading=heading) for heading in (0, 90, 180, 270)} == {self.link_at()}

    def test_a_poor_fix_is_looked_for_further_away(self):
        statuses = [
            Matched(self.drawn, [self.drawn.fix((200, 30), accuracy=metres)]).statuses for metres in (5.0, 80.0)
        ]
        assert statuses == [["off_road"], ["matched"]]
