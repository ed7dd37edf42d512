"""Turns the messages of `pif.smoothed` and `pif.online` back into the arrays that the filter wrote them from.

Anyone may have written a message, so each field is checked. A reader raises PifError with the reason.
"""

import re
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pif_engine.drives.fields import LONGEST_M, MOST_LEFT_OUT, field, milliseconds, number
from pif_engine.drives.link_lookup import UNKNOWN_LINK, LinkLookup
from pif_engine.errors import PifError
from pif_engine.filter.records import MATCHED, NEVER_MS, OUTLIER
from pif_engine.fixes.kept_fields import Fields, read_fields
from pif_engine.fixes.values import checked_degrees
from pif_engine.jit import new_record
from pif_engine.network.network import Network
from pif_engine.results.estimates import Estimates
from pif_engine.results.outputs import (
    BROKEN_RULE_NAMES,
    COUNTS,
    END_QUIET,
    END_REASONS,
    NOT_AN_END,
    OUTCOME_NAMES,
    OUTPUT_DTYPES,
    Outputs,
)

_TRAJECTORY_ID_END = re.compile(r"@(\d{1,15})(?:\+(\d{1,9}))?\Z")


class ReadStep(NamedTuple):
    """A message of `pif.smoothed`, with its links as numbers. The end of a trajectory has a reason and no pieces."""

    vehicle_id: str
    trajectory_id: str
    start_ms: int
    end_ms: int
    reason: int
    probability: float
    end_link_probability: float
    left_out_count: int
    pieces: list[tuple[int, int, int, float, float, int]]
    """Each is a `PIECE` row."""
    alternatives: list[tuple[float, float, float, list[int]]]
    """Each has a probability, a start offset, an end offset and links."""
    is_on_map: bool
    is_late: bool = False
    fields: Fields | None = None


class ReadPosition(NamedTuple):
    """A message of `pif.online`, with its links as numbers."""

    vehicle_id: str
    time_ms: int
    lat: float
    lon: float
    status: int
    candidates: list[tuple[int, float, float]]
    """Each is a `CANDIDATE` row. The first is the estimate itself."""
    is_on_map: bool


def read_step(message: Any, lookup: LinkLookup) -> ReadStep:
    links = field(message, "links", list)
    start_ms, end_ms = milliseconds(message, "start_time"), milliseconds(message, "end_time")
    pieces, time_ms, is_on_map = [], start_ms, True
    for each in links:
        link = lookup.number_with_length(field(each, "id", str), number(each, "length", LONGEST_M))
        is_on_map &= link != UNKNOWN_LINK
        enter_ms, exit_ms = milliseconds(each, "enter_time"), milliseconds(each, "exit_time")
        if not time_ms <= enter_ms <= exit_ms <= end_ms:
            raise PifError("the links' times do not run forwards from start_time to end_time")
        time_ms = exit_ms
        start_m, end_m = number(each, "start_offset", LONGEST_M), number(each, "end_offset", LONGEST_M)
        broken_rule = _choice(each, "broken_rule", BROKEN_RULE_NAMES) if "broken_rule" in each else 0
        pieces.append((enter_ms, exit_ms, link, start_m, end_m, broken_rule))
    alternatives = [_alternative(each, lookup) for each in field(message, "alternatives", list)]
    reason = END_REASONS.index(message["reason"]) if message.get("reason") in END_REASONS[1:] else END_QUIET
    return ReadStep(
        vehicle_id=field(message, "vehicle_id", str),
        trajectory_id=field(message, "trajectory_id", str),
        start_ms=start_ms,
        end_ms=end_ms,
        reason=NOT_AN_END if pieces else reason,
        probability=number(message, "probability", 1),
        end_link_probability=number(message, "end_link_probability", 1, default=1),
        left_out_count=int(number(message, "fixes_left_out", MOST_LEFT_OUT, default=0)),
        pieces=pieces,
        alternatives=[each for each in alternatives if each[-1]],
        is_on_map=is_on_map,
        is_late=message.get("late") is True,
        fields=own_fields(message),
    )


