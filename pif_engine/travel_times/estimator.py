"""Estimates travel times from files. The traversals wait on disk, and are tallied a few windows at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from pif_engine.drives.by_vehicle import ranks_of
from pif_engine.io.sorting import sorted_parts
from pif_engine.io.spool import Spool, SpooledArray
from pif_engine.network.indexing import changes
from pif_engine.results.estimates import Estimates
from pif_engine.travel_times.corridor_times import CorridorResult, CorridorTally
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.results import Result
from pif_engine.travel_times.rules import Rules
from pif_engine.travel_times.tally import Tallies, Traversal


class Estimator:
    """Results come in order of window, and then of link id or corridor name."""

    def __init__(self, publisher: Publisher, rules: Rules) -> None:
        self._publisher = publisher
        self._rules = rules
        self._follower = publisher.follower(rules)
        self._spool = Spool()
        self._traversals: list[SpooledArray] = []
        self._vehicles: dict[str, int] = {}
        self._driven = np.zeros(0, np.int32)
        self._corridor_links = [publisher.lookup.number(link_id) for link_id in publisher.corridors_of_link]
        self._corridors: dict[tuple[tuple[int, int], str], CorridorTally] = defaultdict(CorridorTally)

    @property
    def outcomes(self) -> Counter[str]:
        return self._follower.outcomes

    def add(self, estimates: Estimates) -> None:
        """Takes whole trajectories, in order of vehicle and time."""
        rows = self._follower.whole_vehicles(estimates.rows)
        numbers = [self._vehicles.setdefault(name, len(self._vehicles)) for name in estimates.vehicle_ids]
        rows["vehicle"] = np.array(numbers, np.int32)[rows["vehicle"]]
        self._driven = np.union1d(self._driven, rows["link"])
        self._traversals.append(self._spool.put(rows))
        for exit_ms, duration_ms, link, weight, vehicle, _ in rows[
            np.isin(rows["link"], self._corridor_links)
        ].tolist():
            traversal = Traversal(self._publisher.lookup.facts(link).link_id, exit_ms, duration_ms, weight)
            for name in self._publisher.corridors_of_link[traversal.link]:
                self._corridors[self._rules.window_at(exit_ms), name].add(traversal, vehicle)

    def results(self) -> Iterator[Result]:
        driven = self._driven
        link_ranks = ranks_of([self._publisher.lookup.facts(link).link_id for link in driven.tolist()])

        def keyed(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self._window_numbers(rows) * len(driven) + link_ranks[driven.searchsorted(rows["link"])], rows

        for rows in sorted_parts(keyed(each.read()) for each in self._traversals):
            for own in np.split(rows, np.flatnonzero(changes(self._window_numbers(rows)))[1:]):
                tallies = Tallies.of_traversals(own)
                tallies = tallies.take(tallies.vehicles >= self._rules.min_vehicles)
                yield from self._publisher.link_results(self._rules.window_at(int(own["exit_ms"][0])), tallies)

    def corridor_results(self) -> Iterator[CorridorResult]:
        for (window, name), tally in sorted(self._corridors.items()):
            may_publish = len(tally.vehicles) >= self._rules.min_vehicles
            if may_publish and (result := self._publisher.corridor_result(window, name, tally)):
                yield result

    def _window_numbers(self, rows: np.ndarray) -> np.ndarray:
        return rows["exit_ms"] // (1000 * self._rules.window_seconds)
