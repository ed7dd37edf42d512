"""Which column holds which field of a fix."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

from pif_engine.errors import NotFixes, PifError
from pif_engine.files.columns.names import meanings, stated_unit, stated_zone
from pif_engine.files.columns.spellings import ROW_LABEL, SPELLINGS, VAGUE, VEHICLE
from pif_engine.fixes.positions import LAT_LON, LON_LAT
from pif_engine.fixes.values import OPTIONAL_RANGES, shown
from pif_engine.fixes.words import plain

Chosen = Mapping[str, str | int]
"""The columns that the user has named or numbered."""

KEPT = "kept:"
"""This goes before the name of one of the user's own fields. Such a column may be absent, or serve a fix as well."""
_KEPT_PATHS = (
    "",
    "value.",
    "properties.",
    "fields.",
    "value.fields.",
)  # Recordings, GeoJSON and our messages nest them.

TRACCAR = "Traccar"
# These names mean a hemisphere only if such a column follows each of the two coordinates.
_SIDE_NAMES = ("dir", "direction", "hem", "hemi", "hemisphere")
_SEARCH_ORDER = ("lat", "lon", "position", *(field for field in SPELLINGS if field not in ("lat", "lon", "position")))


class NoTimeColumn(NotFixes):
    """The header names the positions but no time. One of the `unused` columns may still hold times."""

    def __init__(self, message: str, unused: Sequence[str]) -> None:
        super().__init__(message)
        self.unused = unused


class Origin(NamedTuple):
    """An origin is a known format or vendor, which tells the unit of its speeds."""

    name: str
    speed_unit: str
    has_columns: bool = True  # A format without columns, such as GPX, gets its field names from our reader.


class Layout(NamedTuple):
    places: dict[str, int]
    names: dict[str, str]
    units: dict[str, str]  # These are the units that headers name, as in `Speed (km/h)`.
    rivals: dict[str, list[str]]  # For each field, the other columns whose names fit it, the likeliest first.
    origin: Origin | None = None
    unused: Sequence[str] = ()  # The names of the columns that were taken for no field.
    notes: Sequence[str] = ()

    def tier(self, field: str) -> int | None:
        meaning = meanings(self.names.get(field, "")).get(field)
        return meaning.tier if meaning else None

    @property
    def zone(self) -> str | None:
        return stated_zone(self.names.get("time", "")) or stated_zone(self.names.get("date", ""))

    @property
    def id_may_count_rows(self) -> bool:
        """A column called `id`, `name` or `OBJECTID` often labels the row, not the vehicle."""
        return self.tier("vehicle_id") in (VAGUE, ROW_LABEL)


def is_untimed(chosen: Chosen) -> bool:
    return chosen.get("time") == ""


def needed_fields(chosen: Chosen) -> tuple[str, ...]:
    position = [order for order in (LAT_LON, LON_LAT) if chosen.get(order)] or ["lat", "lon"]
    return (*([] if is_untimed(chosen) else ["time"]), *position)


def find_layout(names: Sequence[str], chosen: Chosen) -> Layout:
    """Returns the column of each field under this header. Raises NotFixes if a needed one is absent."""
    kept = {field: str(name) for field, name in chosen.items() if field.startswith(KEPT)}
    chosen = {field: name for field, name in chosen.items() if field not in kept}
    places = {field: _chosen_place(names, field, name) for field, name in chosen.items() if name != ""}
    settled, order = set(chosen), next((order for order in (LAT_LON, LON_LAT) if order in places), None)
    if order:
        places["position"] = places.pop(order)
    if "position" in places:
        settled |= {"position", "lat", "lon"}
    rivals, ties, notes = {}, [], []
    for field in _SEARCH_ORDER:
        if field in settled or (field == "position" and {"lat", "lon"} <= places.keys()):
            continue
        if ranked := _candidates(field, names, places):
            places[field] = ranked[0][1]
        if len(ranked) > 1:
            rivals[field] = [names[place] for _, place in ranked[1:]]
        if len(ranked) > 1 and ranked[0][0] == ranked[1][0] and field not in ("north_south", "east_west", "date"):
            tie = f"the columns {shown(names[places[field]])} and {shown(rivals[field][0])} could both be {field}"
            if field in OPTIONAL_RANGES:
                notes.append(f"{tie}, so both were left out; choose one with --columns, by name or by number")
                del places[field]
            else:
                ties.append(tie)
    for field in ("lat", "lon", "north_south", "east_west") if "position" in places else ():
        places.pop(field, None)
    if "lat" in places and "lon" in places and settled.isdisjoint(("north_south", "east_west")):
        after = {"north_south": places["lat"] + 1, "east_west": places["lon"] + 1}
        if all(place < len(names) and plain(names[place]).rstrip("12") in _SIDE_NAMES for place in after.values()):
            places |= after
    if is_untimed(chosen):
        places.pop("date", None)
    elif "time" not in places and "date" in places:
        places["time"] = places.pop("date")
    used = set(places.values())
    unused = [name for place, name in enumerate(names) if name and place not in used]
    _check_complete(names, places, chosen, unused)
    if ties:
        raise PifError(f"{ties[0]}; choose one with --columns, by name or by number")
    origin = _vendor(names)
    if origin and origin.name == TRACCAR and "valid" in (leaves := list(map(_leaf, names))):
        places["valid"] = leaves.index("valid")
    taken = {field: names[place] for field, place in places.items()}
    units = {field: unit for field, name in taken.items() if (unit := stated_unit(field, name))}
    for field, name in kept.items():
        if (place := _named_place(names, [path + name for path in _KEPT_PATHS])) is not None:
            places[field], taken[field] = place, names[place]
    return Layout(places, taken, units | ({"position": order} if order else {}), rivals, origin, unused, notes)


