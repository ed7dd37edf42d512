"""`pif evaluate`: traces in, a report of accuracy out."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from pif_engine.errors import PifError
from streams.cli.options.files import FixPaths, with_file_options
from streams.cli.options.map import MapPath, MapReading, with_map_options
from streams.cli.train import RoutesPath
from streams.inputs.reading import InputReading, refuse_input_as_output
from streams.terminal import show_stage


@with_map_options
@with_file_options
def evaluate(
    paths: FixPaths,
    map_path: MapPath,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="REPORT", help="An .html or .json file.")],
    reading: InputReading,
    map_reading: MapReading,
    routes_path: RoutesPath = None,
    intervals: Annotated[
        str, typer.Option(metavar="LIST", help="Thin the traces to each of these intervals, in seconds.")
    ] = "1,10,30,60,90,120",
    models: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="Presets, model files, or models to learn. The default is hard-closest-point, closest-point, "
            "shortest-path, default, and each of maxll- and em- with simple, complex and default, as in em-simple.",
        ),
    ] = None,
    folds: Annotated[int, typer.Option(min=2, max=100, metavar="K", help="Folds of cross-validation.")] = 5,
    max_steps: Annotated[
        int, typer.Option(min=100, metavar="N", help="Steps to train on, and to test on, in each fold.")
    ] = 2000,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the table.")] = False,
) -> None:
    """Measure baselines and learned models on your own traces, by the paper's protocol.

    Example: pif evaluate --map city.osm.pbf dense-drives.csv -o report.html
    """
    from pif_engine.evaluation import protocol, report, tables
    from pif_engine.io.atomic import atomic_output
    from pif_engine.learning.true_routes import read_routes

    if (suffix := output.suffix.lower()) not in (".html", ".json"):
        raise PifError(f"the report must end in .html or .json, which {output} does not")
    options = protocol.EvaluationOptions(_seconds(intervals), folds=folds, max_steps=max_steps)
    if models is not None:
        options = replace(options, models=[name.strip() for name in models.split(",")])
    refuse_input_as_output(output, paths, map_path, *map(Path, options.models), *filter(None, [routes_path]))
    options = replace(options, routes=read_routes(routes_path) if routes_path else None)
    network = map_reading.load(map_path)
    fixes = reading.open(paths, network).only_fixes().in_memory()
    with atomic_output(output) as stream:
        result = protocol.evaluate(network, fixes, options, show_stage)
        title = ", ".join(path.name for path in paths[:3])
        stream.write(report.as_html(result, title) if suffix == ".html" else report.as_json(result))
    print(report.as_json(result).decode().rstrip() if as_json else tables.as_text(result))
    print(f"Wrote {output}", file=sys.stderr)


def _seconds(text: str) -> list[float]:
    try:
        if all(0.1 <= float(part) <= 3600 for part in text.split(",")):
            return [float(part) for part in text.split(",")]
    except ValueError:
        pass
    raise PifError(f"--intervals takes seconds from 0.1 to 3600 with commas between them, not {text!r}")
