"""Follows vehicles on a stream, where their steps come a few at a time and may be repeated."""

from collections.abc import Sequence

import numpy as np

from pif_engine.drives.link_lookup import UNKNOWN_LINK
from pif_engine.drives.step_batch import StepBatch
from pif_engine.jit import kernel, subroutine
from pif_engine.jit.memory import move_rows
from pif_engine.jit.texts import Texts, is_same_text
from pif_engine.network.indexing import chosen_rows
from pif_engine.results.outputs import Outputs
from pif_engine.travel_times.journey_format import REMEMBERED_SPANS, SPAN_ROOM, read_journeys, written_journeys
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.traversals import (
    HELD,
    KEEP_OPEN,
    NO_VISIT,
    NOT_ON_MAP,
    OUTCOMES,
    PAUSE,
    REPEATED,
    Followed,
    Follower,
)


class StreamFollower:
    """Takes up the stored journeys of some vehicles for one round. Its steps must number the vehicles in that order.

    A journey is empty for a new vehicle, and is forgotten if its position is before `least_position`.
    """

    def __init__(
        self, follower: Follower, publisher: Publisher, stored: Sequence[bytes], least_position: int = -1
    ) -> None:
        self._follower, self._network = follower, publisher.network
        self._journeys = read_journeys(stored, publisher.finder, least_position)
        self.positions = self._journeys.positions
        """The caller may change these. They are stored with the journeys."""

    @property
    def is_on_a_link(self) -> np.ndarray:
        return self._journeys.followed.visits["link"] != NO_VISIT

    def stored(self) -> list[bytes]:
        return written_journeys(self._journeys, self._network)

    def new_steps(self, steps: StepBatch, places: np.ndarray) -> np.ndarray:
        """Notes the steps at these places, and returns those to pass to `advance`. A repeat must not be passed."""
        journeys, count = self._journeys, len(self.positions)
        ids = journeys.trajectory_ids.followed_by(steps.trajectory_ids)
        own_ids, is_new = ids.take(np.arange(count)), np.zeros(len(places), bool)
        step_ids, rows = ids.take(count + places), chosen_rows(steps.rows.steps, places)
        _note_steps(rows, step_ids, own_ids, journeys.spans, journeys.span_counts, is_new)
        self._journeys = journeys._replace(trajectory_ids=own_ids)
        self._count(REPEATED, rows["piece_count"][~is_new].sum())
        return places[is_new]

    def advance(self, steps: StepBatch, places: np.ndarray) -> np.ndarray:
        """Returns the TRAVERSAL rows that the steps at these places make certain, in the order of those steps.

        In them, `released_by` is one of the places. If this raises, no journey has changed.
        """
        order = places[np.argsort(steps.rows.steps["vehicle"][places], kind="stable")]
        released = self._follow(steps.take(order).rows, KEEP_OPEN)
        released["released_by"] = order[released["released_by"]]
        return chosen_rows(released, np.argsort(released["released_by"], kind="stable"))

    def pause(self) -> np.ndarray:
        """Releases what the vehicles hold, because they have gone silent. A link that is under way can be completed."""
        return self._follow(StepBatch.of(self._network, []).rows, PAUSE)

    def _follow(self, rows: Outputs, closing: int) -> np.ndarray:
        progress, visits, held = self._journeys.followed
        is_on_map = held["link"] != UNKNOWN_LINK
        state = Followed(progress.copy(), visits.copy(), chosen_rows(held, is_on_map))
        traversals = self._follower.follow(rows, state, closing)
        is_held = traversals["released_by"] == HELD
        self._journeys = self._journeys._replace(followed=state._replace(held=chosen_rows(traversals, is_held)))
        self._count(NOT_ON_MAP, len(held) - len(state.held))
        return chosen_rows(traversals, ~is_held)

    def _count(self, outcome: int, count: int) -> None:
        if count:
            self._follower.outcomes[OUTCOMES[outcome]] += int(count)


@kernel
def _note_steps(
    steps: np.ndarray, step_ids: Texts, own_ids: Texts, spans: np.ndarray, span_counts: np.ndarray, is_new: np.ndarray
) -> None:
    """Sets `is_new` for each step, and adds each new step to its vehicle's spans.

    `own_ids` has each vehicle's trajectory id. It shares its buffer with `step_ids`, so it can point at a step's id.
    """
    text = step_ids.content
    for number in range(len(steps)):
        step, start, end = steps[number], step_ids.starts[number], step_ids.ends[number]
        vehicle, own_spans = step.vehicle, spans[step.vehicle * SPAN_ROOM :]
        if step.piece_count == 0:
            is_new[number] = is_same_text(text, start, end, text, own_ids.starts[vehicle], own_ids.ends[vehicle])
            continue
        # A vehicle cannot drive twice at once, so its times tell a repeat without a list of ids.
        is_repeat = step.start_ms == step.end_ms
        for known in own_spans[: span_counts[vehicle]]:
            is_repeat |= known.start_ms < step.end_ms and step.start_ms < known.end_ms
        if not is_repeat:
            span_counts[vehicle] = _cover(own_spans, span_counts[vehicle], step.start_ms, step.end_ms)
            own_ids.starts[vehicle], own_ids.ends[vehicle], is_new[number] = start, end, True


@subroutine
def _cover(spans: np.ndarray, count: int, start_ms: int, end_ms: int) -> int:
    """Does what `spans.cover` does, for a stretch that overlaps none of the spans, and returns their new number."""
    place = count
    while place > 0 and spans[place - 1].start_ms > start_ms:
        place -= 1
    move_rows(spans, place, count - place, 1)
    spans[place].start_ms, spans[place].end_ms = start_ms, end_ms
    count += 1
    while count > 1:
        closest = 0
        for i in range(1, count - 1):
            if _gap_ms(spans, i) < _gap_ms(spans, closest):
                closest = i
        if _gap_ms(spans, closest) > 0 and count <= REMEMBERED_SPANS:
            break
        spans[closest].end_ms = spans[closest + 1].end_ms
        move_rows(spans, closest + 2, count - closest - 2, -1)
        count -= 1
    return count


@subroutine
def _gap_ms(spans: np.ndarray, place: int) -> int:
    return spans[place + 1].start_ms - spans[place].end_ms
