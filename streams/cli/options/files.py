"""The arguments and options of every command that reads files of fixes or messages."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pif_engine.errors import PifError
from pif_engine.files.read_options import ReadOptions
from streams.cli.options.groups import option_group
from streams.inputs.reading import InputReading

_WHERE = "Give files, folders, zip archives, or - for standard input."
_FORMATS = "Fixes may be CSV, Excel, JSON, GeoJSON, GPX, KML, NMEA, GTFS-Realtime, Parquet or a recording."
INPUT_HELP = f"The fixes, or steps that are already matched. {_WHERE} {_FORMATS}"

FixPaths = Annotated[list[Path], typer.Argument(metavar="FIXES", help=f"The fixes. {_WHERE} {_FORMATS}")]
InputPaths = Annotated[list[Path], typer.Argument(metavar="INPUT", help=INPUT_HELP)]


def named_values(option: str, text: str | None) -> dict[str, str]:
    """Returns text such as `a=1,b=2` as a dictionary."""
    pairs = [part.partition("=") for part in (text or "").split(",") if part.strip()]
    if not all(equals for _, equals, _ in pairs):
        raise PifError(f"{option} takes FIELD=NAME pairs with commas between them, not {text!r}")
    return {field.strip(): name.strip() for field, _, name in pairs}


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Reading fixes")


def _read_options(
    columns: Annotated[
        str | None,
        _option("LIST", "Columns with unusual names (vehicle_id=Plate,time=Seen), or all in order (time,lat,lon)."),
    ] = None,
    timezone: Annotated[
        str | None,
        _option("ZONE", "Zone of times that have no offset. It is UTC unless set, but `pif history` needs one."),
    ] = None,
    date_order: Annotated[str | None, _option("dmy|mdy|ymd", "How to read 01/02/2024.")] = None,
    time_unit: Annotated[
        str | None, _option("UNIT", "Unit of times that are numbers: s, ms, us, ns, spreadsheet, hhmmss or hhmm.")
    ] = None,
    speed_unit: Annotated[str | None, _option("m/s|km/h|mph|knots", "Unit of the speed column.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Code page of a file that is not Unicode.")] = None,
    bad_rows: Annotated[Path | None, _option("FILE", "List every unreadable row in this text file.")] = None,
) -> InputReading:
    places: dict[str, str | int]
    if columns and "=" not in columns:
        places = {name.strip(): n for n, name in enumerate(columns.split(","), 1) if name.strip() not in ("", "_")}
    else:
        places = dict(named_values("--columns", columns))
    return InputReading(ReadOptions(places, timezone, date_order, time_unit, speed_unit, encoding), bad_rows)


with_file_options = option_group("reading", _read_options)
"""Decorates a command that has the parameter `reading: InputReading`."""
