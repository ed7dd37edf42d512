"""What a cluster's owners and other producers do to topics."""

import asyncio
import contextlib
import struct
import time

from aiokafka import AIOKafkaProducer
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c
from confluent_kafka import OFFSET_END, Producer, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions, NewTopic, ResourceType

from streams.kafka.cluster import describe_topics, topic_configs
from streams.kafka.connection import Connection
from tests.support.kafka import unique_name
from tests.support.waiting import wait_until


def topic_facts(broker, topic):
    return describe_topics(Connection(broker).admin(), [topic])[topic]


def create_topic(broker, topic, partitions, config=None):
    admin = Connection(broker).admin()
    settings = {key: str(value) for key, value in (config or {}).items()}
    admin.create_topics([NewTopic(topic, partitions, 1, config=settings)])[topic].result()
    wait_until(lambda: topic_facts(broker, topic).partition_count, "the topic")


def grow_topic(broker, topic, partitions):
    admin = Connection(broker).admin()
    admin.create_partitions([NewPartitions(topic, partitions)])[topic].result()
    wait_until(lambda: topic_facts(broker, topic).partition_count == partitions, "the new partitions")


def delete_topic(broker, topic):
    admin = Connection(broker).admin()
    admin.delete_topics([topic])[topic].result()
    wait_until(lambda: not topic_facts(broker, topic).partition_count, "the topic to go")


def configure_topic(broker, topic, config):
    settings = {key: str(value) for key, value in config.items()}
    entries = [ConfigEntry(*each, incremental_operation=AlterConfigOpType.SET) for each in settings.items()]
    resource = ConfigResource(ResourceType.TOPIC, topic, incremental_configs=entries)
    admin = Connection(broker).admin()
    admin.incremental_alter_configs([resource])[resource].result()
    wait_until(lambda: settings.items() <= topic_configs(admin, [topic])[topic].items(), "the topic's settings")


def delete_records(broker, topic, before=OFFSET_END, partition=0):
    """As retention would."""
    admin = Connection(broker).admin()
    for answer in admin.delete_records([TopicPartition(topic, partition, before)]).values():
        answer.result()


@contextlib.contextmanager
def open_transaction(broker, topic, messages, transactional_id=None):
    """Sends (key, value) pairs to partition 0. Yields the producer, for the block to commit or abort with."""
    producer = Producer(Connection(broker).confluent_config() | {"transactional.id": transactional_id or unique_name()})
    producer.init_transactions(60)
    producer.begin_transaction()
    for key, value in messages:
        producer.produce(topic, value, key, partition=0)
    assert producer.flush(60) == 0
    yield producer


def sealed(batch):
    """A record batch that was changed by hand, with its length and checksum put right."""
    batch = bytearray(batch)
    struct.pack_into(">i", batch, 8, len(batch) - 12)
    struct.pack_into(">I", batch, 17, calc_crc32c(bytes(batch[21:])))
    return batch


def record_batch(messages, base_offset=0):
    """Of (key, value, headers). A ? in a header's name becomes é in Latin-1, which no client library would send."""
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1 << 20)
    for number, (key, value, headers) in enumerate(messages):
        builder.append(number, int(time.time() * 1000), key, value, headers)
    batch = bytes(builder.build())
    for name in {name for _, _, headers in messages for name, _ in headers}:
        batch = batch.replace(name.encode(), name.replace("?", "é").encode("latin-1"))
    return sealed(struct.pack(">q", base_offset) + batch[8:])


def send_batch(broker, topic, batch):
    """To partition 0, byte for byte."""

    async def send():
        async with AIOKafkaProducer(bootstrap_servers=broker) as producer:
            holder = producer.create_batch()
            holder._buffer, holder._relative_offset = batch, 1
            await (await producer.send_batch(holder, topic, partition=0))

    asyncio.run(send())
