"""`pif match`: files of fixes in, matched trips out."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from pif_engine.errors import PifError
from pif_engine.fixes.kept_fields import FieldChoice
from streams.cli.options.fields import with_field_options
from streams.cli.options.files import InputPaths, with_file_options
from streams.cli.options.map import MapPath, MapReading, MaxGapSeconds, ModelName, with_map_options
from streams.cli.options.traffic import CorridorsPath, HistoryPath, open_publisher
from streams.inputs.reading import InputReading, refuse_input_as_output
from streams.terminal import say


@with_field_options
@with_map_options
@with_file_options
def match(
    paths: InputPaths,
    map_path: MapPath,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT", help="A .geojson, .jsonl, .csv, .parquet or .html file.")
    ],
    reading: InputReading,
    map_reading: MapReading,
    choice: FieldChoice,
    strategy: Annotated[
        Literal["viterbi", "offline", "online", "lag"], typer.Option(help="How far ahead each estimate looks.")
    ] = "viterbi",
    lag: Annotated[int, typer.Option(min=0, metavar="N", help="Fixes of look-ahead for --strategy lag.")] = 2,
    model: ModelName = "default",
    max_gap_seconds: MaxGapSeconds = None,
    jobs: Annotated[
        int, typer.Option(min=1, max=1024, metavar="N", help="The number of threads that match vehicles.")
    ] = 1,
    explain: Annotated[
        str | None, typer.Option(metavar="VEHICLE", help="Write this vehicle's candidate states and paths instead.")
    ] = None,
    points: Annotated[
        bool, typer.Option("--points", help="Write a row for each input row, with its place on the final route.")
    ] = False,
    trips: Annotated[bool, typer.Option("--trips", help="Write a row for each trajectory.")] = False,
    history_path: HistoryPath = None,
    corridors_path: CorridorsPath = None,
) -> None:
    """Match files of GPS fixes to a road map.

    Example: pif match --map city.osm.pbf fixes.csv -o trips.geojson
    """
    from pif_engine.drives.writers import output_suffix, text_output
    from pif_engine.exports.table import import_pyarrow
    from pif_engine.model.files import load_model, with_max_gap
    from pif_engine.tracking.matcher import Matcher
    from streams.matching_files import explain_to_file, match_to_file
    from streams.matching_tables import point_format, route_format

    suffix = output_suffix(output)
    if points + trips + (explain is not None) > 1:
        raise PifError("--points, --trips and --explain each say what the output holds, so give only one of them")
    if suffix == ".html" and (points or trips):
        raise PifError(f"--{'points' if points else 'trips'} writes a table, so the output cannot be an .html page")
    if suffix == ".parquet":
        import_pyarrow()  # A missing extra is reported before a large input has been read.
    if suffix != ".geojson" and explain is not None:
        raise PifError(f"--explain writes GeoJSON, so the output must end in .geojson, which {output} does not")
    if explain is not None and choice.names:
        raise PifError("--explain shows all of a vehicle's fixes, so it takes no --where or --keep-fields")
    reading = replace(reading, choice=choice)
    refuse_input_as_output(output, paths, map_path, Path(model))
    chosen_model = with_max_gap(load_model(model), max_gap_seconds)
    network = map_reading.load(map_path)
    if explain is not None:
        fixes = reading.open(paths, network).only_fixes()
        explain_to_file(network, chosen_model, fixes, explain, {"lag": lag, "online": 0}.get(strategy), output)
        return
    if suffix != ".html" and (history_path or corridors_path):
        say("pif: --history and --corridors are shown only in an .html output")
    if points:
        inputs, matcher = reading.open(paths, network), Matcher(network, chosen_model, strategy, lag)
        match_to_file(inputs, matcher, point_format(suffix, inputs, network), output, jobs)
        return
    if suffix == ".html":
        from pif_engine.map_page.single_file import page_format

        publisher = open_publisher(network, history_path, corridors_path)
        trip_format = page_format(publisher, ", ".join(path.name for path in paths[:3]))
        if choice.kept:
            say("pif: an .html output does not show --keep-fields")
        if publisher.history:
            reading = reading.in_zone(publisher.history.calendar.timezone)
    elif trips or suffix == ".parquet":
        trip_format = route_format(suffix, trips, choice.kept)
    else:
        trip_format = text_output(suffix, network, strategy, choice.kept)
    inputs = reading.open(paths, network)
    if strategy == "online" and suffix == ".jsonl" and not trips:
        inputs.only_fixes()
        strategy = "lag"  # These are the stream's positions. Its pending steps let it take back a wild fix.
    matcher = Matcher(network, chosen_model, strategy, lag, probabilities=trip_format.has_probabilities)
    match_to_file(inputs, matcher, trip_format, output, jobs)
