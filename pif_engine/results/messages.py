"""The messages of `pif.online` and `pif.smoothed`, as JSON Lines. schemas/ describes them."""

from typing import NamedTuple

import numpy as np

from pif_engine.discovery.geometry import lon_lat_on_link
from pif_engine.filter.records import MATCHED, OFF_ROAD
from pif_engine.jit import Record, kernel, subroutine
from pif_engine.jit.memory import put_text
from pif_engine.network.arrays import Graph
from pif_engine.results.json_text import (
    put_degrees,
    put_integer,
    put_metres,
    put_probability,
    put_slice,
    put_time,
)
from pif_engine.results.link_text import put_link_id, put_link_name
from pif_engine.results.outputs import BROKEN_RULE_NAMES, END_REASONS, NOT_AN_END, Outputs

ROW_BYTES = 512
"""No row of the outputs takes more than this, apart from the ids in it."""


class Words(NamedTuple):
    """JSON strings without their quotes; word i is `text[bounds[i]:bounds[i + 1]]`."""

    text: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(cls, words: list[bytes]) -> "Words":
        return cls(np.frombuffer(b"".join(words), np.uint8), np.cumsum([0, *map(len, words)], dtype=np.int64))


REASONS = Words.of([reason.encode() for reason in END_REASONS])
BROKEN_RULES = Words.of([name.encode() for name in BROKEN_RULE_NAMES])


@kernel
def write_online(graph: Graph, rows: Outputs, vehicles: Words, text: np.ndarray, ends: np.ndarray) -> None:
    at = 0
    for i in range(len(rows.positions)):
        row = rows.positions[i]
        at = _put_name(text, put_text(text, at, '{"id":"'), vehicles, row.vehicle, row.time_ms, row.time_repeat)
        at = _put_word(text, put_text(text, at, '","vehicle_id":"'), vehicles, row.vehicle)
        at = put_time(text, put_text(text, at, '","time":'), row.time_ms)
        if row.status == MATCHED:
            at = put_text(text, at, ',"status":"matched"')
        elif row.status == OFF_ROAD:
            at = put_text(text, at, ',"status":"off_road"')
        else:
            at = put_text(text, at, ',"status":"outlier"')
        at = put_degrees(text, put_text(text, at, ',"fix":{"lat":'), row.lat)
        at = put_degrees(text, put_text(text, at, ',"lon":'), row.lon)
        if row.candidate_count == 0:
            at = put_text(text, at, '},"link":null,"offset":null,"lat":null,"lon":null,"probability":0.0')
        else:
            at = _put_candidate(text, put_text(text, at, "},"), graph, rows.candidates[row.first_candidate])
        at = put_text(text, at, ',"alternatives":[')
        for k in range(1, row.candidate_count):
            at = put_text(text, at, ",{") if k > 1 else put_text(text, at, "{")
            at = put_text(text, _put_candidate(text, at, graph, rows.candidates[row.first_candidate + k]), "}")
        ends[i] = at = put_text(text, at, "]}\n")


