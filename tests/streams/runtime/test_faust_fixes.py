"""Each fault is shown in stock Faust, and then its absence in ours. When a stock test fails, its fix can go."""

import asyncio
import contextlib
import subprocess
import sys

from aiokafka import AIOKafkaClient, TopicPartition
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record import MemoryRecords

from streams.kafka.connection import Connection
from streams.kafka.topics import ensure_topics
from tests.support.commands import ROOT
from tests.support.kafka import produce, read_topic
from tests.support.supervised import limit_message_bytes
from tests.support.topic_admin import open_transaction
from tests.support.waiting import wait_until


@contextlib.contextmanager
def stock_faust(sums, folder, *arguments):
    ensure_topics(Connection(sums.broker), sums.input, changelogs=[sums.changelog])
    command = [sys.executable, "-m", "tests.support.stock_faust", sums.broker, sums.name, folder, *arguments]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def send_and_abort(sums, value):
    with open_transaction(sums.broker, sums.input, [("k0", value)]) as producer:
        producer.abort_transaction(30)


def test_stock_faust_commits_what_it_lost_reads_aborted_input_and_refuses_a_write_outside_an_event(sums, tmp_path):
    limit_message_bytes(sums.broker, sums.output, 1000)
    refused = "2" + " " * 20_000
    produce(sums.broker, sums.input, [("k0", "1"), ("k0", "no number"), ("k0", refused)])
    with stock_faust(sums, tmp_path) as process:
        wait_until(lambda: sums.offsets.committed(sums.input) == [3], "the commit")
        assert sums.values() == [b"1"]
        assert "outside of stream iteration" in process.stdout.readline()
        send_and_abort(sums, "3")
        assert read_topic(sums.broker, sums.output, until=2)[1].value() == b"3"


def test_stock_faust_loses_input_that_arrives_while_it_ends_a_recovery(sums, tmp_path):
    ensure_topics(Connection(sums.broker), sums.input, changelogs=[sums.changelog])
    produce(sums.broker, sums.changelog, [("k0", "0")] * 10)
    produce(sums.broker, sums.input, [("k0", str(n)) for n in range(200)])
    with stock_faust(sums, tmp_path, "slow-seek"):

        def has_reached_the_end():
            produce(sums.broker, sums.input, [("k0", "-1")])
            return b"-1" in sums.values()

        wait_until(has_reached_the_end, "the last message")
    assert len(set(sums.values())) < 201


def test_a_refused_send_commits_nothing_and_is_sent_once_it_is_allowed(sums):
    limit_message_bytes(sums.broker, sums.output, 64)  # A batch of one message is larger.
    sums.send(50)
    with sums.service() as service:
        service.wait_unhealthy(f"max.message.bytes while sending to topic {sums.output}")
        assert sums.offsets.committed(sums.input) == [0]
        limit_message_bytes(sums.broker, sums.output, 1 << 20)
        sums.wait_committed(service)
    assert sums.received() == sums.expected


def test_a_refused_changelog_write_leaves_rocksdb_behind_it(sums):
    with sums.service() as service:
        service.wait_ready()
        limit_message_bytes(sums.broker, sums.changelog, 100)
        sums.send(50, keys=50)
        service.wait_for(lambda: "Kafka refused" in service.log, "the refusal")
        limit_message_bytes(sums.broker, sums.changelog, 1 << 20)
        sums.wait_committed(service)
    assert len({each.key() for each in read_topic(sums.broker, sums.changelog)}) == 50 + 1
    assert sums.received() == sums.expected


def test_aborted_input_is_skipped_and_our_sends_are_idempotent(sums):
    sums.send(10)
    send_and_abort(sums, "1000")
    sums.send(10)
    with sums.service() as service:
        sums.wait_committed(service)
    assert sums.received() == sums.expected
    assert first_producer_id(sums.broker, sums.output) >= 0


def first_producer_id(broker, topic):
    """Only an idempotent producer has one. No client shows it, so ask the broker for a raw record batch."""

    async def fetch():
        client = AIOKafkaClient(bootstrap_servers=broker)
        await client.bootstrap()
        await client.add_topic(topic)
        leader = client.cluster.leader_for_partition(TopicPartition(topic, 0))
        answer = await client.send(leader, FetchRequest(100, 1, 1 << 20, 0, [(topic, [(0, 0, 1 << 20)])]))
        await client.close()
        return MemoryRecords(answer.topics[0][1][0][-1]).next_batch().producer_id

    return asyncio.run(fetch())
