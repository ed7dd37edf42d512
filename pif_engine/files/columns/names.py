"""What one column's name says: which field it may be, in which unit, and in which zone."""

import re
from functools import cache, lru_cache
from typing import NamedTuple

from pif_engine.errors import PifError
from pif_engine.files.columns.spellings import SPELLINGS
from pif_engine.fixes.positions import LAT_LON, LON_LAT
from pif_engine.fixes.times import zone_named
from pif_engine.fixes.units import UNITS_BY_WORD
from pif_engine.fixes.words import plain

_MAX_CHARACTERS, _MAX_END_CHARACTERS = 100, 22
_IDLE_ENDS = {  # These words may follow a column's name, and do not change how its cells are read.
    "time": "us ns local iso iso8601 epoch unix epochs",
    "date": "local",
    "lat": "deg degrees dd wgs84 decimal grad gps ns",
    "lon": "deg degrees dd wgs84 decimal grad gps ew",
    "position": "wkt wgs84 latlon latlng latlong lonlat lnglat longlat",
    "speed": "gps value",
}
_VAGUE_WHEN_NESTED = ("id", "name", "x", "y", "t", "folder")
_BRACKETED = re.compile(r"[(\[](.*?)[)\]]")
_UTC = re.compile(r"(?:UTC|GMT|ZULU)(?: ?([-+])(\d{1,2})(?::?(\d\d))?)?|[_ (]Z\)?$", re.IGNORECASE)
_PLACE = re.compile(r"\b[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+)+")
_ABBREVIATION = re.compile(
    r"[_ (\[]([ECMP][SD]?T|[CEW]ES?T|MES?Z|BST|IST|JST|MSK|HST|A[ECWK][SD]T|NZ[SD]T)[)\]]?$", re.IGNORECASE
)
_LOCAL = re.compile(r"^local|local$")
_SINCE_MIDNIGHT = re.compile(r"(sec|secs|seconds?)(since|after|past|from|of)(midnight|day)")


class Meaning(NamedTuple):
    tier: int
    rank: int


@cache
def _ranks() -> list[tuple[str, int, dict[str, int]]]:
    """Returns each field's tiers of names, with the rank of each name."""
    tiers = [(field, tier, text.split()) for field, texts in SPELLINGS.items() for tier, text in enumerate(texts)]
    return [
        (field, tier, dict(zip(words[::-1], range(len(words), 0, -1), strict=True))) for field, tier, words in tiers
    ]


def _known(word: str) -> dict[str, Meaning]:
    return {field: Meaning(tier, ranks[word]) for field, tier, ranks in reversed(_ranks()) if word in ranks}


@lru_cache(maxsize=4096)
def meanings(name: str) -> dict[str, Meaning]:
    """Returns the fields that a column of this name may hold."""
    if len(name) > _MAX_CHARACTERS:
        return {}
    found: dict[str, Meaning] = {}
    zoneless = _ABBREVIATION.sub("", _UTC.sub("", name))
    for text in dict.fromkeys(_texts(name)):
        for field, meaning in _readings(text):
            found.setdefault(field, meaning)
    for text in dict.fromkeys(_texts(zoneless)):
        for field, meaning in _readings(_LOCAL.sub("", text)):
            if field in ("time", "date"):
                found.setdefault(field, meaning)
    return found


def _texts(name: str) -> list[str]:
    """Returns the name and, if it is a dotted path, its last parts."""
    bare = _BRACKETED.sub("", name)
    steps = [plain(step) for step in bare.split(".")]
    # A name such as `Time (GPS)` keeps the word in its brackets.
    marked = [plain(name)] if "gps" in plain(name) and bare != name else []
    return [*marked, "".join(steps), "".join(steps[-2:]), "" if steps[-1] in _VAGUE_WHEN_NESTED else steps[-1]]


def _readings(text: str) -> list[tuple[str, Meaning]]:
    readings = list(_known(text).items())
    for cut in range(len(text) - 1, max(1, len(text) - _MAX_END_CHARACTERS), -1):
        end = text[cut:]
        for field, meaning in _known(text[:cut]).items():
            units = UNITS_BY_WORD.get(field, {})
            if end in units or end.removeprefix("in") in units or end in _IDLE_ENDS.get(field, "").split():
                readings.append((field, meaning))
    if UNITS_BY_WORD["speed"].get(text) in ("km/h", "mph") and len(text) > 2:
        readings.append(("speed", Meaning(1, 0)))
    return readings


@lru_cache(maxsize=4096)
def stated_unit(field: str, name: str) -> str | None:
    """Returns the unit in brackets or at the end of a name, as in `Speed (km/h)` and `v_mph`.

    For a position, it returns the order of the coordinates.
    """
    name = name[-_MAX_CHARACTERS:]
    if field == "position":
        lat, lon = plain(name).find("lat"), re.search("lon|lng", plain(name))
        return None if lat < 0 or not lon else LAT_LON if lat < lon.start() else LON_LAT
    units = UNITS_BY_WORD.get(field, {})
    if field == "time" and (_SINCE_MIDNIGHT.search(plain(name)) or plain(name) == "acttime"):
        return "s"
    name = _UTC.sub("", name)
    for bracketed in _BRACKETED.findall(name):
        if (unit := units.get(plain(bracketed).removeprefix("in"))) and ":" not in bracketed:
            return unit
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    word_starts = {len(plain(words[: mark.end()])) for mark in re.finditer(r"[\W_]+", words)} | {0}
    text, leaf = plain(name), plain(name.rpartition(".")[2])
    for cut in range(len(text)):
        head = text[len(text) - len(leaf) : cut]
        if text[cut:] in units and (cut in word_starts or (len(head) > 1 and field in _known(head))):
            return units[text[cut:]]
    return None


@lru_cache(maxsize=4096)
def stated_zone(name: str) -> str | None:
    """Returns the time zone that a name states, as in `time_utc`, `Time (GMT-7)` and `Time (Europe/Oslo)`."""
    if utc := _UTC.search(name):
        zone = f"{utc[1]}{int(utc[2]):02}:{utc[3] or '00'}" if utc[1] else "UTC"
    elif place := _PLACE.search(name):
        zone = place[0]
    else:
        return None
    try:
        zone_named(zone)
    except PifError:
        return None
    return zone


def zone_abbreviation(name: str) -> str | None:
    """Returns an abbreviation in the name, such as CET, which stands for several zones."""
    found = _ABBREVIATION.search(name)
    return found[1].upper() if found else None
