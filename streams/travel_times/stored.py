"""The bytes of the tables' values and of the internal topic: JSON arrays that start with the version.

Only the pages of a ledger are binary. ledger_format.py has those.
"""

import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import orjson

from pif_engine.drives.link_lookup import UNKNOWN_LINK, LinkFacts, LinkLookup
from pif_engine.drives.spans import Spans
from pif_engine.errors import PifError
from pif_engine.travel_times.corridor_times import CorridorTally
from pif_engine.travel_times.journey import Journey, Traversal
from pif_engine.travel_times.tally import Tally
from pif_engine.travel_times.traversals import HELD

VERSION = 3
"""Version 2 adds the link's facts to a cell, and version 3 adds ledgers. All else is still written as version 1."""

WINDOW_KEY = struct.Struct(">cqq")
"""The key of anything in a window starts with a prefix and the window. A name or a page's number follows."""
LINK_PREFIX, CORRIDOR_PREFIX, LEDGER_PREFIX = b"w", b"r", b"p"

DAMAGED = "the travel-time state in Kafka is damaged; start again under a new --group"
_UNKNOWN_FACTS = LinkFacts("", None, None, None, 0.0)
_TRAVERSAL, _CORRIDOR, _MARK = "traversal", "corridor", "mark"


class Sighting(NamedTuple):
    """A sighting carries a traversal to its link, or to one of the corridors that the link is in."""

    traversal: Traversal
    vehicle: int
    corridor: str = ""


class Watermark(NamedTuple):
    """The windows that end by `time_s` are complete, as far as this partition of the source can tell."""

    partition: int
    time_s: int


@dataclass(slots=True)
class FollowedVehicle:
    """One vehicle's record. `position` is that of the last message that changed it."""

    position: int = -1
    journey: Journey = field(default_factory=Journey)


@dataclass(slots=True)
class Cell:
    """One link or corridor in one window, and the counts in the last result that was sent for it.

    `link` is the link as the map had it, so that a result can be sent after the map has changed.
    """

    position: int = -1
    tally: Tally | CorridorTally = field(default_factory=Tally)
    sent_traversals: int = 0
    sent_vehicles: int = 0
    link: LinkFacts | None = None


@dataclass(slots=True)
class EventClock:
    """Time in one partition of the links: each source partition's mark, and the windows that take no more data."""

    marks_s: dict[str, int] = field(default_factory=dict)
    forgotten_s: Spans = field(default_factory=list)
    newest_timestamp_ms: int = 0


def pack_message(message: Sighting | Watermark) -> bytes:
    if isinstance(message, Watermark):
        return _pack(_MARK, *message)
    if message.corridor:
        return _pack(_CORRIDOR, message.vehicle, message.corridor, *message.traversal)
    return _pack(_TRAVERSAL, message.vehicle, *message.traversal)


def unpack_message(stored: bytes) -> Sighting | Watermark | None:
    """Returns a message of the internal topic, or None if another program has written it."""
    try:
        version, kind, first, *rest = orjson.loads(stored)
        if kind not in (_MARK, _TRAVERSAL, _CORRIDOR):
            return None
        check_version(version)
        if kind == _CORRIDOR:
            return Sighting(Traversal(*rest[1:]), first, rest[0])
        return Watermark(first, *rest) if kind == _MARK else Sighting(Traversal(*rest), first)
    except (ValueError, TypeError):
        return None


def pack_vehicle(vehicle: FollowedVehicle, lookup: LinkLookup) -> bytes:
    """Links are stored by id, so that a vehicle outlives its map. One that this map lacks has an empty id."""

    def facts_of(link: int) -> LinkFacts:
        return _UNKNOWN_FACTS if link == UNKNOWN_LINK else lookup.facts(link)

    journey, visit = vehicle.journey, None
    link, weight, start_m, end_m, enter_ms, exit_ms, has_stop = journey.visit
    if journey.is_on_a_link:
        facts = facts_of(link)
        visit = facts.link_id, facts.length_m, round(start_m, 2), round(end_m, 2), enter_ms, exit_ms, weight
    held = [(facts_of(link).link_id, exit_ms, ms, weight) for exit_ms, ms, link, weight, _, _ in journey.held]
    _, moved_on_ms, progress_m = journey.progress
    return _pack(
        vehicle.position, journey.seen_ms, journey.trajectory_id, visit, has_stop, held, moved_on_ms, progress_m
    )


