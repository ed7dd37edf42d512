"""Looks at a job's topics while it runs, and grows the group's own to match the input."""

import asyncio
import logging
from collections.abc import Collection, Mapping, Sequence

from pif_engine.errors import PifError
from streams.kafka.cluster import TopicFacts, describe_topics, topic_configs
from streams.kafka.connection import Connection
from streams.kafka.topics import add_partitions, growth_command, missing_partitions
from streams.runtime import metrics
from streams.runtime.job import TryAgainLater

log = logging.getLogger("pif")


async def describe(connection: Connection, names: Collection[str]) -> dict[str, TopicFacts]:
    """Describes topics through librdkafka, because aiokafka's requests are too old to carry a topic's id."""
    try:
        return await asyncio.to_thread(lambda: describe_topics(connection.admin(), names))
    except PifError as error:
        raise TryAgainLater(str(error)) from None


def check_topics(topics: Mapping[str, TopicFacts], source: str, changelog: str) -> None:
    for name, topic in topics.items():
        if topic.is_hidden:
            raise TryAgainLater(f"this login has no right to topic {name}; `pif check` lists what it needs")
        if not topic.partition_count:
            raise TryAgainLater(
                f"topic {name} does not exist any more: create it, or start pif again to have it created"
            )
    if topics[source].partition_count < topics[changelog].partition_count:
        raise PifError(f"topic {source} has fewer partitions than {changelog}: start again under a new --group")


async def check_compacted(connection: Connection, changelogs: Collection[str]) -> None:
    """Waits if a changelog is not compacted, as when another client has had it created with the cluster's defaults."""
    configs = await asyncio.to_thread(lambda: topic_configs(connection.admin(), changelogs))
    for name, config in configs.items():
        if "delete" in (policy := config.get("cleanup.policy") or ""):
            raise TryAgainLater(
                f"topic {name} was created again with cleanup.policy={policy}, which would delete state: "
                "set cleanup.policy=compact"
            )


async def grow(connection: Connection, stages: Sequence[tuple[str, str]], topics: Mapping[str, TopicFacts]) -> None:
    """Adds the partitions that the group's own topics lack. The group notices them, and rebalances."""
    counts, refused_count = {name: topic.partition_count for name, topic in topics.items()}, 0
    for name, count in missing_partitions(stages, counts).items():
        if reason := await asyncio.to_thread(add_partitions, connection.admin(), name, count):
            refused_count += count - counts[name]
            fault = f"the new partitions of {stages[0][0]} are not read, because pif cannot grow topic {name}"
            log.error("%s (%s): run `%s`", fault, reason, growth_command(name, count))
        else:
            log.info("topic %s now has %d partitions", name, count)
    metrics.MISSING_PARTITIONS.set(refused_count)
