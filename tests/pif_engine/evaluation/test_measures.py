import math

import numpy as np
import pytest

from pif_engine.evaluation.measures import measure
from pif_engine.fixes import FixBatch
from pif_engine.learning.reference import reference_by_matching
from pif_engine.learning.traces import Thinned
from pif_engine.learning.withheld import withheld_score
from tests.support.drawn import DrawnMap
from tests.support.matching import model_with

# The vehicle takes the long way, by E and F.
DRAWN = DrawnMap(
    """
    A-1-B---5---C-4-D
        |       |
        E-2---3-F
    """,
    ["AB", "BC", "CD", "BE", "EF", "FC"],
    cell_m=40,
)
ENDS = Thinned(np.array([0, 3]), np.zeros(2, int))
ALL = Thinned(np.arange(4), np.zeros(4, int))
MODEL = model_with("simple", sigma_m=5, radius_m=20, weights={"length_m": -0.005, "dead_end_turns": -50}, path_beam=2)


def fixes(places):
    return FixBatch.of(DRAWN.fixes(places, 30))


def figures(thinned, model=MODEL):
    reference = reference_by_matching(DRAWN.network, fixes("1234"))
    return {name: tally.figures() for name, tally in measure(DRAWN.network, model, reference, thinned).items()}


def test_the_measures_of_a_short_cut_are_those_worked_out_by_hand():
    lengths_m = DRAWN.network.graph.links["length_m"]
    direct_m, extra_m = lengths_m.max(), 2 * lengths_m.min()
    assert (direct_m, extra_m) == pytest.approx((320, 160), rel=0.01)
    p_true = 1 / (1 + math.exp(0.005 * extra_m))
    found = figures(ENDS)["viterbi"]
    assert (found["steps"], found["path_misses"], found["point_misses"], found["paths_not_found"]) == (1, 1, 0, 0)
    assert found["miscoverage"] == pytest.approx(480 / 640, abs=0.01)
    assert found["path_log_likelihood"] == pytest.approx(math.log(p_true), abs=0.01)
    assert found["path_entropy"] == pytest.approx(-sum(p * math.log(p) for p in (p_true, 1 - p_true)), abs=0.01)
    assert found["calibration_error"] == pytest.approx(1 - p_true, abs=0.01)


def test_a_truth_that_the_search_missed_is_counted():
    found = figures(ENDS, model_with("shortest-path"))["offline"]
    assert (found["paths_not_found"], found["path_log_likelihood"]) == (1, pytest.approx(math.log(1e-4)))


def test_all_the_fixes_give_no_miss_and_looking_ahead_gives_confidence():
    found = figures(ALL)
    assert (found["viterbi"]["path_misses"], found["viterbi"]["miscoverage"]) == (0, pytest.approx(0, abs=1e-3))
    assert found["online"]["point_entropy"] > found["1-lag"]["point_entropy"]


def test_a_step_that_is_left_unmatched_is_a_miss():
    found = figures(ALL, model_with("simple", max_speed_mps=1, radius_m=5))["viterbi"]
    assert (found["steps"], found["path_misses"], found["miscoverage"]) == (3, 1, 1)


def test_withheld_fixes_are_missed_only_off_the_route():
    detour = withheld_score(DRAWN.network, MODEL, fixes("1234"), ENDS)
    direct = withheld_score(DRAWN.network, MODEL, fixes("1554"), ENDS)
    assert (detour.fix_count, detour.missed, direct.missed) == (2, 1, 0)
    assert detour.stretch < direct.stretch == pytest.approx(1, abs=0.01)
