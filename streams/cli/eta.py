"""`pif eta`: routes in, trip times out."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pif_engine.errors import PifError
from streams.cli.options.files import with_file_options
from streams.cli.options.map import MapPath, MapReading, ModelName, with_map_options
from streams.cli.options.traffic import NeededHistoryPath, open_history, read_json
from streams.inputs.reading import InputReading, refuse_input_as_output

_SHOWN_PROBLEMS = 10


@with_map_options
@with_file_options
def eta(
    routes_path: Annotated[Path, typer.Argument(metavar="ROUTES", help="GeoJSON lines with `id` and `start_time`.")],
    map_path: MapPath,
    history_path: NeededHistoryPath,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT", help="A .csv file.")],
    reading: InputReading,
    map_reading: MapReading,
    live_paths: Annotated[
        list[Path] | None,
        typer.Option("--live", metavar="INPUT", help="Recent fixes, steps or a recording. Repeatable."),
    ] = None,
    model: ModelName = "default",
) -> None:
    """Predict how long each route will take, with an 80% interval.

    Example: pif eta --map city.osm.pbf --history city.history routes.geojson -o times.csv
    """
    from pif_engine.drives.user_routes import features_of
    from pif_engine.history.live import LiveTraffic
    from pif_engine.history.trips import Trip, start_times_of, trips
    from pif_engine.io.atomic import atomic_output
    from pif_engine.io.spreadsheet import text_cell
    from pif_engine.model.files import load_model
    from pif_engine.tracking.matcher import Matcher

    if output.suffix.lower() != ".csv":
        raise PifError(f"the output must end in .csv, which {output} does not")
    refuse_input_as_output(output, live_paths or [], routes_path, map_path, history_path, Path(model))
    features, network, live = features_of(read_json(routes_path)), map_reading.load(map_path), None
    history, problem_count = open_history(history_path, network), 0
    with atomic_output(output) as stream:
        if live_paths:
            live = LiveTraffic(history, start_times_of(history, features))
            with reading.in_zone(history.calendar.timezone).open(live_paths, network).drives() as drives:
                live.add_drives(Matcher(network, load_model(model)), drives)
        stream.write(f"{','.join(Trip._fields)}\n".encode())
        for trip in trips(history, features, live):
            numbers = ("" if each is None else str(each).lower() for each in trip[1:-1])
            cells = text_cell(trip.id), *numbers, text_cell(trip.problem) if trip.problem else ""
            stream.write(f"{','.join(cells)}\n".encode(errors="backslashreplace"))
            problem_count += bool(trip.problem)
            if trip.problem and problem_count <= _SHOWN_PROBLEMS:
                print(f"pif: route {trip.id!r:.60} has no time: {trip.problem}", file=sys.stderr)
    print(f"Wrote {output}: {len(features):,} routes, {problem_count:,} of them with no time", file=sys.stderr)
