"""A journey is what a stream keeps of a vehicle between two steps. This reads and writes many journeys at once.

The bytes are little-endian: a HEAD, the spans of time that the vehicle's steps have covered, the id of its trajectory,
the id of the link that it is on, and each held traversal with the id of its link. A link's id is a JSON string, so a
journey outlives its map. The id is empty for a link that the map lacked.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pif_engine.drives.link_finder import LinkFinder
from pif_engine.drives.link_lookup import UNKNOWN_LINK
from pif_engine.jit import Record, kernel, new_record, subroutine
from pif_engine.jit.memory import copy_bytes, put_text
from pif_engine.jit.texts import Texts, cut_up
from pif_engine.network.arrays import Graph
from pif_engine.network.network import Network
from pif_engine.results.json_text import SPARE_BYTES, put_slice
from pif_engine.results.link_text import put_link_id
from pif_engine.travel_times.traversals import HELD, NO_VISIT, TRAVERSAL, Followed

JOURNEY_VERSION = 3
HEAD = np.dtype(
    [
        *[(name, "u1") for name in ("version", "span_count", "has_stop")],
        *[(name, "<u4") for name in ("trajectory_id_size", "link_id_size", "held_count")],
        *[(name, "<i8") for name in ("position", "moved_on_ms", "enter_ms", "exit_ms")],
        ("progress_m", "<f8"),
        *[(name, "<f4") for name in ("length_m", "start_m", "end_m")],
        ("weight", "<i4"),
    ]
)
"""Most fields are those of the vehicle's VISIT and PROGRESS. A vehicle that is on no link has a `link_id_size` of 0."""
SPAN = np.dtype([("start_ms", "<i8"), ("end_ms", "<i8")])
HELD_TRAVERSAL = np.dtype([("exit_ms", "<i8"), ("duration_ms", "<i8"), ("weight", "<i4"), ("link_id_size", "<u4")])

REMEMBERED_SPANS = 16
SPAN_ROOM = REMEMBERED_SPANS + 1  # A new span is put in before two are joined.

_HEAD_BYTES, _SPAN_BYTES, _HELD_BYTES = HEAD.itemsize, SPAN.itemsize, HELD_TRAVERSAL.itemsize
_DAMAGED = -1


class DamagedJourney(Exception):
    """The bytes are not those of a journey."""


class Journeys(NamedTuple):
    """Journey `i` has `span_counts[i]` of the SPAN rows from `spans[i * SPAN_ROOM]` on.

    `positions` is the caller's own, and is -1 for a vehicle that has just begun.
    """

    positions: np.ndarray
    span_counts: np.ndarray
    spans: np.ndarray
    trajectory_ids: Texts
    followed: Followed


class _Rows(NamedTuple):
    """A kernel copies each row of the bytes through one of these."""

    head: Record
    held: Record


def read_journeys(stored: Sequence[bytes], finder: LinkFinder, least_position: int = -1) -> Journeys:
    """Returns the journeys. One that is empty, or whose position is before `least_position`, begins afresh."""
    texts, count = Texts.joined(stored), len(stored)
    most_held = len(texts.content) // _HELD_BYTES
    followed = Followed.new(count)._replace(held=np.empty(most_held, TRAVERSAL))
    no_ids = Texts.of(texts.content, texts.starts, texts.starts)
    journeys = Journeys(
        np.full(count, -1), np.zeros(count, np.int64), np.empty(count * SPAN_ROOM, SPAN), no_ids, followed
    )
    # The ids of the links that the vehicles are on come first, and then those of the held traversals.
    link_ids = Texts.of(texts.content, *np.zeros((2, count + most_held), np.int64))
    lengths_m, rows = np.full(count + most_held, np.nan), _Rows(new_record(HEAD), new_record(HELD_TRAVERSAL))
    held_count = _read_all(texts, least_position, rows, journeys, link_ids, lengths_m)
    if held_count == _DAMAGED:
        raise DamagedJourney
    used = np.arange(count + held_count)
    links, held = finder.find(link_ids.take(used), lengths_m[used]), followed.held[:held_count]
    followed.visits["link"] = np.where(link_ids.ends[:count] > 0, links[:count], NO_VISIT)
    held["link"] = links[count:]
    return journeys._replace(followed=followed._replace(held=held))


def written_journeys(journeys: Journeys, network: Network) -> list[bytes]:
    count, ids, id_bytes = len(journeys.positions), journeys.trajectory_ids, network.longest_id_bytes
    room_bytes = count * (_HEAD_BYTES + id_bytes) + len(journeys.followed.held) * (_HELD_BYTES + id_bytes)
    room_bytes += _SPAN_BYTES * journeys.span_counts.sum() + (ids.ends - ids.starts).sum() + SPARE_BYTES
    content, ends = np.empty(room_bytes, np.uint8), np.empty(count, np.int64)
    _write_all(network.lenient, journeys, _Rows(new_record(HEAD), new_record(HELD_TRAVERSAL)), content, ends)
    return cut_up(content, ends)


