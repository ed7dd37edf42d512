"""Reads the features of a GeoJSON file, a GeoPackage or a shapefile."""

import bz2
import gzip
import json
import warnings
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from pif_engine.errors import PifError
from pif_engine.network.polylines import INSTALL_GIS


class Feature(NamedTuple):
    id: Any
    properties: dict[str, Any]
    parts: list[tuple[tuple[float, float], ...]]  # Empty unless the geometry is a line.


class Layer(NamedTuple):
    features: list[Feature]
    crs: str | None


def read_geojson(path: Path) -> Layer:
    unpack: Any = {".gz": gzip.decompress, ".bz2": bz2.decompress}.get(path.suffix.lower(), bytes)
    try:
        document = json.loads(unpack(path.read_bytes()))
    except UnicodeDecodeError as error:
        raise PifError(f"it is not UTF-8, which GeoJSON must be (byte {error.start})") from error
    except (ValueError, EOFError, RecursionError, zlib.error) as error:
        raise PifError(f"it is truncated, damaged or not JSON ({error})") from error
    if isinstance(document, dict) and document.get("type") == "Feature":
        document = {**document, "features": [document]}
    if not isinstance(document, dict) or not isinstance(document.get("features"), list):
        raise PifError("it is JSON, but not a GeoJSON FeatureCollection")
    features = []
    for number, feature in enumerate(document["features"], start=1):
        try:
            parts = _line_parts(feature["geometry"])
            features.append(Feature(feature.get("id"), dict(feature.get("properties") or {}), parts))
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            raise PifError(f"feature {number} is not valid GeoJSON") from error
    try:
        return Layer(features, str(document["crs"]["properties"]["name"]) if document.get("crs") else None)
    except (KeyError, TypeError) as error:
        raise PifError("its crs member does not name a reference system") from error


def read_gis_file(path: Path, layer: str | None) -> Layer:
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
    return Layer(features, facts["crs"])


def _check_length(shapefile: Path) -> None:
    """GDAL reads the shapes that were cut off as empty ones, without an error."""
    with shapefile.open("rb") as file:
        stated_bytes = 2 * int.from_bytes(file.read(28)[24:], "big")
    if shapefile.stat().st_size < stated_bytes:
        raise PifError(f"it is truncated: it should have {stated_bytes:,} bytes")


def _chosen_layer(layers: list[list[str | None]], wanted: str | None) -> str:
    names = [str(name) for name, kind in layers if kind and ("Line" in kind or "Unknown" in kind)]
    if not names:
        raise PifError("it has no layer of lines")
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    raise PifError(f"choose one of its line layers with --map-layer: {', '.join(names)}")


def _line_parts(geometry: Any) -> list[tuple[tuple[float, float], ...]]:
    if not geometry or geometry["type"] not in ("LineString", "MultiLineString"):
        return []
    parts = [geometry["coordinates"]] if geometry["type"] == "LineString" else geometry["coordinates"]
    return [tuple((float(point[0]), float(point[1])) for point in part) for part in parts if len(part) > 1]
