"""The fixes that the demo sends, and when."""

from collections.abc import Iterator

import numpy as np

from pif_engine.fixes import FixBatch
from streams.kafka.replay import Outgoing, fix_messages

HEAD_START_S = 120.0
"""This much of the fixes' time is sent at once, so that there are smoothed paths from the first moment."""

_TICK_SECONDS = 0.25  # The embedded cluster hands out one batch a request, so many small ones would queue up.
_LONGEST_PAUSE_SECONDS = 2.0


def paced_messages(fixes: FixBatch, speed: float) -> Iterator[Outgoing]:
    """Returns the messages, timed in seconds of the demo. The hours between a file's trips pass in a moment."""
    elapsed_seconds, previous_time = -HEAD_START_S / speed, float(fixes.values["time"].min())
    for message in fix_messages(fixes):
        elapsed_seconds += min((message.time - previous_time) / speed, _LONGEST_PAUSE_SECONDS)
        previous_time = message.time
        yield message._replace(time=round(max(elapsed_seconds, 0.0) / _TICK_SECONDS) * _TICK_SECONDS)


def idle_seconds(fixes: FixBatch, speed: float) -> float:
    """Returns the silence that ends a trajectory.

    It is a few of this fleet's longer intervals, so that last steps come out soon.
    """
    order = np.lexsort((fixes.values["time"], fixes.vehicles))
    intervals_s = np.diff(fixes.values["time"][order])[np.diff(fixes.vehicles[order]) == 0]
    longer_interval_s = float(np.percentile(intervals_s, 95)) if len(intervals_s) else 0.0
    return min(max(3 * longer_interval_s / speed, 1.5 * _LONGEST_PAUSE_SECONDS), 60.0)
