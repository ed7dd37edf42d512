"""`pif check`."""

from typing import Annotated

import typer

from streams.cli.options.feed import with_feed_options
from streams.cli.options.kafka import (
    CorridorsTopic,
    InputTopic,
    OnlineTopic,
    Partitions,
    RejectedTopic,
    Replicas,
    SmoothedTopic,
    TravelTimesTopic,
    with_connection,
)
from streams.cli.options.runtime import Group, Repartition, with_runtime_options
from streams.cli.options.settings import borrow_table, was_typed
from streams.cli.options.traffic import CorridorsPath
from streams.feeds.settings import FeedSettings
from streams.kafka.connection import Connection
from streams.kafka.topics import CORRIDORS_TOPIC
from streams.runtime.settings import RuntimeSettings
from streams.service.settings import ServiceTopics
from streams.travel_times.settings import StreamSettings


def _use_settings_of_service(context: typer.Context, travel_times: bool) -> bool:
    borrow_table(context, "travel-times" if travel_times else "run")
    return travel_times


@with_feed_options
@with_connection
@with_runtime_options
def check(
    context: typer.Context,
    connection: Connection,
    runtime: RuntimeSettings,
    feed_settings: FeedSettings,
    travel_times: Annotated[
        bool,
        typer.Option(
            "--travel-times", help="Check for `pif travel-times`.", is_eager=True, callback=_use_settings_of_service
        ),
    ] = False,
    group: Group = ServiceTopics.group,
    repartition: Repartition = False,
    input_topic: InputTopic = ServiceTopics.input_topic,
    online_topic: OnlineTopic = ServiceTopics.online_topic,
    smoothed_topic: SmoothedTopic = ServiceTopics.smoothed_topic,
    rejected_topic: RejectedTopic = ServiceTopics.rejected_topic,
    travel_times_topic: TravelTimesTopic = StreamSettings.travel_times_topic,
    corridors_path: CorridorsPath = None,
    corridors_topic: CorridorsTopic = CORRIDORS_TOPIC,
    frame_travel_times: Annotated[
        bool, typer.Option("--frame-travel-times", help="With --travel-times, check its outputs' schemas too.")
    ] = False,
    partitions: Partitions = None,
    replicas: Replicas = None,
    # This option is ignored. It exists so that `check` can stand in place of `run` in a command.
    unused_map: Annotated[str | None, typer.Option("--map", hidden=True)] = None,
) -> None:
    """Try a cluster with the settings of `pif run`, and list what is wrong with its topics, rights and schemas.

    It changes nothing, and is safe beside running workers. The status is 1 if the service could not work.

    Example: pif check --broker 127.0.0.1:9092 --exactly-once
    """
    from streams.checks import find_problems
    from streams.checks.registry import registry_problems
    from streams.service.needs import service_needs
    from streams.travel_times.needs import stream_needs

    if travel_times:
        stream = StreamSettings(
            group=group,
            smoothed_topic=smoothed_topic,
            travel_times_topic=travel_times_topic,
            corridors_topic=corridors_topic if corridors_path else None,
        )
        needs = stream_needs(stream, runtime, partitions, replicas)
        schema_names = stream.schema_names
        # As for `pif travel-times` itself, --registry-output counts only as a flag, and not as a shared setting.
        is_flagged = feed_settings.frame_output and was_typed(context, "registry_output")
        feed_settings = FeedSettings(registry=feed_settings.registry, frame_output=frame_travel_times or is_flagged)
    else:
        topics = ServiceTopics(
            group=group,
            input_topic=input_topic,
            online_topic=online_topic,
            smoothed_topic=smoothed_topic,
            rejected_topic=rejected_topic,
            feed=feed_settings,
            repartition=repartition,
        )
        needs = service_needs(topics, runtime, partitions, replicas)
        schema_names = topics.schema_names
    problems = [*find_problems(connection, needs), *registry_problems(feed_settings, schema_names)]
    problems.sort(key=lambda each: not each.is_error)
    for each in problems:
        print(f"{'error' if each.is_error else 'warning'}: {each.fault}\n  remedy: {each.remedy}")
    errors = sum(each.is_error for each in problems)
    checked = f"Checked group {needs.group} and {len(needs.rights)} topics"
    print(
        f"{checked}. Errors: {errors}. Warnings: {len(problems) - errors}." if problems else f"{checked}: all is well."
    )
    raise typer.Exit(bool(errors))