def unpack_vehicle(stored: bytes, lookup: LinkLookup) -> FollowedVehicle:
    position, seen_ms, trajectory_id, visit, has_stop, held, moved_on_ms, progress_m = _unpack(stored)
    journey = Journey(seen_ms, trajectory_id)
    if visit:
        link_id, length_m, start_m, end_m, enter_ms, exit_ms, weight = visit
        journey.visit = (
            lookup.number_with_length(link_id, length_m),
            weight,
            start_m,
            end_m,
            enter_ms,
            exit_ms,
            has_stop,
        )
        journey.progress = exit_ms, moved_on_ms, progress_m
    journey.held = [(exit_ms, ms, lookup.number(link_id), weight, 0, HELD) for link_id, exit_ms, ms, weight in held]
    return FollowedVehicle(position, journey)


def pack_cell(cell: Cell) -> bytes:
    tally = cell.tally
    sums: list[str] | dict[str, Any]  # The sums are stored as text, because they outgrow 64 bits.
    if isinstance(tally, CorridorTally):
        links = {link: [str(each) for each in pair] for link, pair in tally.links.items()}
        sums = {"traversals": tally.traversals, "links": links}
    else:
        sums = [str(tally.traversals), str(tally.weight), str(tally.weighted_ms), str(tally.weighted_square_ms)]
    values = cell.position, sums, sorted(tally.vehicles), cell.sent_traversals, cell.sent_vehicles
    return json_bytes([2, *values, cell.link]) if cell.link else _pack(*values)


def unpack_cell(stored: bytes) -> Cell:
    position, sums, vehicles, sent_traversals, sent_vehicles, *facts = _unpack(stored)
    sent = sent_traversals, sent_vehicles
    if isinstance(sums, dict):
        links = {link: (int(weight), int(weighted_ms)) for link, (weight, weighted_ms) in sums["links"].items()}
        return Cell(position, CorridorTally(sums["traversals"], links, set(vehicles)), *sent)
    traversals, weight, weighted_ms, weighted_square_ms = map(int, sums)
    tally = Tally(traversals, weight, weighted_ms, weighted_square_ms, set(vehicles))
    return Cell(position, tally, *sent, LinkFacts(*facts[0]) if facts else None)


def pack_calendar(calendar: EventClock) -> bytes:
    return _pack(calendar.marks_s, calendar.forgotten_s, calendar.newest_timestamp_ms)


def unpack_calendar(stored: bytes) -> EventClock:
    return EventClock(*_unpack(stored))


def pack_position(position: int) -> bytes:
    return _pack(position)


def unpack_position(stored: bytes) -> int:
    return _unpack(stored)[0]


def json_bytes(value: Any) -> bytes:
    """Returns a value as JSON.

    The bytes are copied, because each of orjson's own results holds on to kilobytes, and a round keeps many thousands.
    """
    return bytes(memoryview(orjson.dumps(value, default=tuple)))


def _pack(*values: Any) -> bytes:
    return json_bytes([1, *values])


def _unpack(stored: bytes) -> list[Any]:
    try:
        version, *values = orjson.loads(stored)
    except (ValueError, TypeError):
        raise PifError(DAMAGED) from None
    check_version(version)
    return values


def check_version(version: object) -> None:
    if version not in range(1, VERSION + 1):
        raise PifError(f"the travel-time state in Kafka has version {version!r}, and this pif reads up to {VERSION}")
