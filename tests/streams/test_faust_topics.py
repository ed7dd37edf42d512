"""The typed records, and the example app on Apache Kafka."""

import contextlib
import json
import os
import re
import subprocess
import sys

import faust
import pytest

from streams.faust_topics import (
    CorridorTime,
    DrivenLink,
    LatLon,
    OtherPath,
    OtherPosition,
    Position,
    Step,
    TravelTime,
    corridors_topic,
    online_topic,
    smoothed_topic,
    travel_times_topic,
)
from streams.feeds.framing import header_for
from streams.kafka.schemas import schema_text
from tests.support.commands import ROOT
from tests.support.kafka import new_topic, produce, unique_name
from tests.support.one_street import OneStreet
from tests.support.supervised import Offsets, Supervised
from tests.support.topic_admin import open_transaction
from tests.support.waiting import wait_until

VALUES = {"string": "text", "number": 0.5, "integer": 7, "boolean": True}


def sample(schema, extra):
    """A message with every field of the schema, and with `extra` in each of its objects."""
    kind = schema["type"] if isinstance(schema["type"], str) else schema["type"][0]
    if kind == "object" and "properties" not in schema:
        return {"name": sample(schema["additionalProperties"], extra)}
    if kind == "object":
        return {name: sample(field, extra) for name, field in schema["properties"].items()} | extra
    return [sample(schema["items"], extra)] if kind == "array" else VALUES[kind]


def read(topic_of, value):
    app = faust.App("test")
    topic = topic_of(app)
    return app.serializers.loads_value(topic.value_type, value, serializer=topic.value_serializer)


@pytest.mark.parametrize(
    ("name", "topic_of", "record", "inner"),
    [
        ("online", online_topic, Position, lambda m: {type(m.fix): LatLon, type(m.alternatives[0]): OtherPosition}),
        (
            "smoothed",
            smoothed_topic,
            Step,
            lambda m: {type(m.links[0]): DrivenLink, type(m.alternatives[0]): OtherPath},
        ),
        ("travel-times", travel_times_topic, TravelTime, lambda m: {type(m): TravelTime}),
        ("corridors", corridors_topic, CorridorTime, lambda m: {type(m): CorridorTime}),
    ],
)
def test_a_record_has_every_field_of_its_schema_and_bears_others(name, topic_of, record, inner):
    schema = json.loads(schema_text(name))
    message = sample(schema, {})
    found = read(topic_of, json.dumps(message).encode())
    assert type(found) is record and all(actual is wanted for actual, wanted in inner(found).items())
    assert json.loads(found.dumps()) == message
    newer = read(topic_of, header_for(3) + json.dumps(sample(schema, {"added": [1]})).encode())
    assert newer == found and newer.added == [1]


@contextlib.contextmanager
def example_after_trips(count, broker, group, env, output):
    """Runs the example app, and yields its process once it has printed so many trips."""
    env = os.environ | env | {"BROKER_URL": f"kafka://{broker}", "TRIPS_GROUP": group, "PYTHONPATH": str(ROOT)}
    command = [sys.executable, ROOT / "examples" / "trip_lengths.py", "worker", "--without-web"]
    with (
        output.open("w") as file,
        subprocess.Popen(command, cwd=output.parent, env=env, stdout=file, stderr=file) as example,
    ):
        try:
            wait_until(lambda: output.read_text().count(" drove ") >= count or example.poll(), "the trips", 120)
            yield example
        finally:
            example.kill()


def test_an_app_commits_all_the_transactions_that_it_has_read(broker, tmp_path):
    topic, group, message = new_topic(broker, 1), unique_name(), sample(json.loads(schema_text("smoothed")), {})
    step, end = (json.dumps(message | {"type": kind}) for kind in ("step", "end"))
    with open_transaction(broker, topic, [("cab", step)]) as producer:
        producer.commit_transaction(30)
        for number in range(30):
            producer.begin_transaction()
            for value in (step, end):
                producer.produce(topic, value, "cab")
            producer.flush(30)
            (producer.commit_transaction if number % 3 else producer.abort_transaction)(30)
    with example_after_trips(20, broker, group, {"PIF_SMOOTHED_TOPIC": topic}, tmp_path / "trips") as example:
        example.terminate()
        example.wait(60)
    offsets = Offsets(broker, group)
    assert offsets.committed(topic) == [offsets.ends(topic)[0] - 1]  # Only the last marker is left.


def test_the_example_app_reads_what_pif_run_commits(broker, tmp_path):
    street, output = OneStreet(tmp_path), tmp_path / "trips"
    env = street.settings | {"PIF_BROKER": broker}
    with Supervised(tmp_path / "run", "streams", "run", "--exactly-once", environment=env) as matcher:
        matcher.wait_ready()
        schema = json.loads(schema_text("smoothed"))
        ghost = [("ghost", json.dumps(sample(schema, {}) | {"type": kind})) for kind in ("step", "end")]
        with open_transaction(broker, street.topics["smoothed"], ghost) as producer:
            producer.abort_transaction(30)
        produce(broker, street.topics["input"], [(name, each) for name in "abc" for each in street.fix_values(name)])
        with example_after_trips(3, broker, unique_name(), env, output):
            trips = sorted(re.findall(r"\w+ drove .*\w", output.read_text()))
    assert trips == [f"{name} drove 300 m, and ended: quiet" for name in "abc"]
