"""`pif train`: a fleet's fixes in, a model file out."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from pif_engine.errors import PifError
from streams.cli.options.files import FixPaths, with_file_options
from streams.cli.options.map import MapPath, MapReading, with_map_options
from streams.inputs.reading import InputReading, refuse_input_as_output
from streams.terminal import show_stage

RoutesPath = Annotated[
    Path | None,
    typer.Option("--routes", metavar="FILE", help="The true routes: GeoJSON lines, each with a vehicle_id property."),
]


@with_map_options
@with_file_options
def train(
    paths: FixPaths,
    map_path: MapPath,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL.json", help="The model file to write.")],
    reading: InputReading,
    map_reading: MapReading,
    method: Annotated[
        Literal["maxll", "em"] | None,
        typer.Option(help="maxll needs dense traces or --routes; em needs neither. Chosen for the fixes if not given."),
    ] = None,
    model: Annotated[
        str, typer.Option(metavar="NAME|FILE", help="The model to start from: default, simple, complex or a file.")
    ] = "default",
    routes_path: RoutesPath = None,
    interval: Annotated[
        float | None,
        typer.Option(
            min=1,
            max=3600,
            metavar="SECONDS",
            help="Thin the fixes to steps this long. The default is 60, or more for sparse fixes.",
        ),
    ] = None,
    local: Annotated[bool, typer.Option(help="Also learn this fleet's links, turns and noisy areas.")] = True,
    penalty: Annotated[
        float, typer.Option(min=0.001, max=1e9, metavar="X", help="How strongly weights are held to their start.")
    ] = 4.0,
) -> None:
    """Learn a model from a fleet's own fixes, for `match --model` and `run --model`.

    Example: pif train --map city.osm.pbf last-week.csv -o fleet.json
    """
    from pif_engine.io.atomic import atomic_output
    from pif_engine.learning import training
    from pif_engine.learning.summary import describe
    from pif_engine.learning.true_routes import read_routes
    from pif_engine.learning.weights import Effort
    from pif_engine.model.files import load_model, model_to_json

    if penalty != penalty or interval != interval:
        raise PifError("--penalty and --interval must be numbers, not NaN")
    refuse_input_as_output(output, paths, map_path, Path(model), *filter(None, [routes_path]))
    start, routes = load_model(model), read_routes(routes_path) if routes_path else None
    network = map_reading.load(map_path)
    fixes = reading.open(paths, network).only_fixes().in_memory()
    options = training.TrainingOptions(method, interval, routes, local, Effort(penalty=penalty))
    with atomic_output(output) as stream:
        result = training.train(network, fixes, start, options, show_stage)
        stream.write(model_to_json(load_model(result.model)))
    print(f"{describe(result, start)}\n\nWrote {output}")
