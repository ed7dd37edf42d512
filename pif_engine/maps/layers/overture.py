"""Reads the segments of Overture's transportation theme."""

import json
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from pif_engine.errors import PifError
from pif_engine.maps.layers.layer_columns import AttributeTable
from pif_engine.maps.layers.line_joins import SNAP_M, join_vertices
from pif_engine.maps.layers.overture_rules import SCOPED_COLUMNS, Properties, Rule, binds, headings, tags_at
from pif_engine.maps.layers.overture_shapes import Cut, Shape, connector_place
from pif_engine.maps.source.polylines import Polyline, feature_polyline, in_lon_lat, plain_text, source_points
from pif_engine.maps.source.profiles import Profile
from pif_engine.maps.source.source_map import LineCollector, Restriction, SourceMap, Traits
from pif_engine.maps.source.tags import HIGHWAYS, road_traits
from pif_engine.network.indexing import changes

_LIST_COLUMNS = (*SCOPED_COLUMNS, "connectors", "prohibited_transitions")
_SHAPEFILE_NAME_LENGTH = 10
_NO_LINE = -1


@dataclass
class _Segment:
    row: int
    name: str
    properties: Properties
    shape: Shape
    # Each stretch's traits hold from its fraction of the segment until the next one.
    stretches: list[tuple[float, Traits | None]]
    connectors: list[tuple[str, float]]
    cuts: list[Cut] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # These are the numbers of the lines from each cut to the next.

    def lines_at(self, connector: str, side: int) -> list[int]:
        """Returns the lines that end at the connector if `side` is 1, and those that start there if it is 0."""
        return [line for line, cut in zip(self.lines, self.cuts[side:], strict=False) if cut.joint == connector]


def is_overture(table: AttributeTable) -> bool:
    """Whether a layer holds Overture segments.

    Users select some of the columns, and other layers have columns of the same names, so the values decide.
    """
    if any("access_type" in cell for cell in _cells(table, "access_restrictions")):
        return True
    subtypes, classes = set(_cells(table, "subtype")) - {""}, set(_cells(table, "class")) - {""}
    if subtypes and subtypes <= {"road", "rail", "water"}:
        if any(cell.startswith("{") for cell in _cells(table, "road")):
            raise PifError("it keeps its rules in the column road, as Overture did until mid-2024; get a later release")
        return "road" not in subtypes or not classes.isdisjoint({*HIGHWAYS, "unknown", "footway"})
    return any(_column(table, name) for name in _LIST_COLUMNS) and not classes.isdisjoint(HIGHWAYS)


def read_segments(
    table: AttributeTable, crs: str | None, ids: list[str], column_tags: list[dict[str, str]], profile: Profile
) -> SourceMap:
    """Reads the segments.

    `column_tags` come from columns that the user added, and overrule each segment's own rules.
    """
    segments = list(_segments(table, crs, column_tags, profile))
    _cut(segments)
    polylines: list[Polyline] = []
    for segment in segments:
        _add_polylines(segment, ids[segment.row], polylines)
    points = source_points(polylines, None)
    is_first = changes(points["line"])
    end_rows = np.column_stack([np.flatnonzero(is_first), np.flatnonzero(np.roll(is_first, -1))]).ravel().tolist()
    joints = [joint for polyline in polylines for joint in polyline.ends]
    rows = dict(zip(joints, end_rows, strict=True))
    if all(_has_end_connectors(segment) for segment in segments):
        points["vertex"][end_rows] = [rows[joint] for joint in joints]
    elif polylines:
        join_vertices(points)
    vertices = {joint: int(points["vertex"][row]) for joint, row in rows.items()}
    own_ids = table.cells("id" if "id" in table.columns else "")
    by_id = {own_ids[segment.row]: segment for segment in segments}
    restrictions: list[Restriction] = []
    for segment in segments:
        with _reading(segment.row):
            for rule in segment.properties["prohibited_transitions"]:
                if binds(rule, profile):
                    restrictions += _restrictions(segment, rule, by_id, vertices)
    return SourceMap(
        LineCollector(each.line for each in polylines).table(), points, restrictions, restrictions_name_lines=True
    )


@contextmanager
def _reading(row: int) -> Iterator[None]:
    try:
        yield
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise PifError(f"feature {row + 1} is not a valid Overture segment ({cause[:200]})") from error


def _column(table: AttributeTable, name: str) -> str | None:
    return next((each for each in (name, name[:_SHAPEFILE_NAME_LENGTH]) if each in table.columns), None)


def _cells(table: AttributeTable, name: str) -> list[str]:
    return table.cells(column) if (column := _column(table, name)) else []


def _nested(cell: Any, column: str) -> Any:
    """Returns a nested value. Formats that have none hold it as JSON text."""
    if isinstance(cell, list | dict):
        return cell
    try:
        return json.loads(plain_text(cell) or "null")
    except ValueError:
        raise ValueError(f"{column} is not whole JSON; GeoParquet and GeoJSON keep it whole") from None


