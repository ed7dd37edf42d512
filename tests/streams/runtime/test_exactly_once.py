"""`--exactly-once` on Apache Kafka. `Sums.values` reads committed messages, and drops none."""

import json
import signal

import pytest

from streams.kafka.connection import Connection
from streams.kafka.topics import ensure_topics
from tests.support.kafka import produce, unique_name
from tests.support.secure_kafka import Login
from tests.support.sums import Sums
from tests.support.three_brokers import ThreeBrokers
from tests.support.topic_admin import topic_facts


def assert_each_once(sums):
    ids = [json.loads(each)["id"] for each in sums.values()]
    assert len(ids) == len(set(ids))
    assert sums.received() == sums.expected


@pytest.mark.parametrize("step", ["after-outputs", "inside-changelog", "before-rocksdb", "after-total"])
def test_a_crash_repeats_nothing(broker, tmp_path, step):
    sums = Sums(broker, tmp_path)
    sums.send(200)
    with sums.service("--exactly-once", "--crash", step, "--idle-seconds", 1.2, session_seconds=1) as service:
        service.wait_for(lambda: len(sums.received("total")) == 10 and "signal 9" in service.log, "the totals")
        sums.wait_committed(service)
    assert_each_once(sums)
    assert sums.received("total") == {key: values[-1:] for key, values in sums.expected.items()}


def test_a_crash_between_stages_repeats_nothing(broker, tmp_path):
    sums = Sums(broker, tmp_path)
    produce(broker, sums.input, [{"value": f"{key}={value}", "partition": 0} for key, value in sums.expect(100)])
    with sums.service("--exactly-once", "--forward", "--crash", "after-outputs", session_seconds=1) as service:
        sums.wait_committed(service)
        sums.wait_committed(service, f"{sums.name}-between")
    assert "signal 9" in service.log
    assert_each_once(sums)


def test_a_former_owner_that_was_frozen_in_a_transaction_is_fenced(broker, tmp_path):
    sums = Sums(broker, tmp_path)
    sums.send(100)
    with sums.service("--exactly-once", "--crash", "after-outputs", "--freeze", session_seconds=1) as zombie:
        zombie.wait_for((zombie.data_dir.with_name("crashed")).exists, "the worker to freeze")
        assert sum(sums.offsets.ends(sums.output)) > 0 and sums.values() == []
        with sums.service("--exactly-once", machine="b", session_seconds=1) as heir:
            sums.send(100)
            sums.wait_committed(heir)
            zombie.signal_worker(signal.SIGCONT)
            zombie.wait_logged("another worker has taken over")
            sums.send(100)
            sums.wait_committed(heir)
            assert zombie.stop() == heir.stop() == 0
    assert_each_once(sums)


def test_it_is_switched_on_and_off_under_a_running_group(broker, tmp_path):
    sums = Sums(broker, tmp_path)
    with sums.service() as plain:
        sums.send(100)
        sums.wait_committed(plain)
        with sums.service("--exactly-once", machine="b") as exact:
            exact.wait_logged("ready, with 1 partitions")
            sums.send(100)
            assert plain.stop() == 0
            sums.send(100)
            sums.wait_committed(exact)
            assert exact.stop() == 0
    sums.send(100)
    sums.run(machine="c")
    assert_each_once(sums)


def test_smaller_rounds_fit_their_transactions_into_a_produce_quota(secure_kafka, tmp_path):
    """As one round, these outputs would be throttled for longer than a transaction may last."""
    sums, login = Sums(secure_kafka.plain_address, tmp_path, partitions=1), Login(secure_kafka, tmp_path)
    login.grant("topic", sums.name, "Read", "Write", "Create", prefixed=True)
    login.grant("group", sums.name, "Read")
    login.grant("transactional id", sums.name, "Write", prefixed=True)
    login.limit_writes(2500)
    sums.send(2000)
    with sums.service("--exactly-once", "--round-messages", 200, login=login) as service:
        sums.wait_committed(service, timeout=180)
    assert "starting it again" not in service.log
    assert_each_once(sums)


def test_the_loss_of_one_of_three_brokers(tmp_path):
    """It also takes the only replica of a partition of a second group's input."""
    with ThreeBrokers(tmp_path / "kafka").running() as cluster:
        sums = Sums(cluster.address, tmp_path, partitions=3)
        fragile = Sums(cluster.address, tmp_path / "fragile", partitions=3, replicas=1)
        with sums.service("--exactly-once", session_seconds=6) as service, fragile.service(session_seconds=1) as other:
            sums.send(100)
            sums.wait_committed(service)
            other.wait_ready()
            victim = cluster.leader("__transaction_state")
            sums.send(100)
            cluster.nodes[victim].kill()
            sums.send(100)
            sums.wait_committed(service, timeout=180)
            other.wait_unhealthy("worker 0: ")
            assert other.get("/readyz")[0] == 503
        assert_each_once(sums)
        ensure_topics(Connection(cluster.address), later := unique_name(), partitions=1)
        assert topic_facts(cluster.address, later).replicas == 3, "a broker that is down still counts"
