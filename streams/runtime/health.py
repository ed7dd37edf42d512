"""Whether a worker is getting anywhere, and why not."""

import time
from typing import NamedTuple

from prometheus_client import Metric

_LONGEST_STEP_S = 2.0


class Report(NamedTuple):
    """A report goes from a worker to its supervisor.

    `has_advanced` says that the worker has stored some work, or had none to do. `finished` lists the partitions of
    the last stage that have reached the job's end, each with the number of partitions that the stage has.
    """

    is_ready: bool
    metrics: list[Metric]
    trouble: str | None = None
    has_advanced: bool = False
    end_reason: str | None = None
    finished: tuple[tuple[int, int], ...] = ()


class Pulse:
    """The runner says what it waits for, and beats when something is done."""

    def __init__(self) -> None:
        self.awaited = "a connection to Kafka"
        self._still_s, self._looked_at = 0.0, time.monotonic()

    def wait_for(self, awaited: str) -> None:
        self.awaited = awaited

    def beat(self) -> None:
        self._still_s = 0.0

    def still_s(self) -> float:
        """Returns the seconds since the last beat.

        Call it often: a long gap between calls means that the process was frozen, and counts for little.
        """
        now = time.monotonic()
        self._still_s += min(now - self._looked_at, _LONGEST_STEP_S)
        self._looked_at = now
        return self._still_s
