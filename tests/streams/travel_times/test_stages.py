"""The rules of time and of recovery, on tables in memory so that each case is exact. test_on_kafka.py has the rest."""

import json
import random
from collections import defaultdict
from itertools import accumulate
from pathlib import Path

import pytest

from pif_engine import load_history
from pif_engine.errors import PifError
from pif_engine.fixes import Fix, FixBatch
from pif_engine.fixes.kept_fields import FieldChoice
from pif_engine.model.files import load_model
from pif_engine.tracking.matcher import Matcher
from pif_engine.travel_times.corridors import corridors_of
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.rules import Rules
from pif_engine.travel_times.traversals import Follower
from streams.kafka.partitioner import java_hash
from streams.runtime.job import Record
from streams.runtime.metrics import REGISTRY
from streams.runtime.state import progress
from streams.travel_times import stored
from streams.travel_times.app import make_stages
from streams.travel_times.settings import StreamSettings
from tests.support.avenue import T0, avenue, crossing, estimate, estimator_of, steps
from tests.support.commuters import route
from tests.support.drawn import DrawnMap
from tests.support.odd_names import NAMES, odd_names
from tests.support.tasks import Driven

NOW_MS = 1000 * (T0 + 86_400)


class Part:
    """One partition of a stage: its table, its task, and the records that it has had."""

    topic, state_format = "topic", progress.VERSION

    def __init__(self, stage, partition, partition_count):
        self.stage, self.partition, self.partition_count = stage, partition, partition_count
        self.partition_counts = defaultdict(lambda: partition_count)
        self.values, self.silences, self.records = {}, {}, []
        self.get = lambda key: self.values.get(key)
        self.restart()

    def restart(self):
        self.task = Driven(self.stage.start_task(self))

    def put(self, key, value):
        self.values[key] = value
        if value is None:
            del self.values[key]

    def get_many(self, keys):
        return [self.values.get(key) for key in keys]

    def put_many(self, changes, present_count):
        assert present_count == len(self.values.keys() & changes.keys())
        self.values.update(changes)

    def scan(self):
        yield sorted(self.values.items())

    def silent_before(self, silence):
        return self.silences.get(silence, 0)

    def take(self, value):
        self.records.append(Record(len(self.records), len(self.records), NOW_MS, None, value))
        return self.task.process(self.records[-1:])

    def stay_silent(self, seconds):
        self.silences |= {name: len(self.records) for name, s in self.stage.silences_s.items() if s <= seconds}
        return [output for outputs in self.task.sweep() for output in outputs]


class Stream:
    def __init__(self, partitions=2, history_path=None, corridors=(), **rules):
        settings = StreamSettings(Rules(**rules), history_path=history_path, corridors=corridors, corridors_topic="c")
        stages = make_stages(avenue().network, settings)
        self.journeys, self.windows = ([Part(each, n, partitions) for n in range(partitions)] for each in stages)
        self.sent = []

    def send(self, messages, partition=0):
        for message in messages:
            self._forward(self.journeys[partition].take(json.dumps(message).encode()))

    def stay_silent(self, seconds):
        for part in self.journeys:
            self._forward(part.stay_silent(seconds))
        self.sent += [json.loads(each.value) for part in self.windows for each in part.stay_silent(seconds)]

    def counts(self):
        return [(each["window_start"] - T0, each["traversals"]) for each in self.sent]

    def _forward(self, outputs):
        for output in outputs:
            part = self.windows[java_hash(output.key) % len(self.windows)]
            self.sent += [json.loads(each.value) for each in part.take(output.value)]


def traffic(name, from_s, to_s):
    """A vehicle leaves BC every 3 s."""
    return [each for s in range(from_s, to_s, 3) for each in crossing(vehicle=f"{name}{s}", start=T0 + s - 30)]


def test_the_slowest_partition_closes_a_window_so_a_backlog_gives_each_result_once():
    stream, first, second = Stream(), traffic("a", 0, 1500), traffic("b", 0, 1500)
    stream.send(first, partition=0)
    assert stream.sent == []
    stream.send(second, partition=1)
    assert stream.counts() == [(0, 200), (300, 200), (600, 200)]
    stream.stay_silent(30)
    assert stream.sent == [each.message() for each in estimate(first + second)]


