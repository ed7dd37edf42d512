"""Reads a line layer: a road authority's, one that was converted from OSM, or Overture's segments."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pif_engine.errors import PifError
from pif_engine.maps.layers import layer_columns as columns
from pif_engine.maps.layers.directions import find_direction_column, one_way_edges
from pif_engine.maps.layers.layer_columns import AttributeTable
from pif_engine.maps.layers.layer_files import LineLayer
from pif_engine.maps.layers.line_joins import join_vertices
from pif_engine.maps.layers.overture import is_overture, read_segments
from pif_engine.maps.layers.tag_column import tag_column, unpack_tags
from pif_engine.maps.source.layer_options import LayerOptions
from pif_engine.maps.source.polylines import Polyline, feature_polyline, join_at_nodes, join_opposites, source_points
from pif_engine.maps.source.profiles import Profile
from pif_engine.maps.source.source_map import LineCollector, SourceMap
from pif_engine.maps.source.tags import HIGHWAYS, highway_for_speed, road_traits

_ONE_WAY_TAGS = {columns.FORWARD: "yes", columns.BACKWARD: "-1", columns.BOTH: "no", columns.CLOSED: "no"}
_NOT_FOR_CARS = {"footway", "path", "cycleway", "steps", "bridleway", "corridor", "construction", "proposed"}
_OTHER_LINES = ("railway", "waterway", "aerialway", "barrier", "man_made", "power")

RowTags = list[dict[str, str]]


def read_layer(layer: LineLayer, options: LayerOptions, profile: Profile) -> SourceMap:
    if not any(feature.parts for feature in layer.features):
        raise PifError("it has no roads: none of its features is a line")
    table = AttributeTable(layer.features)
    ids = columns.read_ids(table, options.id_column)
    if is_overture(table):
        return read_segments(table, layer.crs, ids, _column_tags(table, options), profile)
    if column := tag_column(table):
        osm_tags, losses = unpack_tags(table, column)
        tags = _osm_tags(table, osm_tags, options)
    else:
        losses = []
        if options.oneway_column is None and not table.column(None, columns.USUAL_ONE_WAYS):
            column, losses = find_direction_column(table)
            options = replace(options, oneway_column=column)
        tags = _plain_tags(table, options)
    polylines = join_opposites(_polylines(table, ids, tags, profile))
    points = source_points(polylines, layer.crs)
    if polylines and layer.features[0].ends:
        join_at_nodes(points, polylines, {node: 0 for each in polylines for node in each.ends})
    elif polylines:
        join_vertices(points)
    return SourceMap(LineCollector(each.line for each in polylines).table(), points, losses=losses)


def _polylines(table: AttributeTable, ids: list[str], tags: RowTags, profile: Profile) -> Iterator[Polyline]:
    names = table.cells(table.column(None, columns.USUAL_NAMES))
    for row, feature in enumerate(table.features):
        if traits := road_traits(tags[row], profile):
            name = names[row] or tags[row].get("name") or tags[row].get("ref", "")
            start, end = feature.ends or (None, None)
            ends = (start, end) if traits.forward else (end, start)
            for part in feature.parts:
                yield feature_polyline(row, ids[row], traits, name, part)._replace(ends=ends)


def _column_tags(table: AttributeTable, options: LayerOptions) -> RowTags:
    """Returns what the columns of direction, speed and class say, as OSM's tags. A blank cell says nothing."""
    oneway_column = table.column(options.oneway_column, columns.USUAL_ONE_WAYS)
    directions = columns.read_directions(table, oneway_column)
    speeds_mps = columns.read_speeds_mps(table, table.column(options.speed_column, columns.USUAL_SPEEDS), options)
    highways = table.cells(table.column(options.class_column, columns.USUAL_CLASSES))
    rows: RowTags = [{} for _ in table.features]
    for tags, cell, direction, speed_mps, highway in zip(
        rows, table.cells(oneway_column), directions, speeds_mps, map(str.lower, highways), strict=True
    ):
        if cell:
            tags["oneway"] = _ONE_WAY_TAGS[direction]
        if speed_mps:
            tags["maxspeed"] = f"{3.6 * speed_mps:.3f}"
        if direction == columns.CLOSED or highway in _NOT_FOR_CARS:
            tags["highway"] = "no"
        elif highway in HIGHWAYS:
            tags["highway"] = highway
    return rows


def _plain_tags(table: AttributeTable, options: LayerOptions) -> RowTags:
    """Returns the tags of a layer without OSM tags, where a line is a two-way road unless a column says otherwise."""
    rows = _column_tags(table, options)
    is_stated, has_osm_keys = ["oneway" in tags for tags in rows], "highway" in table.columns
    for tags, feature in zip(rows, table.features, strict=True):
        cells = {name: cell for name, cell in feature.properties.items() if isinstance(cell, str)}
        if has_osm_keys and not cells.get("highway") and any(map(cells.get, _OTHER_LINES)):
            tags.setdefault("highway", "no")
        tags.setdefault("highway", highway_for_speed(float(tags.get("maxspeed", 0))))
        tags.setdefault("oneway", "yes" if cells.get("junction") in ("roundabout", "circular") else "no")
    for row in one_way_edges(table.features, [tags["oneway"] == "no" for tags in rows], is_stated):
        rows[row]["oneway"] = "yes"
    return rows


def _osm_tags(table: AttributeTable, osm_tags: RowTags, options: LayerOptions) -> RowTags:
    """Returns the tags of a layer with OSM tags, which keep their own meaning.

    Columns of other names overrule them, and so do those that options name.
    """
    named = [name for name in (options.oneway_column, options.speed_column, options.class_column) if name]
    named += ["maxspeed"] * bool(options.speed_unit)
    features = []
    for feature, tags in zip(table.features, osm_tags, strict=True):
        cells: dict[str, Any] = {name: tags[name.lower()] for name in named if name.lower() in tags}
        for name, cell in feature.properties.items():
            if name.lower() not in ("highway", "oneway", "maxspeed"):
                cells[name] = cell
        features.append(feature._replace(properties=cells))
    return [tags | more for tags, more in zip(osm_tags, _column_tags(AttributeTable(features), options), strict=True)]
