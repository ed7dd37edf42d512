"""Writes and reads many sightings of links in one call. stored.py defines them, and handles the other messages."""

from typing import NamedTuple

import numpy as np

from pif_engine.jit import Record, kernel, subroutine
from pif_engine.jit.memory import after_text, put_text
from pif_engine.jit.texts import Texts
from pif_engine.network.arrays import Graph
from pif_engine.network.indexing import chosen_rows
from pif_engine.network.network import Network
from pif_engine.results.json_reading import BACKSLASH, FAILED, MOST_DIGITS, QUOTE, byte_at, read_whole
from pif_engine.results.json_text import put_integer
from pif_engine.results.link_text import is_escaped, put_link_id
from pif_engine.travel_times.rules import FULL_WEIGHT
from streams.kafka.records import RECORD, Records

SIGHTING = np.dtype(
    [(name, "i8") for name in ("place", "vehicle", "id_start", "id_end", "exit_ms", "duration_ms", "weight")]
)
"""`place` is that of the sighting's message among those that were read. The link's id is a JSON string in its text."""

_MOST_BYTES = 128  # No sighting takes more than this, apart from its link's id.
_LARGEST = (1 << 48) - 1  # No vehicle's number and no duration is larger.


class Sightings(NamedTuple):
    rows: np.ndarray
    content: np.ndarray

    @property
    def link_ids(self) -> Texts:
        return Texts.of(self.content, self.rows["id_start"], self.rows["id_end"])

    def take(self, chosen: np.ndarray) -> "Sightings":
        return Sightings(chosen_rows(self.rows, chosen), self.content)


def written_sightings(network: Network, traversals: np.ndarray, vehicles: np.ndarray) -> tuple[Records, np.ndarray]:
    """Returns a record for each TRAVERSAL row, and which of them have a wrong key because their id has an escape.

    `vehicles` has the `vehicle_number` of each vehicle that the rows name.
    """
    text = np.empty(len(traversals) * (_MOST_BYTES + network.longest_id_bytes), np.uint8)
    rows, has_wrong_key = np.zeros(len(traversals), RECORD), np.zeros(len(traversals), bool)
    size = _write_sightings(network.lenient, traversals, vehicles, text, rows, has_wrong_key)
    return Records(rows, text.data[:size], text.data[:size]), has_wrong_key


def read_sightings(messages: Texts) -> Sightings:
    """Returns those messages that are sightings of links, as pif writes them."""
    rows = np.empty(len(messages.starts), SIGHTING)
    return Sightings(rows[: _read_sightings(messages, rows)], messages.content)


@kernel
def _write_sightings(
    graph: Graph,
    traversals: np.ndarray,
    vehicles: np.ndarray,
    text: np.ndarray,
    rows: np.ndarray,
    has_wrong_key: np.ndarray,
) -> int:
    at = 0
    for number in range(len(rows)):
        traversal, row = traversals[number], rows[number]
        row.value_start = at
        at = put_integer(text, put_text(text, at, '[1,"traversal",'), vehicles[traversal.vehicle])
        id_start = put_text(text, at, ",")
        at = put_link_id(text, id_start, graph, graph.links[traversal.link])[2]
        row.key_start, row.key_size = id_start + 1, at - id_start - 2
        has_wrong_key[number] = is_escaped(text, id_start, at)
        at = put_integer(text, put_text(text, at, ","), traversal.exit_ms)
        at = put_integer(text, put_text(text, at, ","), traversal.duration_ms)
        at = put_integer(text, put_text(text, at, ","), traversal.weight)
        at = put_text(text, at, "]")
        row.value_size = at - row.value_start
    return at


@kernel
def _read_sightings(messages: Texts, rows: np.ndarray) -> int:
    count = 0
    for place in range(len(rows)):
        rows[count].place = place
        count += _read_sighting(messages.content[: messages.ends[place]], messages.starts[place], rows[count])
    return count


@subroutine
def _read_sighting(text: np.ndarray, start: int, row: Record) -> bool:
    row.vehicle, at = read_whole(text, after_text(text, start, '[1,"traversal",'), MOST_DIGITS)
    row.id_start = after_text(text, at, ",")
    row.id_end = _after_string(text, row.id_start)
    row.exit_ms, at = read_whole(text, after_text(text, row.id_end, ","), MOST_DIGITS)
    row.duration_ms, at = read_whole(text, after_text(text, at, ","), MOST_DIGITS)
    row.weight, at = read_whole(text, after_text(text, at, ","), MOST_DIGITS)
    is_in_range = row.vehicle <= _LARGEST and 0 < row.duration_ms <= _LARGEST and 0 < row.weight <= FULL_WEIGHT
    return after_text(text, at, "]") == len(text) and is_in_range


@subroutine
def _after_string(text: np.ndarray, start: int) -> int:
    """The string is not checked, since it only has to equal the id of a link."""
    if byte_at(text, start) != QUOTE:
        return FAILED
    at = start + 1
    while at < len(text) and byte_at(text, at) != QUOTE:
        at += 2 if byte_at(text, at) == BACKSLASH else 1
    return at + 1 if at < len(text) else FAILED
