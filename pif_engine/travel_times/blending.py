"""What a history adds to travel times: a better division of each step, and a usual time to blend a window with."""

import functools
from typing import Any

import numpy as np

from pif_engine.drives.link_lookup import UNKNOWN_LINK
from pif_engine.drives.moves import moves_of
from pif_engine.history.calendar import SLOTS
from pif_engine.history.history import History
from pif_engine.history.learning import divided_again
from pif_engine.history.usual import NORMAL_INTERVAL_WIDTH
from pif_engine.network.indexing import chosen_rows, ranges, starts_of

WINDOW_SPREAD = 0.3  # The mean time of a link in one window differs from its usual time by about this share.
SHORT_WINDOW_SECONDS = 3600
"""A window that is no longer than this takes the usual times at its middle."""
_SAMPLES_OF_LONG_WINDOW = 2000


def interval_stretch(explained: Any) -> Any:
    """Returns the factor from an estimate to the ends of its 80% interval.

    `explained` is the share of the variance between windows that the live data account for.
    """
    return np.exp(NORMAL_INTERVAL_WIDTH / 2 * WINDOW_SPREAD * np.sqrt(1 - explained))


class Blender:
    def __init__(self, history: History) -> None:
        self.usual = history.usual
        self._history = history
        self._hours_of = functools.lru_cache(1024)(self._hours_of_window)

    def divide_again(self, steps: np.ndarray, pieces: np.ndarray) -> None:
        """Gives the pieces new times, which divide each step by the usual times of its links."""
        step_of_piece = np.repeat(np.arange(len(steps)), steps["piece_count"])
        is_divided = steps["piece_count"] > 1
        is_divided[step_of_piece[pieces["link"] == UNKNOWN_LINK]] = False
        steps = chosen_rows(steps, is_divided)
        if not len(steps):
            return
        moves = moves_of(self._history.network.lenient.links, steps, pieces)
        seconds = divided_again(moves, self.usual, moves.per_piece(self._history.calendar.hours(moves.steps["time"])))
        # Sums of whole numbers are exact, so the result does not depend on which other steps are in the batch.
        durations_us = np.rint(1e6 * seconds).astype(np.int64)
        totals_us = np.cumsum(durations_us)
        firsts = starts_of(steps["piece_count"])
        since_start_us = totals_us - moves.per_piece((totals_us - durations_us)[firsts])
        exit_ms = moves.per_piece(steps["start_ms"]) + (since_start_us + 500) // 1000
        exit_ms = np.minimum(exit_ms, moves.per_piece(steps["end_ms"]))
        exit_ms[firsts + steps["piece_count"] - 1] = steps["end_ms"]
        enter_ms = np.roll(exit_ms, 1)
        enter_ms[firsts] = steps["start_ms"]
        rows = ranges(steps["first_piece"], steps["piece_count"])
        pieces["enter_ms"][rows], pieces["exit_ms"][rows] = enter_ms, exit_ms

    def usual_seconds(self, links: np.ndarray, window: tuple[int, int]) -> np.ndarray:
        hours, weights = self._hours_of(*window)
        return (self.usual.seconds_at_each(links, hours) * weights).sum(axis=1)

    def usual_seconds_at(self, links: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Returns each link's usual time in a short window of its own, whose middle is given."""
        return self.usual.seconds(links, self._history.calendar.hours(times))

    def live_shares(self, links: np.ndarray, usual_s: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Returns how much each link's traversals count against its usual time.

        Each side counts by the inverse of its variance. So one traversal counts for little on a link whose times vary
        widely, as they do at a signal.
        """
        return weights / (weights + self.usual.of_links("dispersion_s", links) / (WINDOW_SPREAD**2 * usual_s))

    def blended(
        self, links: np.ndarray, usual_s: np.ndarray, live_s: np.ndarray, weights: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Returns `travel_time` and the fields of a result that only a history gives."""
        live_shares = self.live_shares(links, usual_s, weights)
        seconds = np.maximum(live_shares * live_s + (1 - live_shares) * usual_s, 0.001)
        stretch = interval_stretch(live_shares)
        return {
            "travel_time": seconds,
            "usual_time": usual_s,
            "free_flow_ratio": seconds / self.usual.of_links("free_flow_s", links),
            "low": seconds / stretch,
            "high": seconds * stretch,
            "live_share": live_shares,
        }

    def _hours_of_window(self, start: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the hours of a window with their weights.

        Each counts by how much is usually driven in it, as the window's traversals do.
        """
        calendar = self._history.calendar
        if end - start <= SHORT_WINDOW_SECONDS:
            return np.array([calendar.hour((start + end) / 2)]), np.ones(1)
        slots = np.unique(calendar.hours(np.linspace(start, end - 1, _SAMPLES_OF_LONG_WINDOW)).astype(int) % SLOTS)
        passes = self._history.sums.passes.sum(axis=0)[slots] + 1
        return slots + 0.5, passes / passes.sum()
