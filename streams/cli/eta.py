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
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT", help="A .csv or .parquet file.")],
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
    from pif_engine.exports.eta_files import write_trips
    from pif_engine.exports.table import import_pyarrow
    from pif_engine.history.live import LiveTraffic
    from pif_engine.history.trips import start_times_of, trips
    from pif_engine.io.atomic import atomic_output
    from pif_engine.model.files import load_model
    from pif_engine.tracking.matcher import Matcher

    if (suffix := output.suffix.lower()) not in (".csv", ".parquet"):
        raise PifError(f"the output must end in .csv or .parquet, which {output} does not")
    if suffix == ".parquet":
        import_pyarrow()  # A missing extra is reported before the work is done.
    refuse_input_as_output(output, live_paths or [], routes_path, map_path, history_path, Path(model))
    features, network, live = features_of(read_json(routes_path)), map_reading.load(map_path), None
    history = open_history(history_path, network)
    with atomic_output(output) as stream:
        if live_paths:
            live = LiveTraffic(history, start_times_of(history, features))
            with reading.in_zone(history.calendar.timezone).open(live_paths, network).drives() as drives:
                live.add_drives(Matcher(network, load_model(model)), drives)
        timed = list(trips(history, features, live))
        write_trips(suffix, stream, timed)
    untimed = [trip for trip in timed if trip.problem]
    for trip in untimed[:_SHOWN_PROBLEMS]:
        print(f"pif: route {trip.id!r:.60} has no time: {trip.problem}", file=sys.stderr)
    print(f"Wrote {output}: {len(features):,} routes, {len(untimed):,} of them with no time", file=sys.stderr)
