"""Matches several traces in one call, and tells for each of their fixes where it lies on its route."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from pif_engine.filter.records import DUPLICATE
from pif_engine.fixes import FixBatch
from pif_engine.results.estimates import Estimates
from pif_engine.results.places import FixPlaces, place_fixes
from pif_engine.tracking.matcher import Matcher


class PlacedTrace(NamedTuple):
    places: FixPlaces
    reached_steps: np.ndarray  # For each fix on a route, this many rows of `steps` lie before its place.
    reached_pieces: np.ndarray  # This says the same of `pieces`.
    steps: np.ndarray  # These and the pieces are of all the traces that were matched together.
    pieces: np.ndarray


def place_traces(matcher: Matcher, traces: Sequence[FixBatch]) -> list[PlacedTrace]:
    """Each trace has one vehicle, whose fixes are in order of time."""
    counts = [len(trace) for trace in traces]
    vehicles = np.arange(len(traces), dtype=np.int32).repeat(counts)
    vehicle_ids = [str(number) for number in range(len(traces))]
    fixes = FixBatch(vehicle_ids, vehicles, FixBatch.concatenated(vehicle_ids, traces).values)
    estimates = matcher.match(fixes)
    places = _with_duplicates_placed(place_fixes(fixes, estimates))
    steps, pieces = estimates.rows.steps, estimates.rows.pieces
    reached_steps = _reached_steps(places, estimates)
    reached_pieces = np.concatenate([[0], steps["first_piece"] + steps["piece_count"]])[reached_steps]

    def part(rows: slice) -> PlacedTrace:
        own_places = FixPlaces(*[column[rows] for column in places])
        return PlacedTrace(own_places, reached_steps[rows], reached_pieces[rows], steps, pieces)

    return [part(slice(first, end)) for first, end in pairwise([0, *accumulate(counts)])]


def _with_duplicates_placed(places: FixPlaces) -> FixPlaces:
    """Gives a fix that was sent twice the place of its first copy, because clients expect a tracepoint for both."""
    is_duplicate = places.status == DUPLICATE
    if not is_duplicate.any():
        return places
    first_copies = np.maximum.accumulate(np.where(is_duplicate, 0, np.arange(len(is_duplicate))))
    return FixPlaces(*(column[first_copies] for column in places))


def _reached_steps(places: FixPlaces, estimates: Estimates) -> np.ndarray:
    # An unplaced fix has the trajectory -1, which takes the 0 that is added here.
    first_steps = np.concatenate([estimates.spans()["first_step"], [0]])
    return np.maximum.accumulate(np.maximum(places.step + 1, first_steps[places.trajectory]))
