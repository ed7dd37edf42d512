"""Follows vehicles on a stream, where their steps come a few at a time and may be repeated.

Between two steps a vehicle is a `Journey`.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pif_engine.drives.link_lookup import UNKNOWN_LINK
from pif_engine.drives.messages import estimates_of
from pif_engine.drives.spans import Spans, cover, overlaps
from pif_engine.drives.step_batch import StepBatch
from pif_engine.drives.traffic import PROGRESS
from pif_engine.filter.records import NEVER_MS
from pif_engine.network.indexing import changes, chosen_rows
from pif_engine.network.network import Network
from pif_engine.travel_times.traversals import (
    HELD,
    KEEP_OPEN,
    NO_VISIT,
    NOT_ON_MAP,
    OUTCOMES,
    PAUSE,
    REPEATED,
    TRAVERSAL,
    VISIT,
    Followed,
    Follower,
)

_REMEMBERED_SPANS = 16
_AT_THE_START = Followed.new(1)


class Traversal(NamedTuple):
    """A whole link, driven once."""

    link: str
    exit_ms: int
    duration_ms: int
    weight: int


@dataclass(slots=True)
class Journey:
    """`seen_ms` has the times of the vehicle's steps so far. The other fields hold its rows of a `Followed`."""

    seen_ms: Spans = field(default_factory=list)
    trajectory_id: str = ""
    visit: tuple[Any, ...] = _AT_THE_START.visits.item()
    progress: tuple[Any, ...] = _AT_THE_START.progress.item()
    held: list[tuple[int, ...]] = field(default_factory=list)

    @property
    def is_on_a_link(self) -> bool:
        return self.visit[0] != NO_VISIT


class StreamFollower:
    def __init__(self, follower: Follower, network: Network) -> None:
        self._follower = follower
        self._network = network

    def new_steps(self, steps: StepBatch, journeys: Sequence[Journey]) -> np.ndarray:
        """Notes the steps, and returns the places of those to pass to `advance`. A repeat must not be passed.

        There is a journey for each of the batch's vehicles.
        """
        order = np.argsort(steps.rows.steps["vehicle"], kind="stable")
        rows, trajectories = chosen_rows(steps.rows.steps, order), steps.trajectories[order]
        # In a run, each step takes some time and begins where the one before it ended.
        is_driven = (rows["piece_count"] > 0) & (rows["start_ms"] < rows["end_ms"])
        goes_on = ~changes(rows["vehicle"]) & is_driven
        goes_on[1:] &= is_driven[:-1] & (rows["start_ms"][1:] == rows["end_ms"][:-1])
        bounds = np.append(np.flatnonzero(~goes_on), len(order))
        lasts, fields = bounds[1:] - 1, rows[["start_ms", "end_ms", "piece_count"]]
        runs = bounds[:-1], lasts, rows["vehicle"][lasts], rows["end_ms"][lasts], trajectories[lasts]
        is_new, ids = np.ones(len(order), bool), steps.trajectory_ids
        for first, last, vehicle, run_end_ms, last_trajectory in zip(*(each.tolist() for each in runs), strict=True):
            journey = journeys[vehicle]
            for row in range(first, last + 1):
                start_ms, end_ms, piece_count = fields.item(row)
                if not self._is_new(journey, ids[trajectories.item(row)], start_ms, end_ms, piece_count):
                    is_new[row] = False
                elif row < last and journey.seen_ms[-1][1] == end_ms:
                    # Nothing later has been seen, so the rest of the run is new too.
                    cover(journey.seen_ms, end_ms, run_end_ms, _REMEMBERED_SPANS)
                    journey.trajectory_id = ids[last_trajectory]
                    break
        return np.sort(order[is_new])

    def advance(self, steps: StepBatch, places: np.ndarray, journeys: Sequence[Journey]) -> np.ndarray:
        """Returns the TRAVERSAL rows that the steps at these places make certain, in the order of those steps.

        In them, `released_by` is one of the places, and `vehicle` is a number in the batch.
        """
        order = places[np.argsort(steps.rows.steps["vehicle"][places], kind="stable")]
        rows = steps.take(order).rows
        is_first = changes(rows.steps["vehicle"])
        vehicles = rows.steps["vehicle"][is_first]
        rows.steps["vehicle"] = np.cumsum(is_first) - 1
        moving = [journeys[vehicle] for vehicle in vehicles.tolist()]
        state = self._as_arrays(moving)
        released = self._update(moving, state, self._follower.follow(rows, state, KEEP_OPEN))
        released["released_by"], released["vehicle"] = order[released["released_by"]], vehicles[released["vehicle"]]
        return chosen_rows(released, np.argsort(released["released_by"], kind="stable"))

    def pause(self, journeys: list[Journey]) -> np.ndarray:
        """Releases what vehicles that have gone silent hold. A link that is under way can still be completed."""
        state = self._as_arrays(journeys)
        no_steps = estimates_of(self._network, []).rows
        return self._update(journeys, state, self._follower.follow(no_steps, state, PAUSE))

    def _is_new(self, journey: Journey, trajectory_id: str, start_ms: int, end_ms: int, piece_count: int) -> bool:
        if not piece_count:
            return trajectory_id == journey.trajectory_id
        # A vehicle cannot drive twice at once, so its times tell a repeat without a list of ids.
        if overlaps(journey.seen_ms, start_ms, end_ms) or start_ms == end_ms:
            self._follower.outcomes[OUTCOMES[REPEATED]] += piece_count
            return False
        cover(journey.seen_ms, start_ms, end_ms, _REMEMBERED_SPANS)
        journey.trajectory_id = trajectory_id
        return True

    def _as_arrays(self, journeys: list[Journey]) -> Followed:
        visits = np.array([each.visit for each in journeys], VISIT)
        progress = np.array([each.progress for each in journeys], PROGRESS)
        # The time is not stored, so it must follow from the visit for a restart to change nothing.
        progress["until_ms"] = np.where(visits["link"] == NO_VISIT, NEVER_MS, visits["exit_ms"])
        held = np.array([row for each in journeys for row in each.held], TRAVERSAL)
        held["vehicle"] = np.repeat(np.arange(len(journeys)), [len(each.held) for each in journeys])
        if (is_unknown := held["link"] == UNKNOWN_LINK).any():
            self._follower.outcomes[OUTCOMES[NOT_ON_MAP]] += int(is_unknown.sum())
            held = held[~is_unknown]
        return Followed(progress, visits, held)

    def _update(self, journeys: list[Journey], state: Followed, traversals: np.ndarray) -> np.ndarray:
        """Writes the state and the held traversals back to the journeys, and returns the other traversals."""
        is_held = traversals["released_by"] == HELD
        held = chosen_rows(traversals, is_held)
        held_rows, bounds = held.tolist(), held["vehicle"].searchsorted(np.arange(len(journeys) + 1)).tolist()
        rows = zip(journeys, state.visits.tolist(), state.progress.tolist(), itertools.pairwise(bounds), strict=True)
        for journey, visit, progress, (first, end) in rows:
            journey.visit, journey.progress, journey.held = visit, progress, held_rows[first:end]
        return chosen_rows(traversals, ~is_held)
