"""`pif run`."""

from typing import Annotated, Any, Literal

import typer

from pif_engine.errors import PifError
from pif_engine.fixes.kept_fields import FieldChoice
from pif_engine.fixes.values import checked_time
from streams.cli.options.feed import with_feed_options
from streams.cli.options.fields import with_field_options
from streams.cli.options.kafka import (
    InputTopic,
    OnlineTopic,
    Partitions,
    RejectedTopic,
    Replicas,
    SmoothedTopic,
    with_connection,
)
from streams.cli.options.map import MapPath, MapReading, MaxGapSeconds, with_map_options
from streams.cli.options.runtime import Group, Repartition, exit_on_sigterm, finite, with_runtime_options
from streams.feeds.settings import FeedSettings
from streams.kafka.connection import Connection
from streams.runtime.settings import RuntimeSettings
from streams.service.settings import ServiceSettings


def _seconds(text: str, least: float) -> Any:
    return typer.Option(help=text, metavar="S", min=least, callback=finite)


def _start_seconds(text: str | None) -> float | None:
    try:
        return None if text is None else checked_time(text)
    except PifError as error:
        raise PifError(f"--from-time: {error}") from None


@with_field_options
@with_feed_options
@with_map_options
@with_connection
@with_runtime_options
def run(
    map_path: MapPath,
    map_reading: MapReading,
    connection: Connection,
    runtime: RuntimeSettings,
    feed_settings: FeedSettings,
    choice: FieldChoice,
    group: Group = ServiceSettings.group,
    model: Annotated[str, typer.Option(help="A preset's name, or a model file.")] = ServiceSettings.model,
    max_gap_seconds: MaxGapSeconds = None,
    lag: Annotated[int, typer.Option(help="Fixes to wait for before a step is sent.", min=0)] = ServiceSettings.lag,
    idle_seconds: Annotated[
        float | None, _seconds("Silence that ends a trajectory. The default is the longest gap plus 60.", 0.1)
    ] = None,
    reorder_seconds: Annotated[
        float, _seconds("Hold each fix this long, to put fixes in order.", 0)
    ] = ServiceSettings.reorder_seconds,
    future_seconds: Annotated[
        float, _seconds("Reject a fix this far ahead of its message's timestamp.", 0)
    ] = ServiceSettings.future_seconds,
    late_fixes: Annotated[
        Literal["reject", "match"], typer.Option(help="Reject late fixes, or match them as trajectories of their own.")
    ] = "reject",
    from_time: Annotated[
        str | None,
        typer.Option(metavar="T", help="Start a new group at this Kafka timestamp: ISO 8601, or epoch seconds."),
    ] = None,
    until_end: Annotated[
        bool, typer.Option("--until-end", help="Read to the topic's present end, finish every trajectory, and exit.")
    ] = False,
    repartition: Repartition = False,
    input_topic: InputTopic = ServiceSettings.input_topic,
    online_topic: OnlineTopic = ServiceSettings.online_topic,
    smoothed_topic: SmoothedTopic = ServiceSettings.smoothed_topic,
    rejected_topic: RejectedTopic = ServiceSettings.rejected_topic,
    partitions: Partitions = None,
    replicas: Replicas = None,
) -> None:
    """Match a Kafka topic of fixes to the map, until SIGTERM or Ctrl-C.

    Example: pif run --map city.osm.pbf --broker 127.0.0.1:9092 --workers 2
    """
    exit_on_sigterm()
    from streams.service.app import run_service

    settings = ServiceSettings(
        map_path=map_path,
        map_reading=map_reading,
        model=model,
        max_gap_seconds=max_gap_seconds,
        lag=lag,
        group=group,
        input_topic=input_topic,
        online_topic=online_topic,
        smoothed_topic=smoothed_topic,
        rejected_topic=rejected_topic,
        feed=feed_settings,
        repartition=repartition,
        idle_seconds=idle_seconds,
        reorder_seconds=reorder_seconds,
        future_seconds=future_seconds,
        matches_late_fixes=late_fixes == "match",
        choice=choice,
        from_time=_start_seconds(from_time),
        until_end=until_end,
    )
    run_service(settings, runtime, connection, partitions, replicas)
