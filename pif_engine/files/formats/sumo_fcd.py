"""The floating car data that the traffic simulator SUMO writes with --fcd-output."""

from collections.abc import Iterator

from pif_engine.errors import BadRow, PifError
from pif_engine.files.blocks import Block, Record, blocks_of_records
from pif_engine.files.columns.layout import Chosen, Origin
from pif_engine.fixes.number_text import read_degrees
from pif_engine.io.text import Text
from pif_engine.io.xml_elements import elements

SUMO = Origin("SUMO", "m/s", has_columns=False)
_FIELDS = {"id": "vehicle_id", "x": "lon", "y": "lat", "speed": "speed", "angle": "heading", "type": "type"}


def fcd_blocks(text: Text, chosen: Chosen) -> Iterator[Block | BadRow]:
    """Yields the positions of vehicles. Those of persons and containers are left out."""
    return blocks_of_records(_records(text), chosen, origin=SUMO)


def _records(text: Text) -> Iterator[Record | BadRow]:
    for element in elements(text()):
        if isinstance(element, BadRow):
            yield element
        elif element.tag == "vehicle" and element.parents[-1:] == ("timestep",):
            fields = {field: element.attributes.get(name) for name, field in _FIELDS.items()}
            if abs(read_degrees(fields["lon"], "EW")) > 180 or abs(read_degrees(fields["lat"], "NS")) > 90:
                raise PifError(f"line {element.line} has a position in metres; run SUMO with --fcd-output.geo")
            yield element.line, fields | {"time": element.outer_attributes.get("time")}
