"""How today's traffic differs from the usual, as it was known at the moment when a trip started."""

from collections.abc import Iterator

import numpy as np

from pif_engine.drives.by_vehicle import whole_vehicles
from pif_engine.drives.drives import ALL_TIME_MS, Drives
from pif_engine.drives.moves import is_traffic, moves_of
from pif_engine.drives.traffic import MOVED_ON_M
from pif_engine.filter.window import PIECE
from pif_engine.fixes import FixBatch
from pif_engine.history.history import History
from pif_engine.network.indexing import pair_keys
from pif_engine.results.outputs import STEP
from pif_engine.tracking.matcher import Matcher

RECENT_SECONDS = 1800.0
BATCH_SECONDS = 60.0

# This many usual seconds of recent driving count as much as the belief that nothing is unusual there.
MAP_SECONDS, AREA_SECONDS, LINK_SECONDS = 20_000.0, 4000.0, 600.0

_FIXES_AT_ONCE = 200_000
_SEEN = np.dtype([("known_at", "f8"), ("link", "i4"), ("usual_s", "f4"), ("seconds", "f4")])


class LiveTraffic:
    """Live traffic keeps only what was known in the half hour before one of the `start_times`."""

    def __init__(self, history: History, start_times: np.ndarray) -> None:
        self._history = history
        self._links = history.network.lenient.links
        self._start_times = np.append(np.sort(start_times), np.inf)
        self._parts = [np.zeros(0, _SEEN)]
        self._levels: list[_Recent] = []

    def add_drives(self, matcher: Matcher, drives: Drives) -> None:
        """A vehicle that has fixes loses the steps that the input held for it, so that it counts once."""
        for fixes in whole_vehicles(drives.fixes.batches(), drives.fixes.vehicle_ids, _FIXES_AT_ONCE):
            self.add_fixes(matcher, fixes)
            drives.advance(len(fixes))
        for estimates in drives.steps.parts(dict.fromkeys(drives.fixes.vehicle_ids, ALL_TIME_MS)):
            self.add_steps(estimates.rows.steps, estimates.rows.pieces)

    def add_fixes(self, matcher: Matcher, fixes: FixBatch) -> None:
        """Matches whole vehicles as the service does, so a step is known only once the fixes after it have come."""
        states: dict[str, bytes] = {}
        numbers = {name: number for number, name in enumerate(fixes.vehicle_ids)}
        batches = [(np.zeros(0, STEP), np.zeros(0, PIECE), np.zeros(0))]
        piece_count = 0
        for known_at, batch in _by_minute(fixes):
            changed, estimates = matcher.step(states, batch)
            states.update({name: state for name, state in changed.items() if state})
            steps, pieces = estimates.rows.steps.copy(), estimates.rows.pieces.copy()
            steps["vehicle"] = np.array([numbers[name] for name in batch.vehicle_ids])[steps["vehicle"]]
            steps["first_piece"] += piece_count
            piece_count += len(pieces)
            batches.append((steps, pieces, np.full(len(steps), known_at)))
        steps, pieces, times = map(np.concatenate, zip(*batches, strict=True))
        order = np.argsort(steps["vehicle"], kind="stable")
        self.add_steps(steps[order], pieces, times[order])

    def add_steps(self, steps: np.ndarray, pieces: np.ndarray, known_at: np.ndarray | None = None) -> None:
        """Takes the filter's rows in order of vehicle and time. By default a step is known when it ends."""
        has_links = steps["piece_count"] > 0
        known_at = (steps["end_ms"] / 1000 if known_at is None else known_at)[has_links]
        steps = steps[has_links]
        moves = moves_of(self._links, steps, pieces)
        # That a step did not lead into parking is known only when the vehicle has moved on from it.
        ends_mm = np.cumsum((1000 * moves.steps["metres"]).astype(np.int64))
        moved_on = ends_mm.searchsorted(ends_mm + 1000 * MOVED_ON_M + 1)
        is_kept = np.append(steps["vehicle"], -1)[moved_on] == steps["vehicle"]
        is_kept &= is_traffic(self._links, steps, pieces, self._history.stop_seconds)
        moves = moves.take(is_kept)
        hours = moves.per_piece(self._history.calendar.hours(moves.steps["time"]))
        seen = np.zeros(len(moves.pieces), _SEEN)
        seen["link"] = moves.pieces["link"]
        seen["usual_s"] = moves.pieces["share"] * self._history.usual.seconds(seen["link"], hours)
        shares = (seen["usual_s"] + 1e-6) / moves.step_totals(seen["usual_s"] + 1e-6)
        seen["seconds"] = shares * moves.per_piece(moves.steps["seconds"])
        seen["known_at"] = moves.per_piece(known_at[moved_on[is_kept]])
        next_starts = self._start_times[self._start_times.searchsorted(seen["known_at"])]
        self._parts.append(seen[moves.pieces["is_lawful"] & (next_starts - seen["known_at"] < RECENT_SECONDS)])
        self._levels = []

    def factors(self, links: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Returns each link's live time over its usual time, from the steps that were known by these times."""
        if not self._levels:
            seen = np.concatenate(self._parts)
            self._parts, self._levels = [seen], [_Recent(groups, seen) for groups in self._groups(seen["link"])]
        factors = np.ones(len(links))
        priors_s = MAP_SECONDS, AREA_SECONDS, LINK_SECONDS
        for level, groups, prior_s in zip(self._levels, self._groups(links), priors_s, strict=True):
            seconds, usual_s = level.sums(groups, times)
            factors = (seconds + prior_s * factors) / (usual_s + prior_s)
        return factors

    def _groups(self, links: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.zeros(len(links)), self._history.usual.of_links("area_key", links), links


class _Recent:
    """Keeps running sums in whole milliseconds, so that later data cannot change even the rounding of an earlier
    answer.
    """

    def __init__(self, groups: np.ndarray, seen: np.ndarray) -> None:
        order = np.lexsort((seen["known_at"], groups))
        self._keys = pair_keys(groups[order], seen["known_at"][order])
        self._totals_ms = np.zeros((2, len(seen) + 1), np.int64)
        for totals_ms, name in zip(self._totals_ms, ("seconds", "usual_s"), strict=True):
            np.cumsum(np.rint(1000 * seen[name][order]).astype(np.int64), out=totals_ms[1:])

    def sums(self, groups: np.ndarray, times: np.ndarray) -> np.ndarray:
        first, end = (
            self._keys.searchsorted(pair_keys(groups, each), "right") for each in (times - RECENT_SECONDS, times)
        )
        return (self._totals_ms[:, end] - self._totals_ms[:, first]) / 1000


def _by_minute(fixes: FixBatch) -> Iterator[tuple[float, FixBatch]]:
    order = np.argsort(fixes.values["time"], kind="stable")
    minutes, firsts = np.unique(fixes.values["time"][order] // BATCH_SECONDS, return_index=True)
    for minute, rows in zip(minutes.tolist(), np.split(order, firsts[1:]), strict=False):
        yield (minute + 1) * BATCH_SECONDS, fixes.take(rows)
