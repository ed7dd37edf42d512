import json
import signal
import time

import pytest
from aiokafka.partitioner import DefaultPartitioner

from deploy.kafka.local_kafka import free_port
from pif_engine.errors import PifError
from pif_engine.fixes import Fix, FixBatch
from streams.kafka.connection import Connection
from streams.kafka.producer import CheckedProducer
from streams.kafka.recording import RecordedMessage
from streams.kafka.replay import RecordedMessages, fix_messages, replay_fixes
from tests.support.commands import run_pif, running_pif
from tests.support.kafka import new_topic, read_topic, unique_name
from tests.support.schemas import validate
from tests.support.topic_admin import configure_topic

HEADER = "vehicle_id,time,lat,lon\n"


def test_a_file_arrives_in_time_order_where_java_clients_would_put_it(broker, tmp_path):
    rows = [f"{vehicle:03},{1700000000 + step},37.7,-122.4\n" for step in (30, 10, 20) for vehicle in range(20)]
    (tmp_path / "fixes.csv").write_text(HEADER + "".join(rows) + "007,1700000040,north,-122.4\n")
    topic = unique_name()
    result = run_pif("replay", tmp_path / "fixes.csv", "--broker", broker, "--input-topic", topic, "--partitions", 3)
    assert "line 62" in result.stderr and "Sent 60 messages" in result.stderr

    times = {}
    for message in read_topic(broker, topic):
        fix = validate("fixes", message.value())
        assert message.key().decode() == fix["vehicle_id"]
        assert message.partition() == DefaultPartitioner()(message.key(), [0, 1, 2], [0, 1, 2])
        times.setdefault(fix["vehicle_id"], []).append(fix["time"] - 1700000000)
    assert times == {f"{vehicle:03}": [10, 20, 30] for vehicle in range(20)}


def test_arrays_hold_one_vehicle_and_leave_with_their_last_fix():
    fixes = FixBatch.of(Fix(name, time, 1, 2) for name, time in zip("aabaab", (1, 2, 3, 5, 6, 4), strict=True))
    sent = [(m.time, m.key, [fix["time"] for fix in validate("fixes", m.value)]) for m in fix_messages(fixes, 3)]
    assert sent == [(4, b"b", [3, 4]), (5, b"a", [1, 2, 5]), (6, b"a", [6])]


def test_absent_values_are_left_out():
    (message,) = fix_messages(FixBatch.of([Fix("a", 1.5, 2, 3, speed=0)]))
    assert json.loads(message.value) == {"vehicle_id": "a", "time": 1.5, "lat": 2, "lon": 3, "speed": 0}


def test_a_recording_is_merged_by_time_but_keeps_each_partitions_order():
    rows = [(0, 5000, b"a"), (0, 1000, b"b"), (0, None, b"c"), (3, 2000, b"d"), (3, 9000, b"e")]
    recorded = RecordedMessages()
    for partition, timestamp_ms, value in rows:
        recorded.add(RecordedMessage("t", partition, 0, timestamp_ms, None, [], value))
    outgoing = list(recorded.outgoing(partitions=2, keep_timestamps=False))
    assert recorded.span_seconds == 8
    assert b"".join(message.value for message in outgoing) == b"dabce"
    assert [message.details for message in outgoing] == [{"partition": n} for n in (1, 0, 0, 0, 1)]


def test_speed_holds_messages_back(broker):
    topic, started_ms = new_topic(broker, 1), time.time() * 1000
    replay_fixes(Connection(broker), topic, FixBatch.of([Fix("a", 0, 1, 2), Fix("a", 600, 1, 2)]), speed=1000)
    assert read_topic(broker, topic)[1].timestamp()[1] - started_ms >= 599


def test_ctrl_c_says_how_much_was_sent(broker, tmp_path):
    (tmp_path / "slow.csv").write_text(HEADER + "a,1700000000,1,2\na,1700003600,1,2\n")
    topic, log = new_topic(broker), tmp_path / "log"
    arguments = ["--broker", broker, "--input-topic", topic, "--speed", 1]
    with running_pif("replay", tmp_path / "slow.csv", *arguments, log=log) as process:
        read_topic(broker, topic, until=1)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    assert "over 1:00:00" in log.read_text() and "Sent 1 messages" in log.read_text()


def test_a_refused_message_is_an_error(broker):
    sender, topic = CheckedProducer(Connection(broker)), new_topic(broker)
    with pytest.raises(PifError, match=f"did not take a message for {topic}.*too large"):
        sender.send(topic, b"x" * (2 << 20))
        sender.flush()


def test_a_message_that_never_arrives_is_an_error():
    sender = CheckedProducer(Connection(f"127.0.0.1:{free_port()}"), delivery_seconds=0.1)
    with pytest.raises(PifError, match="timed out"):
        sender.send("fixes", b"x")
        sender.flush()


def test_batches_fit_a_topic_with_a_small_limit(broker):
    topic = new_topic(broker, 1)
    configure_topic(broker, topic, {"max.message.bytes": 2000})
    replay_fixes(Connection(broker), topic, FixBatch.of([Fix("a", second, 1, 2) for second in range(5000)]))
    assert len(read_topic(broker, topic)) == 5000
