"""Steps as the compact tables from which usual times are learned, and by which a step's time is divided."""

from typing import NamedTuple

import numpy as np

from pif_engine.drives.traffic import judge
from pif_engine.network.arrays import LAWFUL
from pif_engine.network.indexing import changes, chosen_rows, ranges, starts_of

MOVE = np.dtype([("time", "f8"), ("seconds", "f4"), ("metres", "f4"), ("piece_count", "i4"), ("is_first", "?")])
"""A step that has links. `time` is its middle. `is_first` is set unless it goes on from the row before it."""

MOVE_PIECE = np.dtype([("link", "i4"), ("share", "f4"), ("seconds", "f4"), ("is_lawful", "?")])
"""A piece of a step: the share of its link's length that it covers, and the time that the matcher gave it."""


class Moves(NamedTuple):
    steps: np.ndarray
    pieces: np.ndarray

    def per_step(self, values: np.ndarray) -> np.ndarray:
        """Takes a value for each piece, and returns their sum for each step."""
        return np.add.reduceat(values, starts_of(self.steps["piece_count"])) if len(values) else values

    def per_piece(self, values: np.ndarray) -> np.ndarray:
        """Takes a value for each step, and repeats it for each of the step's pieces."""
        return np.repeat(values, self.steps["piece_count"])

    def step_totals(self, values: np.ndarray) -> np.ndarray:
        """Takes a value for each piece, and gives each piece the sum over its step."""
        return self.per_piece(self.per_step(values))

    def starts_run(self) -> np.ndarray:
        """Returns for each piece whether it is the first of an unbroken run of steps."""
        is_first = np.zeros(len(self.pieces), bool)
        is_first[starts_of(self.steps["piece_count"])[self.steps["is_first"]]] = True
        return is_first

    def take(self, is_kept: np.ndarray) -> "Moves":
        steps = self.steps.copy()
        steps["is_first"][1:] |= ~is_kept[:-1]
        return Moves(steps[is_kept], self.pieces[self.per_piece(is_kept)])


def moves_of(links: np.ndarray, steps: np.ndarray, pieces: np.ndarray) -> Moves:
    """Takes the filter's rows in order of vehicle and time. Each step must have pieces."""
    pieces = chosen_rows(pieces, ranges(steps["first_piece"], steps["piece_count"]))
    metres = abs(pieces["end_m"] - pieces["start_m"])
    moves = Moves(np.zeros(len(steps), MOVE), np.zeros(len(pieces), MOVE_PIECE))
    moves.pieces["link"] = pieces["link"]
    moves.pieces["share"] = metres / np.maximum(links["length_m"][pieces["link"]], 0.01)
    moves.pieces["seconds"] = (pieces["exit_ms"] - pieces["enter_ms"]) / 1000
    moves.pieces["is_lawful"] = pieces["broken_rule"] == LAWFUL
    moves.steps["time"] = (steps["start_ms"] + steps["end_ms"]) / 2000
    moves.steps["seconds"] = (steps["end_ms"] - steps["start_ms"]) / 1000
    moves.steps["piece_count"] = steps["piece_count"]
    moves.steps["metres"] = moves.per_step(metres)
    moves.steps["is_first"] = changes(steps["vehicle"]) | (steps["start_ms"] != np.roll(steps["end_ms"], 1))
    return moves


def is_traffic(links: np.ndarray, steps: np.ndarray, pieces: np.ndarray, stop_seconds: float) -> np.ndarray:
    """Returns the rule's answer for each step of whole vehicles."""
    verdicts = judge(links, steps, pieces, stop_seconds)
    return ~(verdicts["is_by_stop"] | verdicts["hides_stop"] | verdicts["is_too_fast"])


def next_links(links: np.ndarray, is_first: np.ndarray) -> np.ndarray:
    """Returns for each piece the link that comes after its own, or -1. `is_first` marks the start of each route."""
    is_new = is_first | changes(links)
    return np.append(np.where(is_first, -1, links)[is_new][1:], -1)[np.cumsum(is_new) - 1]
