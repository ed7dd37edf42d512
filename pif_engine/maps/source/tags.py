"""What OSM tags mean for each profile. `car` also stands for vans and taxis, so it admits what any fleet may use."""

import re
from collections.abc import Mapping
from functools import lru_cache

from pif_engine.maps.source import source_map as source
from pif_engine.maps.source.profiles import Profile
from pif_engine.maps.source.source_map import Traits, Travel
from pif_engine.network.arrays import ROAD_CLASSES

Tags = Mapping[str, str]

_HIGHWAY_FROM_KMH = ((95, "motorway"), (75, "trunk"), (58, "primary"), (45, "secondary"))
KMH_PER_UNIT = {"km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852, "m/s": 3.6}

_CLASS_AND_USUAL_KMH = {
    "motorway": ("motorway", 110),
    "motorway_link": ("motorway", 60),
    "trunk": ("trunk", 80),
    "trunk_link": ("trunk", 50),
    "primary": ("primary", 60),
    "primary_link": ("primary", 45),
    "secondary": ("secondary", 50),
    "secondary_link": ("secondary", 40),
    "tertiary": ("tertiary", 45),
    "tertiary_link": ("tertiary", 35),
    "unclassified": ("residential", 40),
    "road": ("residential", 35),
    "residential": ("residential", 35),
    "living_street": ("residential", 15),
    "busway": ("residential", 40),
    "service": ("service", 20),
    "track": ("service", 20),
    "pedestrian": ("service", 10),
}
HIGHWAYS = frozenset(_CLASS_AND_USUAL_KMH)
BARRIERS = frozenset(
    {"bollard", "block", "jersey_barrier", "planter", "cycle_barrier", "motorcycle_barrier", "bus_trap", "debris"}
    | {"kissing_gate", "stile", "turnstile", "log", "fence", "wall"}
)
"""No motor vehicle passes these. Gates, lift gates and chains are left out, because they open."""
_FERRY_CLASS_AND_KMH = ("service", 20)

_CLOSED_UNLESS_TAGGED = {"track", "pedestrian"}
_LIMITED_SERVICES = {"parking_aisle", "driveway", "drive-through", "drive_through", "parking"}
_CAR_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")  # The most specific comes first.
_BUS_KEYS = ("bus", "psv", *_CAR_KEYS[1:])
_FLEET_KEYS = ("taxi", "bus", "psv", "goods", "hgv")
_OPEN, _LIMITED, _CLOSED = range(3)
_ACCESS = {
    **dict.fromkeys(("yes", "permissive", "designated", "official", "public"), _OPEN),
    **dict.fromkeys(("destination", "delivery", "customers", "permit", "license", "residents"), _LIMITED),
    **dict.fromkeys(("psv", "bus", "taxi", "discouraged"), _LIMITED),
    **dict.fromkeys(("no", "private", "agricultural", "forestry", "emergency", "military"), _CLOSED),
}
_ZONE_KMH = {"urban": 50, "rural": 90, "trunk": 100, "motorway": 120, "living_street": 15, "walk": 7, "none": 130}
_SPEED = re.compile(r"(?:[a-z-]+:zone:?)?(\d+(?:[.,]\d+)?)\s*([a-z/]*)")
_KEY_STEMS = {"highway", "area", "service", "junction", "oneway", "maxspeed", "lanes", "busway", "route"}.union(
    _CAR_KEYS, _FLEET_KEYS
)


def highway_for_speed(kmh: float) -> str:
    """Returns the likely kind of a road of which only the speed limit is known."""
    return next((name for least_kmh, name in _HIGHWAY_FROM_KMH if kmh >= least_kmh), "road")


def road_traits(tags: Tags, profile: Profile = "car") -> Traits | None:
    """Returns what a way is like for a profile, or None if it cannot be driven in either direction."""
    return _road_traits(tuple(tag for tag in tags.items() if tag[0].partition(":")[0] in _KEY_STEMS), profile)


def closed_road_traits(tags: Tags) -> Traits | None:
    """Returns what a way that is closed to a profile is like for a vehicle that uses it anyway."""
    return road_traits(tags, "any") or road_traits({**tags, "motorcar": "yes"} if "highway" in tags else tags, "any")


def parse_speed_mps(text: str, default_unit: str = "km/h") -> float | None:
    """Reads `50`, `30 mph`, `DE:zone30` or `FR:urban`, and takes the highest of a list such as `50;70`."""
    speeds_kmh: list[float] = []
    for part in re.split("[;|]", text.lower()):
        part = part.strip()
        if number := _SPEED.fullmatch(part):
            speeds_kmh.append(float(number[1].replace(",", ".")) * KMH_PER_UNIT.get(number[2] or default_unit, 0))
        else:
            speeds_kmh.append(_ZONE_KMH.get(part.rpartition(":")[2], 0))
    highest_kmh = max((speed for speed in speeds_kmh if speed <= 300), default=0)
    return highest_kmh / 3.6 if highest_kmh >= 1 else None


def is_tunnel(tags: Tags) -> bool:
    """Whether a way runs under the ground. A passage through a building is too short to hide the satellites."""
    return tags.get("tunnel", "no") not in ("no", "building_passage", "culvert")


def node_controls(tags: Tags, profile: Profile = "car") -> int:
    """Returns the bits that mark a node as a barrier, a signal or a stop sign."""
    if tags.get("barrier") in BARRIERS and not _may_pass_barrier(tags, profile):
        return source.BARRIER
    if tags.get("highway") == "traffic_signals" or tags.get("crossing") == "traffic_signals":
        facing = tags.get("traffic_signals:direction") or tags.get("direction", "")
        both = source.SIGNAL_FORWARD | source.SIGNAL_BACKWARD
        return {"forward": source.SIGNAL_FORWARD, "backward": source.SIGNAL_BACKWARD}.get(facing, both)
    if tags.get("highway") == "stop":
        facing = tags.get("stop:direction") or tags.get("direction", "")
        both = source.STOP_FORWARD | source.STOP_BACKWARD
        unstated = source.STOP_MINOR if tags.get("stop") == "minor" else source.STOP_UNDIRECTED
        return {"forward": source.STOP_FORWARD, "backward": source.STOP_BACKWARD, "both": both}.get(facing, unstated)
    return 0


def restriction_rule(tags: Tags, profile: Profile = "car") -> str | None:
    """Returns the rule that binds the profile's vehicles at all hours, if there is one."""
    own_keys = _BUS_KEYS if profile == "bus" else _CAR_KEYS
    if set(_values(tags.get("except", ""))).intersection(own_keys + _FLEET_KEYS * (profile == "any")):
        return None
    if tags.keys() & {"hour_on", "day_on", "time"}:
        return None
    if tags.get("restriction:conditional", "").startswith("none"):
        return None
    keys = [f"restriction:{key}" for key in own_keys[:-1]]
    if tags.get("type") in ("restriction", *keys):
        for key in (*keys, "restriction"):
            if rule := tags.get(key):
                return rule if rule.startswith(("no_", "only_")) and not rule.endswith("_on_red") else None
    return None


def _may_pass_barrier(tags: Tags, profile: Profile) -> bool:
    """Whether a barrier opens. A plain `access` tag does not say so, since it speaks of walkers and cyclists too."""
    if tags.get("bollard") == "rising" or (tags["barrier"] == "bus_trap" and profile != "car"):
        return True
    keys = _BUS_KEYS[:-1] if profile == "bus" else (*_CAR_KEYS[:-1], *_FLEET_KEYS)
    return any(_stated_access(tags, (key,), "forward") in (_OPEN, _LIMITED) for key in keys)


@lru_cache(maxsize=1 << 14)
def _road_traits(pairs: tuple[tuple[str, str], ...], profile: Profile) -> Traits | None:
    tags = dict(pairs)
    highway = tags.get("highway", "")
    is_ferry = profile == "any" and highway not in HIGHWAYS and tags.get("route") == "ferry"
    if not (highway in HIGHWAYS or is_ferry) or tags.get("area") == "yes":
        return None
    class_name, usual_kmh = _FERRY_CLASS_AND_KMH if is_ferry else _CLASS_AND_USUAL_KMH[highway]
    is_roundabout = tags.get("junction") in ("roundabout", "circular")
    only_direction = _only_direction(tags, profile, is_implied=is_roundabout or highway == "motorway")
    travels: list[Travel | None] = []
    for direction in ("forward", "backward"):
        access = _ferry_access(tags, direction) if is_ferry else _ACCESS_BY_PROFILE[profile](tags, direction)
        if only_direction not in (None, direction):
            access = max(access, _contraflow_access(tags, profile, direction))
        posted_mps = parse_speed_mps(tags.get(f"maxspeed:{direction}") or tags.get("maxspeed", ""))
        travel = Travel(posted_mps or usual_kmh / 3.6, _lanes(tags, direction, only_direction), access == _LIMITED)
        travels.append(None if access == _CLOSED else travel)
    if not any(travels):
        return None
    return Traits(ROAD_CLASSES.index(class_name), highway.endswith("_link"), is_roundabout, travels[0], travels[1])


def _only_direction(tags: Tags, profile: Profile, is_implied: bool) -> str | None:
    for key in (*(f"oneway:{each}" for each in (_BUS_KEYS if profile == "bus" else _CAR_KEYS)[:-1]), "oneway"):
        value = tags.get(key)
        if value in ("yes", "true", "1"):
            return "forward"
        if value in ("-1", "reverse"):
            return "backward"
        if value in ("no", "false", "0", "reversible", "alternating"):
            return None
    return "forward" if is_implied else None


def _contraflow_access(tags: Tags, profile: Profile, direction: str) -> int:
    """Returns the profile's access to the direction that a one-way road forbids."""
    has_bus_lane = any(tags.get(key) == "opposite_lane" for key in ("busway", "busway:left", "busway:right"))
    if profile == "bus":
        has_bus_lane |= any(_lane_count(tags.get(f"lanes:{key}:{direction}", "")) for key in _BUS_KEYS[:2])
        return _OPEN if has_bus_lane else _CLOSED
    return _LIMITED if has_bus_lane or any(tags.get(f"oneway:{key}") == "no" for key in _FLEET_KEYS) else _CLOSED


def _car_access(tags: Tags, direction: str) -> int:
    highway, service = tags["highway"], tags.get("service")
    is_closed_by_default = highway in _CLOSED_UNLESS_TAGGED or service == "emergency_access"
    # On a pedestrian street or a track, access=yes does not speak of cars.
    access = _stated_access(tags, _CAR_KEYS[:-1] if is_closed_by_default else _CAR_KEYS, direction)
    if access is None:
        access = _CLOSED if is_closed_by_default else _OPEN
    if access == _CLOSED:
        admits_a_fleet = any(_stated_access(tags, (key,), direction) in (_OPEN, _LIMITED) for key in _FLEET_KEYS)
        return _LIMITED if admits_a_fleet else _CLOSED
    return _LIMITED if is_closed_by_default or highway == "busway" or service in _LIMITED_SERVICES else access


def _bus_access(tags: Tags, direction: str) -> int:
    """Returns a bus's access.

    A road that is meant for buses is an ordinary road to one, and `psv=no` closes a road that cars may use.
    """
    access = _stated_access(tags, _BUS_KEYS[:2], direction)
    if access is not None:
        return access
    if tags["highway"] == "busway" or any({"psv", "bus"}.intersection(_values(tags.get(k, ""))) for k in _BUS_KEYS):
        return _OPEN
    of_other_vehicles = ("motorcar", *_FLEET_KEYS)
    return _car_access({key: tags[key] for key in tags if key.partition(":")[0] not in of_other_vehicles}, direction)


def _any_access(tags: Tags, direction: str) -> int:
    access = _car_access(tags, direction)
    return access if tags["highway"] == "pedestrian" else min(access, _LIMITED)


def _ferry_access(tags: Tags, direction: str) -> int:
    return _CLOSED if _stated_access(tags, _CAR_KEYS[:-1], direction) == _CLOSED else _LIMITED


_ACCESS_BY_PROFILE = {"car": _car_access, "bus": _bus_access, "any": _any_access}


def _stated_access(tags: Tags, keys: tuple[str, ...], direction: str) -> int | None:
    for key in keys:
        values = _values(tags.get(f"{key}:{direction}") or tags.get(key, ""))
        if levels := [_ACCESS[value] for value in values if value in _ACCESS]:
            return min(levels)
    return None


def _lanes(tags: Tags, direction: str, only_direction: str | None) -> int:
    opposite = "backward" if direction == "forward" else "forward"
    own, other, total = (_lane_count(tags.get(key, "")) for key in (f"lanes:{direction}", f"lanes:{opposite}", "lanes"))
    if not own and only_direction in (None, direction):
        own = total - other if other or only_direction else total // 2
    return max(own, 1)


def _lane_count(text: str) -> int:
    return max((int(value) for value in _values(text) if value.isdecimal() and len(value) <= 2), default=0)


def _values(text: str) -> list[str]:
    return [value.strip() for value in text.split(";")]