def test_a_time_in_the_far_future_closes_no_window_and_loses_no_data():
    stream, messages = Stream(partitions=1), traffic("a", 0, 300)
    for place in range(0, len(messages), 20):
        messages[place:place] = crossing(vehicle=f"wrong{place}", start=2 * T0)
    stream.send(messages)
    assert stream.sent == []
    stream.stay_silent(7200)
    stream.send(crossing(vehicle="next", start=T0 + 300) + crossing(vehicle="on time", start=2 * T0))
    stream.stay_silent(30)
    assert stream.counts() == [(0, 100), (T0, 10), (300, 1), (T0, 11)]


def test_late_data_revises_a_window_until_it_is_forgotten():
    stream = Stream()
    for vehicle, silence_s in (("a", 3599), ("b", 3600), ("c", 7200)):
        stream.send(crossing(vehicle=vehicle))
        stream.stay_silent(silence_s)
    assert stream.counts() == [(0, 1), (0, 2)]
    assert stream.sent[0]["id"] != stream.sent[1]["id"]
    assert {key for part in stream.journeys + stream.windows for key in part.values} == {b"last", b"calendar"}


def test_a_revision_hides_as_many_vehicles_as_a_result():
    stream = Stream(min_vehicles=3)
    for vehicle in "abcdefg":
        stream.send(crossing(vehicle=vehicle))
        stream.stay_silent(30)
    assert [each["vehicles"] for each in stream.sent] == [3, 6]


def test_silence_releases_a_trajectory_with_no_end_and_it_can_still_go_on():
    stream, messages = Stream(), steps((0, 100), (40, 500), (60, 700), ends=False)
    for message in messages:
        stream.send([message])
        stream.stay_silent(90)
        stream.stay_silent(90)
    assert stream.sent == [each.message() for each in estimate(messages)]


@pytest.mark.parametrize("counts", [False, True])
def test_a_link_driven_against_the_map_counts_only_on_request(counts):
    stream, messages = Stream(counts_broken_rules=counts), crossing()
    messages[0]["links"][1]["broken_rule"] = "one_way"
    stream.send(messages)
    stream.stay_silent(1e9)
    assert stream.counts() == [(0, 1)] * counts


def test_with_a_history_the_stream_gives_what_a_file_does():
    path, messages = Path(__file__).parents[1] / "cli/samples/history-v1.npz", traffic("a", 0, 600)
    stream = Stream(history_path=path)
    stream.send(messages)
    stream.stay_silent(1e9)
    estimator = estimator_of(messages, Publisher(avenue().network, load_history(path, avenue().network)))
    expected = [each.message() for each in estimator.results()]
    assert all(each in stream.sent and "usual_time" in each for each in expected) and len(expected) > 1


def test_unreadable_messages_are_logged_and_passed_over(caplog):
    stream = Stream()
    for value in (None, b"\xff", b"[]", b'{"links": 3}'):
        assert stream.journeys[0].take(value) == []
    stream.send(crossing())
    stream.stay_silent(30)
    assert stream.counts() == [(0, 1)]
    assert "offset 3 of partition 0: links is missing" in caplog.text


@pytest.mark.parametrize("state_format", [progress.OLDEST_WRITTEN_VERSION, progress.VERSION])
@pytest.mark.parametrize("seed", range(8))
def test_a_checkpoint_that_stored_only_some_keys_counts_nothing_twice(seed, state_format, monkeypatch):
    monkeypatch.setattr(Part, "state_format", state_format)
    chance, stream = random.Random(seed), Stream(partitions=1)
    places = [(20 * n, 100 + 150 * n) for n in range(5)]
    messages = [each for n in range(30) for each in steps(*places, vehicle=f"cab{n}", start=T0 + 30 * n)]
    messages.sort(key=lambda each: each["end_time"])
    parts = stream.journeys + stream.windows
    stream.send(messages[:50])
    checkpoints = [(dict(part.values), len(part.records)) for part in parts]
    stream.send(messages[50:100])
    for part, (values, position) in zip(parts, checkpoints, strict=True):
        # Any of the keys may be stored, except that a ledger relies on its new pages being stored in order.
        pages = [key for key in part.values if key.startswith(stored.LEDGER_PREFIX) and key not in values]
        kept = [key for key in part.values if key not in pages and chance.random() < 0.5]
        kept += pages[: chance.randint(0, len(pages))]
        part.values = values | {key: part.values[key] for key in kept}
        part.restart()
        part.task.process(part.records[position:])  # All that these records gave was sent before the checkpoint.
    stream.send(messages[100:])
    stream.stay_silent(90)
    assert {each["id"] for each in stream.sent} >= {each.message()["id"] for each in estimate(messages)}


