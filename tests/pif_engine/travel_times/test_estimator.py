import json
import random
from collections import defaultdict

import numpy as np
import pytest

from pif_engine.drives.link_lookup import LinkLookup
from pif_engine.drives.messages import read_step
from pif_engine.drives.spans import cover
from pif_engine.errors import PifError
from pif_engine.fixes import FixBatch
from pif_engine.io import sorting
from pif_engine.maps.load import load_map
from pif_engine.model.files import load_model
from pif_engine.simulation.city import write_city
from pif_engine.simulation.fleet import simulate_fleet
from pif_engine.tracking.matcher import Matcher
from tests.support.avenue import T0, avenue, crossing, estimate, steps, times_of
from tests.support.schemas import validate


def matched_steps(network, fixes):
    return [json.loads(line) for _, line in Matcher(network, load_model("default")).match(fixes).smoothed_messages()]


def test_a_link_that_spans_steps_is_one_traversal_and_partial_links_are_none():
    results = estimate(steps((0, 100), (15, 250), (45, 350), (75, 650)))
    assert times_of(results) == {"BC": 40, "CD": 20}
    assert [each.traversals for each in results] == [1, 1]


def test_a_link_is_not_joined_across_a_break():
    assert estimate(steps((0, 100), (20, 300)) + steps((0, 300), (20, 500), start=T0 + 30)) == []


def test_the_message_has_the_weighted_mean_and_spread():
    (result,) = estimate(crossing(20, vehicle="a", probability=0.9) + crossing(40, vehicle="b", probability=0.3))
    message = validate("travel-times", result.message())
    assert message.pop("id").startswith(f"2:66:67@{T0}-{T0 + 300}/")
    assert message.pop("link") == "2:66:67"
    assert message == pytest.approx(
        {"way": 2, "from_node": 66, "to_node": 67, "length": 200}
        | {"window_start": T0, "window_end": T0 + 300, "travel_time": 25, "speed": 8, "spread": 75**0.5}
        | {"vehicles": 2, "traversals": 2, "weight": 1.2},
        abs=0.05,
    )


def test_a_link_that_is_on_an_alternative_too_gains_its_probability():
    other = {"probability": 0.3, "links": [avenue().link_id("BC")]}
    results = estimate(steps((0, 100), (60, 700), probability=0.6, alternatives=[other]))
    assert [each.weight for each in results] == [0.9, 0.6]


def test_a_traversal_is_as_sure_as_its_least_sure_step():
    messages = steps((0, 100), (20, 300), (40, 500))
    messages[0]["probability"] = 0.4
    assert estimate(messages)[0].weight == 0.4
    assert estimate(crossing(probability=0)) == []


def test_a_traversal_belongs_to_the_window_in_which_it_ends():
    starts = [estimate(crossing(start=T0 + second))[0].window_start for second in (269, 270)]
    assert starts == [T0, T0 + 300]


def test_min_vehicles_counts_vehicles_and_not_traversals():
    laps = [each for lap in range(3) for each in crossing(start=T0 + 60 * lap)]
    assert estimate(laps, min_vehicles=2) == []
    (result,) = estimate(laps + crossing(vehicle="van"), min_vehicles=2)
    assert (result.vehicles, result.traversals) == (2, 4)


def test_any_run_of_repeats_changes_nothing():
    messages = crossing() + steps((0, 100), (20, 300), (40, 500), (60, 700), start=T0 + 100)
    for last in range(len(messages) + 1):
        for first in range(last):
            assert estimate(messages[:last] + messages[first:]) == estimate(messages)


def test_a_trajectory_in_the_far_future_does_not_make_later_ones_repeats():
    laps = [each for lap in range(40) for each in crossing(start=T0 + 300 * lap)]
    assert len(estimate(crossing(start=2 * T0) + laps + laps)) == 41


def standing(seconds, interval_s):
    """Along the avenue at 10 m/s, but standing at 390 m, on BC."""
    times = [*range(0, 79 + seconds, interval_s), 79 + seconds]
    return steps(*((t, float(np.interp(t, [0, 39, 39 + seconds, 79 + seconds], [0, 390, 390, 790]))) for t in times))


@pytest.mark.parametrize("interval_s", [1, 15, 60])
def test_a_red_light_counts(interval_s):
    times = times_of(estimate(standing(90, interval_s), window_seconds=86_400))
    assert times["BC"] > 70 and {"AB", "CD"} < times.keys()


@pytest.mark.parametrize("interval_s", [1, 15, 60, 500])
def test_a_long_stop_slows_no_link(interval_s):
    times = times_of(estimate(standing(420, interval_s)))
    assert times == dict.fromkeys({1: ["AB", "CD"], 15: ["AB"]}.get(interval_s, []), 20)


