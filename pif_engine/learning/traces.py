"""Ordering, thinning and splitting traces. Every function but `ordered` needs what `ordered` returns."""

from typing import NamedTuple

import numpy as np

from pif_engine.errors import PifError
from pif_engine.fixes import FixBatch
from pif_engine.network.indexing import changes

MAX_PHASES = 4
MAX_TRACK_FIXES = 200
"""Longer thinned tracks are cut, so that a random few of them are a fair sample."""


class Thinned(NamedTuple):
    """Tracks made of some of a batch's fixes. The rows between two neighbours of a track are withheld."""

    rows: np.ndarray
    tracks: np.ndarray  # This is each row's track, in ascending order.

    def batch(self, fixes: FixBatch) -> FixBatch:
        return regrouped(fixes.values[self.rows], changes(self.tracks))


def ordered(fixes: FixBatch) -> FixBatch:
    """Returns the fixes sorted by vehicle and time, with at most one in each millisecond."""
    order = np.lexsort((fixes.values["time"], fixes.vehicles))
    return fixes.take(order[changes(fixes.vehicles[order]) | changes(np.rint(1000 * fixes.values["time"][order]))])


def regrouped(values: np.ndarray, is_first: np.ndarray) -> FixBatch:
    """Returns runs of fixes as vehicles named "0", "1" and so on."""
    return FixBatch([str(i) for i in range(is_first.sum())], (np.cumsum(is_first) - 1).astype(np.int32), values)


def rows_at(fixes: FixBatch, vehicles: np.ndarray, times_ms: np.ndarray) -> np.ndarray:
    # Complex numbers sort by their real part, then by their imaginary part.
    return (fixes.vehicles + 1j * fixes.values["time"]).searchsorted(vehicles + 1j * (times_ms - 0.501) / 1000)


def usual_interval_s(fixes: FixBatch) -> float:
    gaps_s = np.diff(fixes.values["time"])[~changes(fixes.vehicles)[1:]]
    if len(gaps_s) == 0:
        raise PifError("no vehicle has two fixes, so there is no step to learn from")
    return float(np.median(gaps_s))


def thin(fixes: FixBatch, interval_s: float, phase: float = 0.0) -> np.ndarray:
    """Returns the rows of each vehicle's first fix in every interval. `phase`, from 0 to 1, moves the intervals."""
    is_first, times = changes(fixes.vehicles), fixes.values["time"]
    since_s = times - times[is_first][np.cumsum(is_first) - 1]
    # The margin keeps a slightly early fix in the interval that it was meant for.
    return np.flatnonzero(is_first | changes(np.floor(since_s / interval_s + phase + 0.05)))


def thinned_tracks(fixes: FixBatch, interval_s: float, phases: int) -> Thinned:
    parts = [thin(fixes, interval_s, phase / phases) for phase in range(phases)]
    is_first = np.concatenate([changes(fixes.vehicles[rows]) for rows in parts])
    return Thinned(np.concatenate(parts), np.cumsum(is_first) - 1)


def shuffled_chunks(thinned: Thinned, size: int, random: np.random.Generator) -> list[Thinned]:
    """Yields all the tracks in random order, in chunks of `size` fixes."""
    is_first, places = changes(thinned.tracks), np.arange(len(thinned.rows))
    is_first |= (places - places[is_first][np.cumsum(is_first) - 1]) % MAX_TRACK_FIXES == 0
    tracks = random.permutation(is_first.sum())[np.cumsum(is_first) - 1]
    order = np.argsort(tracks, kind="stable")
    return [Thinned(thinned.rows[part], tracks[part]) for part in np.split(order, range(size, len(order), size))]


def fold_numbers(fixes: FixBatch, count: int) -> np.ndarray:
    """Returns each fix's fold.

    Folds are whole vehicles or, if there are fewer vehicles than folds, stretches of time.
    """
    sizes = np.bincount(fixes.vehicles)
    if len(sizes) >= count:
        folds = np.empty(len(sizes), int)
        folds[np.argsort(-sizes, kind="stable")] = np.arange(len(sizes)) % count
        return folds[fixes.vehicles]
    return (np.arange(len(fixes)) - (np.cumsum(sizes) - sizes)[fixes.vehicles]) * count // sizes[fixes.vehicles]


def subset(fixes: FixBatch, is_kept: np.ndarray) -> FixBatch:
    """Returns the kept fixes, cut so that no step spans a fix that was left out."""
    return regrouped(fixes.values[is_kept], (changes(fixes.vehicles) | changes(is_kept))[is_kept])


def evidence_fixes(fixes: FixBatch, interval_s: float) -> FixBatch:
    """Returns the fixes thinned so that at most three are withheld from a step, as closer ones repeat each other's
    errors.
    """
    return fixes.take(thin(fixes, interval_s / 4))


def all_phases(fixes: FixBatch, interval_s: float) -> Thinned:
    """Returns the fixes thinned at several phases, if that gives different steps."""
    gap_s = usual_interval_s(fixes) if len(fixes) > len(fixes.vehicle_ids) else interval_s
    return thinned_tracks(fixes, interval_s, min(max(round(interval_s / gap_s), 1), MAX_PHASES))


def sampled_tracks(fixes: FixBatch, interval_s: float, max_steps: int) -> Thinned:
    return shuffled_chunks(all_phases(fixes, interval_s), max_steps, np.random.default_rng(0))[0]
