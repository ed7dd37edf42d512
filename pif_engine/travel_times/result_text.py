"""Writes many messages of `pif.travel-times` in one call, with the bytes that `Result.message` gives as JSON."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pif_engine.jit import Record, kernel, new_record, subroutine
from pif_engine.jit.memory import put_text
from pif_engine.jit.texts import Texts, as_array, cut_up
from pif_engine.network.arrays import Graph
from pif_engine.network.network import Network
from pif_engine.results.json_text import put_integer, put_metres, put_osm_id, put_scaled, put_slice
from pif_engine.results.link_text import is_escaped, put_link_id, way_and_nodes
from pif_engine.travel_times.results import DIGEST_DIGITS, digests
from pif_engine.travel_times.rules import FULL_WEIGHT
from pif_engine.travel_times.tally import Tallies

_COUNTS = ("link", "window_start", "window_end", "vehicles", "traversals", "weight")
_THOUSANDTHS = ("travel_time", "speed", "spread", "usual_time", "free_flow_ratio", "low", "high", "live_share")
_PLACES = ("start", "end", "key_start", "key_end", "digest_at", "values_end")
_ROW = np.dtype([(name, "i8") for name in (*_COUNTS, *_THOUSANDTHS, *_PLACES)])
_CURSOR = np.dtype([("values_at", "i8")])

_MOST_BYTES = 640  # No message takes more than this, apart from its link's id.
_LARGEST_FIGURE = 1e12  # Below this, a float with three decimals is written with just those.


class ResultMessages(NamedTuple):
    keys: Texts
    values: Texts


class _Page(NamedTuple):
    """`values` gets each message's values again as a JSON array, of which its id has the digest."""

    text: np.ndarray
    values: np.ndarray
    cursor: Record


def written_results(
    network: Network, windows: np.ndarray, tallies: Tallies, figures: Mapping[str, np.ndarray]
) -> ResultMessages | None:
    """Returns the messages, or None if a figure is too large or an id has an escape."""
    rows = np.zeros(len(windows), _ROW)
    rows["link"], rows["window_start"], rows["window_end"] = tallies.links, windows[:, 0], windows[:, 1]
    rows["vehicles"], rows["traversals"], rows["weight"] = tallies.vehicles, tallies.traversals, tallies.weights
    for name, figure in figures.items():
        if not (abs(figure) < _LARGEST_FIGURE).all():
            return None
        rows[name] = np.rint(1000 * figure)
    room_bytes = len(rows) * (_MOST_BYTES + 2 * network.longest_id_bytes)
    page = _Page(np.empty(room_bytes, np.uint8), np.empty(room_bytes, np.uint8), new_record(_CURSOR))
    if not _write_results(network.lenient, rows, "usual_time" in figures, DIGEST_DIGITS, page):
        return None
    value_lists = cut_up(page.values, rows["values_end"])
    _put_digests(page.text, rows, as_array(digests(value_lists).encode()), DIGEST_DIGITS)
    text = page.text[: rows["end"].max(initial=0)]
    return ResultMessages(
        Texts.of(text, rows["key_start"], rows["key_end"]), Texts.of(text, rows["start"], rows["end"])
    )


@kernel
def _write_results(graph: Graph, rows: np.ndarray, has_history: bool, digest_digits: int, page: _Page) -> bool:
    """Writes the messages with gaps for their digests, and returns whether all keys can be taken from them."""
    text, at = page.text, 0
    for number in range(len(rows)):
        row = rows[number]
        link = graph.links[row.link]
        row.start, id_start = at, put_text(text, at, '{"id":')
        row.key_start, row.key_end = id_start + 1, put_link_id(text, id_start, graph, link)[2] - 1
        if is_escaped(text, row.key_start, row.key_end):
            return False
        at = put_integer(text, put_text(text, row.key_end, "@"), row.window_start)
        row.digest_at = put_text(text, put_integer(text, put_text(text, at, "-"), row.window_end), "/")

        page.cursor.values_at = put_text(page.values, page.cursor.values_at, "[")
        start = put_text(text, row.digest_at + digest_digits, '","link":')
        at = _noted(page, start, put_text(text, put_slice(text, start, text, id_start, row.key_end), '"'))
        at = _put_link_facts(page, at, graph, link)
        at = _put_whole(page, put_text(text, at, ',"window_start":'), row.window_start)
        at = _put_whole(page, put_text(text, at, ',"window_end":'), row.window_end)
        at = _put_figures(page, at, row, has_history)
        row.end = at = put_text(text, at, "}")
        row.values_end = put_text(page.values, page.cursor.values_at - 1, "]")
    return True


@subroutine
def _put_link_facts(page: _Page, at: int, graph: Graph, link: Record) -> int:
    text = page.text
    way, from_node, to_node = way_and_nodes(graph, link)
    at = _put_id(page, put_text(text, at, ',"way":'), way)
    at = _put_id(page, put_text(text, at, ',"from_node":'), from_node)
    at = _put_id(page, put_text(text, at, ',"to_node":'), to_node)
    start = put_text(text, at, ',"length":')
    return _noted(page, start, put_metres(text, start, link.length_m))


@subroutine
def _put_figures(page: _Page, at: int, row: Record, has_history: bool) -> int:
    text = page.text
    at = _put_thousandths(page, put_text(text, at, ',"travel_time":'), row.travel_time)
    at = _put_thousandths(page, put_text(text, at, ',"speed":'), row.speed)
    at = _put_thousandths(page, put_text(text, at, ',"spread":'), row.spread)
    at = _put_whole(page, put_text(text, at, ',"vehicles":'), row.vehicles)
    at = _put_whole(page, put_text(text, at, ',"traversals":'), row.traversals)
    start = put_text(text, at, ',"weight":')
    at = _noted(page, start, put_scaled(text, start, row.weight, FULL_WEIGHT))
    if has_history:
        at = _put_thousandths(page, put_text(text, at, ',"usual_time":'), row.usual_time)
        at = _put_thousandths(page, put_text(text, at, ',"free_flow_ratio":'), row.free_flow_ratio)
        at = _put_thousandths(page, put_text(text, at, ',"low":'), row.low)
        at = _put_thousandths(page, put_text(text, at, ',"high":'), row.high)
        at = _put_thousandths(page, put_text(text, at, ',"live_share":'), row.live_share)
    return at


@subroutine
def _put_id(page: _Page, start: int, osm_id: int) -> int:
    return _noted(page, start, put_osm_id(page.text, start, osm_id))


@subroutine
def _put_whole(page: _Page, start: int, number: int) -> int:
    return _noted(page, start, put_integer(page.text, start, number))


@subroutine
def _put_thousandths(page: _Page, start: int, thousandths: int) -> int:
    return _noted(page, start, put_scaled(page.text, start, thousandths, 1000))


@subroutine
def _noted(page: _Page, start: int, end: int) -> int:
    """Adds the value that has just been written to the array of values, and returns `end`."""
    at = put_slice(page.values, page.cursor.values_at, page.text, start, end)
    page.cursor.values_at = put_text(page.values, at, ",")
    return end


@kernel
def _put_digests(text: np.ndarray, rows: np.ndarray, digits: np.ndarray, digest_digits: int) -> None:
    for number in range(len(rows)):
        put_slice(text, rows[number].digest_at, digits, number * digest_digits, (number + 1) * digest_digits)