def _candidates(field: str, names: Sequence[str], places: dict[str, int]) -> list[tuple[tuple, int]]:
    """Returns the unused columns that may hold the field, the best first, each after its sort key."""
    anchor = places.get("lat", places.get("position"))
    home = [] if anchor is None else names[anchor].split(".")[:-1]
    date_zones = [stated_zone(name) for name in names if "date" in meanings(name)] if field == "time" else []
    ranked: list[tuple[tuple, int]] = []
    for place, name in enumerate(names):
        if place in places.values() or not (meaning := meanings(name).get(field)):
            continue
        # In nested JSON, `gps.time` beside `gps.lat` is likelier than the envelope's own `timestamp`.
        path = name.split(".")[:-1]
        steps_away = sum(own != other for own, other in zip_longest(path, home))
        unit = stated_unit(field, name) or ""
        key: tuple
        if field == "vehicle_id":
            key = meaning.tier, path != home, meaning.rank, steps_away
        elif field == "time":
            zone = stated_zone(name)
            is_placed = zone is not None and (not date_zones or zone in date_zones)
            key = path != home, meaning.tier, not is_placed, meaning.rank, zone or "", unit, steps_away, _leaf(name)
        elif field == "date":
            time_name = names[places["time"]] if "time" in places else ""
            is_partner = plain(name).replace("date", "time").replace("fecha", "hora") == plain(time_name)
            key = not is_partner, stated_zone(name) != stated_zone(time_name), steps_away, meaning
        else:
            key = anchor is not None and path != home, meaning, unit, _leaf(name)
        ranked.append((key, place))
    return sorted(ranked)


def _check_complete(names: Sequence[str], places: dict[str, int], chosen: Chosen, unused: list[str]) -> None:
    needed = ([] if is_untimed(chosen) else ["time"]) + ([] if "position" in places else ["lat", "lon"])
    if missing := [field for field in needed if field not in places]:
        advice = ", or give time= if there is none" if missing == ["time"] else ""
        if missing == ["lat", "lon"]:
            advice = f", or {LAT_LON}=NAME if one column holds both"
        message = (
            f"no {' or '.join(missing)} column among {_listed(names)}; name it with --columns {missing[0]}=NAME{advice}"
        )
        raise NoTimeColumn(message, unused) if missing == ["time"] else NotFixes(message)


def _vendor(names: Sequence[str]) -> Origin | None:
    """Recognises the vendors whose exports call a speed just `speed`, though it is not in m/s."""
    leaves, wholes = set(map(_leaf, names)), set(map(plain, names))
    if {"fixtime", "deviceid"} <= leaves and leaves & {"servertime", "devicetime", "protocol"}:
        return Origin(TRACCAR, "knots")
    if {"dateTime", "device.id", "latitude", "id"} <= set(names) and not wholes & {"heading", "bearing", "course"}:
        return Origin("Geotab", "km/h")
    return None


def names_a_vehicle(layout: Layout) -> bool:
    return layout.tier("vehicle_id") in (VEHICLE, VAGUE)


def _named_place(names: Sequence[str], wanted: Sequence[str]) -> int | None:
    for spell in (str, lambda text: str(text).strip().casefold()):
        spelled = list(map(spell, names))
        for name in map(spell, wanted):
            if name in spelled:
                return spelled.index(name)
    return None


def _chosen_place(names: Sequence[str], field: str, name: str | int) -> int:
    if isinstance(name, str) and (place := _named_place(names, [name])) is not None:
        return place
    if str(name).isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    raise NotFixes(f"no column {shown(name)} for {field} among {_listed(names)}")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:12])) + (", ..." if len(names) > 12 else "")


def _leaf(name: str) -> str:
    return plain(name.rpartition(".")[2][:100])
