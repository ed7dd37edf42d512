"""Reads a ledger from its start, and finds the links that have a result to send."""

import math
from typing import NamedTuple

import numpy as np

from pif_engine.errors import PifError
from pif_engine.jit import Record, kernel, new_record, subroutine
from pif_engine.jit.memory import copy_bytes
from pif_engine.jit.texts import NO_TEXT, as_array, empty_slots, is_same_text, text_hash
from pif_engine.travel_times.rules import FULL_WEIGHT
from pif_engine.travel_times.tally import Tallies
from streams.travel_times import stored
from streams.travel_times.ledger_format import SENT, SENT_ENTRY, SIGHTED, SIGHTED_ENTRY

# The exact sums outgrow 64 bits, so each is kept as digits of 24 bits, the lowest first. Only the last may be larger.
_DIGIT_BITS = 24
_DIGIT_MASK = (1 << _DIGIT_BITS) - 1
_WEIGHTED_MS, _WEIGHTED_SQUARE_MS = ("ms_0", "ms_1"), ("square_0", "square_1", "square_2", "square_3")

LINK_SUMS = np.dtype(
    [
        *[(name, "i8") for name in ("id_start", "id_end", "names_end", "weight", *_WEIGHTED_MS, *_WEIGHTED_SQUARE_MS)],
        *[(name, "u4") for name in ("link_number", "traversals", "vehicles", "sent_traversals", "sent_vehicles")],
        ("cut", "i4"),  # This is the first cut after the link's last sighting.
        ("length_m", "f4"),
    ],
    align=True,
)
"""One link in one ledger. Its id, names and length are those of its first sighting that has a length."""

_SIGHTED_BYTES, _SENT_BYTES = SIGHTED_ENTRY.itemsize, SENT_ENTRY.itemsize
_DAMAGED = -1


class _Work(NamedTuple):
    content: np.ndarray
    sighted: Record
    sent: Record
    links: np.ndarray
    link_slots: np.ndarray
    visitor_slots: np.ndarray
    due: np.ndarray
    counts: Record


_COUNTS = np.dtype([("links", "i8"), ("due", "i8")])


def sums_due(content: bytes, cuts: np.ndarray, least_new_vehicles: int) -> np.ndarray:
    """Returns a LINK_SUMS row for each result that would be sent if the window were sent at each of the cuts.

    A cut is a size that the ledger had. It must come after all the notes of earlier results.
    """
    most = len(content) // _SIGHTED_BYTES
    entries = new_record(SIGHTED_ENTRY), new_record(SENT_ENTRY)
    links, due = np.zeros(most, LINK_SUMS), np.empty(most, LINK_SUMS)
    work = _Work(as_array(content), *entries, links, empty_slots(most), empty_slots(most), due, new_record(_COUNTS))
    if not _sum_up(work, cuts, least_new_vehicles):
        raise PifError(stored.DAMAGED)
    return due[: work.counts["due"]].copy()


def tallies_of(sums: np.ndarray, links: np.ndarray) -> Tallies:
    is_small = not sums["square_3"].any() and sums["square_2"].max(initial=0) < 1 << (63 - 2 * _DIGIT_BITS)
    weighted_ms, weighted_square_ms = (
        np.sum(
            [sums[name].astype(np.int64 if is_small else object) << _DIGIT_BITS * n for n, name in enumerate(names)],
            axis=0,
        )
        for names in (_WEIGHTED_MS, _WEIGHTED_SQUARE_MS)
    )
    traversals, vehicles = sums["traversals"].astype(np.int64), sums["vehicles"].astype(np.int64)
    return Tallies(links, traversals, vehicles, sums["weight"], weighted_ms, weighted_square_ms)


def sent_entries(sums: np.ndarray) -> np.ndarray:
    entries = np.empty(len(sums), SENT_ENTRY)
    entries["kind"] = SENT
    for name in ("link_number", "traversals", "vehicles"):
        entries[name] = sums[name]
    return entries


@kernel
def _sum_up(work: _Work, cuts: np.ndarray, least_new_vehicles: int) -> bool:
    """Fills `due`, and returns whether the ledger is sound."""
    at, cut = 0, 0
    while 0 <= at < len(work.content):
        while cut < len(cuts) and cuts[cut] <= at:
            cut += 1
        if cut == len(cuts):
            break
        at = _read_sent(work, at) if work.content[at] == SENT else _read_sighted(work, at, cut, least_new_vehicles)
    for number in range(work.counts.links):
        _send_if_due(work, number, least_new_vehicles)
    return at != _DAMAGED


