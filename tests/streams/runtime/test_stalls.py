"""A worker that cannot go on says why, is not healthy, and recovers by itself. On Apache Kafka, with ACLs."""

import contextlib

import pytest
from confluent_kafka import Consumer

from streams.kafka.connection import Connection
from tests.support.secure_kafka import Login
from tests.support.sums import Sums
from tests.support.topic_admin import grow_topic
from tests.support.waiting import wait_until


@pytest.fixture
def guarded(secure_kafka, tmp_path):
    return Sums(secure_kafka.plain_address, tmp_path, partitions=1)


def test_rights_that_are_missing_or_taken_away(secure_kafka, guarded, tmp_path):
    sums, login = guarded, Login(secure_kafka, tmp_path)
    login.grant("topic", sums.name, "Read", "Write", "Create", prefixed=True)

    def mend(*right):
        login.grant(*right[:3], prefixed=right[0] == "topic")
        sums.wait_committed(service)
        service.wait_ready()
        assert service.get("/healthz")[0] == 200

    sums.send(10)
    with sums.service(login=login, session_seconds=1) as service:
        service.wait_unhealthy("grant Read on the group")
        mend("group", sums.name, "Read")
        login.revoke("group", sums.name, "Read")
        service.wait_unhealthy("grant Read on the group")
        sums.send(10)
        mend("group", sums.name, "Read")
        login.revoke("topic", sums.name, "Write", prefixed=True)
        sums.send(10)
        service.wait_unhealthy("this login may not")
        service.wait_metric("pif_workers_stuck", 1)
        mend("topic", sums.name, "Write")
    assert sums.received() == sums.expected


def test_a_session_that_the_broker_refuses(guarded):
    with guarded.service(session_seconds=61) as service:
        service.wait_unhealthy("set --session-seconds between")
        assert "InvalidSessionTimeoutError" in service.log and service.stop() == 0


def test_another_kind_of_consumer_in_the_group(sums):
    sums.send(10)
    config = {"group.id": sums.name, "enable.auto.commit": False}
    with contextlib.closing(Consumer(Connection(sums.broker).confluent_config() | config)) as other:
        other.subscribe([sums.output])
        wait_until(lambda: other.poll(0.05) or other.assignment(), "the other consumer to join")
        with sums.service() as service:
            service.wait_unhealthy("has consumers that are not pif's")
            other.unsubscribe()
            service.wait_for(lambda: other.poll(0) or service.get("/healthz")[0] == 200, "health")
            sums.wait_committed(service)
    assert sums.received() == sums.expected


def test_a_rotated_password_is_read_again(secure_kafka, guarded, tmp_path):
    sums, login = guarded, Login(secure_kafka, tmp_path, renews=True)
    login.grant("topic", sums.name, "Read", "Write", "Create", prefixed=True)
    login.grant("group", sums.name, "Read")
    with sums.service(login=login, session_seconds=1) as service:
        sums.send(10)
        sums.wait_committed(service)
        login.set_password("a-new-secret")
        service.wait_unhealthy(f"refused the login of '{login.name}'")
        sums.send(10)
        login.password_file.write_text("a-new-secret\n")
        sums.wait_committed(service)
        service.wait_ready()
    assert sums.received() == sums.expected and "a-new-secret" not in service.log


def test_workers_with_other_stages_wait_and_do_not_work_side_by_side(sums):
    with sums.service() as service:
        service.wait_ready()
        with sums.service("--forward", machine="b") as other:
            for each in (service, other):
                each.wait_logged("stop all of the group's workers before changing --repartition")
                each.wait_for(lambda each=each: each.get("/readyz")[0] == 503, "unreadiness")
            assert other.stop() == 0
        sums.send(10)
        sums.wait_committed(service)
    assert sums.received() == sums.expected


def test_a_worker_that_may_not_grow_its_changelog_names_the_command_and_carries_on(secure_kafka, guarded, tmp_path):
    sums, login = guarded, Login(secure_kafka, tmp_path)
    login.grant("topic", sums.name, "Read", "Write", "Create", prefixed=True)
    login.grant("group", sums.name, "Read")
    with sums.service(login=login) as service:
        service.wait_ready()
        grow_topic(sums.broker, sums.input, 2)
        service.wait_logged(f"--alter --topic {sums.changelog} --partitions 2")
        service.wait_metric("pif_missing_partitions", 1)
        sums.send(20)
        service.wait_for(lambda: sums.offsets.committed(sums.input) == [sums.offsets.ends(sums.input)[0], 0], "a part")
        grow_topic(sums.broker, sums.changelog, 2)
        sums.wait_committed(service)
        service.wait_metric("pif_missing_partitions", 0)
    assert sums.received() == sums.expected and "starting it again" not in service.log
