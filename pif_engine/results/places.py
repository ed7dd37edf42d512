"""Where each fix lies on the final route.

A live position is a guess from the fixes so far, and later fixes may send the route elsewhere. The places here are read
from the steps, so each is on its trajectory's route. A step runs from the time of one layer of the lattice to that of a
later one. A fix is therefore on the route exactly if a step starts or ends at the time of its layer.
"""

from typing import NamedTuple

import numpy as np

from pif_engine.errors import PifError
from pif_engine.filter.records import DUPLICATE, LATE, MATCHED, NEVER_MS, OFF_ROAD, OUTLIER
from pif_engine.fixes import FixBatch
from pif_engine.geodesy import to_xyz
from pif_engine.network.indexing import changes, pair_keys, places_in, ranges
from pif_engine.results.estimates import Estimates
from pif_engine.results.lines import place_candidates
from pif_engine.results.outputs import CANDIDATE, END_OFF_ROAD


class FixPlaces(NamedTuple):
    """Each array has an entry for each fix. Unless a fix is MATCHED, its integers are -1 and its floats are NaN."""

    status: np.ndarray
    """This is the index of the fix's status in OUTCOME_NAMES. It is judged in hindsight, unlike the live status."""
    link: np.ndarray
    """This is the number of an original link, whose id `Network.link_id` gives."""
    offset_m: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    distance_m: np.ndarray
    """The place is this far from the fix, in a straight line."""
    probability: np.ndarray
    """This is the probability that the vehicle was on the link. At a trajectory's first fix it is a lower bound."""
    trajectory: np.ndarray
    """This is an index into `Estimates.trajectories()`."""
    step: np.ndarray
    """This is the row of `Estimates.rows.steps` that ends at the fix.

    It is -1 for the first fix of a trajectory, and for a fix that only shares the place of the one before it.
    """


class _Ends(NamedTuple):
    """The places at which steps start and end. There is one for each vehicle and time, and they are in that order."""

    keys: np.ndarray  # These are the pair keys of vehicle and time.
    candidates: np.ndarray  # CANDIDATE
    steps: np.ndarray  # This has the row of the steps that each place is taken from.
    is_arrival: np.ndarray  # The step ends at the place, and does not start there.


def place_fixes(fixes: FixBatch, estimates: Estimates) -> FixPlaces:
    """Returns the place of each fix on the final route, in the order of `fixes`.

    `estimates` must be what `Matcher.match` returned for these fixes, under any strategy, with probabilities.

    A fix that got no step of its own shares the place of the fix before it if it has the same position, or if it has
    the same time and is near. Where one trajectory ends and the next begins at a fix, the fix belongs to the first.
    A trajectory that meets a missing road starts or ends there, at a place that is no fix's.
    """
    if not estimates.has_probabilities:
        raise PifError("the places of fixes carry probabilities, which this matcher was told not to compute")
    positions, ends = estimates.rows.positions, _ends_of_steps(estimates)
    order = np.lexsort((fixes.values["time"], fixes.vehicles))
    fix_of_position = order[~np.isin(estimates.outcomes[order], (DUPLICATE, LATE))]
    end_of_position = _with_repeats(positions, places_in(ends.keys, _layer_keys(positions)))

    is_placed = end_of_position >= 0
    placed, used_ends = fix_of_position[is_placed], end_of_position[is_placed]
    candidates, steps = ends.candidates[used_ends], ends.steps[used_ends]
    lon_lat = np.empty((len(placed), 2))
    place_candidates(estimates.network.lenient, candidates, lon_lat)
    from_fix = to_xyz(*lon_lat.T) - to_xyz(fixes.values["lon"][placed], fixes.values["lat"][placed])

    status = estimates.outcomes.copy()
    status[fix_of_position] = np.where(is_placed, MATCHED, _status_if_unplaced(positions, estimates.rows.steps))

    def for_each_fix(values: np.ndarray) -> np.ndarray:
        column = np.full(len(fixes), np.nan if values.dtype.kind == "f" else -1)
        column[placed] = values
        return column

    return FixPlaces(
        status=status,
        link=for_each_fix(candidates["link"]),
        offset_m=for_each_fix(candidates["offset_m"]),
        lat=for_each_fix(lon_lat[:, 1]),
        lon=for_each_fix(lon_lat[:, 0]),
        distance_m=for_each_fix(np.linalg.norm(from_fix, axis=1)),
        probability=for_each_fix(candidates["probability"].clip(0, 1)),
        trajectory=for_each_fix(estimates.spans()["last_step"].searchsorted(steps)),
        step=for_each_fix(np.where(ends.is_arrival[used_ends] & changes(used_ends), steps, -1)),
    )


