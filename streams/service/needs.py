"""What the matching service asks of a cluster."""

from pif_engine.errors import PifError
from streams.checks.needs import Needs
from streams.runtime.job import changelog_topic
from streams.runtime.settings import RuntimeSettings
from streams.service.settings import ServiceTopics

MATCHING, REPARTITION = "vehicles", "repartition"
"""The names of the stages, which name their changelogs."""


def service_needs(
    topics: ServiceTopics, runtime: RuntimeSettings, partitions: int | None, replicas: int | None
) -> Needs:
    outputs = [topics.online_topic, topics.smoothed_topic, topics.rejected_topic]
    if len({topics.input_topic, *outputs}) < 4:
        raise PifError("the input, online, smoothed and rejected topics must be four different topics")
    internal = [topics.repartition_topic] if topics.is_repartitioned else []
    stage_names = [REPARTITION, MATCHING] if topics.is_repartitioned else [MATCHING]
    changelogs = [changelog_topic(topics.group, name) for name in stage_names]
    return Needs(topics.group, topics.input_topic, outputs, internal, changelogs, runtime, partitions, replicas)
