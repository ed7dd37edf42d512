"""Tells a map's format by its content, and calls that format's reader. Readers are imported only when needed."""

import json
import re
from itertools import chain
from pathlib import Path

from pif_engine.errors import PifError
from pif_engine.io.json_documents import json_records
from pif_engine.maps.layers.layer_files import LineLayer, read_geojson, read_geoparquet, read_gis_file
from pif_engine.maps.map_archives import UnpackedMap, open_map
from pif_engine.maps.source.layer_options import LayerOptions
from pif_engine.maps.source.profiles import Profile
from pif_engine.maps.source.source_map import SourceMap
from pif_engine.network.map_file import MAGIC

_HEAD_BYTES = 4096
_BINARY_FORMATS = {
    "pbf": re.compile(rb"\0.{0,22}OSMHeader", re.DOTALL),
    "parquet": re.compile(rb"PAR1"),
    "gis": re.compile(rb"SQLite format 3|\0\0\x27\x0a|fgb\x03|PK"),
}
_TEXT_FORMATS = {
    "json": re.compile(r"[\s\x1e]*[\[{]"),
    "graphml": re.compile(r"\s*(?=<).*<graphml\b", re.DOTALL),
    "sumo": re.compile(r"\s*(?=<).*(<net[\s>]|generated on [^<]* by Eclipse SUMO net)", re.DOTALL),
    "table": re.compile(r"(?!\s*<).*(LINESTRING|from_node_id)", re.DOTALL | re.IGNORECASE),
}
# A file that does not show its format gets the error of the reader that its name suggests.
_FORMATS_BY_SUFFIX = {
    **dict.fromkeys((".geojson", ".json"), "json"),
    **dict.fromkeys((".gpkg", ".shp", ".zip"), "gis"),
    **{f".{name}": name for name in ("pbf", "parquet", "graphml")},
}


def read_map(path: Path, options: LayerOptions, profile: Profile) -> SourceMap:
    with open_map(path) as file:
        found = _read(file, _format_of(file), options, profile)
    if isinstance(found, LineLayer):
        from pif_engine.maps.layers.line_layer import read_layer

        found = read_layer(found, options, profile)
    return found._replace(losses=[*file.notes, *found.losses])


def _format_of(file: UnpackedMap) -> str:
    head = file.content.peek(_HEAD_BYTES)[:_HEAD_BYTES]
    if head.startswith(MAGIC):
        raise PifError("it is a compiled map, which is used where it lies on disk, so unpack it first")
    text = head.decode(json.detect_encoding(head), "replace")
    binary = (name for name, start in _BINARY_FORMATS.items() if start.match(head))
    textual = (name for name, start in _TEXT_FORMATS.items() if start.match(text))
    is_osm = re.match(r"\s*(?=<).*<(osm|html)", text, re.DOTALL)
    return next(chain(binary, textual), "osm" if is_osm else _FORMATS_BY_SUFFIX.get(file.suffix, "osm"))


def _read(file: UnpackedMap, format_name: str, options: LayerOptions, profile: Profile) -> SourceMap | LineLayer:
    if format_name in ("gis", "parquet"):
        with file.on_disk() as path:
            return read_gis_file(path, options.layer) if format_name == "gis" else read_geoparquet(path)
    if format_name == "json":
        return _read_json(file, options, profile)
    if format_name == "table":
        from pif_engine.maps.layers.link_tables import read_link_table

        return read_link_table(file.text(), file.path)
    _refuse_columns(options)
    if format_name == "sumo":
        from pif_engine.maps.sumo_net import read_sumo_net

        return read_sumo_net(file.text(), profile)
    if format_name == "pbf":
        from pif_engine.maps.osm.osm_pbf import read_pbf

        with file.on_disk() as path:
            return read_pbf(path, profile)
    if format_name == "graphml":
        from pif_engine.maps.graphs import read_graphml

        with file.on_disk() as path:
            return read_graphml(path, profile)
    from pif_engine.maps.osm.osm_xml import read_osm_xml

    return read_osm_xml(file.text(), profile)


def _read_json(file: UnpackedMap, options: LayerOptions, profile: Profile) -> SourceMap | LineLayer:
    rest = json_records(file.text(), ("features", "elements"))
    name, item = first = next(rest, ("", None))
    if name == "elements" or (not name and isinstance(item, dict) and "elements" in item):
        from pif_engine.maps.osm.osm_json import read_osm_json

        _refuse_columns(options)
        return read_osm_json(chain([first], rest), profile)
    layer = read_geojson(chain([first], rest))
    if file.is_from_zip:  # Stored link ids count the features of a zipped layer from 0, as GDAL does.
        layer.features[:] = [each._replace(id=n) if each.id is None else each for n, each in enumerate(layer.features)]
    return layer


def _refuse_columns(options: LayerOptions) -> None:
    if options != LayerOptions():
        raise PifError(
            "columns and layers can be named only for a GeoJSON, GeoPackage, GeoParquet, shapefile or CSV map"
        )