def _layer_keys(positions: np.ndarray) -> np.ndarray:
    return pair_keys(positions["vehicle"], positions["layer_ms"])


def _ends_of_steps(estimates: Estimates) -> _Ends:
    steps, pieces = estimates.rows.steps, estimates.rows.pieces
    has_links = steps["piece_count"] > 0
    driven = np.flatnonzero(has_links)
    firsts = estimates.spans()["first_step"]
    opening, lone = firsts[has_links[firsts]], firsts[~has_links[firsts]]

    originals = estimates.network.lenient.links["original"]
    arrivals = _candidates(originals[steps["end_link"][driven]], steps["end_offset_m"][driven])
    arrivals["probability"] = steps["end_link_probability"][driven]
    first_pieces = pieces[steps["first_piece"][opening]]
    departures = _candidates(first_pieces["link"], first_pieces["start_m"])
    departures["probability"] = _start_probabilities(estimates, steps[opening], departures["link"])
    lone_fixes = _candidates(originals[steps["end_link"][lone]], steps["end_offset_m"][lone])
    lone_fixes["probability"] = _live_probabilities(estimates, steps[lone], lone_fixes["link"])

    rows = np.concatenate([driven, opening, lone])
    times_ms = np.concatenate([steps["end_ms"][driven], steps["start_ms"][opening], steps["end_ms"][lone]])
    # The first of equal keys is kept, and so an arrival wins over a departure at the same time.
    keys, kept = np.unique(pair_keys(steps["vehicle"][rows], times_ms), return_index=True)
    return _Ends(keys, np.concatenate([arrivals, departures, lone_fixes])[kept], rows[kept], kept < len(driven))


def _candidates(links: np.ndarray, offsets_m: np.ndarray) -> np.ndarray:
    candidates = np.zeros(len(links), CANDIDATE)
    candidates["link"], candidates["offset_m"] = links, offsets_m
    return candidates


def _start_probabilities(estimates: Estimates, steps: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Returns, for each step, the summed probability of its route and of the alternatives that start on its link."""
    alternatives = estimates.rows.alternatives
    first_links = estimates.rows.alternative_links[alternatives["first_link"]]
    runs = steps["first_alternative"], steps["alternative_count"]
    return steps["probability"] + _probabilities_of(links, *runs, first_links, alternatives["probability"])


def _live_probabilities(estimates: Estimates, ends: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Returns, for each trajectory of one fix, the probability that the fix's live position gave to its link."""
    positions, candidates = estimates.rows.positions, estimates.rows.candidates
    keys, first_rows = np.unique(_layer_keys(positions), return_index=True)
    found = places_in(keys, pair_keys(ends["vehicle"], ends["end_ms"]))
    live = positions[first_rows[found]]
    runs = live["first_candidate"], np.where(found >= 0, live["candidate_count"], 0)
    return _probabilities_of(links, *runs, candidates["link"], candidates["probability"])


def _probabilities_of(
    wanted_links: np.ndarray, firsts: np.ndarray, counts: np.ndarray, links: np.ndarray, probabilities: np.ndarray
) -> np.ndarray:
    """Each wanted link has a run of rows in `links`. Returns the summed probabilities of the rows that name it."""
    owners, rows = np.repeat(np.arange(len(counts)), counts), ranges(firsts, counts)
    return np.bincount(owners, probabilities[rows] * (links[rows] == wanted_links[owners]), len(counts))


def _with_repeats(positions: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Returns the end of each position, where one that has none and repeats the position before it takes that one's.

    The filter passes over such fixes, since a frozen tracker and a parked vehicle can both send them for hours.
    """
    has_moved = changes(positions["vehicle"]) | changes(positions["lat"]) | changes(positions["lon"])
    speaks_for_itself = has_moved | (ends >= 0)
    return ends[np.maximum.accumulate(np.where(speaks_for_itself, np.arange(len(ends)), 0))]


def _status_if_unplaced(positions: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Returns OFF_ROAD or OUTLIER for each position, which says why it would not be on the route."""
    has_layer = positions["layer_ms"] != NEVER_MS
    is_off_road = positions["status"] == OFF_ROAD
    if len(steps):
        latest = pair_keys(steps["vehicle"], steps["start_ms"]).searchsorted(_layer_keys(positions), "right") - 1
        before = steps[latest]
        follows_step = has_layer & (latest >= 0) & (before["vehicle"] == positions["vehicle"])
        is_off_road |= follows_step & (before["reason"] == END_OFF_ROAD)
        # A step that passes over a fix shows that the vehicle kept to the roads.
        is_off_road &= ~(follows_step & (positions["layer_ms"] < before["end_ms"]))
    return np.where(is_off_road, OFF_ROAD, OUTLIER)
