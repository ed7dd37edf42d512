"""Reads the features of GeoJSON, GeoParquet, a GeoPackage or a shapefile."""

import json
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from pif_engine.errors import PifError, extra_needed
from pif_engine.io.json_documents import Record
from pif_engine.io.limits import check_expansion
from pif_engine.maps.source.polylines import INSTALL_GIS

_OSM_RELATION_LAYERS = {"multilinestrings", "other_relations"}  # ogr2ogr writes these beside the ways.
_PARQUET_BATCH_ROWS, _PYTHON_ROW_BYTES = 128, 100


class Feature(NamedTuple):
    id: Any
    properties: dict[str, Any]
    parts: list[tuple[tuple[float, float], ...]]  # This is empty unless the geometry is a line.
    ends: tuple[str, str] | None = None  # If a feature names its end nodes, lines meet there and nowhere else.


class LineLayer(NamedTuple):
    features: list[Feature]
    crs: str | None


def read_geojson(records: Iterable[Record]) -> LineLayer:
    """Reads a FeatureCollection, a Feature, or a sequence of them."""
    features: list[Feature] = []
    crs = None
    for name, item in records:
        if name or (isinstance(item, dict) and item.get("type") == "Feature"):
            features.append(_geojson_feature(item, number=len(features) + 1))
        elif not isinstance(item, dict) or not isinstance(item.get("features"), list):
            raise PifError("it is JSON, but not a GeoJSON FeatureCollection or an Overpass answer")
        if not name and item.get("crs"):
            try:
                crs = str(item["crs"]["properties"]["name"])
            except (KeyError, TypeError) as error:
                raise PifError("its crs member does not name a reference system") from error
    return LineLayer(features, crs)


def _geojson_feature(item: Any, number: int) -> Feature:
    try:
        parts = _line_parts(item["geometry"])
        # Each record is decoded on its own, so each would hold its own copies of the names.
        properties = {sys.intern(name): cell for name, cell in dict(item.get("properties") or {}).items()}
        return Feature(item.get("id"), properties, parts)
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise PifError(f"feature {number} is not valid GeoJSON") from error


def read_geoparquet(path: Path) -> LineLayer:
    try:
        import pyarrow
        import pyarrow.parquet
        import shapely
    except ImportError as error:
        raise PifError(f"to read GeoParquet, {extra_needed('parquet,gis')}") from error
    features = []
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            check_expansion(path.stat().st_size, sum(group.total_byte_size for group in groups))
            column, crs = _geometry_column(file.schema_arrow)
            unpacked_bytes = 0
            for batch in file.iter_batches(_PARQUET_BATCH_ROWS):
                # Repeated values are stored once, so the stated sizes do not tell all.
                unpacked_bytes += batch.nbytes + _PYTHON_ROW_BYTES * len(batch)
                check_expansion(path.stat().st_size, unpacked_bytes)
                for row in batch.to_pylist():
                    shape = shapely.from_wkb(row.pop(column))
                    features.append(Feature(None, row, _line_parts(shape and shape.__geo_interface__)))
    except (pyarrow.ArrowException, shapely.errors.ShapelyError, OSError, LookupError, TypeError, ValueError) as error:
        raise PifError(f"it is truncated, damaged or not GeoParquet ({' '.join(str(error).split())})") from error
    return LineLayer(features, crs)


def _geometry_column(schema: Any) -> tuple[str, str | None]:
    """Returns the geometry column's name and reference system.

    Query engines often drop the metadata that state them.
    """
    geo = json.loads((schema.metadata or {}).get(b"geo", "{}"))
    name = geo["primary_column"] if geo else "geometry"
    facts = geo["columns"][name] if geo else {}
    if name not in schema.names:
        raise PifError(f"it is Parquet, but has no column {name}; its columns are: {', '.join(schema.names)}")
    if facts.get("encoding", "WKB") != "WKB":
        raise PifError(f"its geometry is encoded as {facts['encoding']}; save it as WKB")
    crs = facts.get("crs")
    if isinstance(crs, dict):
        crs = "{authority}:{code}".format_map(crs["id"]) if "id" in crs else json.dumps(crs)
    return name, crs


def read_gis_file(path: Path, layer: str | None) -> LineLayer:
    try:
        import pyogrio
        import shapely
    except ImportError as error:
        raise PifError(f"to read a GeoPackage or a shapefile, {INSTALL_GIS}") from error
    if path.suffix.lower() == ".shp" and not any(path.with_suffix(end).exists() for end in (".dbf", ".DBF")):
        raise PifError(f"its columns are in {path.with_suffix('.dbf').name}, which is missing")
    try:
        with warnings.catch_warnings(action="ignore"):  # GDAL warns of what it then reports as an error.
            layer = _chosen_layer(pyogrio.list_layers(path.absolute()).tolist(), layer)
            facts, ids, shapes, columns = pyogrio.raw.read(path.absolute(), layer=layer, return_fids=True)
        geometries = shapely.from_wkb(shapes, on_invalid="ignore")
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise PifError(f"it is truncated, damaged or not a line layer ({error})") from error
    if path.suffix.lower() == ".shp":
        _check_length(path)
    features = [
        Feature(fid, dict(zip(facts["fields"], row, strict=True)), _line_parts(shape and shape.__geo_interface__))
        for fid, shape, *row in zip(ids.tolist(), geometries, *(column.tolist() for column in columns), strict=True)
    ]
    return LineLayer(features, facts["crs"])


def _check_length(shapefile: Path) -> None:
    """Refuses a shapefile that is cut short, since GDAL reads the lost shapes as empty ones, without an error."""
    with shapefile.open("rb") as file:
        stated_bytes = 2 * int.from_bytes(file.read(28)[24:], "big")
    if shapefile.stat().st_size < stated_bytes:
        raise PifError(f"it is truncated: it should have {stated_bytes:,} bytes")


def _chosen_layer(layers: list[list[str | None]], wanted: str | None) -> str:
    names = [str(name) for name, kind in layers if kind and ("Line" in kind or "Unknown" in kind)]
    if not names:
        raise PifError("it has no layer of lines")
    if wanted is None and set(names) - _OSM_RELATION_LAYERS == {"lines"}:
        return "lines"
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    raise PifError(f"choose one of its line layers with --map-layer: {', '.join(names)}")


def _line_parts(geometry: Any) -> list[tuple[tuple[float, float], ...]]:
    if not geometry or geometry["type"] not in ("LineString", "MultiLineString"):
        return []
    parts = [geometry["coordinates"]] if geometry["type"] == "LineString" else geometry["coordinates"]
    return [tuple((float(point[0]), float(point[1])) for point in part) for part in parts if len(part) > 1]
