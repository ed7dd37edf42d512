"""Joins the pieces of steps into traversals, which are whole links driven once.

A vehicle's time on one link is a *visit*, and may span several steps. Its traversals are *held* until it has moved
on, because a stop that comes to light later spoils the steps that led into it.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from pif_engine.drives.link_lookup import UNKNOWN_LINK, in_whole_centimetres
from pif_engine.drives.traffic import is_over_top_speed, judge, no_progress
from pif_engine.jit import Record, kernel, new_record, subroutine
from pif_engine.network.arrays import LAWFUL
from pif_engine.network.network import Network
from pif_engine.results.outputs import Outputs
from pif_engine.travel_times.blending import Blender
from pif_engine.travel_times.rules import FULL_WEIGHT, Rules

OUTCOMES = ("used", "repeated", "partial", "long_stop", "improbable", "not_on_map", "broken_rule", "too_fast")
"""These say what became of a visit."""
USED, REPEATED, PARTIAL, LONG_STOP, IMPROBABLE, NOT_ON_MAP, BROKEN_RULE, TOO_FAST = range(len(OUTCOMES))

KEEP_OPEN, PAUSE, FINISH = range(3)
"""These say what to do with a vehicle after its last step. PAUSE and FINISH both release its held traversals, but after
a pause a link that is under way can still be completed."""

NO_VISIT = -2
VISIT = np.dtype(
    [
        ("link", "i4"),
        ("weight", "i4"),  # The least weight among its pieces.
        *[(name, "f4") for name in ("start_m", "end_m")],
        *[(name, "i8") for name in ("enter_ms", "exit_ms")],
        ("has_stop", "?"),
    ]
)

HELD = -1
TRAVERSAL = np.dtype(
    [
        *[(name, "i8") for name in ("exit_ms", "duration_ms")],
        *[(name, "i4") for name in ("link", "weight", "vehicle")],
        ("released_by", "i4"),  # The number of the step that made it certain, or HELD.
    ]
)

# A piece that must not count has one of these weights. They are negative, so the least weight of a visit shows them.
_BROKEN_RULE_WEIGHT, _TOO_FAST_WEIGHT = -1, -2
_SAME_OFFSET_M = 0.1
_CURSOR = np.dtype([("count", "i8"), ("first_held", "i8")])


class Followed(NamedTuple):
    """The state of some vehicles between two calls of `Follower.follow`."""

    progress: np.ndarray
    visits: np.ndarray
    held: np.ndarray
    """These traversals are in order of vehicle."""

    @classmethod
    def new(cls, vehicle_count: int) -> "Followed":
        visits = np.zeros(vehicle_count, VISIT)
        visits["link"] = NO_VISIT
        return cls(no_progress(vehicle_count), visits, np.zeros(0, TRAVERSAL))


class Follower:
    """Files, Kafka and the map page all get their traversals from this."""

    def __init__(self, network: Network, rules: Rules, blender: Blender | None) -> None:
        self.outcomes: Counter[str] = Counter()
        self._links = network.lenient.links
        self._rules = rules
        self._blender = blender

    def whole_vehicles(self, rows: Outputs) -> np.ndarray:
        """Returns the traversals of vehicles that have no other steps than these."""
        return self.follow(rows, Followed.new(int(rows.steps["vehicle"].max(initial=0)) + 1), FINISH)

    def follow(self, rows: Outputs, state: Followed, closing: int) -> np.ndarray:
        """Takes steps in order of vehicle and time, and returns the traversals, of which some may be HELD.

        The progress and the visits in `state` are brought up to date.
        """
        pieces = rows.pieces.copy()
        for name in ("start_m", "end_m"):  # Messages have whole centimetres, and fixes must give what messages do.
            pieces[name] = in_whole_centimetres(pieces[name])
        verdicts = judge(self._links, rows.steps, pieces, self._rules.stop_seconds, state.progress)
        weights = np.zeros(len(pieces), np.int32)
        _weigh_pieces(rows.steps, pieces, rows.alternatives, rows.alternative_links, weights)
        if not self._rules.counts_broken_rules:
            weights[pieces["broken_rule"] != LAWFUL] = _BROKEN_RULE_WEIGHT
        weights[np.repeat(verdicts["is_too_fast"], rows.steps["piece_count"])] = _TOO_FAST_WEIGHT
        if self._blender:
            self._blender.divide_again(rows.steps, pieces)

        traversals = np.zeros(len(pieces) + len(state.visits) + len(state.held), TRAVERSAL)
        found = _Found(traversals, new_record(_CURSOR), np.zeros(len(OUTCOMES), np.int64))
        _follow(self._links, rows.steps, verdicts, pieces, weights, state.visits, state.held, closing, found)
        self.outcomes.update(
            {name: count for name, count in zip(OUTCOMES, found.outcomes.tolist(), strict=True) if count}
        )
        return traversals[: found.cursor["count"]]


class _Found(NamedTuple):
    traversals: np.ndarray
    cursor: Record  # The traversals from `first_held` up to `count` are those that the vehicle in hand holds.
    outcomes: np.ndarray


@kernel
def _weigh_pieces(
    steps: np.ndarray, pieces: np.ndarray, alternatives: np.ndarray, alternative_links: np.ndarray, weights: np.ndarray
) -> None:
    """Weighs each piece by the probability that its link was driven.

    A step's path may be in doubt while most of its links are not, because they lie on its alternatives too.
    """
    for step in steps:
        for k in range(step.first_piece, step.first_piece + step.piece_count):
            weight = _weight_of(step.probability)
            for path in alternatives[step.first_alternative : step.first_alternative + step.alternative_count]:
                for link in alternative_links[path.first_link : path.first_link + path.link_count]:
                    if link == pieces[k].link:
                        weight += _weight_of(path.probability)
                        break
            weights[k] = min(weight, FULL_WEIGHT)


@subroutine
def _weight_of(probability: float) -> int:
    """Returns the probability rounded as it is in a message, so that files and streams agree."""
    return int(probability * FULL_WEIGHT + 0.01)


@kernel
def _follow(
    links: np.ndarray,
    steps: np.ndarray,
    verdicts: np.ndarray,
    pieces: np.ndarray,
    weights: np.ndarray,
    visits: np.ndarray,
    held: np.ndarray,
    closing: int,
    found: _Found,
) -> None:
    cursor, i, next_held = found.cursor, 0, 0
    for vehicle in range(len(visits)):
        visit = visits[vehicle]
        cursor.first_held = cursor.count
        while next_held < len(held) and held[next_held].vehicle == vehicle:
            found.traversals[cursor.count] = held[next_held]
            cursor.count += 1
            next_held += 1
        while i < len(steps) and steps[i].vehicle == vehicle:
            step, verdict = steps[i], verdicts[i]
            if step.piece_count == 0 or verdict.starts_run:
                _leave_link(links, visit, vehicle, found)
                _release(found, i)
            if verdict.is_stopped:
                found.outcomes[LONG_STOP] += cursor.count - cursor.first_held
                cursor.count = cursor.first_held
            if verdict.has_moved_on:
                _release(found, i)
            for k in range(step.first_piece, step.first_piece + step.piece_count):
                if visit.link != pieces[k].link or abs(visit.end_m - pieces[k].start_m) > _SAME_OFFSET_M:
                    _leave_link(links, visit, vehicle, found)
                _drive(visit, pieces[k], weights[k], verdict.is_stopped or verdict.hides_stop)
            i += 1
        if closing == FINISH or (closing == PAUSE and visit.link >= 0 and _is_whole(links, visit)):
            _leave_link(links, visit, vehicle, found)
        if closing != KEEP_OPEN:
            _release(found, i)


@subroutine
def _drive(visit: Record, piece: Record, weight: int, has_stop: bool) -> None:
    if visit.link == NO_VISIT:
        visit.link, visit.start_m, visit.enter_ms = piece.link, piece.start_m, piece.enter_ms
        visit.weight, visit.has_stop = weight, False
    visit.end_m, visit.exit_ms = piece.end_m, piece.exit_ms
    visit.weight = min(visit.weight, weight)
    visit.has_stop = visit.has_stop or has_stop


@subroutine
def _leave_link(links: np.ndarray, visit: Record, vehicle: int, found: _Found) -> None:
    if visit.link == NO_VISIT:
        return
    outcome = _outcome_of(links, visit)
    if outcome == USED:
        row = found.traversals[found.cursor.count]
        row.link, row.weight, row.vehicle, row.released_by = visit.link, visit.weight, vehicle, HELD
        row.exit_ms, row.duration_ms = visit.exit_ms, max(visit.exit_ms - visit.enter_ms, 1)
        found.cursor.count += 1
    else:
        found.outcomes[outcome] += 1
    visit.link = NO_VISIT


@subroutine
def _outcome_of(links: np.ndarray, visit: Record) -> int:
    if visit.link == UNKNOWN_LINK:
        return NOT_ON_MAP
    if visit.has_stop:
        return LONG_STOP
    if not _is_whole(links, visit):
        return PARTIAL
    # A whole link can be too fast although each of its steps is too short to tell.
    is_too_fast = is_over_top_speed(links[visit.link], visit.end_m - visit.start_m, visit.exit_ms - visit.enter_ms)
    if is_too_fast or visit.weight == _TOO_FAST_WEIGHT:
        return TOO_FAST
    if visit.weight == _BROKEN_RULE_WEIGHT:
        return BROKEN_RULE
    return USED if visit.weight > 0 else IMPROBABLE


@subroutine
def _is_whole(links: np.ndarray, visit: Record) -> bool:
    return visit.start_m <= _SAME_OFFSET_M and visit.end_m >= links[visit.link].length_m - _SAME_OFFSET_M


@subroutine
def _release(found: _Found, step_number: int) -> None:
    cursor = found.cursor
    for k in range(cursor.first_held, cursor.count):
        found.traversals[k].released_by = step_number
    found.outcomes[USED] += cursor.count - cursor.first_held
    cursor.first_held = cursor.count
