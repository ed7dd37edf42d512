"""The kernels that read steps and sightings against the Python that defines them. `make plain` runs this too."""

import contextlib
import functools

import orjson
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine.drives.messages import read_step
from pif_engine.drives.step_batch import StepBatch
from pif_engine.drives.usual_steps import read_usual_steps
from pif_engine.errors import PifError
from pif_engine.fixes import FixBatch
from pif_engine.jit.texts import Texts
from pif_engine.model.files import load_model
from pif_engine.tracking.matcher import Matcher
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.tally import Traversal
from streams.feeds.framing import header_for, unframed
from streams.kafka.records import Records
from streams.travel_times import stored
from streams.travel_times.reading import read_round
from streams.travel_times.sightings import read_sightings
from tests.support.grid import grid
from tests.support.mutations import mutated, mutations


@functools.cache
def town():
    """Returns a publisher, and what the matcher writes of a drive with alternatives and of one against a one-way."""
    drawn = grid(FG={"oneway": "-1"})
    fixes = drawn.fixes([(80, 0), (400, -240), (560, -240)], 60, vehicle_id="Zoë")
    fixes += drawn.drive([(0, -30), (0, -120), (250, -120)], 8, 6)
    lines = Matcher(drawn.network, load_model("default")).match(FixBatch.of(fixes)).smoothed_messages().lines
    messages = lines.splitlines()
    messages += [header_for(7) + messages[0], messages[1][:-1] + b',"late":true,"fields":{"kind":"bus","seats":4}}']
    return Publisher(drawn.network), messages


def described(steps, fields):
    """Returns all that a stream relies on in each step."""
    rows, found = steps.rows, []
    for step, trajectory, own_fields in zip(rows.steps, steps.trajectory_ids.as_bytes(), fields, strict=True):
        paths = rows.alternatives[step["first_alternative"] :][: step["alternative_count"]]
        links = [rows.alternative_links[each["first_link"] :][: each["link_count"]].tolist() for each in paths]
        names = steps.vehicle_ids[step["vehicle"]], trajectory, own_fields
        pieces = rows.pieces[step["first_piece"] :][: step["piece_count"]].tolist()
        alternatives = [each for each in zip(paths["probability"].tolist(), links, strict=True) if each[1]]
        found.append((names, step[["start_ms", "end_ms", "probability"]].item(), pieces, alternatives))
    return found


def assert_read_as_defined(messages):
    publisher, expected = town()[0], {}
    for place, message in enumerate(messages):
        with contextlib.suppress(PifError, orjson.JSONDecodeError, orjson.JSONEncodeError):
            expected[place] = read_step(orjson.loads(unframed(message or b"")), publisher.lookup)
    read = read_round(Records.of_columns([None] * len(messages), messages), publisher)
    assert (read.places.tolist(), len(read.problems)) == (list(expected), len(messages) - len(expected))
    defined = StepBatch.of(publisher.network, list(expected.values()))
    fields = [read.fields[number] for number in read.field_sets]
    assert described(read.steps, fields) == described(defined, [each.fields for each in expected.values()])


def test_all_that_the_matcher_writes_is_usual():
    publisher, messages = town()
    assert all(part in b"".join(messages) for part in (b"broken_rule", b'"alternatives":[{', b'"reason"'))
    assert len(read_usual_steps(Texts.joined(list(map(unframed, messages))), publisher.finder).steps) == len(messages)
    assert_read_as_defined(messages)


def test_unusual_messages_and_faults_take_their_places_among_the_usual_ones():
    first, second, *rest = town()[1]
    others = [
        orjson.dumps(orjson.loads(first), option=orjson.OPT_INDENT_2),
        first[:-1] + b',"probability":0.25}',
        first.replace("ë".encode(), b"\xeb", 1),
        first.replace(b'"links":["', b'"links":["no such link","'),
        first.replace(b'"length":', b'"length":1'),
        first[:-1] + b',"fields":{"deep":' + b"[" * 300 + b"]" * 300 + b"}}",
        None,
        b"\0",
    ]
    assert_read_as_defined([second, *others, *rest])


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.integers(0, 100), mutations)
def test_a_mutated_step_is_read_or_refused_as_read_step_does_it(number, changes):
    messages = town()[1]
    assert_read_as_defined([mutated(messages[number % len(messages)], changes), messages[0]])


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.sampled_from(["1:2:3", 'a"\\é']), mutations)
def test_a_mutated_sighting_is_passed_over_or_read_as_it_is_defined(link_id, changes):
    sound = stored.pack_message(stored.Sighting(Traversal(link_id, 1_700_000_000_123, 20_500, 9000), 2**47))
    messages = [mutated(sound, changes), sound]
    found = read_sightings(Texts.joined(messages))
    assert found.rows["place"][-1] == 1
    for row, quoted_id in zip(found.rows, found.link_ids.as_bytes(), strict=True):
        # An id that is no JSON string is let through, because it then names no link.
        defined = stored.unpack_message(messages[row["place"]].replace(quoted_id, b'"id"'))
        assert defined == (("id", *row[["exit_ms", "duration_ms", "weight"]].item()), row["vehicle"], "")
