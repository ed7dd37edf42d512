import pytest

from pif_engine import load_map, load_model
from pif_engine.fixes import Fix, FixBatch
from pif_engine.simulation.city import write_city
from pif_engine.tracking.matcher import Matcher
from pif_engine.travel_times.estimator import Estimator
from pif_engine.travel_times.rules import Rules
from streams.demo.pacing import HEAD_START_S, idle_seconds, paced_messages
from streams.demo.rush_hour import rush_hour


def fixes_at(*times):
    return FixBatch.of(Fix("car", time, 40.0, -30.0) for time in times)


def test_the_start_is_sent_at_once_and_long_pauses_are_skipped():
    start = HEAD_START_S
    fixes = fixes_at(*range(0, int(start) + 1, 20), start + 10, start + 86_400, start + 86_405)
    *first, a, b, c = [message.time for message in paced_messages(fixes, speed=10)]
    assert set(first) == {0}
    assert [a, b, c] == pytest.approx([1, 3, 3.5])


def test_a_vehicle_is_not_idle_between_its_fixes():
    assert idle_seconds(fixes_at(0, 60, 120, 180), speed=10) > 60 / 10
    assert idle_seconds(fixes_at(0), speed=10) > 0


def test_the_jam_forms_on_the_corridor_and_clears(tmp_path):
    write_city(tmp_path / "city.osm", links=2500)
    network = load_map(tmp_path / "city.osm")
    fixes, publisher = rush_hour(network, wall_seconds=300, speed=20)
    estimator = Estimator(publisher, Rules())
    estimator.add(Matcher(network, load_model()).match(fixes))
    ratios = [each.travel_time / each.usual_time for each in estimator.corridor_results()]
    assert max(ratios) > 2 and max(ratios[0], *ratios[-4:]) < 1.3
