"""The model of usual times, on sums that are made by hand, and which hour each of its users looks up."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from pif_engine import eta
from pif_engine.history.calendar import SLOTS, Calendar
from pif_engine.history.history import History, load_history, write_history
from pif_engine.history.sums import Sums
from pif_engine.travel_times.blending import Blender
from tests.support.commuters import ZONE, local
from tests.support.drawn import DrawnMap

# Each link is 20 km long, so a drive along the road runs from one hour into the next.
ROAD = DrawnMap("A-B-C-D", {way: {"highway": "primary"} for way in ("AB", "BC", "CD")}, cell_m=10_000)
AB, BC, CD = (ROAD.link(name) for name in ("AB", "BC", "CD"))
CALENDAR = Calendar(ZONE)
FREE_S, JAM_S = 1500.0, 4500.0
JAM_HOURS = range(8, 11)


def history_with(passes_an_hour=10_000, jammed=BC):
    """One link jams from 08:00 to 11:00 on workdays."""
    sums = Sums.zero(range(ROAD.network.lawful_link_count))
    passes = np.zeros((len(sums.fix_seconds), SLOTS))
    passes[[AB, BC, CD]] = passes_an_hour
    seconds = FREE_S * passes
    jam_slots = [int(CALENDAR.hour(local(0, hour, 30))) for hour in JAM_HOURS]
    seconds[jammed, jam_slots] = JAM_S * passes_an_hour
    sums.passes, sums.seconds = csr_array(passes), csr_array(seconds)
    sums.matcher_seconds = sums.fix_seconds = seconds.sum(axis=1)
    sums.squared_errors = 10 * sums.matcher_seconds
    return History(ROAD.network, CALENDAR, sums)


HISTORY = history_with()


def usual_s(link, time, history=HISTORY):
    return history.usual.seconds(np.array([link]), CALENDAR.hours(np.array([time])))[0]


def test_a_jam_belongs_to_its_link_its_hours_and_its_kind_of_day():
    assert usual_s(BC, local(1, 9, 30)) == pytest.approx(JAM_S, rel=0.1)
    for link, time in [(AB, local(1, 9, 30)), (BC, local(1, 14, 30)), (BC, local(5, 9, 30)), (BC, local(1, 5, 30))]:
        assert usual_s(link, time) == pytest.approx(FREE_S, rel=0.02)


def test_a_jam_builds_up_and_clears_alike():
    before, after = usual_s(BC, local(1, 7, 30)), usual_s(BC, local(1, 11, 30))
    assert FREE_S * 1.1 < before == pytest.approx(after, rel=0.01)
    assert usual_s(BC, local(1, 8)) == pytest.approx((before + usual_s(BC, local(1, 8, 30))) / 2, rel=0.001)


def test_more_passes_bring_a_link_nearer_to_its_own_mean():
    few, some, many = (usual_s(BC, local(1, 9, 30), history_with(count)) for count in (0.01, 1, 100))
    assert 1.1 * few < some < many == pytest.approx(JAM_S, rel=0.1)


def test_the_spread_is_that_of_the_steps_and_an_interval_lies_around_its_estimate():
    assert HISTORY.usual.of_links("dispersion_s", np.array([AB, BC])) == pytest.approx([10, 10], rel=0.01)
    best, low, high = HISTORY.usual.estimates(np.array([100.0, 100.0]), np.array([100.0, 2500.0]))
    assert (low < best).all() and (best < 100).all() and (high > 100).all()
    assert low[1] < low[0] and high[1] > high[0]
    assert np.log(high[0] / low[0]) == pytest.approx(1.1 * 2.563 * np.hypot(0.1, 0.12), rel=0.02)


def trip_s(start_time, history):
    line = {"type": "LineString", "coordinates": [ROAD.lon_lat(node) for node in "ABCD"]}
    [trip] = eta(history, {"type": "Feature", "properties": {"start_time": start_time}, "geometry": line})
    return trip.travel_time


def test_each_link_of_a_trip_is_timed_at_the_hour_when_the_vehicle_reaches_it():
    history = history_with(jammed=CD)
    free_s = trip_s(local(1, 14), history)
    # The middle of the last link is reached about an hour after the start.
    for start_time, arrival_time in [(local(1, 7, 27), local(1, 8, 30)), (local(1, 10, 27), local(1, 11, 30))]:
        expected_s = 2 * FREE_S + usual_s(CD, arrival_time, history)
        assert trip_s(start_time, history) / free_s == pytest.approx(expected_s / (3 * FREE_S), rel=0.06)


@pytest.mark.parametrize("day", [1, 5, 14])
def test_a_window_is_blended_with_the_usual_time_of_its_own_middle(day):
    for start in range(local(day, 6), local(day, 13), 1800):
        [found_s] = Blender(HISTORY).usual_seconds(np.array([BC]), (start, start + 1800))
        assert found_s == pytest.approx(usual_s(BC, start + 900))


def test_a_long_window_is_blended_with_the_mean_of_its_hours():
    [found_s] = Blender(HISTORY).usual_seconds(np.array([BC]), (local(1, 9), local(1, 15)))
    assert found_s == pytest.approx(np.mean([usual_s(BC, local(1, hour, 30)) for hour in range(9, 15)]))


def test_live_and_usual_times_count_by_the_inverse_of_their_variances():
    window = local(1, 14), local(1, 14, 5)
    even_weight = 10 * FREE_S / (0.3 * FREE_S) ** 2
    usual_s = Blender(HISTORY).usual_seconds(np.array([BC]), window)
    result = Blender(HISTORY).blended(np.array([BC]), usual_s, np.array([2 * FREE_S]), np.array([3 * even_weight]))
    assert result["live_share"] == pytest.approx([0.75], rel=0.02)
    assert result["travel_time"] == pytest.approx([1.75 * FREE_S], rel=0.02)
    assert np.log(result["high"] / result["low"]) == pytest.approx([2.563 * 0.3 * 0.5], rel=0.02)


def test_a_route_without_an_id_is_named_by_its_place_in_the_list():
    assert [trip.id for trip in eta(HISTORY, [{}, {}])] == ["1", "2"]


def test_a_link_whose_passes_equal_its_seconds_is_stored_too(tmp_path):
    history = history_with()
    history.sums.matcher_seconds = history.sums.passes.sum(axis=1)
    with (tmp_path / "road.history").open("wb") as stream:
        write_history(stream, history, "road")
    loaded = load_history(tmp_path / "road.history", ROAD.network)
    assert usual_s(BC, local(1, 9, 30), loaded) == pytest.approx(usual_s(BC, local(1, 9, 30), history))
