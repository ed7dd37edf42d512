"""Writing a link's id and names into JSON text, as network/names.py gives them to Python."""

import numpy as np

from pif_engine.jit import Record, subroutine, unsigned
from pif_engine.jit.memory import put_text
from pif_engine.network.arrays import HAS_OWN_NAME, NO_ID, Graph
from pif_engine.results.json_reading import BACKSLASH
from pif_engine.results.json_text import put_integer, put_osm_id, put_slice


@subroutine
def _own_name(graph: Graph, link: Record) -> Record:
    names, low, high = graph.own_names, 0, len(graph.own_names) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if names[middle].link < link.original else (low, middle)
    return names[low]


@subroutine
def put_link_id(text: np.ndarray, at: int, graph: Graph, link: Record) -> tuple[int, int, int]:
    """Writes a link's id. Returns the positions after each of its three numbers, if it has them, or else after it."""
    if link.road >= len(graph.road_names):
        at = put_text(text, at, '""')
        return at, at, at
    if link.marks & HAS_OWN_NAME:
        own = _own_name(graph, link)
        at = put_slice(text, at, graph.own_id_text, own.id_start, own.id_end)
        return at, at, at
    name = graph.road_names[link.road]
    after_way = put_text(text, put_integer(text, put_text(text, at, '"'), name.way), ":")
    after_from = put_text(text, put_integer(text, after_way, name.to_node if link.is_reversed else name.from_node), ":")
    return (
        after_way,
        after_from,
        put_text(text, put_integer(text, after_from, name.from_node if link.is_reversed else name.to_node), '"'),
    )


@subroutine
def put_link_name(text: np.ndarray, start: int, graph: Graph, link: Record) -> int:
    """Writes a link's id, its way and its nodes. Digits are slow to make, so those of the id are used again."""
    after_way, after_from, end = put_link_id(text, start, graph, link)
    if after_way < end:
        at = put_slice(text, put_text(text, end, ',"way":'), text, start + 1, after_way - 1)
        at = put_slice(text, put_text(text, at, ',"from_node":'), text, after_way, after_from - 1)
        return put_slice(text, put_text(text, at, ',"to_node":'), text, after_from, end - 1)
    way, from_node, to_node = way_and_nodes(graph, link)
    at = put_osm_id(text, put_text(text, end, ',"way":'), way)
    at = put_osm_id(text, put_text(text, at, ',"from_node":'), from_node)
    return put_osm_id(text, put_text(text, at, ',"to_node":'), to_node)


@subroutine
def way_and_nodes(graph: Graph, link: Record) -> tuple[int, int, int]:
    if link.road >= len(graph.road_names):
        return NO_ID, NO_ID, NO_ID
    name = graph.road_names[link.road]
    way = _own_name(graph, link).way if link.marks & HAS_OWN_NAME else name.way
    return (way, name.to_node, name.from_node) if link.is_reversed else (way, name.from_node, name.to_node)


@subroutine
def is_escaped(text: np.ndarray, start: int, end: int) -> bool:
    """Whether a string in the text has an escape, so that its bytes there are not those of its value."""
    has_backslash = False
    for at in range(start, end):
        has_backslash |= text[unsigned(at)] == BACKSLASH
    return has_backslash