@subroutine
def _read_sent(work: _Work, start: int) -> int:
    if start + _SENT_BYTES > len(work.content):
        return _DAMAGED
    entry = work.sent
    copy_bytes(entry, 0, work.content, start, _SENT_BYTES)
    if entry.link_number < work.counts.links:  # It is not, if Kafka has refused a page.
        link = work.links[entry.link_number]
        link.sent_traversals, link.sent_vehicles = entry.traversals, entry.vehicles
    return start + _SENT_BYTES


@subroutine
def _read_sighted(work: _Work, start: int, cut: int, least_new_vehicles: int) -> int:
    entry, id_start = work.sighted, start + _SIGHTED_BYTES
    if id_start > len(work.content):
        return _DAMAGED
    copy_bytes(entry, 0, work.content, start, _SIGHTED_BYTES)
    id_end = id_start + entry.id_size
    end = id_end + entry.names_size
    is_in_range = 0 < entry.weight <= FULL_WEIGHT and 0 < entry.duration_ms < 1 << 2 * _DIGIT_BITS
    if entry.kind != SIGHTED or end > len(work.content) or not is_in_range:
        return _DAMAGED
    id_hash = text_hash(work.content, id_start, id_end)
    number = _link_number(work, id_hash, id_start, id_end)
    link = work.links[number]
    if link.cut < cut:
        _send_if_due(work, number, least_new_vehicles)
    if link.traversals == 0 or math.isnan(link.length_m):
        link.id_start, link.id_end, link.names_end, link.length_m = id_start, id_end, end, entry.length_m
    link.cut = cut
    link.vehicles += _is_new_visitor(work.visitor_slots, id_hash ^ entry.vehicle)
    _add(link, entry.weight, entry.duration_ms)
    return end


@subroutine
def _link_number(work: _Work, id_hash: int, id_start: int, id_end: int) -> int:
    slots = work.link_slots
    slot = id_hash & (len(slots) - 1)
    while slots[slot] != NO_TEXT:
        link = work.links[slots[slot]]
        if is_same_text(work.content, id_start, id_end, work.content, link.id_start, link.id_end):
            return slots[slot]
        slot = (slot + 1) & (len(slots) - 1)
    slots[slot] = work.links[work.counts.links].link_number = work.counts.links
    work.counts.links += 1
    return slots[slot]


@subroutine
def _is_new_visitor(slots: np.ndarray, visitor: int) -> bool:
    """Adds the hash of a link and a vehicle to the set, and returns whether it was missing."""
    slot = visitor & (len(slots) - 1)
    while slots[slot] != NO_TEXT and slots[slot] != visitor:
        slot = (slot + 1) & (len(slots) - 1)
    is_new = slots[slot] != visitor
    slots[slot] = visitor
    return is_new


@subroutine
def _add(link: Record, weight: int, duration_ms: int) -> None:
    low, high = duration_ms & _DIGIT_MASK, duration_ms >> _DIGIT_BITS
    link.traversals += 1
    link.weight += weight
    total = link.ms_0 + weight * low
    link.ms_0, link.ms_1 = total & _DIGIT_MASK, link.ms_1 + weight * high + (total >> _DIGIT_BITS)
    total = link.square_0 + weight * low * low
    link.square_0 = total & _DIGIT_MASK
    total = link.square_1 + 2 * weight * low * high + (total >> _DIGIT_BITS)
    link.square_1 = total & _DIGIT_MASK
    total = link.square_2 + weight * high * high + (total >> _DIGIT_BITS)
    link.square_2, link.square_3 = total & _DIGIT_MASK, link.square_3 + (total >> _DIGIT_BITS)


@subroutine
def _send_if_due(work: _Work, number: int, least_new_vehicles: int) -> None:
    link = work.links[number]
    if link.traversals > link.sent_traversals and link.vehicles >= int(link.sent_vehicles) + least_new_vehicles:
        work.due[work.counts.due] = link
        work.counts.due += 1
        link.sent_traversals, link.sent_vehicles = link.traversals, link.vehicles