def test_state_of_version_1_is_carried_on():
    sample, stream = json.loads(Path(__file__).with_name("state-v1.json").read_text()), Stream(partitions=1)
    for part in stream.journeys + stream.windows:
        part.values = {bytes.fromhex(key): value.encode() for key, value in sample[part.stage.name].items()}
        part.records = [None] * 100
        part.restart()
    for value in sample["traversals"]:
        stream.windows[0].take(value.encode())
    cab = steps((0, 100), (50, 500), (70, 700))
    stream.send(cab)
    stream.stay_silent(30)
    everyone = crossing(20, vehicle="a") + crossing(40, vehicle="b") + cab
    assert stream.sent == [each.message() for each in estimate(everyone)]


@pytest.mark.parametrize(("value", "message"), [(b"[4,0]", "has version 4"), (b"\0", "damaged"), (b"7", "damaged")])
def test_state_that_cannot_be_read_stops_the_worker(value, message):
    with pytest.raises(PifError, match=message):
        stored.unpack_cell(value)


def test_a_traversal_that_comes_too_late_is_counted_and_logged(caplog):
    stream, before = Stream(), REGISTRY.get_sample_value("pif_late_traversals_total")
    stream.send(crossing())
    stream.stay_silent(1e9)
    stream.send(crossing(vehicle="late"))
    assert REGISTRY.get_sample_value("pif_late_traversals_total") == before + 1
    assert "dropped 1 traversals" in caplog.text


def test_the_tables_are_not_read_again_when_there_is_nothing_more_to_forget():
    stream, scanned = Stream(), []
    stream.send(crossing())
    stream.stay_silent(1e9)
    stream.stay_silent(1e9)
    for part in (*stream.journeys, *stream.windows):
        part.scan = lambda part=part: scanned.append(part) or []
    stream.stay_silent(1e9)
    assert scanned == []


def test_a_step_on_which_the_estimator_fails_and_a_stranger_between_the_stages_are_skipped(monkeypatch, caplog):
    stream, (first, second) = Stream(partitions=1), steps((0, 100), (15, 250), (45, 350), ends=False)
    with monkeypatch.context() as patch:
        patch.setattr(Follower, "follow", lambda *_: 1 / 0)
        assert stream.journeys[0].take(json.dumps(first).encode()) == []
    stream.journeys[0].take(json.dumps(second).encode())
    for stranger in (b"text", b"{}", b'[1, "mark"]', b'[1, "traversal", 2]'):
        assert stream.windows[0].take(stranger) == []
    assert "offset 0 of partition 0: the estimator failed: ZeroDivisionError" in caplog.text
    assert caplog.text.count("pif did not write it") == 4


def test_a_corridor_is_carried_over_a_restart_and_revised_as_a_link_is():
    corridors = tuple(corridors_of([route(None, id="main")], avenue().network))
    stream, everyone = Stream(corridors=corridors), []
    for number, places in enumerate([((0, 0), (40, 400)), ((0, 200), (90, 600))]):
        stream.send(messages := steps(*places, vehicle=f"cab{number}"), partition=number)
        stream.stay_silent(30)
        for part in stream.journeys + stream.windows:
            part.restart()
        everyone += messages
    estimator = estimator_of(everyone, Publisher(avenue().network, None, corridors))
    first, revised = (each for each in stream.sent if "corridor" in each)
    assert (first["traversals"], [revised]) == (2, [each.message() for each in estimator.corridor_results()])
    stream.stay_silent(1e9)
    assert {key for part in stream.windows for key in part.values} == {b"calendar"}