@kernel
def write_smoothed(
    graph: Graph,
    rows: Outputs,
    vehicles: Words,
    reasons: Words,
    broken_rules: Words,
    text: np.ndarray,
    ends: np.ndarray,
) -> None:
    at = 0
    for i in range(len(rows.steps)):
        step = rows.steps[i]
        at = put_text(text, at, '{"id":"')
        if step.reason == NOT_AN_END:
            at = _put_name(text, at, vehicles, step.vehicle, step.start_ms, 0)
            at = put_text(text, put_integer(text, put_text(text, at, "-"), step.end_ms), '","type":"step')
        else:
            at = _put_name(text, at, vehicles, step.vehicle, step.trajectory_ms, step.trajectory_repeat)
            at = _put_word(text, put_text(text, at, '-end","type":"end","reason":"'), reasons, step.reason)
        at = _put_word(text, put_text(text, at, '","vehicle_id":"'), vehicles, step.vehicle)
        at = put_text(text, at, '","trajectory_id":"')
        at = _put_name(text, at, vehicles, step.vehicle, step.trajectory_ms, step.trajectory_repeat)
        at = put_time(text, put_text(text, at, '","start_time":'), step.start_ms)
        at = put_time(text, put_text(text, at, ',"end_time":'), step.end_ms)
        at = put_probability(text, put_text(text, at, ',"probability":'), step.probability)
        if step.reason == NOT_AN_END:
            at = put_probability(text, put_text(text, at, ',"end_link_probability":'), step.end_link_probability)
        if step.left_out_count:
            at = put_integer(text, put_text(text, at, ',"fixes_left_out":'), step.left_out_count)
        at = put_text(text, at, ',"links":[')
        for k in range(step.piece_count):
            piece = rows.pieces[step.first_piece + k]
            at = _put_piece(text, put_text(text, at, ",") if k else at, graph, broken_rules, piece)
        at = put_text(text, at, '],"alternatives":[')
        for k in range(step.alternative_count):
            alternative = rows.alternatives[step.first_alternative + k]
            at = _put_alternative(
                text, put_text(text, at, ",") if k else at, graph, alternative, rows.alternative_links
            )
        ends[i] = at = put_text(text, at, "]}\n")


@subroutine
def _put_word(text: np.ndarray, at: int, words: Words, index: int) -> int:
    return put_slice(text, at, words.text, words.bounds[index], words.bounds[index + 1])


@subroutine
def _put_name(text: np.ndarray, at: int, vehicles: Words, vehicle: int, time_ms: int, repeat: int) -> int:
    at = put_integer(text, put_text(text, _put_word(text, at, vehicles, vehicle), "@"), time_ms)
    return put_integer(text, put_text(text, at, "+"), repeat) if repeat else at


@subroutine
def _put_candidate(text: np.ndarray, at: int, graph: Graph, candidate: Record) -> int:
    lon, lat = lon_lat_on_link(graph, candidate.link, candidate.offset_m)
    at = put_link_id(text, put_text(text, at, '"link":'), graph, graph.links[candidate.link])[2]
    at = put_metres(text, put_text(text, at, ',"offset":'), candidate.offset_m)
    at = put_degrees(text, put_text(text, at, ',"lat":'), lat)
    at = put_degrees(text, put_text(text, at, ',"lon":'), lon)
    return put_probability(text, put_text(text, at, ',"probability":'), candidate.probability)


@subroutine
def _put_piece(text: np.ndarray, at: int, graph: Graph, broken_rules: Words, piece: Record) -> int:
    at = put_link_name(text, put_text(text, at, '{"id":'), graph, graph.links[piece.link])
    at = put_metres(text, put_text(text, at, ',"length":'), graph.links[piece.link].length_m)
    at = put_metres(text, put_text(text, at, ',"start_offset":'), piece.start_m)
    at = put_metres(text, put_text(text, at, ',"end_offset":'), piece.end_m)
    at = put_time(text, put_text(text, at, ',"enter_time":'), piece.enter_ms)
    at = put_time(text, put_text(text, at, ',"exit_time":'), piece.exit_ms)
    if piece.broken_rule:
        at = put_text(
            text, _put_word(text, put_text(text, at, ',"broken_rule":"'), broken_rules, piece.broken_rule), '"'
        )
    return put_text(text, at, "}")


@subroutine
def _put_alternative(text: np.ndarray, at: int, graph: Graph, alternative: Record, links: np.ndarray) -> int:
    at = put_probability(text, put_text(text, at, '{"probability":'), alternative.probability)
    at = put_text(text, at, ',"links":[')
    for k in range(alternative.link_count):
        link = graph.links[links[alternative.first_link + k]]
        at = put_link_id(text, put_text(text, at, ",") if k else at, graph, link)[2]
    at = put_metres(text, put_text(text, at, '],"start_offset":'), alternative.start_m)
    at = put_metres(text, put_text(text, at, ',"end_offset":'), alternative.end_m)
    return put_text(text, at, "}")
