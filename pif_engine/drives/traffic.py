"""The one rule for which steps tell of traffic. Histories and live travel times both use it.

Parking is not traffic. A vehicle has *moved on* each time it has driven 50 m, and is *stopped* once it has gone
longer than the stop time without moving on. The steps that lead into a stop and out of it hold a part of it, so they
do not count either. Nor does a step that is so slow that it hides a stop, or so fast that it must be wrong. A link
that was driven against the map's rules does not count, but the other links of its step do.
"""

import numpy as np

from pif_engine.drives.link_lookup import UNKNOWN_LINK
from pif_engine.filter.records import NEVER_MS
from pif_engine.jit import Record, kernel, subroutine

MOVED_ON_M = 50.0  # Less than this may be GPS drift, or a cab that shuffles up its rank.
SLOWEST_TRAFFIC = 3.0  # Heavy traffic is allowed this many times the time at the speed limit.
TOP_SPEED_OVER_LIMIT = 1.6
LEAST_TOP_SPEED_MPS = 33.0  # It is high, because many limits are guessed.
_ROUNDING_MS = 1

PROGRESS = np.dtype([("until_ms", "i8"), ("moved_on_ms", "i8"), ("metres", "f8")])
"""What the rule remembers of a vehicle: the end of its last step, when it last moved on, and its metres since."""

VERDICT = np.dtype(
    [
        ("metres", "f8"),
        ("starts_run", "?"),  # The step does not go on from the end of the vehicle's last one.
        ("has_moved_on", "?"),
        ("is_stopped", "?"),
        ("is_by_stop", "?"),  # It is stopped, or a later step of the same call shows that it led into a stop.
        ("hides_stop", "?"),
        ("is_too_fast", "?"),
    ]
)
"""What the rule says of a step."""


def no_progress(vehicle_count: int) -> np.ndarray:
    progress = np.zeros(vehicle_count, PROGRESS)
    progress["until_ms"] = NEVER_MS
    return progress


def judge(
    links: np.ndarray, steps: np.ndarray, pieces: np.ndarray, stop_seconds: float, progress: np.ndarray | None = None
) -> np.ndarray:
    """Returns a VERDICT for each step. The steps must be in order of vehicle and time.

    A stream passes each vehicle's `progress` from its last call, and this brings it up to date.
    """
    if progress is None:
        progress = no_progress(int(steps["vehicle"].max(initial=0)) + 1)
    verdicts = np.zeros(len(steps), VERDICT)
    _judge(links, steps, pieces, 1000.0 * stop_seconds, progress, verdicts)
    return verdicts


def top_speeds_mps(limits_mps: np.ndarray) -> np.ndarray:
    return np.maximum(TOP_SPEED_OVER_LIMIT * limits_mps, LEAST_TOP_SPEED_MPS)


@subroutine
def is_over_top_speed(link: Record, metres: float, duration_ms: int) -> bool:
    top_speed_mps = max(TOP_SPEED_OVER_LIMIT * link.speed_mps, LEAST_TOP_SPEED_MPS)
    return 1000 * metres > top_speed_mps * (duration_ms + _ROUNDING_MS)


@kernel
def _judge(
    links: np.ndarray, steps: np.ndarray, pieces: np.ndarray, stop_ms: float, progress: np.ndarray, verdicts: np.ndarray
) -> None:
    first_in_doubt = 0  # The steps from this one on may yet prove to have led into a stop.
    for i in range(len(steps)):
        step, verdict = steps[i], verdicts[i]
        own = progress[step.vehicle]
        if step.piece_count == 0:
            own.until_ms = NEVER_MS
            first_in_doubt = i + 1
            continue
        _judge_speed(links, step, pieces[step.first_piece : step.first_piece + step.piece_count], stop_ms, verdict)
        verdict.starts_run = own.until_ms != step.start_ms
        if verdict.starts_run:
            own.moved_on_ms, own.metres = step.start_ms, 0.0
        if verdict.starts_run or steps[first_in_doubt].vehicle != step.vehicle:
            first_in_doubt = i
        own.until_ms = step.end_ms
        own.metres += verdict.metres
        verdict.has_moved_on = own.metres >= MOVED_ON_M
        # A step in which the vehicle moved on adds no time to a stop, since it may have left at once.
        verdict.is_stopped = (step.start_ms if verdict.has_moved_on else step.end_ms) - own.moved_on_ms > stop_ms
        if verdict.is_stopped:
            for earlier in range(first_in_doubt, i + 1):
                verdicts[earlier].is_by_stop = True
            first_in_doubt = i
        if verdict.has_moved_on:
            own.moved_on_ms, own.metres = step.end_ms, 0.0
            first_in_doubt = i


@subroutine
def _judge_speed(links: np.ndarray, step: Record, pieces: np.ndarray, stop_ms: float, verdict: Record) -> None:
    spare_ms = np.float64(step.end_ms - step.start_ms)
    has_fast_piece = False
    for piece in pieces:
        metres = abs(np.float64(piece.end_m) - piece.start_m)
        verdict.metres += metres
        if piece.link != UNKNOWN_LINK:
            spare_ms -= 1000 * SLOWEST_TRAFFIC * metres / links[piece.link].speed_mps
            has_fast_piece |= is_over_top_speed(links[piece.link], metres, piece.exit_ms - piece.enter_ms)
    verdict.hides_stop = spare_ms > stop_ms
    # Between close fixes, GPS error alone can make a step that fast, and the next step makes up for it.
    verdict.is_too_fast = has_fast_piece and verdict.metres >= MOVED_ON_M
