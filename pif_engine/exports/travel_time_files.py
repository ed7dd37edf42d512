"""Results as JSON Lines, GeoJSON, CSV and OSRM's segment speed file."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice, pairwise
from operator import itemgetter
from pathlib import Path
from typing import Any

import orjson

from pif_engine.errors import PifError
from pif_engine.exports.geometry import Geometries
from pif_engine.exports.geoparquet import ROWS_IN_GROUP, parquet
from pif_engine.exports.shapes import RowShapes
from pif_engine.exports.table import ResultTable, TableSchema
from pif_engine.io.spreadsheet import text_cell
from pif_engine.network.arrays import NO_ID

Export = Callable[[Iterable[Any], RowShapes], Iterator[bytes]]

_ROWS_AT_ONCE = 2000
_CACHED_CELLS = 1 << 17
_WHOLE_NUMBERS = ("way", "from_node", "to_node", "window_start", "window_end", "vehicles", "traversals")
_TEXTS = ("link", "corridor", "openlr")
_SLOWEST_KMH = 1  # OSRM takes a speed of 0 to mean that the road is closed.


def export_for(path: Path, is_for_osrm: bool) -> Export:
    if is_for_osrm:
        return osrm_speeds
    exports: dict[str, Export] = {".jsonl": json_lines, ".geojson": geojson, ".csv": csv_table, ".parquet": geoparquet}
    if (export := exports.get(path.suffix.lower())) is None:
        raise PifError(f"cannot tell what to write to {path}: end its name in {', '.join(exports)}, or give --osrm")
    return export


def json_lines(results: Iterable[Any], _: RowShapes) -> Iterator[bytes]:
    for result in results:
        yield orjson.dumps(result.message(), option=orjson.OPT_APPEND_NEWLINE)


def geojson(results: Iterable[Any], subject: RowShapes) -> Iterator[bytes]:
    yield b'{"type":"FeatureCollection","features":['
    for number, result in enumerate(results):
        line = {"type": "LineString", "coordinates": subject.line_of(result[0]).tolist()}
        yield b",\n" if number else b"\n"
        yield orjson.dumps({"type": "Feature", "properties": result.message(), "geometry": line})
    yield b"\n]}\n"


def csv_table(results: Iterable[Any], subject: RowShapes) -> Iterator[bytes]:
    results, row = iter(results), subject.row
    first = list(islice(results, 1))
    columns = list(first[0].fields() if first else row._fields[: -len(row._field_defaults)])
    yield (",".join(columns) + "\n").encode()
    # A row is its name, then numbers, and perhaps an OpenLR reference.
    numbers_of = itemgetter(*(row._fields.index(name) for name in columns[1:] if name != "openlr"))
    cell_of = lru_cache(_CACHED_CELLS)(lambda text: text_cell(text or "").encode())
    results = chain(first, results)
    while rows := list(islice(results, _ROWS_AT_ONCE)):
        # orjson formats all the numbers in one call, which is many times faster than a call for each.
        numbers = orjson.dumps(list(map(numbers_of, rows)))[2:-2].replace(b"null", b"").split(b"],[")
        cells = [[cell_of(each[0]) for each in rows], numbers]
        if "openlr" in columns:
            cells.append([cell_of(each.openlr) for each in rows])
        yield b"\n".join(map(b",".join, zip(*cells, strict=True))) + b"\n"


def geoparquet(results: Iterable[Any], subject: RowShapes) -> Iterator[bytes]:
    """Returns the results as GeoParquet.

    The optional columns are always there, and are null if they were not asked for.
    """
    types = dict.fromkeys(_TEXTS, str) | dict.fromkeys(_WHOLE_NUMBERS, int)
    schema = TableSchema({name: types.get(name, float) for name in subject.row._fields}, "LineString")

    def tables(results: Iterator[Any]) -> Iterator[ResultTable]:
        while group := list(islice(results, ROWS_IN_GROUP)):
            lines = {name: subject.line_of(name) for name in {each[0] for each in group}}
            yield ResultTable.of_rows(schema, group, Geometries.of_lines([lines[each[0]] for each in group]))

    return parquet(schema, tables(iter(results)))


def osrm_speeds(results: Iterable[Any], subject: RowShapes) -> Iterator[bytes]:
    """Returns OSRM's segment speed file.

    It has one speed for each pair of adjacent nodes, so a link's windows are pooled.
    """
    network = subject.network
    if network.link_name(0)[1] == NO_ID:
        raise PifError("OSRM's speed file names OSM nodes, and this map has none; match on the OSM file that OSRM uses")
    metres: dict[str, float] = defaultdict(float)
    seconds: dict[str, float] = defaultdict(float)
    for result in results:
        metres[result.link] += result.weight * result.length
        seconds[result.link] += result.weight * result.travel_time
    speeds_kmh: dict[tuple[int, int], int] = {}
    for link in sorted(metres):
        nodes = network.link_nodes(network.link_index(link))
        for pair in pairwise(nodes[nodes != NO_ID].tolist()):
            speeds_kmh.setdefault(pair, max(round(3.6 * metres[link] / seconds[link]), _SLOWEST_KMH))
    for pair, kmh in sorted(speeds_kmh.items()):
        yield b"%d,%d,%d\n" % (*pair, kmh)
