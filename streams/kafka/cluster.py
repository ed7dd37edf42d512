"""What a cluster says about named topics. Nothing here lists all topics, which is slow where there are many."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pif_engine.errors import PifError

if TYPE_CHECKING:
    from confluent_kafka.admin import AdminClient

REQUEST_SECONDS = 10
_NO_ID = "A" * 22


@dataclass(frozen=True)
class TopicFacts:
    """A topic that is missing or hidden from this login has no partitions.

    `topic_id` is empty before Kafka 2.8. `rights` are the login's, such as READ, or None if the cluster does not say.
    """

    partition_count: int = 0
    is_hidden: bool = False
    topic_id: str = ""
    replicas: int = 0
    leaderless: tuple[int, ...] = ()
    rights: frozenset[str] | None = None


def is_embedded(admin: "AdminClient") -> bool:
    """Whether this is librdkafka's embedded cluster, which the demo uses and which lets admin requests time out."""
    return (admin.cluster_id(timeout=REQUEST_SECONDS) or "").startswith("mockCluster")


def describe_topics(admin: "AdminClient", names: Collection[str]) -> dict[str, TopicFacts]:
    from confluent_kafka import KafkaException, TopicCollection

    try:
        if is_embedded(admin):
            listed = {name: admin.list_topics(name, REQUEST_SECONDS).topics[name] for name in names}
            return {name: TopicFacts(len(topic.partitions), replicas=1) for name, topic in listed.items()}
        answers = admin.describe_topics(
            TopicCollection(list(set(names))), request_timeout=REQUEST_SECONDS, include_authorized_operations=True
        )
        return {name: _facts(answers[name]) for name in names}
    except KafkaException as error:
        raise PifError(f"cannot describe topic {', '.join(names)}: {error.args[0].str()}") from None


def topic_configs(admin: "AdminClient", names: Collection[str]) -> dict[str, dict[str, str]]:
    """Returns the settings of those topics for which the login has the right DescribeConfigs."""
    from confluent_kafka.admin import ConfigResource, ResourceType

    if not names or is_embedded(admin):
        return {}
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in names]
    return {
        resource.name: {name: entry.value for name, entry in answer.result().items()}
        for resource, answer in admin.describe_configs(resources, request_timeout=REQUEST_SECONDS).items()
        if answer.exception() is None
    }


def readable_offsets(admin: "AdminClient", name: str) -> list[range]:
    """Returns the offsets that each partition of a topic holds, up to any transaction that is still open."""
    from confluent_kafka import IsolationLevel, KafkaException, TopicPartition
    from confluent_kafka.admin import OffsetSpec  # type: ignore[attr-defined]

    places = [TopicPartition(name, number) for number in range(describe_topics(admin, [name])[name].partition_count)]

    def offsets(spec: Any) -> list[int]:
        level = IsolationLevel.READ_COMMITTED
        answers = admin.list_offsets(
            dict.fromkeys(places, spec), isolation_level=level, request_timeout=REQUEST_SECONDS
        )
        return [answers[each].result().offset for each in places]

    try:
        return list(map(range, offsets(OffsetSpec.earliest()), offsets(OffsetSpec.latest())))
    except KafkaException as error:
        raise PifError(f"cannot read the offsets of topic {name}: {error.args[0].str()}") from None


def _facts(answer: Any) -> TopicFacts:
    from confluent_kafka import KafkaError

    code = answer.exception() and answer.exception().args[0].code()
    if code in (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.TOPIC_AUTHORIZATION_FAILED):
        return TopicFacts(is_hidden=code == KafkaError.TOPIC_AUTHORIZATION_FAILED)
    topic = answer.result()
    return TopicFacts(
        partition_count=len(topic.partitions),
        topic_id="" if str(topic.topic_id) == _NO_ID else str(topic.topic_id),
        replicas=min((len(each.replicas) for each in topic.partitions), default=0),
        leaderless=tuple(each.id for each in topic.partitions if each.leader is None or each.leader.id < 0),
        rights=frozenset(each.name for each in topic.authorized_operations or ()) or None,
    )
