"""--late-fixes match, --keep-fields and --where, in memory and then on Apache Kafka."""

import json
import random
from itertools import chain, zip_longest

import numpy as np
import pytest

from pif_engine.drives.messages import read_step
from pif_engine.drives.step_batch import StepBatch
from pif_engine.fixes import FixBatch
from pif_engine.fixes.batch import fixes_of
from pif_engine.fixes.kept_fields import FieldChoice
from pif_engine.simulation.fleet import simulate_fleet
from pif_engine.travel_times.journey import StreamFollower
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.rules import Rules
from streams.feeds import FeedSettings, make_decoder
from streams.feeds.settings import FieldMapping
from streams.runtime.job import Record
from tests.streams.service.test_matching import records, seen, start, sweep
from tests.support.avenue import estimate
from tests.support.commands import run_pif
from tests.support.feeds import gtfs_snapshot
from tests.support.schemas import validate
from tests.support.service import by_vehicle, file_messages
from tests.support.tasks import MemoryTable

ORDERS = {
    "oldest first": lambda buffer, live: [live[0], *buffer, *live[1:]],
    "newest first": lambda buffer, live: [live[0], *buffer[::-1], *live[1:]],
    "interleaved": lambda buffer, live: list(filter(None, chain(*zip_longest(live, buffer)))),
}


def one_vehicle(town):
    return fixes_of(town.fixes.take(town.fixes.vehicles == 0))


def run_through(town, feed, batch_size, state_format=3, **settings):
    """Returns the outputs, with a new task for each batch as after a restart."""
    table, outputs = MemoryTable(), []
    table.state_format = state_format
    for first in range(0, len(feed), batch_size):
        outputs += start(town, table, **settings).process(feed[first : first + batch_size])
    table.silences["idle"] = len(feed)
    outputs += sweep(start(town, table, **settings))
    assert not table
    return outputs


def parsed(outputs, topic):
    return [validate(topic, each.value) for each in outputs if each.topic == f"pif.{topic}"]


def without(names, messages):
    return [{name: value for name, value in each.items() if name not in names} for each in messages]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("offline_count", "batch_size", "state_format"), [(10, 1, 2), (30, 100, 3)])
def test_a_buffer_becomes_a_late_trajectory_in_any_order(town, order, offline_count, batch_size, state_format):
    fixes = one_vehicle(town)
    before, buffer, live = fixes[:10], fixes[10 : 10 + offline_count], fixes[10 + offline_count : 80]
    feed = records(before + ORDERS[order](buffer, live))
    outputs = run_through(town, feed, batch_size, state_format, matches_late_fixes=True)
    late = [each for each in parsed(outputs, "smoothed") if each.get("late")]
    (of_buffer,) = file_messages(town.network, FixBatch.of(buffer))["smoothed"].values()
    assert without(("id", "trajectory_id", "late"), late) == without(
        ("id", "trajectory_id"), map(json.loads, of_buffer)
    )
    others = [each for each in outputs if b'"late"' not in each.value]
    assert {kind: seen(others, kind) for kind in town.expected} == file_messages(
        town.network, FixBatch.of(before + live)
    )
    assert parsed(outputs, "rejected") == []
    counted = {(each.link, each.window_start) for each in estimate(parsed(outputs, "smoothed"), town.network)}
    assert counted >= {(each.link, each.window_start) for each in estimate(late, town.network)} > set()


@pytest.mark.parametrize(
    ("order", "interval_s", "max_gap_seconds"),
    [("oldest first", 1, None), ("newest first", 5, None), ("oldest first", 30, None), ("interleaved", 5, 60)],
)
def test_travel_times_take_the_late_run_and_not_a_guess_across_the_gap(town, order, interval_s, max_gap_seconds):
    fixes = fixes_of(simulate_fleet(town.network, vehicles=1, duration_s=600, interval_s=interval_s, seed=1).fixes)
    start, end = 60 // interval_s, 240 // interval_s
    feed = records(fixes[:start] + ORDERS[order](fixes[start:end], fixes[end:]))
    steps = parsed(run_through(town, feed, 1, matches_late_fixes=True, max_gap_seconds=max_gap_seconds), "smoothed")
    publisher = Publisher(town.network)
    follower = StreamFollower(publisher.follower(Rules()), publisher, [b""])
    batch = StepBatch.of(town.network, [read_step(each, publisher.lookup) for each in steps])
    taken = [steps[place] for place in follower.new_steps(batch, np.arange(len(batch)))]
    assert sum(each["end_time"] - each["start_time"] for each in taken if each.get("late")) == pytest.approx(
        fixes[end - 1].time - fixes[start].time
    )


def test_a_run_is_matched_after_a_silence_and_a_lone_late_fix_is_rejected(town):
    fixes, table = one_vehicle(town), MemoryTable()
    task = start(town, table, matches_late_fixes=True)
    assert [each.topic for each in task.process(records([fixes[9], *fixes[:4]]))] == ["pif.online"]
    table.silences["late"] = 5
    assert [each["type"] for each in parsed(sweep(task), "smoothed")] == ["step", "step", "step", "end"]
    task.process(records([fixes[6]], first_position=5))
    table.silences["late"] = 6
    (rejected,) = (validate("rejected", each.value) for each in sweep(task))
    assert (rejected["code"], rejected["source"]["offset"]) == ("late", 5)


