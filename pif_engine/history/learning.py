"""Adds steps to a history's sums.

A step tells only the total time of its links. So the steps wait on disk, and are divided again a few times, each time
by the usual times that the last division gave.
"""

from collections.abc import Iterator
from datetime import date

import numpy as np
from scipy.sparse import csr_array

from pif_engine.drives.moves import Moves, is_traffic, moves_of, next_links
from pif_engine.drives.traffic import judge
from pif_engine.errors import PifError
from pif_engine.history.calendar import SLOTS, Calendar
from pif_engine.history.history import History
from pif_engine.history.sums import ERROR_EDGES, Sums
from pif_engine.history.usual import UsualTimes, road_starts_xyz
from pif_engine.io.spool import Spool, SpooledArray
from pif_engine.network.indexing import changes, starts_of
from pif_engine.network.network import Network
from pif_engine.results.estimates import Estimates
from pif_engine.results.link_times import CRUISE_SHARE

ROUNDS = 3
LENGTH_TRUST = 0.9  # This share of a step's time is divided by usual times alone, whatever its own fixes suggest.
DRIVE_SECONDS, SHORTEST_DRIVE_SECONDS = 600.0, 240.0
ERRAND_SECONDS = 50.0  # A drive that stands for longer has probably stopped for someone, so it is not one trip.
# Directness is straight distance over length. A drive that wanders, as a cab without a fare does, is no trip.
MIN_DIRECTNESS = 0.6


def divided_again(moves: Moves, usual: UsualTimes, hours: np.ndarray) -> np.ndarray:
    """Divides each step's time among its pieces by their usual times at `hours`, and returns each piece's seconds."""
    link_rows, shares, total = usual.rows(moves.pieces["link"]), moves.pieces["share"], moves.step_totals
    step_s = moves.per_piece(moves.steps["seconds"])
    usual_s = shares * usual.seconds_of(link_rows, hours)
    usual_total_s = np.maximum(total(usual_s), 1e-9)
    matcher_s = (moves.pieces["seconds"] + 1e-6) * link_rows["correction"]
    # A slow step stood somewhere, and most likely at a fix. The matcher's division knows where the fixes are.
    trust = LENGTH_TRUST * np.minimum(usual_total_s / step_s, 1)
    shared_s = step_s * (trust * usual_s / usual_total_s + (1 - trust) * matcher_s / total(matcher_s))
    # A quick step met fewer queues. It did not drive its open road faster, unless the whole step is that fast.
    limit_s = shares * link_rows["free_flow_s"]
    cruise_s = limit_s * np.minimum(CRUISE_SHARE, step_s / np.maximum(total(limit_s), 1e-9))
    delays_s = np.maximum(shared_s - cruise_s, 1e-9)
    return cruise_s + np.maximum(step_s - total(cruise_s), 0) * delays_s / total(delays_s)


