"""Turns the filter's rows into the entries that the page shows in a vehicle's history.

The page knows a link as a *direction*: twice its road's number, plus one if it runs against the road's points.
Places on a link are fractions of its length.
"""

from typing import Any, NamedTuple

import numpy as np

from pif_engine.filter.records import MATCHED, OFF_ROAD
from pif_engine.network.indexing import ranges, starts_of
from pif_engine.results.estimates import Estimates
from pif_engine.results.lines import place_candidates
from pif_engine.results.outputs import BROKEN_RULE_NAMES, END_REASONS, OUTCOME_NAMES

Entry = dict[str, Any]

_END_FRACTION = 0.001  # A piece that starts and ends this near its link's ends is drawn as the whole link.


class Marker(NamedTuple):
    """A marker says where to draw a vehicle. Off the road, `direction` is -1."""

    time: float
    lon: float
    lat: float
    direction: int
    fraction: float


def directions_of(links: np.ndarray, numbers: Any) -> np.ndarray:
    return 2 * links["road"][numbers] + links["is_reversed"][numbers]


def fix_entries(estimates: Estimates) -> list[tuple[Entry, Marker | None]]:
    """Returns an entry for each position, with a marker unless the fix is an outlier."""
    graph, positions, candidates = estimates.network.lenient, estimates.rows.positions, estimates.rows.candidates
    lon_lat = np.empty((len(candidates), 2))
    place_candidates(graph, candidates, lon_lat)
    places = np.column_stack([_probabilities(candidates), lon_lat.round(6)]).tolist()
    directions = directions_of(graph.links, candidates["link"]).tolist()
    fractions = _fractions(graph.links, candidates["link"], candidates["offset_m"]).tolist()
    raws = np.column_stack([positions["lon"], positions["lat"]]).round(6).tolist()
    rows = positions[["time_ms", "status", "first_candidate", "candidate_count"]].tolist()
    found = []
    for (time_ms, status, first, count), raw in zip(rows, raws, strict=True):
        time, marker = time_ms / 1000, None
        entry = {"kind": "fix", "time": time, "status": OUTCOME_NAMES[status], "raw": raw}
        if status == MATCHED:
            probability, lon, lat = places[first]
            marker = Marker(time, lon, lat, directions[first], fractions[first])
            entry["estimate"] = [lon, lat]
            entry["direction"] = directions[first]
            entry["probability"] = probability
            entry["alternatives"] = places[first + 1 : first + count]
        elif status == OFF_ROAD:
            marker = Marker(time, raw[0], raw[1], -1, 0.0)
        found.append((entry, marker))
    return found


def step_entries(estimates: Estimates) -> list[Entry]:
    """Returns an entry for each step and each end of a trajectory."""
    links, steps, pieces = estimates.network.lenient.links, estimates.rows.steps, estimates.rows.pieces
    stretches = _stretches(links, pieces["link"], pieces["start_m"], pieces["end_m"])
    alternatives = _alternatives(estimates)
    step_of_piece = np.repeat(np.arange(len(steps)), steps["piece_count"])
    metres = np.bincount(step_of_piece, abs(pieces["end_m"] - pieces["start_m"]), len(steps)).round(1)
    spans = steps[["first_piece", "piece_count", "first_alternative", "alternative_count"]].tolist()
    facts = steps[["start_ms", "end_ms", "reason", "left_out_count"]].tolist()
    entries: list[Entry] = []
    for fact, span, probability, step_m in zip(
        facts, spans, _probabilities(steps).tolist(), metres.tolist(), strict=True
    ):
        start_ms, end_ms, reason, left_out_count = fact
        first, count, first_other, other_count = span
        if reason:
            entries.append({"kind": "end", "time": end_ms / 1000, "reason": END_REASONS[reason]})
            continue
        entry = {
            "kind": "step",
            "start_time": start_ms / 1000,
            "time": end_ms / 1000,
            "probability": probability,
            "metres": step_m,
            "path": stretches[first : first + count],
            "alternatives": alternatives[first_other : first_other + other_count],
        }
        if left_out_count:
            entry["left_out"] = left_out_count
        entries.append(entry)
    for piece in np.flatnonzero(pieces["broken_rule"]).tolist():
        rule = BROKEN_RULE_NAMES[pieces["broken_rule"][piece]]
        entries[step_of_piece[piece]].setdefault("broken", []).append([rule, stretches[piece]])
    return entries


def _alternatives(estimates: Estimates) -> list[list]:
    """Returns the probability and the stretches of each alternative path."""
    links, paths = estimates.network.lenient.links, estimates.rows.alternatives
    numbers = estimates.rows.alternative_links[ranges(paths["first_link"], paths["link_count"])]
    firsts = starts_of(paths["link_count"])
    ends = firsts + paths["link_count"]
    lengths_m = links["length_m"][numbers]
    starts_m, ends_m = np.zeros_like(lengths_m), lengths_m.copy()
    starts_m[firsts], ends_m[ends - 1] = paths["start_m"], paths["end_m"]
    # An alternative does not say where it made a U-turn, so the shortest one is drawn.
    turns = firsts[paths["link_count"] > 1]
    turns = turns[directions_of(links, numbers[turns + 1]) == directions_of(links, numbers[turns]) ^ 1]
    ends_m[turns] = np.maximum(starts_m[turns], lengths_m[turns] - ends_m[turns + 1])
    starts_m[turns + 1] = lengths_m[turns] - ends_m[turns]
    stretches = _stretches(links, numbers, starts_m, ends_m)
    rows = zip(_probabilities(paths).tolist(), firsts.tolist(), ends.tolist(), strict=True)
    return [[probability, stretches[first:end]] for probability, first, end in rows]


def _stretches(links: np.ndarray, numbers: np.ndarray, starts_m: np.ndarray, ends_m: np.ndarray) -> list:
    """Returns a direction for each whole link. A part of a link also has the fractions where it starts and ends."""
    stretches = directions_of(links, numbers).tolist()
    starts, ends = _fractions(links, numbers, starts_m), _fractions(links, numbers, ends_m)
    parts = np.flatnonzero((starts >= _END_FRACTION) | (ends <= 1 - _END_FRACTION))
    for row, start, end in zip(parts.tolist(), starts[parts].tolist(), ends[parts].tolist(), strict=True):
        stretches[row] = [stretches[row], start, end]
    return stretches


def _fractions(links: np.ndarray, numbers: np.ndarray, offsets_m: np.ndarray) -> np.ndarray:
    return (offsets_m.astype(float) / np.maximum(links["length_m"][numbers], 1e-9)).clip(0, 1).round(5)


def _probabilities(rows: np.ndarray) -> np.ndarray:
    return rows["probability"].astype(float).round(3)