def test_a_cab_that_shuffles_up_its_rank_is_parked_but_a_jam_is_traffic():
    def crawl(metres_a_minute):
        return steps(*((60 * n, 190 + metres_a_minute * n) for n in range(2 + 220 // metres_a_minute)))

    assert estimate(crawl(8)) == []
    assert times_of(estimate(crawl(40))) == {"BC": 300}


def test_a_parked_vehicle_with_noisy_fixes_slows_no_link():
    noise = random.Random(1)
    metres = [*range(20, 300, 100), *[300] * 60, *range(400, 800, 100)]
    fixes = avenue().fixes([(m + noise.gauss(0, 4), noise.gauss(0, 4)) for m in metres], 10)
    messages = matched_steps(avenue().network, FixBatch.of(fixes))
    assert "BC" not in times_of(estimate(messages))
    assert times_of(estimate(messages, stop_seconds=3600))["BC"] > 550


def test_a_simulated_fleet_gives_its_true_times_in_any_order(tmp_path, monkeypatch):
    write_city(tmp_path / "city.osm", links=300)
    network = load_map(tmp_path / "city.osm", cache=False)
    fleet = simulate_fleet(network, vehicles=30, duration_s=1800, interval_s=10, noise_m=5)
    messages = matched_steps(network, fleet.fixes)
    results = estimate(messages, network, window_seconds=86_400, min_vehicles=8)
    true_seconds = defaultdict(list)
    for route in fleet.routes.values():
        for link, enter_time, exit_time in zip(*route, strict=True):
            true_seconds[network.link_id(link)].append(exit_time - enter_time)
    errors = [abs(each.travel_time / np.mean(true_seconds[each.link]) - 1) for each in results]
    assert len(errors) > 50 and np.median(errors) < 0.15
    by_time = sorted(messages, key=lambda each: each["end_time"])
    assert estimate(by_time, network, window_seconds=86_400, min_vehicles=8) == results
    monkeypatch.setattr(sorting, "ROWS_IN_MEMORY", 300)
    shuffled = random.Random(0).sample(messages * 2, 2 * len(messages))
    assert estimate(shuffled, network, window_seconds=86_400, min_vehicles=8) == results


@pytest.mark.parametrize("junk", [None, "7", -1, 1e300, True, [[]], {}])
def test_junk_in_any_field_is_refused_with_a_reason_or_is_harmless(junk):
    other = {"probability": 0.1, "links": ["x"]}
    for pick in (lambda step: step, lambda step: step["links"][1], lambda step: step["alternatives"][0]):
        for name in pick(crossing(alternatives=[other])[0]):
            step = crossing(alternatives=[dict(other)])[0]
            pick(step)[name] = junk
            try:
                read_step(step, LinkLookup(avenue().network))
            except PifError as error:
                assert name in str(error) or "JSON object" in str(error)
            else:
                assert times_of(estimate([step])) in ({"BC": 20}, {})


def test_a_stop_hides_in_a_step_by_the_metres_driven_wherever_they_are_on_their_links():
    def times(seconds):
        return times_of(
            estimate(steps((0, 100), (29, 390), (29 + seconds, 460), (60 + seconds, 770)), stop_seconds=100)
        )

    assert [list(times(seconds)) for seconds in (118, 124)] == [["BC", "CD"], []]


def test_a_span_inside_a_known_one_does_not_shorten_it():
    spans = [[0, 100]]
    cover(spans, 10, 20, most=4)
    assert spans == [[0, 100]]


def test_a_link_that_breaks_a_rule_counts_only_when_asked():
    messages = steps((0, 100), (20, 300), (60, 700))
    messages[0]["links"][1]["broken_rule"] = "turn"
    assert times_of(estimate(messages)) == {"CD": 20}
    assert times_of(estimate(messages, counts_broken_rules=True)) == {"BC": 20, "CD": 20}


def test_a_step_that_no_vehicle_could_drive_gives_no_time_but_speeding_does():
    assert times_of(estimate(crossing(seconds=4))) == {}
    assert times_of(estimate(crossing(seconds=7))) == {"BC": 7}


def test_a_step_is_too_fast_if_one_of_its_links_is():
    step, end = crossing(20)
    first, middle, last = step["links"]
    middle["exit_time"] = last["enter_time"] = first["exit_time"] + 5
    assert estimate([step, end]) == []


def test_a_link_is_too_fast_although_each_of_its_steps_is_short():
    assert estimate(steps(*[(second, 200 + 40 * second) for second in range(6)])) == []
