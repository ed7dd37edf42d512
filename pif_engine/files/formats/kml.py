"""KML: tracks, placemarks with a point and a time, or lines."""

from collections.abc import Iterator

from pif_engine.errors import BadRow, PifError
from pif_engine.files.blocks import MAX_COLUMNS, Block, Record, blocks_of_records
from pif_engine.files.columns.layout import Chosen, Origin, is_untimed
from pif_engine.files.columns.names import meanings
from pif_engine.files.formats.xml_points import best_points
from pif_engine.io.text import Text
from pif_engine.io.xml_elements import Element

KML = Origin("KML", "m/s")
_MAX_CELL_CHARACTERS = 300
_MAX_TRACK_VALUES = 5_000_000  # A track lists all its times before its positions, so it is held whole.
_Points = Iterator[tuple[str, Record | BadRow]]


def kml_blocks(text: Text, default_id: str, chosen: Chosen) -> Iterator[Block | BadRow]:
    kinds = (
        ("track", "line", "timed point", "point") if is_untimed(chosen) else ("track", "timed point", "line", "point")
    )
    return blocks_of_records(best_points(text, lambda: _Reader(default_id).read, kinds), chosen, origin=KML)


class _Reader:
    def __init__(self, default_id: str) -> None:
        self._default_id = default_id
        self._folders: dict[int, str] = {}  # These are the names of the open folders, by depth.
        self._track_count = 0
        self._start_placemark()

    def _start_placemark(self) -> None:
        self._name, self._data, self._point = "", dict[str, str](), dict[str, str]()
        self._track_id: str | None = None
        self._start_track()

    def _start_track(self) -> None:
        self._lines, self._arrays, self._value_count = list[int](), dict[str, list[str]](), 0

    def read(self, element: Element) -> _Points:
        tag, parent, text = element.tag, "".join(element.parents[-1:]), element.text[:_MAX_CELL_CHARACTERS]
        if parent == "track" and tag in ("when", "coord"):
            self._add_to_track(tag, text)
            self._lines += [element.line] * (tag == "coord")
        elif parent == "simplearraydata":
            self._add_to_track(element.name, text)
        elif tag == "track":
            yield from self._track(element.line)
        elif (tag, parent) == ("name", "folder"):
            self._folders[len(element.parents)] = text
        elif tag == "folder":
            self._folders.pop(len(element.parents) + 1, None)
        elif "placemark" in element.parents:
            yield from self._within_placemark(element, parent, text)
        elif tag == "placemark":
            if "coordinates" in self._point:
                yield self._as_point(element.line)
            self._start_placemark()

    def _within_placemark(self, element: Element, parent: str, text: str) -> _Points:
        place = element.tag, parent
        if place == ("name", "placemark"):
            self._name = text
        elif place in (("when", "timestamp"), ("begin", "timespan")) and element.parents[-2] == "placemark":
            self._point["time"] = text
        elif place == ("coordinates", "point"):
            self._point["coordinates"] = text
        elif (place == ("value", "data") or element.tag == "simpledata") and len(self._data) < MAX_COLUMNS:
            self._data[element.name] = text
        elif place == ("coordinates", "linestring"):
            shared = self._of_track()
            for point in element.text.replace(", ", ",").split():
                yield "line", (element.line, shared | _lon_lat(point))

    def _add_to_track(self, name: str, text: str) -> None:
        self._arrays.setdefault(name, []).append(text)
        self._value_count += 1 + len(text) // 50
        if self._value_count > _MAX_TRACK_VALUES:
            raise PifError(f"a track has more values than the limit of {_MAX_TRACK_VALUES:,}")

    def _track(self, line: int) -> _Points:
        times, points = self._arrays.pop("when", []), self._arrays.pop("coord", [])
        if times and len(times) != len(points):
            yield "track", BadRow(line, f"the track has {len(times):,} times for {len(points):,} positions")
        else:
            arrays = {name: values for name, values in self._arrays.items() if len(values) == len(points)}
            shared, arrays = self._of_track(), arrays | ({"time": times} if times else {})
            for index, point in enumerate(points):
                fields = shared | {name: values[index] for name, values in arrays.items()}
                yield "track", (self._lines[index], fields | _lon_lat(point))
        self._start_track()

    def _of_track(self) -> dict[str, str]:
        """Returns the fixes of a track. All parts of a placemark are one vehicle."""
        if self._track_id is None:
            self._track_count += 1
            self._track_id = self._default_id + (f"#{self._track_count}" if self._track_count > 1 else "")
        return {"vehicle_id": self._name or self._track_id}

    def _as_point(self, line: int) -> tuple[str, Record]:
        """Returns a point's fields. Its name may be its vehicle's or its own, so the folder's name is offered too."""
        folder = next(reversed(self._folders.values()), "")
        fields = {"name": self._name or folder or self._default_id, "folder": folder or self._default_id}
        for name, value in self._data.items():
            own_fields = {"lat", "lon", "time", "date"} if "time" in self._point else {"lat", "lon"}
            if own_fields.isdisjoint(meanings(name)):
                fields[name] = value
        fields |= _lon_lat(self._point.pop("coordinates")) | self._point
        is_timed = any("time" in meanings(name) for name in fields)
        return "timed point" if is_timed else "point", (line, fields)


def _lon_lat(text: str) -> dict[str, str]:
    lon, lat, *_ = [*text.replace(",", " ").split(), "", ""]
    return {"lon": lon, "lat": lat}
