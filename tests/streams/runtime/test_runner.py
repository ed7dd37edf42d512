"""The commit order and the fencing, on Apache Kafka, with a job that only adds."""

import os
import signal
import time

import pytest
from confluent_kafka import Producer

from streams.kafka.connection import Connection
from streams.kafka.topics import ensure_topics
from tests.support.kafka import produce, read_topic
from tests.support.summing_job import CRASH_STEPS
from tests.support.sums import Sums


@pytest.fixture
def sums(broker, tmp_path):
    return Sums(broker, tmp_path)


@pytest.mark.parametrize("step", CRASH_STEPS)
def test_a_crash_at_each_step_changes_nothing(sums, step):
    sums.send(200)
    with sums.service("--crash", step, "--idle-seconds", 1.2, session_seconds=1) as service:
        service.wait_for(lambda: len(sums.received("total")) == 10 and "signal 9" in service.log, "the totals")
        sums.wait_committed(service)
    assert sums.received() == sums.expected
    assert sums.received("total") == {key: values[-1:] for key, values in sums.expected.items()}


def test_a_later_stage_drops_what_a_crash_of_the_earlier_one_repeats(sums):
    pairs = [f"{key}={value}" for key, value in sums.expect(300)]
    produce(
        sums.broker, sums.input, [{"value": " ".join(pairs[n : n + 30]), "partition": 0} for n in range(0, 300, 30)]
    )
    with sums.service("--forward", "--crash", "after-outputs", session_seconds=1) as service:
        sums.wait_committed(service)
        sums.wait_committed(service, f"{sums.name}-between")
    assert sum(sums.offsets.ends(f"{sums.name}-between")) > 300
    assert sums.received() == sums.expected


def test_a_worker_that_wakes_after_losing_its_partitions_cannot_change_the_state(sums):
    with sums.service(session_seconds=1) as zombie, sums.service(machine="b", session_seconds=1) as heir:
        zombie.wait_ready()
        heir.wait_ready()
        zombie.wait_for(lambda: "ready, with 1 partitions" in zombie.log, "a share")
        for _ in range(20):
            # Stop it between its outputs and its checkpoint, which is up to a second later.
            sums.send(20)
            read_topic(sums.broker, sums.output, until=sum(map(len, sums.expected.values())))
            os.kill(zombie.worker_pids()[0], signal.SIGSTOP)
            if "ready, with 1" in zombie.log.splitlines()[-1] and has_uncommitted_everywhere(sums):
                break
            os.kill(zombie.worker_pids()[0], signal.SIGCONT)
        sums.send(100)
        sums.wait_committed(heir)
        assert heir.stop() == 0
        os.kill(zombie.worker_pids()[0], signal.SIGCONT)
        zombie.wait_for(lambda: "another worker has written" in zombie.log, "the fence")
        zombie.kill()
        # Its old sums are now the newest records of their keys in the changelog.
        heir.wipe_disk()
        sums.send(100)
        sums.wait_committed(heir.start())
    assert sums.received() == sums.expected
    newest = {each.key(): each for each in read_topic(sums.broker, sums.changelog)}
    assert all(dict(each.headers())["pif-offset"] == b"%d" % each.offset() for each in newest.values())


def test_old_state_that_lands_late_is_void(sums):
    sums.send(20)
    with sums.service() as service:
        sums.wait_committed(service)
        old = [each for each in read_topic(sums.broker, sums.changelog) if each.key().startswith(b"k")]
        sums.send(20)
        sums.wait_committed(service)
        # Half of a fenced worker's checkpoint: its states without its progress.
        late = ({"key": each.key(), "value": each.value(), "headers": each.headers()} for each in old)
        produce(sums.broker, sums.changelog, late)
        sums.send(2, keys=1)
        sums.wait_committed(service)
        sums.send(20)
        sums.wait_committed(service)
        assert "another worker has written" in service.log
    assert sums.received() == sums.expected


def has_uncommitted_everywhere(sums):
    return all(map(int.__lt__, sums.offsets.committed(sums.input), sums.offsets.ends(sums.input)))


def test_a_recreated_input_topic_is_read_from_its_start(sums):
    connection = Connection(sums.broker)
    sums.send(50)
    with sums.service() as service:
        sums.wait_committed(service)
        assert service.stop() == 0
        admin = connection.admin()
        admin.delete_topics([sums.input])[sums.input].result()
        time.sleep(0.5)
        ensure_topics(connection, sums.input, partitions=2)
        sums.send(150)  # More than before, so that the offsets alone do not show it.
        sums.wait_committed(service.start())
    assert sums.received() == sums.expected


def test_an_operators_reset_ends_what_is_under_way_and_reads_again(sums):
    sums.send(50)
    with sums.service() as service:
        sums.wait_committed(service)
        assert service.stop() == 0
        sums.offsets.reset(sums.input, 0)
        sums.wait_committed(service.start())
    assert "are read again. Their outputs can have the ids of earlier ones" in service.log
    assert sums.received() == {key: values * 2 for key, values in sums.expected.items()}
    assert sums.received("total") == {key: values[-1:] for key, values in sums.expected.items()}


def test_an_outdated_data_folder_from_another_changelog_is_not_trusted(sums):
    for machine in "ab":
        sums.send(20)
        sums.run(machine=machine)
    admin = Connection(sums.broker).admin()
    admin.delete_topics([sums.changelog])[sums.changelog].result()
    before = sums.received()
    sums.expected.clear()
    sums.send(30)
    sums.run(machine="a")
    assert sums.received() == {key: before[key] + values for key, values in sums.expected.items()}


def test_every_compression_is_read(sums):
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        config = {"compression.type": codec, "partitioner": "murmur2_random", "linger.ms": 100}
        producer = Producer(Connection(sums.broker).confluent_config() | config)
        for key, value in sums.expect(100):
            producer.produce(sums.input, value + " " * 200, key)
        assert producer.flush(30) == 0
    with sums.service() as service:
        sums.wait_committed(service)
    assert sums.received() == sums.expected
