"""Turns wall-clock silence into a position in the log, with no memory for each key.

The position is stored in the changelog before it is acted on, so a replay ends the same trajectories at the same fixes.
"""

from collections import deque

_MARKS = 10  # The clock keeps this many marks for each duration, so a silence is noticed up to a tenth late.
_LONGEST_STEP_S = 2.0
_HELD_SHARE = 0.2


class SilenceClock:
    """A silence clock runs only while its partition is caught up, and starts again when the partition changes hands."""

    def __init__(self, duration_s: float) -> None:
        self._duration_s = duration_s
        self._elapsed_s = 0.0
        self._last_seen_at: float | None = None
        self._marks: deque[tuple[float, int]] = deque()

    def fall_behind(self) -> None:
        self._last_seen_at = None

    def advance(self, now: float, position: int, held_s: float = 0.0) -> int:
        """Notes that all before `position` is processed and no more can be read.

        Returns the position at which that was so one duration ago.

        `held_s` is the age of the oldest message behind an open transaction. Some producers always have one open, so
        the clock allows for a short hold, and stops only for a long one.
        """
        if held_s > max(_LONGEST_STEP_S, _HELD_SHARE * self._duration_s):
            self.fall_behind()
            return 0
        if self._last_seen_at is not None:
            # A long step means that the process stood still, and cannot tell what arrived meanwhile.
            self._elapsed_s += min(now - self._last_seen_at, _LONGEST_STEP_S)
        self._last_seen_at = now
        marks = self._marks
        if not marks or self._elapsed_s - marks[-1][0] >= self._duration_s / _MARKS:
            marks.append((self._elapsed_s, position))
        reached = 0
        while marks and self._elapsed_s - marks[0][0] >= self._duration_s + held_s:
            reached = marks.popleft()[1]
        return reached
