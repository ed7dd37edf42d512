"""The options of every command that loads a map."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pif_engine.maps.map_reading import MapReading
from pif_engine.maps.source.layer_options import LayerOptions
from pif_engine.maps.source.profiles import Profile
from streams.cli.options.groups import option_group

MAP_HELP = (
    "Road map: OSM (PBF, XML, Overpass JSON), Overture, GraphML, SUMO, or a layer or table of lines, "
    "which may be compressed, or a file from `pif map compile`."
)
_PROFILE_HELP = "Which roads and turns are open. any adds private roads, tracks and ferries to a car's."

MapPath = Annotated[Path, typer.Option("--map", metavar="MAP", help=MAP_HELP)]
ModelName = Annotated[str, typer.Option(metavar="NAME|FILE", help="The name of a preset, or a model file.")]
MaxGapSeconds = Annotated[
    float | None,
    typer.Option(metavar="S", min=1, max=86_400, help="A longer gap ends a trajectory. The model sets the default."),
]


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Maps that are line layers")


def _map_reading(
    profile: Annotated[Profile, typer.Option(help=_PROFILE_HELP)] = "car",
    map_id_column: Annotated[str | None, _option("NAME", "Column of the link ids to put in messages.")] = None,
    map_oneway_column: Annotated[str | None, _option("NAME", "Column of directions: yes/no/-1, FT/TF/B...")] = None,
    map_speed_column: Annotated[str | None, _option("NAME", "Column of speed limits.")] = None,
    map_speed_unit: Annotated[
        str | None, _option("km/h|mph|m/s", "Unit of the speed limits. It is km/h unless set.")
    ] = None,
    map_class_column: Annotated[str | None, _option("NAME", "Column of OSM highway values such as primary.")] = None,
    map_layer: Annotated[str | None, _option("NAME", "Layer to read from a file that has several.")] = None,
) -> MapReading:
    return MapReading(
        LayerOptions(map_id_column, map_oneway_column, map_speed_column, map_speed_unit, map_class_column, map_layer),
        profile,
    )


with_map_options = option_group("map_reading", _map_reading)
"""Decorates a command that has the parameter `map_reading: MapReading`."""