def _segments(
    table: AttributeTable, crs: str | None, column_tags: list[dict[str, str]], profile: Profile
) -> Iterator[_Segment]:
    list_columns = {name: _column(table, name) or name for name in _LIST_COLUMNS}
    parts = iter(in_lon_lat([part for feature in table.features for part in feature.parts], crs))
    seen: set[Hashable] = set()
    for row, feature in enumerate(table.features):
        cells, places = feature.properties, [next(parts) for _ in feature.parts]
        key = plain_text(cells.get("id", feature.id)), tuple(places)
        if not places or key in seen:  # Downloads of neighbouring areas both hold the segments on their border.
            continue
        seen.add(key)
        with _reading(row):
            properties = {name: _nested(cells.get(column), column) or [] for name, column in list_columns.items()}
            properties |= {name: plain_text(cells.get(name)) for name in ("subtype", "class", "subclass")}
            stretches = _stretches(properties, column_tags[row], profile)
            if not any(traits for _, traits in stretches):
                continue
            # Older releases list only the ids, which leaves the joining to the coordinates.
            stated = [each for each in properties["connectors"] if not isinstance(each, str)]
            connectors = [(str(each["connector_id"]), _fraction(each["at"])) for each in stated]
            if len(places) > 1 and (connectors or len(stretches) > 1):
                raise ValueError("its line has several parts, so places along it cannot be found")
            name = _name(cells)
        yield from (_Segment(row, name, properties, Shape(part), stretches, connectors) for part in places)


def _name(cells: Properties) -> str:
    names = cells.get("names")
    if isinstance(names, str) and names.startswith("{") and names.endswith("}"):
        names = _nested(names, "names")
    primary = names.get("primary") if isinstance(names, dict) else None
    return plain_text(primary or cells.get("names.primary") or cells.get("name"))


def _fraction(value: Any) -> float:
    if not 0 <= float(value) <= 1 + 1e-6:
        raise ValueError(f"the place {value} along it is not between 0 and 1")
    return min(float(value), 1.0)


def _stretches(properties: Properties, more: dict[str, str], profile: Profile) -> list[tuple[float, Traits | None]]:
    bounds = {_fraction(at) for name in SCOPED_COLUMNS for rule in properties[name] for at in rule.get("between") or ()}
    stretches: list[tuple[float, Traits | None]] = []
    for low, high in pairwise(sorted(bounds | {0.0, 1.0})):
        tags = tags_at(properties, (low + high) / 2, profile)
        if "maxspeed" in more:
            tags = {key: value for key, value in tags.items() if not key.startswith("maxspeed")}
        traits = road_traits(tags | more, profile) if tags else None
        if not stretches or traits != stretches[-1][1]:
            stretches.append((low, traits))
    return stretches


def _has_end_connectors(segment: _Segment) -> bool:
    along_m = [at * segment.shape.length_m for _, at in segment.connectors]
    return bool(along_m) and min(along_m) <= SNAP_M and max(along_m) >= segment.shape.length_m - SNAP_M


def _cut(segments: list[_Segment]) -> None:
    """Cuts the segments at their connectors. One that no other road uses, such as one with a footway, cuts nothing."""
    uses = defaultdict(list)
    for segment in segments:
        for connector, at in segment.connectors:
            uses[connector].append((segment.shape, at))
    places = {connector: connector_place(each) for connector, each in uses.items() if len(each) > 1}
    for number, segment in enumerate(segments):
        shape = segment.shape
        cuts = [shape.cut_near(places[each], at, each) for each, at in segment.connectors if each in places]
        lone = {at: each for each, at in segment.connectors if each not in places}
        for at in (0.0, 1.0, *(low for low, _ in segment.stretches[1:])):
            cut = shape.cut_at(at, lone.get(at, (number, at)))
            is_second_end = at == 1 and len(cuts) < 2
            if is_second_end or all(abs(cut.along_m - other.along_m) > SNAP_M for other in cuts):
                cuts.append(cut)
        segment.cuts = sorted(cuts, key=lambda cut: cut.along_m)


def _add_polylines(segment: _Segment, link_id: str, polylines: list[Polyline]) -> None:
    for start, end in pairwise(segment.cuts):
        middle_m = (start.along_m + end.along_m) / 2
        traits = [traits for low, traits in segment.stretches if low * segment.shape.length_m <= middle_m][-1]
        segment.lines.append(len(polylines) if traits else _NO_LINE)
        if traits:
            polyline = feature_polyline(segment.row, link_id, traits, segment.name, segment.shape.between(start, end))
            ends = (start.joint, end.joint) if traits.forward else (end.joint, start.joint)
            polylines.append(polyline._replace(ends=ends))


def _restrictions(
    segment: _Segment, rule: Rule, by_id: dict[str, _Segment], vertices: dict[Hashable, int]
) -> list[Restriction]:
    """Returns the restrictions of a rule.

    One that names a missing road leads nowhere, so that it is counted as ignored.
    """
    connectors = [str(entry["connector_id"]) for entry in rule["sequence"]]
    *passed, last = (by_id.get(str(entry["segment_id"])) for entry in rule["sequence"])
    sides = sorted(int(heading == "forward") for heading in headings(rule))
    from_lines = [line for side in sides for line in segment.lines_at(connectors[0], side)]
    to_lines = last.lines_at(connectors[-1], {"forward": 0, "backward": 1}[rule["final_heading"]]) if last else []
    via_lines: list[int] = []
    for via, ends in zip(passed, pairwise(connectors), strict=True):
        cuts = [number for number, cut in enumerate(via.cuts) if cut.joint in ends] if via else []
        via_lines += via.lines[cuts[0] : cuts[-1]] if via and len(cuts) > 1 else [_NO_LINE]
    vertex = None if passed else vertices.get(connectors[0], -1)
    return [
        Restriction("no_turn", line, vertex, tuple(via_lines), tuple(to_lines)) for line in from_lines or [_NO_LINE]
    ]
