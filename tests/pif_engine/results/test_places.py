"""The place of each fix on the final route."""

import math

import numpy as np
import pytest

from pif_engine import PifError, load_model
from pif_engine.fixes import FixBatch
from pif_engine.results.outputs import OUTCOME_NAMES
from pif_engine.results.places import place_fixes
from pif_engine.tracking.matcher import STRATEGIES, Matcher
from tests.support.drawn import START_TIME, DrawnMap
from tests.support.matching import rough_fixes

ROAD = DrawnMap("A---------B---------C", {"AB": {"oneway": "yes"}, "BC": {"oneway": "yes"}}, cell_m=100)


class Placed:
    def __init__(self, fixes, network=ROAD.network, strategy="viterbi", model="default"):
        self.fixes = fixes if isinstance(fixes, FixBatch) else FixBatch.of(fixes)
        self.estimates = Matcher(network, load_model(model), strategy).match(self.fixes)
        self.places = place_fixes(self.fixes, self.estimates)
        self.statuses = [OUTCOME_NAMES[status] for status in self.places.status]


def drive(count, interval_s=10):
    """Fixes 5 m north of the road, from 50 m along it, at 10 m/s."""
    return ROAD.fixes([(50 + 10 * interval_s * i, 5) for i in range(count)], interval_s)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_fixes_in_any_order_get_their_own_places(strategy):
    order = np.random.default_rng(0).permutation(15)
    places = Placed([drive(15)[i] for i in order], strategy=strategy).places
    east_m = 50 + 100 * order
    assert places.link.tolist() == [ROAD.link("AB" if each < 1000 else "BC") for each in east_m]
    assert places.offset_m == pytest.approx(east_m % 1000, abs=1)
    assert places.distance_m == pytest.approx(5, abs=0.2)
    on_road = np.array([ROAD.lon_lat((each, 0)) for each in east_m])
    assert np.column_stack([places.lon, places.lat]) == pytest.approx(on_road, abs=1e-5)
    assert places.step.tolist() == (order - 1).tolist()
    assert places.probability.min() > 0.9


def test_a_fix_that_is_left_out_says_why_and_has_no_place():
    fixes = drive(10)
    fixes[3] = ROAD.fix((350, 900), 30)
    fixes[6] = fixes[6]._replace(lat=0.0, lon=0.0)
    placed = Placed([*fixes, fixes[1]])
    left_out = {row: status for row, status in enumerate(placed.statuses) if status != "matched"}
    assert left_out == {3: "outlier", 6: "outlier", 10: "duplicate"}
    for column in placed.places[1:]:
        assert all(each == -1 or math.isnan(each) for each in column[list(left_out)])


@pytest.mark.parametrize("model", ["default", "simple"])
def test_every_fix_of_a_trip_off_the_map_is_off_road(model):
    away = [(450, 150), (450, 250), (450, 350), (550, 350), (650, 350), (650, 250), (650, 150)]
    placed = Placed(ROAD.fixes([(250, 0), (350, 0), (450, 0), *away, (650, 0), (750, 0), (850, 0)]), model=model)
    assert placed.statuses == 3 * ["matched"] + 7 * ["off_road"] + 3 * ["matched"]
    assert placed.places.trajectory.tolist() == 3 * [0] + 7 * [-1] + 3 * [1]


def test_a_lone_fix_is_a_trajectory_of_its_own():
    places = Placed([ROAD.fix((300, 5), vehicle_id="b"), ROAD.fix((1200, 5), vehicle_id="a")]).places
    assert places.offset_m == pytest.approx([300, 200], abs=1)
    assert (places.trajectory.tolist(), places.step.tolist()) == ([0, 1], [-1, -1])
    assert places.probability.min() > 0.9


def test_the_repeats_of_a_frozen_tracker_share_one_place():
    fixes = drive(90, 1)
    fixes[20:60] = [fix._replace(lat=fixes[19].lat, lon=fixes[19].lon) for fix in fixes[20:60]]
    placed = Placed(fixes)
    assert set(placed.statuses) == {"matched"}
    assert placed.places.offset_m[19:60] == pytest.approx(240, abs=1)


def test_a_second_position_at_one_time_shares_the_place_of_the_first():
    fixes = drive(4)
    places = Placed([*fixes, ROAD.fix((160, 5), 10)]).places
    assert places.offset_m[4] == places.offset_m[1]
    assert (places.step[1], places.step[4]) == (0, -1)


def test_fixes_whose_times_were_cut_to_the_minute_keep_their_own_places():
    fixes = [fix._replace(time=(fix.time - START_TIME) // 60 * 60 + 60_000) for fix in drive(9)]
    assert Placed(fixes).places.offset_m == pytest.approx(50 + 100 * np.arange(9), abs=1)


def test_stored_fixes_that_were_stamped_on_arrival_keep_their_own_places():
    fixes = drive(10)
    fixes[3:8] = [fix._replace(time=fixes[8].time - 5 + i) for i, fix in enumerate(fixes[3:8])]
    placed = Placed(fixes)
    assert placed.estimates.rows.steps["end_ms"][2] == 1000 * (START_TIME + 30)
    assert placed.places.offset_m == pytest.approx(50 + 100 * np.arange(10), abs=1)


@pytest.mark.parametrize("interval_s", [1, 10, 60])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_place_is_on_its_trajectory_and_each_step_ends_at_a_fix(small_city, strategy, interval_s):
    placed = Placed(rough_fixes(small_city, interval_s), small_city, strategy)
    places, traversals, trips = placed.places, placed.estimates.traversals(), placed.estimates.trajectories()
    assert {"matched", "outlier", "off_road"} <= set(placed.statuses)
    for row in np.flatnonzero(places.link >= 0):
        trip, own = trips[places.trajectory[row]], traversals[traversals["trajectory"] == places.trajectory[row]]
        assert trip.vehicle_id == placed.fixes.vehicle_ids[placed.fixes.vehicles[row]]
        if len(own) == 0:
            assert [places.lon[row], places.lat[row]] == pytest.approx(trip.lon_lat[0], abs=1e-7)
            continue
        passes = own[own["link"] == places.link[row]]
        offset_m = places.offset_m[row]
        assert ((passes["start_offset_m"] <= offset_m) & (offset_m <= passes["end_offset_m"])).any()
    ending = places.step[places.step >= 0]
    assert len(set(ending)) == len(ending) > 0.98 * placed.estimates.step_count


def test_no_fixes_have_no_places():
    assert {len(column) for column in Placed([]).places} == {0}


def test_a_matcher_without_probabilities_is_refused():
    fixes = FixBatch.of(drive(3))
    with pytest.raises(PifError, match="probabilities"):
        place_fixes(fixes, Matcher(ROAD.network, load_model(), "viterbi", probabilities=False).match(fixes))
