"""The failures that the paper draws: each shows the naive model going wrong, and the filter going right."""

import pytest

from tests.support.drawn import DrawnMap
from tests.support.matching import Matched, model_with

ONE_WAY = {"oneway": "yes"}
GOOD_MODELS = ["simple", "complex", "default"]


@pytest.mark.parametrize("model", GOOD_MODELS)
def test_misprojection_at_a_crossing(model):
    drawn = DrawnMap(
        """
        A------B------C
        |      |      |
        D------E------F
               |
               G
        """,
        ["AB", "BC", "AD", "BE", "CF", "DE", "EF", "EG"],
        cell_m=40,
    )
    fixes = drawn.fixes([(100, -80), (283, -68), (460, -80)], 40)
    assert "B" in Matched(drawn, fixes, model="hard-closest-point").route
    assert Matched(drawn, fixes, model=model).route == "DE EF"


@pytest.mark.parametrize("model", GOOD_MODELS)
def test_the_shortcut(model):
    drawn = DrawnMap(
        """
                 E---2---3---F
                 |           |
        A---1----B-----------C----4---D
        """,
        ["AB", "BC", "CD", "BE", "EF", "FC"],
        cell_m=20,
    )
    fixes = drawn.fixes("1234", 20)
    assert Matched(drawn, fixes, model="shortest-path").route == "AB BC CD"
    assert Matched(drawn, fixes, model=model).route == "AB BE EF FC CD"


class TestTheLoopAtARedLight:
    drawn = DrawnMap(
        """
        A---B---------C---D
            |         |
            |         |
            |         |
            |         |
            F---------E
        """,
        dict.fromkeys(["AB", "BC", "CD", "CE", "EF", "FB"], ONE_WAY),
        cell_m=30,
    )
    fixes = drawn.fixes([(30, 0), (290, 2), (278, -3), (500, 0)], 40)

    def matched(self, **treatment):
        return Matched(self.drawn, self.fixes, model=model_with("simple", **treatment))

    def test_strict_forward_motion_drives_round_the_block(self):
        assert self.matched(backward="forbid").route == "AB BC CE EF FB BC CD"

    def test_backward_paths_keep_the_nearest_points(self):
        matched = self.matched(backward="allow")
        [link] = matched.steps[1]["links"]
        assert matched.route == "AB BC CD"
        assert (link["start_offset"], link["end_offset"]) == pytest.approx((170, 158), abs=0.5)

    def test_a_grid_stands_between_the_two_fixes(self):
        matched = self.matched(backward="forbid", grid_m=2.0, max_states=100)
        [link] = matched.steps[1]["links"]
        assert matched.route == "AB BC CD"
        assert link["start_offset"] == link["end_offset"] == pytest.approx(164, abs=2)

    def test_monotone_states_wait_where_they_were(self):
        matched = self.matched()
        [link] = matched.steps[1]["links"]
        assert matched.route == "AB BC CD"
        assert link["start_offset"] == link["end_offset"] == pytest.approx(170, abs=0.5)


@pytest.mark.parametrize("model", GOOD_MODELS)
def test_lag_resolves_the_motorway_exit(model):
    drawn = DrawnMap(
        """
        A------------------------------B------------------------------------------------------------C
                                                   D
        
        
        
        
        
        
        
                                                             E
        """,  # noqa: W293
        {"ABC": {"highway": "motorway"}, "BDE": {"highway": "motorway_link"}},
        cell_m=15,
    )
    fixes = drawn.fixes([(50, 0), (600, -13), (900, 0), (1300, 0)], 20)
    lagged = Matched(drawn, fixes, strategy="lag", model=model)
    assert drawn.spell([lagged.positions[1]["link"]]) == "BE"
    assert lagged.route == "AB BC"
    assert lagged.steps[0]["probability"] > 0.99
    assert Matched(drawn, fixes, strategy="lag", lag=0, model=model).reasons == ["revised", "quiet"]


def test_selection_bias():
    """The first fix is nearer to a street with many ways on than to a lone road. An HMM favours the lone road."""
    drawn = DrawnMap(
        """
        P-------------------------------Q
        A-------B-----C-----D           |
                |     |     |           |
                E-----F-----G           |
                |     |     |           |
                H-----I-----J-----------K------2--L
        """,
        dict.fromkeys(["PQK", "AB", "BC", "CD", "EF", "FG", "HI", "IJ", "JK", "KL", "BEH", "CFI", "DGJ"], ONE_WAY),
        cell_m=30,
    )
    model = model_with("simple", paths_per_state=10)
    matched = Matched(drawn, drawn.fixes([(60, -17), "2"], 120), strategy="offline", model=model)
    [start, other_start] = matched.positions[0]["probability"], matched.positions[0]["alternatives"][0]["probability"]
    ways_through_the_streets = 6
    assert start / ways_through_the_streets < other_start  # What an HMM would make of each of them.
    assert matched.route.startswith("AB")
    assert matched.steps[0]["probability"] > 1 / (ways_through_the_streets + 1)
