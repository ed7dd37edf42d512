import json
import signal
import time
from pathlib import Path

import pytest

from pif_engine.io.sources import Source
from streams.kafka.recording import read_recording
from tests.support.commands import run_pif, running_pif
from tests.support.kafka import new_topic, produce, read_topic, unique_name
from tests.support.topic_admin import delete_records
from tests.support.waiting import wait_until


def test_a_recording_replays_byte_for_byte(broker, tmp_path):
    now_ms = int(time.time() * 1000)
    contents = [
        (b"cab", b'{"lat": 1.50}', [("trace", b"\xff"), ("trace", b""), ("flag", None)]),
        (b"\x00\xfe", bytes(range(256)), None),
        (None, "two\nlinés".encode(), None),
        (b"", b"", None),
        (b"gone", None, None),
    ]
    sent = [
        {"key": key, "value": value, "headers": headers, "timestamp": now_ms - 1000 * n}
        for n, (key, value, headers) in enumerate(contents)
    ]
    source, copy, recording = new_topic(broker, 1), new_topic(broker, 1), tmp_path / "day.jsonl.gz"
    produce(broker, source, sent)
    run_pif("record", source, "--broker", broker, "-o", recording, "--stop-at-end")
    run_pif("replay", "-", "--broker", broker, "--input-topic", copy, "--keep-timestamps", stdin=recording.read_bytes())
    assert sent == [
        {"key": m.key(), "value": m.value(), "headers": m.headers(), "timestamp": m.timestamp()[1]}
        for m in read_topic(broker, copy)
    ]


@pytest.mark.parametrize(("rule", "count"), [("--stop-after-messages=7", 7), ("--stop-after-idle=0.01", 30)])
def test_stop_rules(broker, rule, count):
    topic = new_topic(broker, 3)
    produce(broker, topic, [(b"%d" % n, b'{"n":%d}' % n) for n in range(30)])
    lines = run_pif("record", topic, "--broker", broker, rule).stdout.splitlines()
    assert len(lines) == len({json.loads(line)["value"]["n"] for line in lines}) == count


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_recording_of_new_messages_cleanly(broker, tmp_path, stop):
    topic, recording = new_topic(broker), tmp_path / "new.jsonl.gz"
    produce(broker, topic, [(b"a", b"old")])
    arguments = ["record", topic, "--broker", broker, "-o", recording, "--only-new"]
    with running_pif(*arguments, log=tmp_path / "log") as process:
        wait_until(recording.exists, "the recording to start")
        produce(broker, topic, [(b"a", b"new")])
        wait_until(lambda: recording.stat().st_size, "the message to be written")
        process.send_signal(stop)
        assert process.wait(30) == 0
    assert [message.value for _, message in read_recording(Source(recording, ""))] == [b"new"]


def test_messages_that_are_deleted_before_they_are_recorded_are_counted(broker, tmp_path):
    topic, recording, log = new_topic(broker, 1), tmp_path / "day.jsonl", tmp_path / "log"
    produce(broker, topic, [(b"a", b"first")])
    with running_pif(
        "record", topic, "--broker", broker, "-o", recording, "--stop-after-messages", 2, log=log
    ) as process:
        wait_until(lambda: recording.exists() and recording.stat().st_size, "the first message")
        process.send_signal(signal.SIGSTOP)
        time.sleep(0.3)  # The fetch that was under way is answered with nothing.
        produce(broker, topic, [(b"a", b"gone")] * 1000)
        delete_records(broker, topic)
        produce(broker, topic, [(b"a", b"last")])
        process.send_signal(signal.SIGCONT)
        assert process.wait(60) == 1
    assert f"Kafka deleted 1000 messages of partition 0 of {topic}" in log.read_text()
    assert [message.value for _, message in read_recording(Source(recording, ""))] == [b"first", b"last"]


def test_a_missing_topic_leaves_an_earlier_recording_alone(broker, tmp_path):
    topic, recording = unique_name(), tmp_path / "day.jsonl"
    recording.write_text("earlier")
    result = run_pif("record", topic, "--broker", broker, "-o", recording, "--connect-seconds", 1, status=1)
    assert result.stderr == f"pif: cannot record {topic}: there is no such topic\n"
    assert recording.read_text() == "earlier"


def test_a_damaged_line_is_reported_and_the_rest_is_replayed(broker, tmp_path):
    first, _, last = (Path(__file__).with_name("samples") / "recording-v1.jsonl").read_bytes().splitlines(True)
    topic, recording = new_topic(broker, 1), tmp_path / "day.jsonl"
    recording.write_bytes(first + b'{"pif_recording":1}\n' + last)
    result = run_pif("replay", recording, "--broker", broker, "--input-topic", topic)
    assert "day.jsonl line 2: topic is missing" in result.stderr
    assert [message.key() for message in read_topic(broker, topic)] == [b"cab7", None]
