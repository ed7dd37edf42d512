"""Topic names, and creating the topics that are missing."""

import re
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from pif_engine.errors import PifError
from streams.kafka.cluster import REQUEST_SECONDS, describe_topics
from streams.kafka.connection import Connection

if TYPE_CHECKING:
    from confluent_kafka.admin import AdminClient, NewTopic  # type: ignore[attr-defined]

INPUT_TOPIC = "gps.raw"
ONLINE_TOPIC = "pif.online"
SMOOTHED_TOPIC = "pif.smoothed"
REJECTED_TOPIC = "pif.rejected"
TRAVEL_TIMES_TOPIC = "pif.travel-times"
CORRIDORS_TOPIC = "pif.corridors"
DEFAULT_PARTITIONS = 8

# A changelog is only compacted, because retention would delete the state of a vehicle that is silent for long. Kafka
# compacts only closed segments, so small ones keep recovery short. The lag keeps a good state until its owner has
# overwritten the void record that a worker may write just after it lost the partition.
CHANGELOG_CONFIG = {
    "cleanup.policy": "compact",
    "segment.bytes": str(64 << 20),
    "segment.ms": str(3_600_000),
    "min.compaction.lag.ms": str(600_000),
}
_MOST_REPLICAS = 3
_LEADER_SECONDS = 30


def check_topic_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise PifError(f"{name!r} cannot name a Kafka topic: use up to 249 letters, digits, '.', '_' and '-'")
    return name


def ensure_topics(
    connection: Connection,
    source: str,
    *,
    outputs: Iterable[str] = (),
    changelogs: Iterable[str] = (),
    partitions: int | None = None,
    replicas: int | None = None,
) -> int:
    """Creates the topics that are missing, with as many partitions as `source` has, and returns that number."""
    configs: dict[str, dict[str, str]] = {name: {} for name in outputs} | dict.fromkeys(changelogs, CHANGELOG_CONFIG)
    for name in (source, *configs):
        check_topic_name(name)
    admin = connection.admin()
    count = _create_missing(admin, {source: {}}, partitions or DEFAULT_PARTITIONS, replicas)[source]
    if partitions and count != partitions:
        raise PifError(f"topic {source} has {count} partitions, but --partitions is {partitions}")
    if configs:
        _create_missing(admin, configs, count, replicas)
    return count


def missing_partitions(stages: Sequence[tuple[str, str]], counts: Mapping[str, int]) -> dict[str, int]:
    """Returns the number of partitions that a group's own topics must grow to, for those that have too few.

    `stages` has each stage's source and changelog, which need equal numbers. The first source is not the group's own.
    """
    wanted = {name: max(map(counts.__getitem__, pair)) for pair in stages for name in pair if name != stages[0][0]}
    return {name: count for name, count in wanted.items() if 0 < counts[name] < count}


def growth_command(name: str, count: int) -> str:
    return f"kafka-topics.sh --bootstrap-server BROKER --alter --topic {name} --partitions {count}"


def add_partitions(admin: "AdminClient", name: str, count: int) -> str | None:
    """Grows a topic to so many partitions, or returns the reason why the cluster refuses."""
    from confluent_kafka import KafkaError
    from confluent_kafka.admin import NewPartitions  # type: ignore[attr-defined]

    answer = admin.create_partitions([NewPartitions(name, count)], request_timeout=REQUEST_SECONDS)[name]
    error = (failure := answer.exception()) and failure.args[0]
    # Another worker may have been first.
    return error.str() if error and error.code() != KafkaError.INVALID_PARTITIONS else None


def allowed_topic(
    admin: "AdminClient", name: str, partitions: int, replicas: int | None, config: Mapping[str, str]
) -> "NewTopic":
    """Returns the topic that is nearest to what we want among those that the cluster would accept.

    It is not created.
    """
    from confluent_kafka.admin import NewTopic  # type: ignore[attr-defined]

    def refusal(copies: int, settings: Mapping[str, str]) -> str | None:
        return _create(admin, NewTopic(name, partitions, copies, config=dict(settings)), validate_only=True)

    needed = {key: value for key, value in config.items() if key == "cleanup.policy"}
    # The controller also counts brokers that are down just now. The last choice is the cluster's default.
    for copies in [replicas] if replicas else [*range(_MOST_REPLICAS, 0, -1), -1]:
        if not (reason := refusal(copies, needed)):
            break
    else:
        raise PifError(f"cannot create topic {name}: {reason}")
    # With three copies, an acknowledged write then survives the loss of a broker.
    wanted = {**config, **({"min.insync.replicas": "2"} if copies >= 3 else {})}
    if wanted != needed and refusal(copies, wanted):
        wanted = needed | {key: value for key, value in wanted.items() if not refusal(copies, needed | {key: value})}
    return NewTopic(name, partitions, copies, config=wanted)


def _create_missing(
    admin: "AdminClient", configs: Mapping[str, dict[str, str]], partitions: int, replicas: int | None
) -> dict[str, int]:
    """Creates the topics that are missing. Returns the partition count of each, once all of them have leaders."""
    deadline = time.monotonic() + _LEADER_SECONDS
    requested: set[str] = set()
    while True:
        topics = describe_topics(admin, configs)
        if hidden := [name for name, topic in topics.items() if topic.is_hidden]:
            raise PifError(f"this login has no right to topic {', '.join(hidden)}; `pif check` lists what it needs")
        waiting = [name for name, topic in topics.items() if topic.leaderless or not topic.partition_count]
        if not waiting:
            return {name: topic.partition_count for name, topic in topics.items()}
        if time.monotonic() > deadline:
            raise PifError(f"topic {', '.join(waiting)} has a partition with no leader after {_LEADER_SECONDS} s")
        for name in waiting:
            if not topics[name].partition_count and name not in requested:
                requested.add(name)
                if reason := _create(admin, allowed_topic(admin, name, partitions, replicas, configs[name])):
                    raise PifError(f"cannot create topic {name}: {reason}")
        time.sleep(0.05)


def _create(admin: "AdminClient", topic: "NewTopic", validate_only: bool = False) -> str | None:
    """Creates a topic, or returns the reason why the cluster refuses."""
    from confluent_kafka import KafkaError

    (answer,) = admin.create_topics([topic], request_timeout=_LEADER_SECONDS, validate_only=validate_only).values()
    error = (failure := answer.exception()) and failure.args[0]
    if not error or error.code() == KafkaError.TOPIC_ALREADY_EXISTS:  # Workers may start together.
        return None
    if error.code() == KafkaError._TIMED_OUT:  # No answer is no reason to settle for less.
        raise PifError(f"cannot create topic {topic.topic}: {error.str()}")
    return error.str()
