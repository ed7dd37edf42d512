"""Dividing a step's time among the links of its route."""

import numpy as np

from pif_engine.jit import Record, subroutine

SIGNAL_DELAY_SECONDS = 12.0
STOP_SIGN_DELAY_SECONDS = 4.0


@subroutine
def divide_time(links: np.ndarray, pieces: np.ndarray, start_ms: int, end_ms: int) -> None:
    """Set each piece's `enter_ms` and `exit_ms`, in proportion to the time that it is expected to take."""
    total = 0.0
    for i in range(len(pieces)):
        total += _expected_seconds(links[pieces[i].link], pieces[i])
    passed, time_ms = 0.0, start_ms
    for i in range(len(pieces)):
        passed += _expected_seconds(links[pieces[i].link], pieces[i])
        pieces[i].enter_ms = time_ms
        time_ms = end_ms if i == len(pieces) - 1 else start_ms + round((end_ms - start_ms) * passed / total)
        pieces[i].exit_ms = time_ms


@subroutine
def _expected_seconds(link: Record, piece: Record) -> float:
    seconds = abs(piece.end_m - piece.start_m) / link.speed_mps + 1e-6
    if piece.end_m == link.length_m:
        seconds += link.signals * SIGNAL_DELAY_SECONDS + link.stop_signs * STOP_SIGN_DELAY_SECONDS
    return seconds