@kernel
def _read_all(
    stored: Texts, least_position: int, rows: _Rows, journeys: Journeys, link_ids: Texts, lengths_m: np.ndarray
) -> int:
    """Fills in all but the links, and returns the number of held traversals."""
    head, count, held_count = rows.head, len(journeys.positions), 0
    for vehicle in range(count):
        at, end = stored.starts[vehicle], stored.ends[vehicle]
        if at == end:
            continue
        if at + _HEAD_BYTES > end:
            return _DAMAGED
        copy_bytes(head, 0, stored.content, at, _HEAD_BYTES)
        if head.position < least_position:
            continue
        spans_start, spans_size = at + _HEAD_BYTES, head.span_count * _SPAN_BYTES
        link_start = spans_start + spans_size + head.trajectory_id_size
        at = link_start + head.link_id_size
        if head.version != JOURNEY_VERSION or head.span_count > REMEMBERED_SPANS or at > end:
            return _DAMAGED
        journeys.positions[vehicle], journeys.span_counts[vehicle] = head.position, head.span_count
        copy_bytes(journeys.spans, vehicle * SPAN_ROOM * _SPAN_BYTES, stored.content, spans_start, spans_size)
        journeys.trajectory_ids.starts[vehicle] = spans_start + spans_size
        journeys.trajectory_ids.ends[vehicle] = link_start
        if head.link_id_size:
            link_ids.starts[vehicle], link_ids.ends[vehicle] = link_start, at
            lengths_m[vehicle] = np.rint(np.float64(head.length_m) * 100) / 100
            _take_visit(head, journeys.followed.visits[vehicle], journeys.followed.progress[vehicle])
        for _ in range(head.held_count):
            if at + _HELD_BYTES > end:
                return _DAMAGED
            copy_bytes(rows.held, 0, stored.content, at, _HELD_BYTES)
            traversal, link_start = journeys.followed.held[held_count], at + _HELD_BYTES
            traversal.exit_ms, traversal.duration_ms = rows.held.exit_ms, rows.held.duration_ms
            traversal.weight, traversal.vehicle, traversal.released_by = rows.held.weight, vehicle, HELD
            at = link_start + rows.held.link_id_size
            link_ids.starts[count + held_count], link_ids.ends[count + held_count] = link_start, at
            held_count += 1
        if at != end:
            return _DAMAGED
    return held_count


@subroutine
def _take_visit(head: Record, visit: Record, progress: Record) -> None:
    visit.weight, visit.has_stop = head.weight, head.has_stop > 0
    visit.start_m, visit.end_m, visit.enter_ms, visit.exit_ms = head.start_m, head.end_m, head.enter_ms, head.exit_ms
    progress.until_ms, progress.moved_on_ms, progress.metres = head.exit_ms, head.moved_on_ms, head.progress_m


@kernel
def _write_all(graph: Graph, journeys: Journeys, rows: _Rows, content: np.ndarray, ends: np.ndarray) -> None:
    head, held, ids, at, next_held = rows.head, journeys.followed.held, journeys.trajectory_ids, 0, 0
    for vehicle in range(len(ends)):
        start, spans_size = at, journeys.span_counts[vehicle] * _SPAN_BYTES
        copy_bytes(content, start + _HEAD_BYTES, journeys.spans, vehicle * SPAN_ROOM * _SPAN_BYTES, spans_size)
        link_start = put_slice(
            content, start + _HEAD_BYTES + spans_size, ids.content, ids.starts[vehicle], ids.ends[vehicle]
        )
        visit = journeys.followed.visits[vehicle]
        at = link_start if visit.link == NO_VISIT else _put_id(content, link_start, graph, visit.link)
        head.version, head.position = JOURNEY_VERSION, journeys.positions[vehicle]
        head.span_count, head.held_count = journeys.span_counts[vehicle], 0
        head.trajectory_id_size, head.link_id_size = ids.ends[vehicle] - ids.starts[vehicle], at - link_start
        _give_visit(head, graph, visit, journeys.followed.progress[vehicle])
        while next_held < len(held) and held[next_held].vehicle == vehicle:
            at = _put_held(content, at, graph, held[next_held], rows.held)
            head.held_count += 1
            next_held += 1
        copy_bytes(content, start, head, 0, _HEAD_BYTES)
        ends[vehicle] = at


@subroutine
def _give_visit(head: Record, graph: Graph, visit: Record, progress: Record) -> None:
    """What is left over from the last link is not written, so that the bytes do not depend on how steps are batched."""
    if visit.link == NO_VISIT:
        head.weight = head.has_stop = head.enter_ms = head.exit_ms = head.moved_on_ms = 0
        head.length_m = head.start_m = head.end_m = head.progress_m = 0.0
        return
    head.weight, head.has_stop = visit.weight, visit.has_stop
    head.length_m = 0.0 if visit.link == UNKNOWN_LINK else graph.links[visit.link].length_m
    head.start_m, head.end_m, head.enter_ms, head.exit_ms = visit.start_m, visit.end_m, visit.enter_ms, visit.exit_ms
    head.moved_on_ms, head.progress_m = progress.moved_on_ms, progress.metres


@subroutine
def _put_held(content: np.ndarray, start: int, graph: Graph, traversal: Record, row: Record) -> int:
    end = _put_id(content, start + _HELD_BYTES, graph, traversal.link)
    row.exit_ms, row.duration_ms, row.weight = traversal.exit_ms, traversal.duration_ms, traversal.weight
    row.link_id_size = end - start - _HELD_BYTES
    copy_bytes(content, start, row, 0, _HELD_BYTES)
    return end


@subroutine
def _put_id(content: np.ndarray, at: int, graph: Graph, link: int) -> int:
    if link == UNKNOWN_LINK:
        return put_text(content, at, '""')
    return put_link_id(content, at, graph, graph.links[link])[2]
