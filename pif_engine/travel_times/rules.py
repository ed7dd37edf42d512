"""The settings that decide what a travel time is."""

from dataclasses import dataclass

from pif_engine.drives.stop_time import STOP_SECONDS

FULL_WEIGHT = 10_000
"""A probability of 1 has this weight. Weights are whole numbers, so that sums do not depend on the order of terms."""


@dataclass(frozen=True)
class Rules:
    window_seconds: int = 300
    min_vehicles: int = 1
    stop_seconds: float = STOP_SECONDS
    counts_broken_rules: bool = False

    def window_at(self, time_ms: int) -> tuple[int, int]:
        """Returns the start and end, in epoch seconds, of the window that holds a time."""
        start = time_ms // (1000 * self.window_seconds) * self.window_seconds
        return start, start + self.window_seconds
