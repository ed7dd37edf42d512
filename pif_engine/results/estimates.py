"""The results of a step, as messages, trajectories or a table of link traversals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import orjson

from pif_engine.errors import PifError
from pif_engine.filter.records import DUPLICATE, LATE, MATCHED, OFF_ROAD, OUTLIER
from pif_engine.network.network import Network
from pif_engine.results.lines import SPAN, TRAVERSAL, draw_lines, join_steps
from pif_engine.results.messages import BROKEN_RULES, REASONS, ROW_BYTES, Words, write_online, write_smoothed
from pif_engine.results.outputs import END_REASONS, Outputs

__all__ = ["DUPLICATE", "LATE", "MATCHED", "OFF_ROAD", "OUTLIER", "Estimates", "Messages", "Trajectory"]


class Trajectory(NamedTuple):
    """An unbroken route. Times are epoch seconds; `lon_lat` has a row for each point, and at least two."""

    vehicle_id: str
    trajectory_id: str
    start_time: float
    end_time: float
    end_reason: str | None
    length_m: float
    lon_lat: np.ndarray


def trajectory_id(vehicle_id: str, trajectory_ms: int, repeat: int) -> str:
    return f"{vehicle_id}@{trajectory_ms}" + (f"+{repeat}" if repeat else "")


@dataclass(frozen=True)
class Messages:
    """Messages as JSON Lines. Iterating gives each message's vehicle id and bytes.

    Message `i` is that of `vehicle_ids[vehicles[i]]`, and `ends[i]` is the place in `text` after its line break.
    """

    text: memoryview
    ends: np.ndarray
    vehicles: np.ndarray
    vehicle_ids: list[str]

    @property
    def lines(self) -> bytes:
        return self.text.tobytes()

    def __len__(self) -> int:
        return len(self.ends)

    def __iter__(self) -> Iterator[tuple[str, bytes]]:
        lines, ends = self.lines, self.ends.tolist()
        for vehicle, start, end in zip(self.vehicles.tolist(), [0, *ends], ends, strict=False):
            yield self.vehicle_ids[vehicle], lines[start : end - 1]


@dataclass(frozen=True)
class Estimates:
    network: Network
    vehicle_ids: list[str]
    outcomes: np.ndarray  # This says what became of each fix, in the order given.
    rows: Outputs
    has_probabilities: bool

    def online_messages(self) -> Messages:
        rows = self.rows
        text = self._room_for(rows.positions, rows.candidates["link"], len(rows.candidates))
        ends = np.empty(len(rows.positions), np.int64)
        write_online(self.network.lenient, rows, self._vehicle_words, text, ends)
        return self._messages(text, ends, rows.positions)

    def smoothed_messages(self) -> Messages:
        rows = self.rows
        links = np.concatenate([rows.pieces["link"], rows.alternative_links])
        text = self._room_for(rows.steps, links, len(rows.pieces) + len(rows.alternatives))
        ends = np.empty(len(rows.steps), np.int64)
        write_smoothed(self.network.lenient, rows, self._vehicle_words, REASONS, BROKEN_RULES, text, ends)
        return self._messages(text, ends, rows.steps)

    @property
    def step_count(self) -> int:
        """How many steps have links, which the ends of trajectories do not."""
        return int(np.count_nonzero(self.rows.steps["piece_count"]))

    def ignored_values(self) -> dict[str, int]:
        """Returns how many speeds and headings were ignored, because their vehicle's positions contradict them."""
        counts = {column: int(self.rows.counts[f"ignored_{column}s"]) for column in ("speed", "heading")}
        return {column: count for column, count in counts.items() if count}

    def end_reasons(self) -> dict[str, int]:
        counts = np.bincount(self.rows.steps["reason"], minlength=len(END_REASONS)).tolist()
        return {reason: count for reason, count in zip(END_REASONS, counts, strict=True) if reason and count}

    def traversals(self) -> np.ndarray:
        """Returns a TRAVERSAL row for each time that a link was driven, however many steps that took."""
        return self._joined[1]

    def spans(self) -> np.ndarray:
        """Returns a SPAN row for each of `trajectories()`, which says which rows of the steps it covers."""
        return self._joined[0]

    def trajectories(self) -> list[Trajectory]:
        spans, steps = self.spans(), self.rows.steps
        lon_lat = self._draw(spans)
        point_ends, lasts = spans["end_point"].tolist(), steps[spans["last_step"]]
        columns = [
            lasts[name].tolist() for name in ("vehicle", "trajectory_ms", "trajectory_repeat", "end_ms", "reason")
        ]
        columns += [steps["start_ms"][spans["first_step"]].tolist(), spans["length_m"].tolist()]
        return [
            Trajectory(
                self.vehicle_ids[vehicle],
                trajectory_id(self.vehicle_ids[vehicle], trajectory_ms, repeat),
                start_ms / 1000,
                end_ms / 1000,
                END_REASONS[reason] or None,
                length_m,
                lon_lat[first_point:end_point],
            )
            for vehicle, trajectory_ms, repeat, end_ms, reason, start_ms, length_m, first_point, end_point in zip(
                *columns, [0, *point_ends], point_ends, strict=False
            )
        ]

    def traversal_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the points of the stretches that `traversals()` drove, and how many of them each stretch has."""
        spans = np.zeros(len(self.traversals()), SPAN)
        spans["end_traversal"] = np.arange(1, len(spans) + 1)
        lon_lat = self._draw(spans)
        point_counts = np.diff(spans["end_point"], prepend=0)
        return lon_lat[: point_counts.sum()], point_counts

    def _draw(self, spans: np.ndarray) -> np.ndarray:
        """Returns the points of the spans' lines, with room to spare, and sets each span's `end_point`."""
        graph, traversals = self.network.lenient, self.traversals()
        most_points = graph.roads["point_count"][graph.links["road"][traversals["link"]]].sum() + 2 * len(spans)
        lon_lat = np.empty((most_points, 2))
        draw_lines(graph, self.rows.steps, spans, traversals, lon_lat)
        return lon_lat

    @cached_property
    def _joined(self) -> tuple[np.ndarray, np.ndarray]:
        spans, traversals = np.empty(len(self.rows.steps), SPAN), np.empty(len(self.rows.pieces), TRAVERSAL)
        span_count, traversal_count = join_steps(self.rows.steps, self.rows.pieces, spans, traversals)
        return spans[:span_count], traversals[:traversal_count]

    @cached_property
    def _vehicle_words(self) -> Words:
        text = "".join(self.vehicle_ids)
        if text.isascii() and len(orjson.dumps(text)) == len(text) + len('""'):  # No id needs an escape.
            return Words(np.frombuffer(text.encode(), np.uint8), np.cumsum([0, *map(len, self.vehicle_ids)]))
        return Words.of([orjson.dumps(vehicle_id)[1:-1] for vehicle_id in self.vehicle_ids])

    def _room_for(self, messages: np.ndarray, links: np.ndarray, other_row_count: int) -> np.ndarray:
        if len(self.rows.steps) and not self.has_probabilities:
            raise PifError("messages carry probabilities, which this matcher was told not to compute")
        link_id_bytes = (self.network.longest_id_bytes + 1) * len(links)
        vehicle_id_bytes = 3 * np.diff(self._vehicle_words.bounds)[messages["vehicle"]].sum()
        return np.empty(ROW_BYTES * (len(messages) + other_row_count) + link_id_bytes + vehicle_id_bytes, np.uint8)

    def _messages(self, text: np.ndarray, ends: np.ndarray, rows: np.ndarray) -> Messages:
        return Messages(text[: ends[-1] if len(ends) else 0].data, ends, rows["vehicle"], self.vehicle_ids)
