"""A vehicle's record in each of its versions, and its memory of what it has seen. `make plain` runs this too."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine.drives.messages import read_step
from pif_engine.drives.spans import cover, overlaps
from pif_engine.drives.step_batch import StepBatch
from pif_engine.errors import PifError
from pif_engine.travel_times.journey import StreamFollower
from pif_engine.travel_times.journey_format import REMEMBERED_SPANS, DamagedJourney
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.rules import Rules
from streams.travel_times import stored
from tests.support.avenue import T0, avenue, steps
from tests.support.mutations import mutated, mutations
from tests.support.odd_names import odd_names

PUBLISHER = Publisher(avenue().network)
SAMPLE = bytes.fromhex(json.loads(Path(__file__).with_name("state-v3.json").read_text())["vehicle"])
"""This is a cab after the first step of TRIP, which holds its traversal of BC."""
TRIP = steps((0, 100), (50, 500), (70, 700), vehicle="Zoë")


def taken_up(journey, publisher=PUBLISHER):
    return StreamFollower(publisher.follower(Rules()), publisher, [journey])


def follow(following, messages):
    """Returns the places of the new steps, and the traversals that they release."""
    batch = StepBatch.of(PUBLISHER.network, [read_step(each, PUBLISHER.lookup) for each in messages])
    new = following.new_steps(batch, np.arange(len(batch)))
    return new.tolist(), following.advance(batch, new)[["link", "exit_ms", "duration_ms"]].tolist()


def test_a_vehicle_of_version_3_is_carried_on_and_is_written_again_to_the_byte():
    assert taken_up(SAMPLE).stored() == [SAMPLE]
    _, whole = follow(taken_up(b""), TRIP)
    assert follow(taken_up(SAMPLE), TRIP) == ([1, 2], whole) and len(whole) == 2


def test_version_1_holds_all_that_version_3_does():
    released = json.loads(Path(__file__).with_name("state-v1.json").read_text())["journeys"]
    on_a_link = [value.encode() for key, value in released.items() if key.startswith("76") and "null" not in value]
    again = [stored.journey_in_version_1(stored.journey_of(each)) for each in on_a_link]
    assert list(map(json.loads, again)) == list(map(json.loads, on_a_link)) != []
    assert taken_up(stored.journey_of(stored.journey_in_version_1(SAMPLE))).stored() == [SAMPLE]


def test_links_that_a_new_map_lacks_are_counted_and_give_no_traversal():
    follower = (publisher := Publisher(odd_names())).follower(Rules())
    following = StreamFollower(follower, publisher, [SAMPLE])
    assert (len(following.pause()), follower.outcomes) == (0, {"not_on_map": 1})
    assert taken_up(*following.stored()).is_on_a_link.all()


def test_a_later_version_stops_the_worker():
    with pytest.raises(PifError, match="has version 4"):
        stored.journey_of(b"\x04" + SAMPLE[1:])


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 150), st.integers(1, 3)), min_size=25, max_size=60))
def test_repeats_are_known_by_the_rule_for_spans(stretches):
    seen_ms, expected = [], []
    for place, (start_s, seconds) in enumerate(stretches):
        if not overlaps(seen_ms, *(span_ms := (1000 * (T0 + start_s), 1000 * (T0 + start_s + seconds)))):
            cover(seen_ms, *span_ms, REMEMBERED_SPANS)
            expected.append(place)
    following = taken_up(b"")
    messages = [steps((start_s, 10), (start_s + seconds, 20))[0] for start_s, seconds in stretches]
    assert follow(following, messages)[0] == expected
    assert json.loads(stored.journey_in_version_1(*following.stored()))[2] == seen_ms


@settings(derandomize=True, deadline=None, max_examples=200)
@given(mutations, st.integers(1, 200) | st.none())
def test_a_damaged_vehicle_is_refused_or_can_be_written_again(changes, cut):
    with contextlib.suppress(DamagedJourney):
        (again,) = taken_up(mutated(SAMPLE, changes)[:cut]).stored()
        assert taken_up(again).stored() == [again]
    with pytest.raises(DamagedJourney):
        taken_up(SAMPLE[:-1])