class Learner:
    def __init__(self, network: Network, calendar: Calendar, stop_seconds: float) -> None:
        self._network = network
        self._links = network.lenient.links
        self._calendar = calendar
        self._stop_seconds = stop_seconds
        self._spool = Spool()
        self._kept: list[list[SpooledArray]] = []
        self._driven = np.zeros(0, np.int64)
        self.step_count = self.traffic_count = 0
        self.days: dict[int, tuple[int, int]] = {}
        """For each local date, this has the number of steps and the sum of their times, which identify the input."""

    def add(self, estimates: Estimates) -> None:
        """Takes whole vehicles."""
        steps, pieces = estimates.rows.steps, estimates.rows.pieces
        steps = steps[steps["piece_count"] > 0]
        is_kept = is_traffic(self._links, steps, pieces, self._stop_seconds)
        self.step_count += len(steps)
        self.traffic_count += int(is_kept.sum())
        if is_kept.any():
            moves = moves_of(self._links, steps, pieces).take(is_kept)
            is_errand = judge(self._links, steps, pieces, ERRAND_SECONDS)["is_by_stop"][is_kept]
            self._kept.append([self._spool.put(each) for each in (*moves, is_errand)])
            self._driven = np.union1d(self._driven, moves.pieces["link"])
            days = self._calendar.days(moves.steps["time"])
            for day in np.unique(days).tolist():
                times, (count, total) = moves.steps["time"][days == day], self.days.get(day, (0, 0))
                self.days[day] = count + len(times), total + int(times.astype(np.int64).sum())

    def add_to(self, history: History) -> None:
        if not self.days:
            raise PifError("the input has no step of a moving vehicle on this map, so there is nothing to learn")
        marks = [(day, *each) for day, each in sorted(self.days.items())]
        # The days at an input's edges hold a few steps that matching more or less of the input can change.
        if (busiest := max(marks, key=lambda mark: mark[1])) in history.days:
            raise PifError(
                f"the history already holds these steps of {date.fromordinal(busiest[0])}; they would count twice"
            )
        history.sums = self._added_to(history.sums)
        history.days = sorted(history.days + marks)
        history.stop_seconds = self._stop_seconds

    def _added_to(self, earlier: Sums) -> Sums:
        sums = earlier + self._sums(None)
        for _ in range(ROUNDS):
            sums = earlier + self._sums(UsualTimes(self._network, sums))
        usual = UsualTimes(self._network, sums)
        for moves, is_errand in self._parts():
            errors = self._drive_errors(moves, is_errand, usual).clip(ERROR_EDGES[0], ERROR_EDGES[-1])
            sums.drive_errors += np.histogram(errors, ERROR_EDGES)[0]
        return sums

    def _parts(self) -> Iterator[tuple[Moves, np.ndarray]]:
        for steps, pieces, is_errand in self._kept:
            yield Moves(steps.read(), pieces.read()), is_errand.read()

    def _sums(self, usual: UsualTimes | None) -> Sums:
        """Sums all steps as the matcher divided them or, given `usual`, as those times divide them."""
        sums = Sums.zero(self._driven)
        for moves, _ in self._parts():
            self._add_moves(sums, moves, usual)
        return sums

    def _add_moves(self, sums: Sums, moves: Moves, usual: UsualTimes | None) -> None:
        steps, pieces = moves
        count, seconds = len(sums.links), pieces["seconds"]
        rows = sums.links.searchsorted(pieces["link"])
        counted = pieces["is_lawful"].astype(float)  # A link that was driven against the rules adds 0 to each sum.
        hours = moves.per_piece(self._calendar.hours(steps["time"]))
        sums.matcher_seconds += np.bincount(rows, counted * seconds, count)
        firsts = starts_of(steps["piece_count"])
        for at_fix in (firsts, firsts + steps["piece_count"] - 1):
            sums.fix_seconds += np.bincount(rows[at_fix], counted[at_fix] * steps["seconds"] / 2, count)
        if usual is not None:
            seconds = divided_again(moves, usual, hours)
            usual_s = pieces["share"] * usual.seconds(pieces["link"], hours)
            step_s = moves.per_piece(steps["seconds"])
            squared_errors = (step_s - moves.step_totals(usual_s)) ** 2
            sums.squared_errors += np.bincount(rows, counted * squared_errors * seconds / step_s, count)
            following = next_links(rows, moves.starts_run())
            is_turn = (following >= 0) & pieces["is_lawful"]
            turns = rows[is_turn], following[is_turn]
            sums.turn_seconds += csr_array((seconds[is_turn], turns), (count, count))
            sums.turn_usual_seconds += csr_array((usual_s[is_turn], turns), (count, count))
        cells = rows, hours.astype(np.int32)
        sums.passes += csr_array((counted * pieces["share"], cells), (count, SLOTS))
        sums.seconds += csr_array((counted * seconds, cells), (count, SLOTS))

    def _drive_errors(self, moves: Moves, is_errand: np.ndarray, usual: UsualTimes) -> np.ndarray:
        """Returns how far the usual times miss the history's own drives.

        Unbroken runs of steps are cut into drives, which stand for the trips that users will ask about.
        """
        (steps, pieces), graph = moves, self._network.lenient
        runs = np.cumsum(steps["is_first"]) - 1
        since_s = steps["time"] - steps["time"][steps["is_first"]][runs]
        firsts = np.flatnonzero(steps["is_first"] | changes(since_s // DRIVE_SECONDS))
        first_pieces = starts_of(steps["piece_count"])[firsts]
        usual_s = pieces["share"] * usual.seconds(pieces["link"], moves.per_piece(self._calendar.hours(steps["time"])))
        usual_s *= usual.turn_factors(pieces["link"], moves.starts_run())
        values = (
            usual_s,
            usual_s * usual.of_links("dispersion_s", pieces["link"]),
            pieces["share"] * self._links["length_m"][pieces["link"]],
        )
        usual_s, variances, metres = (np.add.reduceat(each, first_pieces) for each in values)
        ends = pieces["link"][[first_pieces, np.append(first_pieces[1:], len(pieces)) - 1]]
        start, end = (road_starts_xyz(graph, each) for each in ends)
        seconds = np.add.reduceat(steps["seconds"], firsts)
        is_trip = (seconds >= SHORTEST_DRIVE_SECONDS) & (usual_s > 0)
        is_trip &= ~np.logical_or.reduceat(is_errand, firsts)
        is_trip &= np.linalg.norm(end - start, axis=1) > MIN_DIRECTNESS * metres
        return np.log(seconds[is_trip] / usual_s[is_trip]) / usual.relative_spread(usual_s[is_trip], variances[is_trip])
