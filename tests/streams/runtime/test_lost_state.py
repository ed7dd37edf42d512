"""Local copies that are damaged, and changelogs that are copied, expired or deleted, on Apache Kafka."""

import asyncio
import json

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition

from streams.kafka.topics import CHANGELOG_CONFIG
from streams.runtime.state.store import PROGRESS_KEY
from tests.support.kafka import produce, read_topic
from tests.support.sums import Sums
from tests.support.topic_admin import configure_topic, create_topic, delete_records, delete_topic, topic_facts

KEYS = 300


def change_a_byte(folder):
    table = max(folder.glob("*.sst"), key=lambda path: path.stat().st_size)
    content = bytearray(table.read_bytes())
    content[len(content) // 3] ^= 1
    table.write_bytes(content)


def empty_the_manifest(folder):
    for path in folder.glob("MANIFEST-*"):
        path.write_bytes(b"")


def garble_the_settings(folder):
    for path in [*folder.glob("OPTIONS-*"), *folder.glob("*.json"), folder / "CURRENT"]:
        path.write_bytes(b"\xff\0")


def test_a_damaged_copy_is_restored_from_the_changelog(sums):
    sums.send(KEYS, KEYS)
    sums.run()
    sums.run()  # RocksDB turns its log into a table file as it opens.
    for damage in (change_a_byte, empty_the_manifest, garble_the_settings):
        (folder,) = sums.folder.rglob("sums-0.db")
        damage(folder)
        sums.send(KEYS, KEYS)
        with sums.service() as service:
            sums.wait_committed(service)
            service.wait_metric("pif_repairs_total", 1, reason="damaged_copy")
            assert service.stop() == 0
    assert "starting it again" not in service.log and service.log.count("is damaged") == 3
    assert sums.received() == sums.expected


@pytest.mark.parametrize("shift", ["earlier", "later"])
def test_a_changelog_that_was_copied_to_other_offsets_keeps_its_state(sums, shift):
    with sums.service() as service:
        for _ in range(2):
            sums.send(KEYS, KEYS)
            sums.wait_committed(service)
        assert service.stop() == 0
    records = read_topic(sums.broker, sums.changelog)
    copied = [{"key": each.key(), "value": each.value(), "headers": each.headers()} for each in records]
    delete_topic(sums.broker, sums.changelog)
    create_topic(sums.broker, sums.changelog, 1, CHANGELOG_CONFIG)
    produce(sums.broker, sums.changelog, copied[-KEYS - 20 :] if shift == "earlier" else [("old", None), *copied])
    for machine in "bc":  # The second finds the copied records and, after them, those written again.
        sums.send(KEYS, KEYS)
        assert ("was copied from another topic" in sums.run(machine=machine).log) == (machine == "b")
    assert sums.received() == sums.expected


def test_a_lost_disk_is_restored_from_a_tail_only_if_that_holds_every_key(sums):
    sums.send(20, keys=20)
    sums.run()
    newest = {each.key(): each.value() for each in read_topic(sums.broker, sums.changelog)}
    # A long run in which one key went on, and the others' last records lie far back.
    produce(sums.broker, sums.changelog, [(key, newest[key]) for key in (b"k0", PROGRESS_KEY)] * 500)
    for machine in "bc":  # The second finds all of the keys in its first tail.
        sums.send(20, keys=20)
        assert "has lost" not in sums.run(machine=machine).log
    assert sums.received() == sums.expected


def test_a_changelog_and_a_commit_of_version_1_are_taken_up(sums):
    create_topic(sums.broker, sums.changelog, 1, CHANGELOG_CONFIG)
    sums.send(1, keys=1)
    progress = {"version": 1, "topic": sums.input, "topic_id": topic_facts(sums.broker, sums.input).topic_id}
    progress |= {"next_offset": 1, "era": 0, "silent_before": {}, "forwarded": {}}
    records = enumerate([(b"k0", "[0, 1, 1]"), (PROGRESS_KEY, json.dumps(progress))])
    produce(
        sums.broker,
        sums.changelog,
        [{"key": k, "value": v, "headers": {"pif-offset": str(n)}} for n, (k, v) in records],
    )

    async def commit():
        async with AIOKafkaConsumer(
            bootstrap_servers=sums.broker, group_id=sums.name, enable_auto_commit=False
        ) as consumer:
            consumer.assign([place := TopicPartition(sums.input, 0)])
            await consumer.commit({place: (0, "pif")})

    asyncio.run(commit())
    sums.send(2, keys=1)
    assert " error " not in (log := sums.run().log) and " warning " not in log
    assert sums.received() == {"k0": sums.expected["k0"][1:]}


def test_an_expired_changelog_is_written_again_from_the_disk_or_else_its_loss_is_counted(sums):
    sums.send(KEYS, KEYS)
    sums.run()
    configure_topic(sums.broker, sums.changelog, {"cleanup.policy": "delete"})
    delete_records(sums.broker, sums.changelog)
    assert f"its {KEYS} states are written again" in sums.run().log
    sums.send(KEYS, KEYS)
    with sums.service(machine="b") as service:
        sums.wait_committed(service)
        assert sums.received() == sums.expected and "has lost" not in service.log
        (end,) = sums.offsets.ends(sums.changelog)
        sums.send(10)
        sums.wait_committed(service)
        assert service.stop() == 0
    delete_records(sums.broker, sums.changelog, before=end)
    with sums.service(machine="c") as service:
        service.wait_metric("pif_lost_states_total", KEYS - 10)
    assert f"has lost the state of {KEYS - 10} vehicles" in service.log


def test_a_deleted_topic_is_waited_for_and_never_created_by_a_worker(secure_kafka, tmp_path):
    sums = Sums(secure_kafka.plain_address, tmp_path, partitions=2)
    sums.send(20)
    with sums.service(session_seconds=1) as service:
        sums.wait_committed(service)
        for topic, config in ((sums.input, {}), (sums.changelog, CHANGELOG_CONFIG)):
            delete_topic(sums.broker, topic)
            service.wait_unhealthy(f"topic {topic} does not exist")
            assert topic_facts(sums.broker, topic).partition_count == 0
            create_topic(sums.broker, topic, 2, config)
            sums.send(20)
            service.wait_ready()
            sums.wait_committed(service)
        service.wait_metric("pif_repairs_total", 2, reason="deleted_changelog")
        assert service.metric("pif_lost_states_total") == 0


def test_a_changelog_that_another_client_created_again_is_written_back_once_it_is_compacted(sums):
    sums.send(20)
    with sums.service() as service:
        sums.wait_committed(service)
        with service.frozen():
            delete_topic(sums.broker, sums.changelog)
            create_topic(sums.broker, sums.changelog, 1, {"cleanup.policy": "delete"})
        sums.send(20)
        service.wait_unhealthy("was created again with cleanup.policy=delete")
        configure_topic(sums.broker, sums.changelog, {"cleanup.policy": "compact"})
        sums.wait_committed(service)
        assert service.stop() == 0
    sums.send(20)
    log = service.log + sums.run(machine="b").log
    assert "its 10 states are written again" in log and "was copied" not in log and "has lost" not in log
    assert sums.received() == sums.expected


def test_a_mirror_that_keeps_the_offsets_goes_on_at_the_groups(sums):
    sums.send(20)
    sums.run()
    for topic, config in ((sums.input, {}), (sums.changelog, CHANGELOG_CONFIG)):
        records = read_topic(sums.broker, topic)
        delete_topic(sums.broker, topic)
        create_topic(sums.broker, topic, 1, config)
        produce(
            sums.broker, topic, [{"key": m.key(), "value": m.value(), "headers": m.headers() or []} for m in records]
        )
    sums.offsets.reset(sums.input, 20)
    sums.send(20)
    assert "is a mirror, so it is read from offset 20" in sums.run(machine="b").log
    assert sums.received() == sums.expected and len(sums.values()) == 40
