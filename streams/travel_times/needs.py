"""What the travel-time stream asks of a cluster."""

from streams.checks.needs import Needs
from streams.runtime.job import changelog_topic
from streams.runtime.settings import RuntimeSettings
from streams.travel_times.settings import StreamSettings

JOURNEYS, WINDOWS = "journeys", "windows"
"""The names of the stages, which name their changelogs."""


def stream_needs(
    settings: StreamSettings, runtime: RuntimeSettings, partitions: int | None, replicas: int | None
) -> Needs:
    group, internal = settings.own_group, [settings.traversals_topic]
    outputs = list(settings.schema_names)
    changelogs = [changelog_topic(group, name) for name in (JOURNEYS, WINDOWS)]
    return Needs(group, settings.smoothed_topic, outputs, internal, changelogs, runtime, partitions, replicas)
