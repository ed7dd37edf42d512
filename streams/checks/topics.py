"""Checks each topic's existence, rights, partitions and settings."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from pif_engine.errors import PifError
from streams.checks.needs import Needs, Problem
from streams.kafka.cluster import TopicFacts, describe_topics, is_embedded, topic_configs
from streams.kafka.topics import CHANGELOG_CONFIG, DEFAULT_PARTITIONS, allowed_topic, growth_command, missing_partitions

if TYPE_CHECKING:
    from confluent_kafka.admin import AdminClient

_HOUR_MS = 3_600_000
_ROOMY_BYTES = 128 << 10
_LEAST_CHANGELOG_SETTINGS = {
    "delete.retention.ms": (12 * _HOUR_MS, "a finished vehicle can come back from an old local copy"),
    "min.compaction.lag.ms": (60_000, "compaction can keep a former owner's void record in place of a state"),
}


def topic_problems(admin: "AdminClient", needs: Needs) -> Iterator[Problem]:
    topics = describe_topics(admin, needs.rights)
    configs = topic_configs(admin, [name for name, topic in topics.items() if topic.partition_count])
    count = topics[needs.source].partition_count or needs.partitions or DEFAULT_PARTITIONS
    if needs.partitions not in (None, count):
        fault = f"topic {needs.source} has {count} partitions, but --partitions is {needs.partitions}"
        yield Problem(True, fault, "leave --partitions out")
    missing = missing_partitions(needs.stages, {name: topic.partition_count for name, topic in topics.items()})
    for name, topic in topics.items():
        yield from _rights(name, topic, needs.rights[name])
        if topic.is_hidden:
            continue
        if not topic.partition_count:
            yield from _creation(admin, name, count, needs)
            continue
        if topic.leaderless:
            fault = f"partition {', '.join(map(str, topic.leaderless))} of topic {name} has no leader"
            yield Problem(True, fault, "start the brokers that hold it")
        if name in missing and "ALTER" not in (topic.rights or ["ALTER"]):
            fault = f"topic {name} needs {missing[name]} partitions, and new input is not read until it has them"
            yield Problem(False, fault, f"grant Alter on it, or run `{growth_command(name, missing[name])}`")
        if name in needs.changelogs[:1] and topic.partition_count > count and not topics[needs.source].is_hidden:
            fault = f"topic {name} has {topic.partition_count} partitions but {needs.source} has {count}"
            yield Problem(True, f"{fault}, and they must match", "start again under a new --group")
        if name in configs:
            yield from _cleanup(name, configs[name], needs)
            if name != needs.source:
                yield from _size(name, configs[name])
                yield from _durability(name, topic, configs[name])
        elif name in needs.own_topics and not is_embedded(admin):
            policy = "compact" if name in needs.changelogs else "delete"
            fault = f"the settings of topic {name} cannot be read, and it loses data unless cleanup.policy is {policy}"
            yield Problem(False, fault, "grant DescribeConfigs on it, or look yourself")


def _rights(name: str, topic: TopicFacts, needed: list[str]) -> Iterator[Problem]:
    held = frozenset() if topic.is_hidden else topic.rights
    if held is not None and (missing := " and ".join(right for right in needed if right.upper() not in held)):
        yield Problem(True, f"this login lacks the right to {missing} topic {name}", f"grant {missing} on it")


def _creation(admin: "AdminClient", name: str, count: int, needs: Needs) -> Iterator[Problem]:
    is_changelog = name in needs.changelogs
    try:
        allowed_topic(admin, name, count, needs.replicas, CHANGELOG_CONFIG if is_changelog else {})
    except PifError as error:
        how = f"with {count} partitions" + " and cleanup.policy=compact" * is_changelog
        yield Problem(True, f"topic {name} is missing, and pif {error}", f"create it {how}, or grant Create on it")


def _cleanup(name: str, config: Mapping[str, str], needs: Needs) -> Iterator[Problem]:
    policy = config.get("cleanup.policy") or ""
    if name in needs.changelogs:
        if "delete" in policy:
            fault = f"topic {name} holds state, so its cleanup.policy must be compact, not {policy}"
            yield Problem(True, fault, "set cleanup.policy=compact")
        for key, (least_ms, risk) in _LEAST_CHANGELOG_SETTINGS.items():
            if int(config.get(key) or least_ms) < least_ms:
                yield Problem(False, f"topic {name} has {key}={config[key]}, so {risk}", f"set {least_ms} or more")
        return
    if "compact" in policy:
        fault = f"topic {name} has cleanup.policy={policy}, so Kafka drops all but each key's last message, read or not"
        yield Problem(name in needs.internal, fault, "set cleanup.policy=delete")
    retention_ms = int(config.get("retention.ms") or -1)
    if name not in needs.outputs and "delete" in policy and 0 <= retention_ms < _HOUR_MS:
        fault = f"topic {name} keeps messages for only {retention_ms / 1000:g} s, so a longer stop loses some"
        yield Problem(False, fault, "raise retention.ms")


def _size(name: str, config: Mapping[str, str]) -> Iterator[Problem]:
    if (limit_bytes := int(config.get("max.message.bytes") or _ROOMY_BYTES)) < _ROOMY_BYTES:
        fault = f"topic {name} has max.message.bytes={limit_bytes}, so a larger message is cut or set aside"
        yield Problem(False, fault, f"set {_ROOMY_BYTES} or more")


def _durability(name: str, topic: TopicFacts, config: Mapping[str, str]) -> Iterator[Problem]:
    in_sync = int(config.get("min.insync.replicas") or 1)
    copies = f"topic {name} has {topic.replicas} replicas and min.insync.replicas={in_sync}"
    if in_sync >= max(2, topic.replicas):
        yield Problem(False, f"{copies}, so losing a broker stops the service", "keep more replicas than that minimum")
    elif in_sync == 1 and topic.replicas >= 3:
        yield Problem(False, f"{copies}, so losing a broker can lose what was acknowledged", "set it to 2")
    if topic.replicas > 1 and config.get("unclean.leader.election.enable") == "true":
        fault = f"topic {name} allows unclean leader elections, which lose what was acknowledged"
        yield Problem(False, fault, "set unclean.leader.election.enable=false")