def test_a_clock_that_jumps_ahead_once_makes_no_fix_late(town):
    fixes = one_vehicle(town)[:10]
    feed = [each._replace(timestamp_ms=int(1000 * fixes[-1].time)) for each in records(fixes)]
    feed[4] = feed[4]._replace(value=records([fixes[4]._replace(time=fixes[4].time + 7200)])[0].value)
    assert len(parsed(run_through(town, feed, 3, matches_late_fixes=True), "online")) == 10


def mixed_fleet(town):
    """JSON fixes. Every third vehicle is a bus, and the others have a fare for five minutes in each seven."""
    kinds = {name: "car" if number % 3 else "bus" for number, name in enumerate(town.fixes.vehicle_ids)}
    rows = [{name: value for name, value in fix._asdict().items() if value is not None} for fix in fixes_of(town.fixes)]
    return [each | {"kind": kinds[each["vehicle_id"]], "fare": int(each["time"] % 420 < 300)} for each in rows[:900]]


def from_a_file(town, folder, *options):
    (folder / "fixes.jsonl").write_text("\n".join(map(json.dumps, mixed_fleet(town))))
    messages = {}
    for kind, strategy in (("online", "online"), ("smoothed", "lag")):
        run_pif(
            "match",
            "--map",
            town.path,
            folder / "fixes.jsonl",
            "--strategy",
            strategy,
            "-o",
            folder / "out.jsonl",
            *options,
        )
        messages[kind] = by_vehicle((folder / "out.jsonl").read_bytes().splitlines())
    return messages


def test_kept_fields_change_nothing_else_however_fixes_are_batched_or_held(town):
    fleet, chance = mixed_fleet(town), random.Random(0)
    shuffled = sorted(fleet, key=lambda each: each["time"] + chance.uniform(0, 50))
    feed = [Record(n, n, 0, each["vehicle_id"].encode(), json.dumps(each).encode()) for n, each in enumerate(shuffled)]
    wanted = {(each["vehicle_id"], round(each["time"], 3)): {"fare": str(each["fare"])} for each in fleet}
    plain = run_through(town, feed, 900, reorder_seconds=60)
    for batch_size in (37, 900):
        outputs = run_through(town, feed, batch_size, reorder_seconds=60, choice=FieldChoice(("fare", "absent")))
        for topic, time_name in (("online", "time"), ("smoothed", "start_time")):
            messages = sorted(map(json.loads, chain(*seen(outputs, topic).values())), key=lambda each: each["id"])
            assert all(each["fields"] == wanted[each["vehicle_id"], each[time_name]] for each in messages)
            usual = sorted(map(json.loads, chain(*seen(plain, topic).values())), key=lambda each: each["id"])
            assert without(["fields"], messages) == usual


def test_other_feeds_have_fields_too(town):
    fix = one_vehicle(town)[0]
    snapshot = gtfs_snapshot([fix])
    snapshot.entity[0].vehicle.trip.route_id = "38R"
    (decoded,) = make_decoder(FeedSettings("gtfs-rt", FieldMapping(kept=("route_id",))))(snapshot.SerializeToString())
    assert decoded.fields == {"route_id": "38R"}
    position = {"deviceId": 7, "fixTime": fix.time, "latitude": fix.lat, "longitude": fix.lon, "course": 0}
    message = json.dumps({"position": position, "device": {"category": "bus"}}).encode()
    (decoded,) = make_decoder(FeedSettings("traccar", FieldMapping(kept=("device.category",))))(message)
    assert decoded.fields == {"device.category": "bus"}


def test_the_stream_selects_and_keeps_what_a_file_does_and_matches_a_late_run(deployment, town, tmp_path):
    options, fleet = ["--keep-fields", "kind,fare", "--where", "kind=car", "--where", "fare=1"], mixed_fleet(town)
    fields = {"kind": "car", "fare": 1}
    buffer = [
        each | fields | {"vehicle_id": "offline"} for each in fleet if each["vehicle_id"] == fleet[0]["vehicle_id"]
    ]
    deployment.send((each["vehicle_id"], json.dumps(each)) for each in fleet + buffer[::-1])
    deployment.run_to_end("--repartition", "--late-fixes", "match", *options)
    sent = {kind: by_vehicle(deployment.values(kind)) for kind in town.expected}
    late = [validate("smoothed", each) for each in sent["smoothed"].pop("offline") if b'"late"' in each]
    assert len(sent["online"].pop("offline")) == 1 and len(late) == len(buffer) - 1
    assert all(each["late"] and each["fields"] == {"kind": "car", "fare": "1"} for each in late)
    assert sent == from_a_file(town, tmp_path, *options) and len(sent["smoothed"]) == 16
    steps = [json.loads(each) for own in sent["smoothed"].values() for each in own]
    assert max(each["end_time"] - each["start_time"] for each in steps) < 120  # No step crosses a time without a fare.
