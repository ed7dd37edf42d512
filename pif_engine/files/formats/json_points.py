"""The fixes within a JSON value, each as flat fields: records, lists of them at any depth, and GeoJSON."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from pif_engine.errors import PifError
from pif_engine.files.columns.names import meanings
from pif_engine.fixes.words import plain
from pif_engine.io.json_documents import ARRAYS

Fields = dict[str, Any]

_LINE_TIMES = ("coordTimes", "coordinateProperties.times", "times", "timestamps", "time", "timestamp")
_OWNS = ""  # Under this key, the shared fields record whether their `id` and `name` stand for the vehicle.
_ARRAY_TYPES = frozenset(ARRAYS)
_MAX_DOTS = 4
_MAX_LISTS = 4  # Lists may be nested this deep, as in fleets of vehicles with trips of points.
_ENTRIES_TO_JUDGE = 200
_LISTS_OF_POINTS = """gps points gpspoints trackpoints locations positions fixes track trace history path samples pings
    breadcrumbs readings waypoints coordinates trips"""
_LISTS_OF_ANYTHING = "data result results items entity entities records rows features value values content list"


def items_of(document: Any) -> Iterable[tuple[Any, Fields]]:
    """Yields the entries of a document's outermost list, each with the fields around it.

    Bad rows are numbered by them.
    """
    return _entries(document, {}) or [(document, {})]


def points_of(item: Any, shared: Fields, is_timed: bool, depth: int = 0) -> Iterator[Fields | PifError]:
    try:
        if type(item) is dict and _ARRAY_TYPES.isdisjoint(map(type, (fields := flat(item)).values())):
            yield from _feature_points(item, is_timed) if item.get("type") == "Feature" else [_within(shared, fields)]
        elif entries := depth < _MAX_LISTS and _entries(item, shared):
            for entry, around in entries:
                yield from points_of(entry, around, is_timed, depth + 1)
        elif not isinstance(item, dict):
            raise PifError("it is not an object")
        elif item.get("type") == "Feature":
            yield from _feature_points(item, is_timed)
        else:
            yield from _rows(_within(shared, flat(item)))
    except PifError as error:
        yield error


def flat(fields: Fields, prefix: str = "", depth: int = 0) -> Fields:
    """Returns the fields of nested objects under dotted names. A GeoJSON point stays whole."""
    if not prefix and dict not in map(type, fields.values()):
        return fields
    result = {}
    for key, value in fields.items():
        if isinstance(value, dict) and depth < _MAX_DOTS and not (value.get("type") == "Point" and _is_position(key)):
            result.update(flat(value, f"{prefix}{key}.", depth + 1))
        else:
            result[prefix + key] = value
    return result


def _entries(value: Any, shared: Fields) -> Iterator[tuple[Any, Fields]] | None:
    """Returns the entries of an array, or of the lists of points in an object. Returns None for a single record."""
    if isinstance(value, ARRAYS):
        is_of_objects = any(isinstance(entry, (dict, *ARRAYS)) for entry in islice(value, _ENTRIES_TO_JUDGE))
        return ((entry, shared) for entry in value) if is_of_objects or not len(value) else None
    if not isinstance(value, dict) or value.get("type") == "Feature":
        return None
    if isinstance(value.get("features"), ARRAYS):
        return ((feature, {}) for feature in value["features"])
    fields = flat(value)
    arrays = {key: each for key, each in fields.items() if isinstance(each, ARRAYS)}
    if not arrays:
        return None
    lists = {key: each for key, each in arrays.items() if _holds_points(each, 0)}
    known = {key: each for key, each in lists.items() if _kind(key)}
    if not lists and not _has_position(fields):
        is_idle = any(not len(each) and _kind(key) for key, each in arrays.items())
        return iter(()) if is_idle else None  # A vehicle with an empty list has no fixes to lose.
    if not lists or (_has_position(fields) and not any(_kind(key) == "points" for key in lists)):
        return None
    own = {key: each for key, each in fields.items() if key not in arrays and not _is_of_a_fix(key)}
    if _are_under_names(lists):
        return chain.from_iterable(_entries(each, {}) or () for each in _named_objects(fields, lists))
    around = _within(shared, own)
    if known or len(lists) == 1:
        owned = ((each, around | {_OWNS: _owns(around, key, each)}) for key, each in (known or lists).items())
    else:  # The lists are named after their vehicles.
        owned = ((each, around | {"id": key.rpartition(".")[2], _OWNS: True}) for key, each in lists.items())
    return ((entry, fields) for each, fields in owned for entry in each)


def _are_under_names(lists: Fields) -> bool:
    """Whether vehicles are objects under their names, as in `vehicles.van7.points`."""
    paths = [key.split(".") for key in lists]
    if any(len(path) < 2 or path[-1] != paths[0][-1] for path in paths):
        return False
    return len(paths) > 1 or (len(paths[0]) > 2 and _is_of_vehicles(plain(paths[0][-3])))


def _named_objects(fields: Fields, lists: Fields) -> Iterable[Fields]:
    objects = {(path := key.rpartition(".")[0]): {"id": path.rpartition(".")[2]} for key in lists}
    for key, value in fields.items():
        path, _, name = key.rpartition(".")
        if path in objects:
            objects[path][name] = value
    return objects.values()


def _owns(around: Fields, list_name: str, entries: Any) -> bool:
    """Whether the `id` or `name` around a list is the vehicle's, while those in the list only label its points."""
    if _kind(list_name) == "other" or not ("id" in around or "name" in around):
        return False
    judged = [entry for entry in islice(entries, _ENTRIES_TO_JUDGE) if isinstance(entry, dict)]
    ids = [str(entry["id"]) for entry in judged if "id" in entry] or [
        str(each["name"]) for each in judged if "name" in each
    ]
    return len(set(ids)) == len(ids)


