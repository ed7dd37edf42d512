"""The bytes of the tables' values and of the internal topic: JSON arrays that start with the version.

Version 3 is binary. ledger_format.py has its ledgers, and the engine's journey_format.py has its vehicles.
"""

import io
import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import orjson

from pif_engine.drives.link_lookup import LinkFacts
from pif_engine.drives.spans import Spans
from pif_engine.errors import PifError
from pif_engine.travel_times.corridor_times import CorridorTally
from pif_engine.travel_times.journey_format import HEAD, HELD_TRAVERSAL, JOURNEY_VERSION, SPAN
from pif_engine.travel_times.tally import Tally, Traversal

VERSION = 3
"""Version 2 adds the link's facts to a cell, and version 3 has ledgers and vehicles. All else is still version 1."""

WINDOW_KEY = struct.Struct(">cqq")
"""The key of anything in a window starts with a prefix and the window. A name or a page's number follows."""
LINK_PREFIX, CORRIDOR_PREFIX, LEDGER_PREFIX = b"w", b"r", b"p"

DAMAGED = "the travel-time state in Kafka is damaged; start again under a new --group"
_VISIT_FIELDS = ["length_m", "start_m", "end_m", "enter_ms", "exit_ms", "weight", "has_stop"]
_VISIT_FIELDS += ["moved_on_ms", "progress_m"]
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


def journey_of(stored: bytes | None) -> bytes:
    """Returns a vehicle's record as journey_format.py reads it, which it is already unless it has version 1."""
    if not stored or stored[0] == JOURNEY_VERSION:
        return stored or b""
    if stored[:1] != b"[":
        check_version(stored[0])
    position, seen_ms, trajectory_id, visit, has_stop, held, moved_on_ms, progress_m = _unpack(stored)
    head, link_id = np.zeros(1, HEAD), orjson.dumps(visit[0]) if visit else b""
    head["version"], head["position"] = JOURNEY_VERSION, position
    head["span_count"], head["held_count"] = len(seen_ms), len(held)
    head["trajectory_id_size"], head["link_id_size"] = len(trajectory_id.encode()), len(link_id)
    if visit:
        head[_VISIT_FIELDS] = (*visit[1:], has_stop, moved_on_ms, progress_m)
    parts = [head.tobytes(), np.array(seen_ms, "<i8").tobytes(), trajectory_id.encode(), link_id]
    for link_id, *numbers in held:
        quoted_id = orjson.dumps(link_id)
        parts += np.array((*numbers, len(quoted_id)), HELD_TRAVERSAL).tobytes(), quoted_id
    return b"".join(parts)


def journey_in_version_1(journey: bytes) -> bytes:
    """Returns a vehicle's record as the last release reads it."""
    rest = io.BytesIO(journey)
    (head,) = np.frombuffer(rest.read(HEAD.itemsize), HEAD)
    seen_ms = np.frombuffer(rest.read(int(head["span_count"]) * SPAN.itemsize), SPAN).tolist()
    trajectory_id, link_id = rest.read(head["trajectory_id_size"]).decode(), rest.read(head["link_id_size"])
    length_m, start_m, end_m, enter_ms, exit_ms, weight, has_stop, *progress = head[_VISIT_FIELDS].item()
    metres = round(length_m, 2), round(start_m, 2), round(end_m, 2)
    visit, held = (orjson.loads(link_id), *metres, enter_ms, exit_ms, weight) if link_id else None, []
    for _ in range(head["held_count"]):
        *numbers, link_id_size = np.frombuffer(rest.read(HELD_TRAVERSAL.itemsize), HELD_TRAVERSAL).item()
        held.append((orjson.loads(rest.read(link_id_size)), *numbers))
    return _pack(int(head["position"]), seen_ms, trajectory_id, visit, bool(has_stop), held, *progress)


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
