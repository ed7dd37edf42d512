"""The bytes of a ledger, which lists the sightings of one window in order, with a note of each result that was sent.

A ledger is stored in pages. A page is a header and then whole entries, and all numbers are little-endian. A sighting
is followed by its link's id as a JSON string. If the id does not spell the link's way and nodes, those follow too.
"""

import struct

import numpy as np
import orjson

from pif_engine.drives.link_lookup import UNKNOWN_LINK, LinkFacts
from pif_engine.errors import PifError
from pif_engine.jit import Record, kernel, new_record
from pif_engine.jit.memory import copy_bytes, put_text
from pif_engine.network.arrays import HAS_OWN_NAME, NO_ID, Graph
from pif_engine.network.network import Network
from pif_engine.results.json_text import SPARE_BYTES, put_osm_id, put_slice
from pif_engine.results.link_text import way_and_nodes
from streams.travel_times import stored
from streams.travel_times.sightings import Sightings

_PAGE_HEADER = struct.Struct("<Bq")
"""The header has the version, and the position of the ledger's last sighting up to the page's end."""
_PAGE_VERSION = 3

SIGHTED, SENT = 1, 2
SIGHTED_ENTRY = np.dtype(
    [
        ("kind", "u1"),
        ("weight", "<u2"),
        ("vehicle", "<i8"),
        ("duration_ms", "<i8"),
        ("length_m", "<f4"),  # This is NaN if the worker's map lacked the link.
        ("id_size", "<u4"),
        ("names_size", "u1"),
    ]
)
SENT_ENTRY = np.dtype([("kind", "u1"), ("link_number", "<u4"), ("traversals", "<u4"), ("vehicles", "<u4")])
"""The counts are those of the result. Links are numbered in the order of their first sightings in the ledger."""

_SIGHTED_BYTES = SIGHTED_ENTRY.itemsize
_MOST_NAMES_BYTES = 3 * len(f",{NO_ID}") + SPARE_BYTES


def page_of(position: int, entries: bytes) -> bytes:
    return _PAGE_HEADER.pack(_PAGE_VERSION, position) + entries


def read_page(page: bytes) -> tuple[int, memoryview]:
    """Returns a page's position and its entries."""
    if len(page) < _PAGE_HEADER.size:
        raise PifError(stored.DAMAGED)
    version, position = _PAGE_HEADER.unpack_from(page)
    stored.check_version(version)
    return position, memoryview(page)[_PAGE_HEADER.size :]


def sighted_entries(network: Network, sightings: Sightings, links: np.ndarray) -> tuple[bytes, np.ndarray]:
    """Returns the entries end to end, and their bounds. `links` has each sighting's link on the map."""
    rows = sightings.rows
    most_bytes = len(rows) * (_SIGHTED_BYTES + _MOST_NAMES_BYTES) + (rows["id_end"] - rows["id_start"]).sum()
    content, bounds = np.empty(most_bytes, np.uint8), np.zeros(len(rows) + 1, np.int64)
    _write_sighted(network.lenient, sightings, links, new_record(SIGHTED_ENTRY), content, bounds)
    return content[: bounds[-1]].tobytes(), bounds


def link_facts(id_and_names: bytes, length_m: float) -> LinkFacts:
    """Returns a link as the map had it, from the text that follows a sighting."""
    link_id, *names = orjson.loads(b"[%b]" % id_and_names)
    way, from_node, to_node = names or (None if each == NO_ID else each for each in map(int, link_id.split(":")))
    return LinkFacts(link_id, way, from_node, to_node, length_m)


@kernel
def _write_sighted(
    graph: Graph, sightings: Sightings, links: np.ndarray, entry: Record, content: np.ndarray, bounds: np.ndarray
) -> None:
    for number in range(len(links)):
        row, start, is_known = sightings.rows[number], bounds[number], links[number] != UNKNOWN_LINK
        end = id_end = put_slice(content, start + _SIGHTED_BYTES, sightings.content, row.id_start, row.id_end)
        if is_known and graph.links[links[number]].marks & HAS_OWN_NAME:
            for osm_id in way_and_nodes(graph, graph.links[links[number]]):
                end = put_osm_id(content, put_text(content, end, ","), osm_id)
        entry.kind, entry.weight, entry.vehicle, entry.duration_ms = SIGHTED, row.weight, row.vehicle, row.duration_ms
        entry.length_m = graph.links[links[number]].length_m if is_known else np.nan
        entry.id_size, entry.names_size = row.id_end - row.id_start, end - id_end
        copy_bytes(content, start, entry, 0, _SIGHTED_BYTES)
        bounds[number + 1] = end
