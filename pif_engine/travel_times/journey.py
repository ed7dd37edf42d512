"""Follows vehicles on a stream, where their steps come a few at a time and may be repeated.

Between two steps a vehicle is a `Journey`. That names links by id, so that it can be stored and outlive its map.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pif_engine.drives.link_lookup import UNKNOWN_LINK, LinkLookup
from pif_engine.drives.messages import ReadStep, estimates_of
from pif_engine.drives.spans import Spans, cover, overlaps
from pif_engine.travel_times.traversals import (
    HELD,
    KEEP_OPEN,
    NO_VISIT,
    NOT_ON_MAP,
    OUTCOMES,
    PAUSE,
    REPEATED,
    TRAVERSAL,
    Followed,
    Follower,
)

_REMEMBERED_SPANS = 16


class Traversal(NamedTuple):
    """A whole link, driven once."""

    link: str
    exit_ms: int
    duration_ms: int
    weight: int


class Visit(NamedTuple):
    """A vehicle's way so far along the link that it is on."""

    link: str
    length_m: float
    start_m: float
    end_m: float
    enter_ms: int
    exit_ms: int
    weight: int


@dataclass(slots=True)
class Journey:
    """`seen_ms` has the times of the vehicle's steps so far, and `progress_m` its metres since `moved_on_ms`."""

    seen_ms: Spans = field(default_factory=list)
    trajectory_id: str = ""
    visit: Visit | None = None
    visit_has_stop: bool = False
    held: list[Traversal] = field(default_factory=list)
    moved_on_ms: int = 0
    progress_m: float = 0.0


class StreamFollower:
    def __init__(self, follower: Follower, lookup: LinkLookup) -> None:
        self._follower = follower
        self._lookup = lookup

    def is_new(self, journey: Journey, step: ReadStep) -> bool:
        """Notes a step, and returns whether to pass it to `advance`. A repeat must not be passed."""
        if not step.pieces:
            return step.trajectory_id == journey.trajectory_id
        # A vehicle cannot drive twice at once, so its times tell a repeat without a list of ids.
        if overlaps(journey.seen_ms, step.start_ms, step.end_ms) or step.start_ms == step.end_ms:
            self._follower.outcomes[OUTCOMES[REPEATED]] += len(step.pieces)
            return False
        cover(journey.seen_ms, step.start_ms, step.end_ms, _REMEMBERED_SPANS)
        journey.trajectory_id = step.trajectory_id
        return True

    def advance(self, steps: Sequence[tuple[Journey, ReadStep]]) -> np.ndarray:
        """Returns the TRAVERSAL rows that these steps make certain. `released_by` is a place among the steps."""
        order = sorted(range(len(steps)), key=lambda number: steps[number][1].vehicle_id)
        rows = estimates_of(self._lookup.network, [steps[number][1] for number in order]).rows
        journeys = list({steps[number][1].vehicle_id: steps[number][0] for number in order}.values())
        state = self._as_arrays(journeys)
        released = self._update(journeys, state, self._follower.follow(rows, state, KEEP_OPEN))
        released["released_by"] = np.array(order, np.int32)[released["released_by"]]
        return released[np.argsort(released["released_by"], kind="stable")]

    def pause(self, journey: Journey) -> np.ndarray:
        """Releases what a vehicle that has gone silent holds. A link that is under way can still be completed."""
        state = self._as_arrays([journey])
        no_steps = estimates_of(self._lookup.network, []).rows
        return self._update([journey], state, self._follower.follow(no_steps, state, PAUSE))

    def named(self, rows: np.ndarray) -> list[Traversal]:
        """Returns TRAVERSAL rows with their links' ids."""
        facts = self._lookup.facts
        return [Traversal(facts(link).link_id, exit_ms, ms, weight) for exit_ms, ms, link, weight, *_ in rows.tolist()]

    def _as_arrays(self, journeys: list[Journey]) -> Followed:
        state, held = Followed.new(len(journeys)), []
        for vehicle, journey in enumerate(journeys):
            if visit := journey.visit:
                link = self._lookup.number_with_length(visit.link, visit.length_m)
                way_so_far = visit.start_m, visit.end_m, visit.enter_ms, visit.exit_ms
                state.visits[vehicle] = link, visit.weight, *way_so_far, journey.visit_has_stop
                state.progress[vehicle] = visit.exit_ms, journey.moved_on_ms, journey.progress_m
            for each in journey.held:
                if (link := self._lookup.number(each.link)) == UNKNOWN_LINK:
                    self._follower.outcomes[OUTCOMES[NOT_ON_MAP]] += 1
                else:
                    held.append((each.exit_ms, each.duration_ms, link, each.weight, vehicle, HELD))
        return state._replace(held=np.array(held, TRAVERSAL))

    def _update(self, journeys: list[Journey], state: Followed, traversals: np.ndarray) -> np.ndarray:
        """Writes the state and the held traversals back to the journeys, and returns the other traversals."""
        for journey, visit, progress in zip(journeys, state.visits.tolist(), state.progress.tolist(), strict=True):
            link, weight, start_m, end_m, enter_ms, exit_ms, journey.visit_has_stop = visit
            _, journey.moved_on_ms, journey.progress_m = progress
            journey.visit, journey.held = None, []
            if link != NO_VISIT:
                facts = None if link == UNKNOWN_LINK else self._lookup.facts(link)
                name = (facts.link_id, facts.length_m) if facts else ("", 0.0)
                journey.visit = Visit(*name, round(start_m, 2), round(end_m, 2), enter_ms, exit_ms, weight)
        is_held = traversals["released_by"] == HELD
        for vehicle, each in zip(traversals["vehicle"][is_held].tolist(), self.named(traversals[is_held]), strict=True):
            journeys[vehicle].held.append(each)
        return traversals[~is_held]
