"""`pif map`: commands about a map."""

import json
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from pif_engine.errors import PifError
from streams.cli.map_check import check
from streams.cli.options.map import MAP_HELP, MapReading, with_map_options
from streams.terminal import say

map_app = typer.Typer(
    help="Look at a map, compile it, or check it against a fleet.\n\nExample: pif map info city.osm.pbf",
    no_args_is_help=True,
)
map_app.command()(check)


@map_app.command()
@with_map_options
def info(
    map_reading: MapReading,
    path: Annotated[Path | None, typer.Argument(metavar="MAP", help=MAP_HELP)] = None,
    map_path: Annotated[
        Path | None, typer.Option("--map", metavar="MAP", help="The map, if it is not given as the argument.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Compile a map into the cache, and report its size, extent and connectivity.

    Example: pif map info city.osm.pbf
    """
    from pif_engine.network.summary import summarise

    chosen = path or map_path
    if chosen is None:
        raise PifError("name a map, as in: pif map info city.osm.pbf")
    network = map_reading.load(chosen)
    network.verify()
    facts = summarise(network)
    print(json.dumps(facts) if as_json else "\n".join(f"{name:<14}{text}" for name, text in _rows(facts).items()))


@map_app.command("compile")
@with_map_options
def compile_to_file(
    map_reading: MapReading,
    path: Annotated[Path, typer.Argument(metavar="MAP", help="The road map, in any format that --map takes.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The compiled map to write.")],
) -> None:
    """Compile a map into a file that every --map takes, and that opens at once.

    Example: pif map compile country.osm.pbf -o country.pifmap
    """
    from pif_engine.io.atomic import atomic_output
    from pif_engine.maps.load import compile_file
    from pif_engine.network.map_file import write_map
    from streams.inputs.reading import refuse_input_as_output

    def report(stage: str) -> None:
        say(f"{time.monotonic() - start_s:5.0f} s  {stage}")

    start_s = time.monotonic()
    refuse_input_as_output(output, [], path)
    with atomic_output(output) as file:
        compiled = compile_file(path, map_reading.options, map_reading.profile, report)
        write_map(file, compiled)
    for loss in compiled.facts["losses"]:
        say(f"the map {path}: {loss}")
    report(f"wrote {sum(array.nbytes for array in compiled.arrays.values()) / 1e6:,.1f} MB to {output}")


def _rows(facts: dict[str, Any]) -> dict[str, str]:
    classes = ", ".join(f"{name} {km:,.1f}" for name, km in facts["length_km_by_class"].items() if km)
    templates = {
        "Links": "{links:,} on {roads:,} roads; {one_way_links:,} one-way, {limited_links:,} with limited access",
        "Length": "{length_km:,.1f} km: {classes}",
        "Extent": "longitude {west:.5f} to {east:.5f}, latitude {south:.5f} to {north:.5f}",
        "Turns": "{turns:,}; restrictions: {restrictions_applied:,} applied, {restrictions_ignored:,} ignored",
        "Controls": "links with signals: {links_with_signals:,}; with stop signs: {links_with_stop_signs:,}",
        "Connectivity": "{share:.1%} of links can all reach each other; separate parts: {separate_parts:,}; "
        "links with no way on: {links_with_no_way_on:,}",
        "Memory": "{megabytes:,.1f} MB, shared between processes",
        "Fingerprint": "{fingerprint}",
    }
    share, megabytes = facts["mutually_reachable_links"] / facts["links"], facts["memory_bytes"] / 1e6
    values = {**facts, **facts["extent"], "classes": classes, "share": share, "megabytes": megabytes}
    return {name: template.format_map(values) for name, template in templates.items()}
