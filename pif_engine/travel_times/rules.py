"""The settings that decide what a travel time is."""

from dataclasses import dataclass

from pif_engine.drives.stop_time import STOP_SECONDS

FULL_WEIGHT = 10_000
"""A probability of 1 has this weight. Weights are whole numbers, so that sums do not depend on the order of terms."""

Window = tuple[int, int]
"""A window has a start and an end, in epoch seconds."""


@dataclass(frozen=True)
class Rules:
    window_seconds: int = 300
    min_vehicles: int = 1
    stop_seconds: float = STOP_SECONDS
    counts_broken_rules: bool = False

    @property
    def least_new_vehicles(self) -> int:
        """Returns how many vehicles a result waits for.

        The difference between two results must hide as many vehicles as a result does.
        """
        return 0 if self.min_vehicles == 1 else self.min_vehicles

    def window_at(self, time_ms: int) -> Window:
        start = time_ms // (1000 * self.window_seconds) * self.window_seconds
        return start, start + self.window_seconds
