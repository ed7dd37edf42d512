"""The demo's Kafka: an embedded cluster, or topics of its own on the user's."""

import logging
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from confluent_kafka import KafkaException, Producer

from pif_engine.errors import PifError
from streams.kafka.connection import Connection
from streams.kafka.topics import ensure_topics
from streams.runtime.job import changelog_topic
from streams.service.needs import MATCHING
from streams.service.settings import ServiceSettings

_PARTITIONS = 4
_REQUEST_SECONDS = 10


@contextmanager
def demo_cluster(
    own: Connection | None, settings: ServiceSettings, say: Callable[[str], None]
) -> Iterator[tuple[Connection, ServiceSettings]]:
    """Gives a connection, and the settings with the names of topics that exist there until the block ends."""
    if own is None:
        with _embedded_cluster(_topics(settings)) as connection:
            say(f"Kafka: librdkafka's embedded cluster on {connection.broker}")
            yield connection, settings
        return

    own.check()
    group = f"pif-demo-{secrets.token_hex(4)}"
    settings = replace(
        settings,
        group=group,
        input_topic=f"{group}.raw",
        online_topic=f"{group}.online",
        smoothed_topic=f"{group}.smoothed",
        rejected_topic=f"{group}.rejected",
    )
    source, *outputs, changelog = _topics(settings)
    say(f"Kafka: {own.broker}, on new topics {group}* that are deleted at the end")
    try:
        ensure_topics(own, source, outputs=outputs, changelogs=[changelog], partitions=_PARTITIONS)
        yield own, settings
    finally:
        try:
            _delete(own, group, _topics(settings))
        except (KafkaException, PifError) as error:
            say(f"Delete the topics {group}* yourself; the demo could not ({error})")


def _topics(settings: ServiceSettings) -> list[str]:
    outputs = [settings.online_topic, settings.smoothed_topic, settings.rejected_topic]
    return [settings.input_topic, *outputs, changelog_topic(settings.group, MATCHING)]


@contextmanager
def _embedded_cluster(topics: list[str]) -> Iterator[Connection]:
    # The cluster lives as long as the client that made it, and creates a topic when it is first asked about.
    host = Producer({"test.mock.num.brokers": 1, "logger": logging.getLogger("librdkafka")})
    for topic in topics:
        [broker] = host.list_topics(topic, _REQUEST_SECONDS).brokers.values()
    yield Connection(f"{broker.host}:{broker.port}")


def _delete(connection: Connection, group: str, topics: list[str]) -> None:
    admin = connection.admin()
    with suppress(KafkaException):  # The worker may never have joined it, and Kafka forgets an unused group anyway.
        admin.delete_consumer_groups([group], request_timeout=_REQUEST_SECONDS)[group].result()
    for deletion in admin.delete_topics(topics, request_timeout=_REQUEST_SECONDS).values():
        deletion.result()