@pytest.mark.parametrize("has_history", [False, True])
def test_how_records_are_batched_changes_no_output_and_no_state(has_history):
    chance, history_path = random.Random(1), Path(__file__).parents[1] / "cli/samples/history-v1.npz"
    messages = []
    for cab in range(20):
        seconds, metres = (accumulate(chance.choices(each, k=12)) for each in ([5, 20, 90], [1, 3, 60, 64]))
        messages += steps(*zip(seconds, metres, strict=True), vehicle=f"cab{cab}")
    messages.sort(key=lambda each: each["end_time"])
    records = [Record(n, n, NOW_MS, None, json.dumps(each).encode()) for n, each in enumerate(messages)]
    results = []
    for size in (1, 7, len(records)):
        (part,) = Stream(partitions=1, history_path=history_path if has_history else None).journeys
        outputs = [each for n in range(0, len(records), size) for each in part.task.process(records[n : n + size])]
        results.append((outputs, part.values))
    assert results[0] == results[1] == results[2]
    sent = [stored.unpack_message(each.value) for each in results[0][0]]
    from_file = estimate(messages)
    assert 0 < sum(isinstance(each, stored.Sighting) for each in sent) == sum(each.traversals for each in from_file)


def restart_windows(stream, network):
    for part in stream.windows:
        part.stage = make_stages(network, StreamSettings())[1]
        part.restart()


def split_avenue():
    """The avenue with a side street that splits BC."""
    return DrawnMap("A-x-B-y-C---D---E\n      F", ["AxB", "ByC", "CD", "DE", "yF"], cell_m=50).network


def test_an_open_window_is_sent_although_the_new_map_has_split_its_link():
    stream = Stream()
    stream.send(crossing())
    restart_windows(stream, split_avenue())
    stream.stay_silent(30)
    assert stream.sent == [each.message() for each in estimate(crossing())]


def test_a_link_that_only_the_other_workers_have_is_sent_once_this_one_has_their_map():
    stream = Stream()
    restart_windows(stream, split_avenue())
    stream.send(crossing())
    stream.stay_silent(30)
    assert stream.sent == []
    restart_windows(stream, avenue().network)
    stream.stay_silent(30)
    assert stream.counts() == [(0, 1)]


def test_steps_are_known_as_repeats_however_they_overlap_and_are_batched():
    chance, trip = random.Random(2), steps(*[(10 * n, 60 * n) for n in range(13)], ends=False)
    messages = [
        each for first in chance.choices(range(12), k=12) for each in trip[first : first + chance.randint(1, 4)]
    ]
    records = [Record(n, n, NOW_MS, None, json.dumps(each).encode()) for n, each in enumerate(messages)]
    (singly,), (at_once,) = Stream(partitions=1).journeys, Stream(partitions=1).journeys
    outputs = [each for record in records for each in singly.task.process([record])]
    assert (at_once.task.process(records), at_once.values) == (outputs, singly.values) and outputs


def test_a_link_whose_id_has_an_escape_is_sent_on_under_that_id():
    network = odd_names()
    fixes = FixBatch.of(Fix("cab", T0 + 10 * n, 50, 10.0001 + n / 1000) for n in range(10))
    lines = Matcher(network, load_model("default")).match(fixes).smoothed_messages().lines.splitlines()
    part = Part(make_stages(network, StreamSettings())[0], 0, 1)
    outputs = part.task.process([Record(n, n, NOW_MS, None, each) for n, each in enumerate(lines)])
    links = [stored.unpack_message(each.value).traversal.link for each in outputs]
    assert [each.key.decode() for each in outputs] == links == NAMES[1:4]


def test_version_2_of_a_cell_is_read_and_is_not_written_during_an_upgrade():
    sample = b'[2,7,["1","1000","20000000","400000000000"],[5],0,0,["2:66:67",2,66,67,200.0]]'
    cell = stored.unpack_cell(sample)
    assert (cell.link.length_m, cell.tally.vehicles, stored.pack_cell(cell)) == (200.0, {5}, sample)
    stream = Stream(partitions=1)
    for part in (parts := stream.journeys + stream.windows):
        part.state_format = 2
        part.restart()
    stream.send(crossing())
    assert {json.loads(value)[0] for part in parts for value in part.values.values()} == {1}


def test_where_counts_only_the_steps_that_have_the_value():
    stream, settings = Stream(partitions=1), StreamSettings(choice=FieldChoice(where={"kind": ("bus",)}))
    stream.journeys = [Part(make_stages(avenue().network, settings)[0], 0, 1)]
    for kind, seconds in (("car", 18), ("bus", 50)):
        stream.send(each | {"fields": {"kind": kind}} for each in crossing(seconds, vehicle=kind))
    stream.send(crossing(vehicle="unknown"))
    stream.stay_silent(30)
    assert [(each["travel_time"], each["vehicles"]) for each in stream.sent] == [(50, 1)]