def _within(shared: Fields, own: Fields) -> Fields:
    """Returns a point's fields with those around it.

    Its own time replaces any time around it, whatever each is called.
    """
    if not shared:
        return own
    if shared.get(_OWNS):
        own = {key: value for key, value in own.items() if key not in ("id", "name")}
    is_timed = any("time" in meanings(key) for key in own)
    return {key: each for key, each in shared.items() if key and not (is_timed and _is_time(key))} | own


def _is_time(key: str) -> bool:
    return "time" in meanings(key) and "date" not in meanings(key)


def _kind(list_name: str) -> str | None:
    word = plain(list_name.rpartition(".")[2][:100])
    if word in _LISTS_OF_POINTS.split() or word.endswith(("points", "history", "locations", "positions")):
        return "points"
    return "other" if _is_of_vehicles(word) or word in _LISTS_OF_ANYTHING.split() else None


def _is_of_vehicles(word: str) -> bool:
    return word.endswith("s") and any("vehicle_id" in meanings(word[:cut]) for cut in (-1, -2))


def _holds_points(array: Any, depth: int) -> bool:
    for entry in islice(array, _ENTRIES_TO_JUDGE):
        if not isinstance(entry, dict):
            return False
        fields = flat(entry)
        inner = (each for each in fields.values() if isinstance(each, ARRAYS) and depth < _MAX_LISTS)
        if _has_position(fields) or any(_holds_points(each, depth + 1) for each in inner):
            return True
    return False


def _has_position(fields: Fields) -> bool:
    for key, value in fields.items():
        if "lat" in meanings(key):
            return True
        if _is_position(key) and (
            isinstance(value, dict)
            or (isinstance(value, str) and sum(map(str.isdigit, value[:100])) > 5)
            or (isinstance(value, list) and value and isinstance(value[0], float | int))
        ):
            return True
    return False


def _is_position(key: str) -> bool:
    return "position" in meanings(key)


def _is_of_a_fix(key: str) -> bool:
    """Whether a key names a field of a fix. A vehicle's last position, beside its list, is not that of each point."""
    return not meanings(key).keys().isdisjoint(("lat", "lon", "position"))


def _rows(fields: Fields) -> Iterator[Fields]:
    """Yields the record itself, or a fix for each place in parallel arrays such as `lat`, `lon` and `time`."""
    arrays = {key: value for key, value in fields.items() if isinstance(value, ARRAYS)}
    if not (lats := next((value for key, value in arrays.items() if "lat" in meanings(key)), None)):
        yield fields
        return
    arrays = {key: value for key, value in arrays.items() if len(value) == len(lats)}
    for values in zip(*arrays.values(), strict=True):
        yield fields | dict(zip(arrays, values, strict=True))


def _feature_points(feature: Fields, is_timed: bool) -> Iterator[Fields]:
    try:
        properties = flat(feature.get("properties") or {})
        kind, coordinates = feature["geometry"]["type"], feature["geometry"]["coordinates"]
        if kind == "Point":
            yield properties | {"lon": coordinates[0], "lat": coordinates[1]}
            return
        if kind not in ("LineString", "MultiLineString", "MultiPoint"):
            raise PifError("its geometry is neither a point nor a line")
        times: Any = next((properties[key] for key in _LINE_TIMES if isinstance(properties.get(key), ARRAYS)), [])
        parts, time_parts = (coordinates, times) if kind == "MultiLineString" else ([coordinates], [times])
        if is_timed and sum(map(len, time_parts)) != sum(map(len, parts)):
            raise PifError("a line needs a time for each point, in the property coordTimes or times")
        shared = {key: value for key, value in properties.items() if not isinstance(value, ARRAYS)}
        if is_timed:  # The points have their own times, so a time of the whole line is ignored.
            shared = {key: value for key, value in shared.items() if "time" not in meanings(key)}
        each_time = chain.from_iterable(time_parts)
        for point in chain.from_iterable(parts):
            yield shared | {"lon": point[0], "lat": point[1]} | ({"time": next(each_time)} if is_timed else {})
    except (AttributeError, LookupError, TypeError):
        raise PifError("its geometry or properties are missing or malformed") from None
