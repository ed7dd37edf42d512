"""Says in OSM's tags what an Overture segment's rules mean at one place, so that profiles read both alike."""

from collections.abc import Iterator
from typing import Any

from pif_engine.maps.source.profiles import Profile
from pif_engine.maps.source.tags import HIGHWAYS

Rule = dict[str, Any]
Properties = dict[str, Any]

SCOPED_COLUMNS = ("access_restrictions", "speed_limits", "subclass_rules", "road_flags")

_HEADINGS = {"forward", "backward"}
# These are subclasses in today's Overture, and were classes until mid-2024.
_SERVICES = ("parking_aisle", "driveway", "alley")
_WIDE_KEYS = ("access", "vehicle", "motor_vehicle")  # Each covers the next, and the last covers the other keys.
_KEYS_BY_MODE = {
    **{mode: mode for mode in ("vehicle", "motor_vehicle", "bus", "hgv")},
    "car": "motorcar",
    "truck": "goods",
}
_LIMITED_USERS = {"at_destination", "as_customer", "to_deliver", "as_permitted"}


def tags_at(properties: Properties, fraction: float, profile: Profile) -> dict[str, str]:
    """Returns the tags at a share of the segment's length. A segment that is not a road has no tags."""
    rules = {name: [rule for rule in properties[name] if _covers(rule, fraction)] for name in SCOPED_COLUMNS}
    flags = {flag for rule in rules["road_flags"] for flag in rule.get("values") or ()}
    subtype = properties.get("subtype") or "road"
    if subtype not in ("road", "water") or flags & {"is_under_construction", "is_abandoned"}:
        return {}
    subclass = rules["subclass_rules"][-1]["value"] if rules["subclass_rules"] else properties.get("subclass")
    kind = properties.get("class") or "unknown"
    if subtype == "water":
        tags = {"route": "ferry"}
    elif kind in _SERVICES:
        tags = {"highway": "service", "service": kind}
    elif (subclass == "link" or "is_link" in flags) and f"{kind}_link" in HIGHWAYS:
        tags = {"highway": f"{kind}_link"}
    else:
        tags = {"highway": "road" if kind == "unknown" else kind, "service": subclass if subclass in _SERVICES else ""}
    return tags | _access_tags(rules["access_restrictions"]) | dict(_speed_tags(rules["speed_limits"], profile))


def binds(rule: Rule, profile: Profile) -> bool:
    """Whether a rule holds for all of the profile's vehicles at all hours."""
    when = rule.get("when") or {}
    modes = {"vehicle", "motor_vehicle", "bus" if profile == "bus" else "car"}
    is_for_some = any(when.get(scope) for scope in ("during", "vehicle", "using", "recognized"))
    return not is_for_some and not modes.isdisjoint(when.get("mode") or modes)


def headings(rule: Rule) -> set[str]:
    heading = (rule.get("when") or {}).get("heading")
    if heading and heading not in _HEADINGS:
        raise ValueError(f"the heading {heading!r} is not forward or backward")
    return {heading} if heading else _HEADINGS


def _covers(rule: Rule, fraction: float) -> bool:
    low, high = rule.get("between") or (0, 1)
    return float(low) <= fraction <= float(high)


def _speed_tags(rules: list[Rule], profile: Profile) -> Iterator[tuple[str, str]]:
    for rule in rules:
        if (speed := rule.get("max_speed")) and binds(rule, profile):
            for heading in headings(rule):
                yield f"maxspeed:{heading}", f"{speed['value']} {speed.get('unit') or 'km/h'}"


def _access_tags(rules: list[Rule]) -> dict[str, str]:
    """Returns access rules as tags.

    Of rules for the same modes the last wins, and a rule with no heading never opens a one-way street backwards.
    """
    tags: dict[str, str] = {}
    barred: dict[str, set[str]] = {"access": set()}  # These are the headings that each key's vehicles may not take.
    keyed = [(key, rule) for rule in rules for key in _keys(rule)]
    for key, rule in sorted(keyed, key=lambda pair: (*_WIDE_KEYS, pair[0]).index(pair[0])):
        when = rule.get("when") or {}
        users = {*(when.get("using") or ()), *(when.get("recognized") or ())}
        is_denied = {"denied": True, "allowed": False, "designated": False}[rule["access_type"]]
        if when.get("during") or when.get("vehicle") or (is_denied and users):
            continue
        value = "no" if is_denied else "destination" if users & _LIMITED_USERS else "private" if users else "yes"
        if not when.get("heading"):
            # A permission for some users adds to the rule before it.
            tags[key] = f"{tags[key]};{value}" if users and key in tags else value
            continue
        (heading,) = headings(rule)
        wider = next(barred[each] for each in (key, *_WIDE_KEYS[::-1]) if each in barred)
        if is_denied:
            barred[key] = wider | {heading}
        elif value != "private":
            barred[key], tags[f"{key}:{heading}"] = wider - {heading}, value
    for key, closed in barred.items():
        if closed == _HEADINGS:
            tags[key] = "no"
        oneway = "yes" if closed == {"backward"} else "-1" if closed == {"forward"} else "no"
        tags["oneway" if key == "access" else f"oneway:{key}"] = oneway
    return tags


def _keys(rule: Rule) -> list[str]:
    modes = (rule.get("when") or {}).get("mode")
    if modes and not isinstance(modes, list):
        raise ValueError(f"the mode {modes!r} is not a list")
    return [_KEYS_BY_MODE[mode] for mode in modes if mode in _KEYS_BY_MODE] if modes else ["access"]
