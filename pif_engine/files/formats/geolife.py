"""The .plt files of Microsoft's GeoLife data set, which have six lines of heading and then times in UTC."""

from collections.abc import Iterator

from pif_engine.errors import BadRow
from pif_engine.files.blocks import Block, Record, blocks_of_records
from pif_engine.files.columns.layout import Chosen, Origin
from pif_engine.io.text import Text, numbered_lines

GEOLIFE, GEOLIFE_START = Origin("GeoLife", "m/s", has_columns=False), "geolife trajectory"
_HEADING_LINES, _CELLS = 6, 7


def geolife_blocks(text: Text, chosen: Chosen) -> Iterator[Block | BadRow]:
    return blocks_of_records(_records(text), chosen, origin=GEOLIFE)


def _records(text: Text) -> Iterator[Record | BadRow]:
    for count, (number, line) in enumerate(numbered_lines(text())):
        if count < _HEADING_LINES:
            continue
        cells = [cell.strip() for cell in line.split(",")]
        if len(cells) == _CELLS:
            lat, lon, *_, day, clock = cells
            yield number, {"time": f"{day}T{clock}Z", "lat": lat, "lon": lon}
        else:
            yield BadRow(number, f"it has {len(cells)} cells, not {_CELLS}")
