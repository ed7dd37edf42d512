"""`pif valhalla-speeds`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pif_engine.errors import PifError
from streams.cli.options.map import MapPath, MapReading, with_map_options
from streams.cli.options.traffic import NeededHistoryPath, open_history


@with_map_options
def valhalla_speeds(
    map_path: MapPath,
    map_reading: MapReading,
    history_path: NeededHistoryPath,
    valhalla_config: Annotated[Path, typer.Option(metavar="FILE", help="Valhalla's JSON, which names your tiles.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="A new or empty folder.")],
) -> None:
    """Write the usual speeds of a week for Valhalla's `valhalla_add_predicted_traffic`.

    Example: pif valhalla-speeds --map city.osm.pbf --history city.history --valhalla-config valhalla.json -o speeds
    """
    from pif_engine.exports.valhalla_edges import find_edges, week_kmh
    from pif_engine.exports.valhalla_files import locator, write_speed_files

    if output.exists() and (not output.is_dir() or any(output.iterdir())):
        raise PifError(
            f"{output} must be a new or empty folder, since files of other tiles would load onto wrong roads"
        )
    locate, network = locator(valhalla_config), map_reading.load(map_path)
    history = open_history(history_path, network)
    if not (edges := find_edges(network, locate)):
        raise PifError(f"no road of the map is in the tiles that {valhalla_config} names")
    file_count = write_speed_files(output, week_kmh(history, edges))
    missing = set(network.graph.links["original"].tolist()).difference(*edges.values())
    print(f"Links that the tiles lack: {len(missing):,}", file=sys.stderr)
    print(f"Wrote {output}: {len(edges):,} edges in {file_count:,} tiles", file=sys.stderr)
