"""Layers of points in a GeoPackage, a shapefile or FlatGeobuf, through GDAL."""

import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pif_engine.errors import NotFixes, PifError
from pif_engine.files.blocks import Block, Blocks
from pif_engine.files.columns.layout import Chosen, find_layout, needed_fields
from pif_engine.io.sources import Source
from pif_engine.maps.source.polylines import INSTALL_GIS, lon_lat_from

_SUFFIXES = {b"SQLite format 3": ".gpkg", b"\0\0\x27\x0a": ".shp", b"fgb\x03": ".fgb", b"PK": ".zip"}
LAYER_START = re.compile(b"|".join(start for start in _SUFFIXES if start != b"PK"))
_BLOCK_ROWS = 100_000
_GEOMETRY = {"lon": "geometry.lon", "lat": "geometry.lat"}


@contextmanager
def point_layers(source: Source) -> Iterator[dict[str, Blocks]]:
    """Gives the reader of each layer of points, by its name."""
    try:
        import pyogrio
    except ImportError:
        raise PifError(f"to read a GeoPackage or a shapefile, {INSTALL_GIS}") from None
    with _on_disk(source) as path:
        with _explaining_errors():
            layers = pyogrio.list_layers(path).tolist()
        if not (names := [name for name, kind in layers if kind and kind.startswith(("Point", "Unknown"))]):
            raise NotFixes("it has no layer of points")
        yield {name: partial(_blocks, path, name) for name in names}


@contextmanager
def _on_disk(source: Source) -> Iterator[Path]:
    """GDAL needs a file with the usual suffix. A shapefile stays where it is, because its columns lie beside it."""
    suffix = next(suffix for start, suffix in _SUFFIXES.items() if source.head().startswith(start))
    if source.path and source.path.is_file() and source.path.suffix.lower() == suffix:
        yield source.path.absolute()
        return
    if suffix == ".shp":
        raise PifError("a shapefile must lie unpacked beside its .dbf and .shx, or be in one zip with them")
    with tempfile.TemporaryDirectory() as folder:
        with source.seekable() as content, (copy := Path(folder, f"points{suffix}")).open("wb") as file:
            shutil.copyfileobj(content, file)
        yield copy


@contextmanager
def _explaining_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # GDAL warns of what it then reports as an error.
            yield
    except (RuntimeError, ValueError) as error:
        raise PifError(f"it is truncated, damaged or not a layer of points ({error})") from None


def _blocks(path: Path, layer: str, chosen: Chosen) -> Iterator[Block]:
    import pyogrio
    import shapely

    # The geometry is the position, even if columns hold a copy, unless the user names those.
    if chosen.keys().isdisjoint(set(needed_fields(chosen)) - {"time"}):
        chosen = {**chosen, **_GEOMETRY}
    first = 0
    while True:
        with _explaining_errors():
            rows = {"skip_features": first, "max_features": _BLOCK_ROWS}
            facts, _, shapes, values = pyogrio.raw.read(path, layer=layer, datetime_as_string=True, **rows)
        points = shapely.from_wkb(shapes, on_invalid="ignore")
        points[shapely.is_empty(points)] = None
        lon, lat = lon_lat_from(shapely.get_x(points), shapely.get_y(points), facts["crs"])
        columns: dict[str, Any] = dict(zip(facts["fields"], map(_cells, values), strict=True))
        columns |= {_GEOMETRY["lon"]: lon, _GEOMETRY["lat"]: lat}
        layout, lines = find_layout(list(columns), chosen), range(first + 1, first + len(points) + 1)
        if lines:
            yield Block(lines, {field: columns[name] for field, name in layout.names.items()}, layout, "feature")
        if len(points) < _BLOCK_ROWS:
            return
        first += _BLOCK_ROWS


def _cells(values: np.ndarray) -> Any:
    return values if values.dtype.kind in "fiu" else values.tolist()