def own_fields(message: dict[str, Any]) -> Fields | None:
    """Returns the fields that --keep-fields has put in a message, or None if it has no place for them."""
    return read_fields(tuple(own), own.get) if type(own := message.get("fields")) is dict else None


def read_position(message: Any, lookup: LinkLookup) -> ReadPosition:
    fix = field(message, "fix", dict)
    status = _choice(message, "status", OUTCOME_NAMES[: OUTLIER + 1])
    places = [message, *field(message, "alternatives", list)] if status == MATCHED else []
    candidates = [
        (lookup.number(field(each, "link", str)), number(each, "offset", LONGEST_M), number(each, "probability", 1))
        for each in places
    ]
    return ReadPosition(
        vehicle_id=field(message, "vehicle_id", str),
        time_ms=milliseconds(message, "time"),
        lat=checked_degrees("lat", fix.get("lat")),
        lon=checked_degrees("lon", fix.get("lon")),
        status=status,
        candidates=candidates,
        is_on_map=all(link != UNKNOWN_LINK for link, _, _ in candidates),
    )


def estimates_of(network: Network, steps: Sequence[ReadStep], positions: Sequence[ReadPosition] = ()) -> Estimates:
    """Returns the messages as the filter's rows, in the order given. Vehicles are numbered as they appear."""
    vehicles: dict[str, int] = {}
    rows: dict[str, list] = {name: [] for name in OUTPUT_DTYPES}
    last_places: dict[str, tuple[int, float]] = {}
    for step in steps:
        if step.pieces:
            _, _, link, _, end_m, _ = step.pieces[-1]
            last_places[step.trajectory_id] = link, end_m
        end_link, end_m = last_places.get(step.trajectory_id, (UNKNOWN_LINK, 0.0))
        times = step.start_ms, step.end_ms, *_trajectory_numbers(step.trajectory_id)
        facts = vehicles.setdefault(step.vehicle_id, len(vehicles)), step.reason, end_link, step.left_out_count, end_m
        spans = len(rows["pieces"]), len(step.pieces), len(rows["alternatives"]), len(step.alternatives)
        rows["steps"].append((*times, *facts, step.probability, step.end_link_probability, *spans))
        rows["pieces"] += step.pieces
        for probability, start_m, end_m, links in step.alternatives:
            rows["alternatives"].append((probability, start_m, end_m, len(rows["alternative_links"]), len(links)))
            rows["alternative_links"] += links
    for each in positions:
        vehicle = vehicles.setdefault(each.vehicle_id, len(vehicles))
        span = len(rows["candidates"]), len(each.candidates)
        rows["positions"].append((each.time_ms, each.lat, each.lon, NEVER_MS, vehicle, 0, each.status, *span))
        rows["candidates"] += each.candidates
    outputs = Outputs(new_record(COUNTS), **{name: np.array(rows[name], each) for name, each in OUTPUT_DTYPES.items()})
    return Estimates(network, list(vehicles), np.zeros(0, np.uint8), outputs, has_probabilities=True)


def _alternative(path: Any, lookup: LinkLookup) -> tuple[float, float, float, list[int]]:
    links = [lookup.number(each) for each in field(path, "links", list) if type(each) is str]
    start_m = number(path, "start_offset", LONGEST_M, default=0)
    end_m = number(path, "end_offset", LONGEST_M, default=0)
    return number(path, "probability", 1), start_m, end_m, [link for link in links if link != UNKNOWN_LINK]


def _choice(message: dict[str, Any], name: str, choices: tuple[str, ...]) -> int:
    if message.get(name) not in choices:
        raise PifError(f"{name} is not one of {', '.join(filter(None, choices))}")
    return choices.index(message[name])


def _trajectory_numbers(trajectory_id: str) -> tuple[int, int]:
    """Returns the time and the repeat in one of pif's ids. A checksum stands for the time in any other id."""
    if found := _TRAJECTORY_ID_END.search(trajectory_id):
        return int(found[1]), int(found[2] or 0)
    return zlib.crc32(trajectory_id.encode()), 0
