"""Results as GeoParquet 1.1."""

import struct
import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import orjson

from pif_engine.errors import PifError, extra_needed
from pif_engine.exports.shapes import RowShapes

_ROWS_IN_GROUP = 50_000
_WHOLE_NUMBERS = ("way", "from_node", "to_node", "window_start", "window_end", "vehicles", "traversals")
_TEXTS = ("link", "corridor", "openlr")
_WKB_LINE = struct.Struct("<BII")  # The header holds the byte order, the geometry type and the number of points.

# With no `crs`, the coordinates are WGS 84 longitude and latitude.
_GEOMETRY = {"encoding": "WKB", "geometry_types": ["LineString"]}
_METADATA = {
    "geo": orjson.dumps({"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": _GEOMETRY}})
}


def geoparquet(results: Iterable[Any], subject: RowShapes) -> Iterator[bytes]:
    """Returns the results as GeoParquet.

    The optional columns are always there, and are null if they were not asked for.
    """
    try:
        import pyarrow as pa
        import pyarrow.parquet
    except ImportError:
        raise PifError(f"to write GeoParquet, {extra_needed('parquet')}") from None
    types = dict.fromkeys(_TEXTS, pa.string()) | dict.fromkeys(_WHOLE_NUMBERS, pa.int64())
    columns = [(name, types.get(name, pa.float64())) for name in subject.row._fields]
    schema = pa.schema([*columns, ("geometry", pa.binary())], _METADATA)
    results = iter(results)
    with tempfile.TemporaryFile(prefix="pif-") as file:
        with pyarrow.parquet.ParquetWriter(file, schema, compression="zstd") as writer:
            while group := list(islice(results, _ROWS_IN_GROUP)):
                lines = {name: _wkb(subject.line_of(name)) for name in {each[0] for each in group}}
                geometry = [lines[each[0]] for each in group]
                writer.write_table(pa.table([*zip(*group, strict=True), geometry], schema=schema))
        file.seek(0)
        yield from iter(partial(file.read, 2**20), b"")


def _wkb(lon_lat: np.ndarray) -> bytes:
    return _WKB_LINE.pack(1, 2, len(lon_lat)) + lon_lat.astype("<f8").tobytes()
