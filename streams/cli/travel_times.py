"""`pif travel-times`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from pif_engine.errors import PifError
from pif_engine.fixes.kept_fields import FieldChoice
from pif_engine.travel_times.rules import Rules
from streams.cli.options.fields import with_field_options
from streams.cli.options.files import INPUT_HELP, with_file_options
from streams.cli.options.kafka import (
    CorridorsTopic,
    Partitions,
    Replicas,
    SmoothedTopic,
    TravelTimesTopic,
    with_optional_connection,
)
from streams.cli.options.map import MapPath, MapReading, ModelName, with_map_options
from streams.cli.options.registry import REGISTRY_PANEL, OpenRegistry, with_registry_options
from streams.cli.options.runtime import Group, exit_on_sigterm, finite, with_runtime_options
from streams.cli.options.traffic import CorridorsPath, HistoryPath, open_publisher
from streams.feeds.settings import FeedSettings
from streams.inputs.reading import InputReading, refuse_input_as_output
from streams.kafka.connection import Connection
from streams.kafka.topics import CORRIDORS_TOPIC
from streams.runtime.logs import start_log
from streams.runtime.settings import RuntimeSettings
from streams.travel_times.settings import StreamSettings

_YEAR_SECONDS = 366 * 86_400
_STREAM_PANEL = "When a stream's windows are sent"

# The first name is the setting's. A shared `registry-output` is meant for `pif run`, and consumers of this command's
# topics count on it to leave them plain.
RegistryOutput = Annotated[
    bool,
    typer.Option(
        "--frame-travel-times",
        "--registry-output",
        help="Register the output schemas and frame the output.",
        rich_help_panel=REGISTRY_PANEL,
    ),
]


def _seconds(text: str, least: float, panel: str | None = None) -> Any:
    return typer.Option(help=text, metavar="S", min=least, max=_YEAR_SECONDS, callback=finite, rich_help_panel=panel)


@with_field_options
@with_map_options
@with_file_options
@with_optional_connection
@with_runtime_options
@with_registry_options
def travel_times(
    map_path: MapPath,
    map_reading: MapReading,
    choice: FieldChoice,
    reading: InputReading,
    connection: Connection | None,
    runtime: RuntimeSettings,
    open_registry: OpenRegistry,
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help=f"{INPUT_HELP} Without any, it reads Kafka."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="OUT", help="With FILE: a .jsonl, .geojson, .csv or .parquet file."),
    ] = None,
    osrm: Annotated[bool, typer.Option("--osrm", help="Write OUT as OSRM's --segment-speed-file.")] = False,
    openlr: Annotated[bool, typer.Option("--openlr", help="Give each link's OpenLR reference too.")] = False,
    history_path: HistoryPath = None,
    corridors_path: CorridorsPath = None,
    model: ModelName = "default",
    window_seconds: Annotated[int, _seconds("The length of a window.", 1)] = Rules.window_seconds,
    min_vehicles: Annotated[
        int, typer.Option(help="Withhold a result that has fewer vehicles.", metavar="N", min=1)
    ] = Rules.min_vehicles,
    stop_seconds: Annotated[float, _seconds("Standing for longer is parking, not traffic.", 1)] = Rules.stop_seconds,
    count_broken_rules: Annotated[
        bool, typer.Option("--count-broken-rules", help="Also count links that were driven against the map's rules.")
    ] = False,
    delay_seconds: Annotated[
        float, _seconds("Send a window when the steps' times are this far past its end.", 0, _STREAM_PANEL)
    ] = StreamSettings.delay_seconds,
    quiet_seconds: Annotated[
        float, _seconds("Send a window when it has had no data for this long.", 0.1, _STREAM_PANEL)
    ] = StreamSettings.quiet_seconds,
    late_seconds: Annotated[
        float, _seconds("Revise a window for late data, until it has had none for this long.", 0.1, _STREAM_PANEL)
    ] = StreamSettings.late_seconds,
    group: Group = StreamSettings.group,
    smoothed_topic: SmoothedTopic = StreamSettings.smoothed_topic,
    travel_times_topic: TravelTimesTopic = StreamSettings.travel_times_topic,
    corridors_topic: CorridorsTopic = CORRIDORS_TOPIC,
    registry_output: RegistryOutput = False,
    partitions: Partitions = None,
    replicas: Replicas = None,
) -> None:
    """Estimate each link's travel time in each window of time, from Kafka or from files.

    Example: pif travel-times --map city.osm.pbf --broker 127.0.0.1:9092

    Example: pif travel-times --map city.osm.pbf steps.jsonl -o speeds.geojson
    """
    rules = Rules(window_seconds, min_vehicles, stop_seconds, count_broken_rules)
    if paths:
        from pif_engine.exports.travel_time_files import export_for
        from pif_engine.model.files import load_model
        from pif_engine.tracking.matcher import Matcher
        from streams.travel_times.files import convert_to_file, corridors_output, estimate_to_file

        if output is None:
            raise PifError("say where the travel times go, as in -o speeds.csv")
        if osrm and (openlr or corridors_path):
            raise PifError("OSRM's speed file has no place for --openlr or --corridors")
        export = export_for(output, osrm)
        for written in (output, *([corridors_output(output)] if corridors_path else [])):
            refuse_input_as_output(written, paths, map_path, *filter(None, (history_path, corridors_path)))
        publisher = open_publisher(map_reading.load(map_path), history_path, corridors_path, openlr)
        if publisher.history:
            reading = reading.in_zone(publisher.history.calendar.timezone)
        inputs = replace(reading, choice=replace(choice, kept=())).open(paths, publisher.network)
        if inputs.messages.travel_time_count and not (inputs.messages.step_count or inputs.fixes.fix_count):
            if choice.where:
                raise PifError("--where needs fixes or steps, and the input holds travel times, which pool vehicles")
            convert_to_file(publisher, rules, inputs.messages.travel_times(), output, export)
            return
        with inputs.drives() as drives:
            matcher = Matcher(publisher.network, load_model(model), "viterbi")
            estimate_to_file(publisher, rules, drives, matcher, output, export)
    elif output or osrm:
        raise PifError("-o and --osrm need a FILE to read; `pif record` saves a topic as one")
    elif connection is None:
        raise PifError("give --broker HOST:PORT, or a FILE of fixes or steps and -o OUT")
    else:
        settings = StreamSettings(
            rules,
            group,
            smoothed_topic,
            travel_times_topic,
            delay_seconds,
            quiet_seconds,
            late_seconds,
            history_path,
            corridors_topic=corridors_topic if corridors_path else None,
            openlr=openlr,
            choice=choice,
            framing=FeedSettings(registry=open_registry(), frame_output=True) if registry_output else FeedSettings(),
        )
        exit_on_sigterm()
        start_log(runtime, "travel-times")
        from streams.travel_times.app import run_stream

        network = map_reading.load(map_path)
        # The files are opened here too, so that a bad one stops the command, and not each worker.
        timers = open_publisher(network, history_path, corridors_path, openlr).timers
        settings = replace(settings, corridors=tuple(each.corridor for each in timers.values()))
        run_stream(network, settings, runtime, connection, partitions, replicas)
