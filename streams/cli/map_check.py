"""`pif map check`: fixes, steps or recordings in, the map's faults out."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from pif_engine.errors import PifError
from streams.cli.options.files import InputPaths, with_file_options
from streams.cli.options.map import MapPath, MapReading, ModelName, with_map_options
from streams.inputs.reading import InputReading, refuse_input_as_output
from streams.terminal import say


@with_map_options
@with_file_options
def check(
    paths: InputPaths,
    map_path: MapPath,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FAULTS", help="A .geojson, .parquet or .html file.")
    ],
    reading: InputReading,
    map_reading: MapReading,
    min_vehicles: Annotated[int, typer.Option(min=1, metavar="N", help="Distinct vehicles that must agree.")] = 3,
    model: ModelName = "default",
) -> None:
    """Report the places where many vehicles agree against the map.

    Example: pif map check --map city.osm.pbf day.csv.gz -o faults.html
    """
    import orjson

    from pif_engine.drives.writers import write_collection
    from pif_engine.exports.table import import_pyarrow
    from pif_engine.exports.table_files import write_parquet
    from pif_engine.io.atomic import atomic_output
    from pif_engine.map_check.check import MapCheck
    from pif_engine.map_check.finding_table import FINDINGS, finding_table
    from pif_engine.map_page.findings import findings_page
    from pif_engine.model.files import load_model
    from pif_engine.tracking.matcher import Matcher

    if (suffix := output.suffix.lower()) not in (".geojson", ".parquet", ".html"):
        raise PifError(f"the output must end in .geojson, .parquet or .html, which {output} does not")
    if suffix == ".parquet":
        import_pyarrow()  # A missing extra is reported before a large input has been read.
    refuse_input_as_output(output, paths, map_path, Path(model))
    chosen_model, network = load_model(model), map_reading.load(map_path)
    if not chosen_model.doubts:
        raise PifError(f"the model {model} never doubts the map, so it cannot find its faults; leave out --model")
    map_check = MapCheck(network)
    with atomic_output(output) as stream:
        matcher = Matcher(network, chosen_model, "viterbi", probabilities=False)
        with reading.open(paths, network).drives() as drives:
            for part in drives.parts(matcher, is_each_vehicle_once=True):
                map_check.add(part)
        findings = map_check.findings(min_vehicles)
        if suffix == ".html":
            stream.write(findings_page(network, findings, map_check.vehicle_count, map_path.name))
        elif suffix == ".parquet":
            write_parquet(FINDINGS, stream, [finding_table(findings)])
        else:
            write_collection(stream, (orjson.dumps(each.feature(rank)) for rank, each in enumerate(findings, 1)))
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in Counter(each.kind for each in findings).most_common())
    say(f"Vehicles: {map_check.vehicle_count:,}")
    say(f"Findings: {len(findings):,}" + (f" ({kinds})" if kinds else ""))
    if map_check.vehicle_count < min_vehicles:
        say(f"No finding is possible with fewer vehicles than --min-vehicles, which is {min_vehicles}.")
    say(f"Wrote {output}")
