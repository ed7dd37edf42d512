"""From the traversals of a corridor's links in one window to the message of `pif.corridors`."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pif_engine.history.usual import SHARED_SPREAD
from pif_engine.network.network import Network
from pif_engine.travel_times.blending import WINDOW_SPREAD, Blender, interval_stretch
from pif_engine.travel_times.corridors import Corridor
from pif_engine.travel_times.results import present_fields, with_id
from pif_engine.travel_times.rules import FULL_WEIGHT
from pif_engine.travel_times.tally import Traversal

MIN_COVERAGE_WITHOUT_HISTORY = 0.5  # With less, the result would be mostly a guess.


class CorridorResult(NamedTuple):
    corridor: str
    length: float
    window_start: int
    window_end: int
    travel_time: float
    speed: float
    free_flow_ratio: float
    coverage: float
    vehicles: int
    traversals: int
    # This is set only if there is a history.
    usual_time: float | None = None
    low: float | None = None
    high: float | None = None
    live_share: float | None = None

    def fields(self) -> dict[str, Any]:
        return present_fields(self)

    def message(self) -> dict[str, Any]:
        return with_id(self.corridor, self.fields())


@dataclass(slots=True)
class CorridorTally:
    """A corridor's sums in one window.

    `links` has each link's weight and weighted milliseconds. The sums are exact, so the order of the traversals changes
    nothing.
    """

    traversals: int = 0
    links: dict[str, tuple[int, int]] = field(default_factory=dict)
    vehicles: set[int] = field(default_factory=set)

    def add(self, traversal: Traversal, vehicle: int) -> None:
        weight, weighted_ms = self.links.get(traversal.link, (0, 0))
        self.links[traversal.link] = weight + traversal.weight, weighted_ms + traversal.weight * traversal.duration_ms
        self.traversals += 1
        self.vehicles.add(vehicle)


class CorridorTimer:
    def __init__(self, network: Network, corridor: Corridor, blender: Blender | None) -> None:
        self.corridor, self._blender = corridor, blender
        self.links = np.array([network.link_index(each) for each in corridor.shares])
        self.shares = np.array(list(corridor.shares.values()))
        records = network.lenient.links[self.links]
        self._metres = self.shares * records["length_m"]
        self._free_flow_s = self._metres / records["speed_mps"]

    def result(self, window: tuple[int, int], tally: CorridorTally) -> CorridorResult | None:
        sums = np.array([tally.links.get(link, (0, 0)) for link in self.corridor.shares], float).T
        return self.of_sums(
            window, sums[0] / FULL_WEIGHT, sums[1] / FULL_WEIGHT / 1000, len(tally.vehicles), tally.traversals
        )

    def of_sums(
        self, window: tuple[int, int], weights: np.ndarray, weighted_s: np.ndarray, vehicles: int, traversals: int
    ) -> CorridorResult | None:
        """Returns the corridor's result, or None if too little of it was driven.

        The arrays are in the order of `links`.
        """
        is_driven, length_m = weights > 0, float(self._metres.sum())
        coverage = float(self._metres[is_driven].sum()) / length_m
        if not is_driven.any() or (coverage < MIN_COVERAGE_WITHOUT_HISTORY and not self._blender):
            return None
        driven_s = float(self.shares[is_driven] @ (weighted_s[is_driven] / weights[is_driven]))
        if self._blender:
            seconds, *of_history = self._blended(self._blender, window, weights, driven_s, vehicles)
        else:
            seconds, of_history = driven_s * self._free_flow_s.sum() / self._free_flow_s[is_driven].sum(), []
        seconds = max(seconds, 0.001)
        numbers = seconds, length_m / seconds, seconds / self._free_flow_s.sum(), coverage
        figures: list[Any] = [*np.round(numbers, 3).tolist(), vehicles, traversals, *np.round(of_history, 3).tolist()]
        return CorridorResult(self.corridor.name, round(length_m, 2), *window, *figures)

    def _blended(
        self, blender: Blender, window: tuple[int, int], weights: np.ndarray, driven_s: float, vehicles: int
    ) -> tuple[float, ...]:
        """Returns the corridor's time, blended with its usual time.

        The driven links are blended as one, because a vehicle that is slow on all of them is no chance delay. The other
        links take their usual time.
        """
        usual_s, is_driven = self.shares * blender.usual_seconds(self.links, window), weights > 0
        expected_s, others_s = usual_s[is_driven].sum(), usual_s[~is_driven].sum()
        pass_variances = self.shares * usual_s * blender.usual.of_links("dispersion_s", self.links)
        variance = (pass_variances[is_driven] / weights[is_driven]).sum() + (SHARED_SPREAD * expected_s) ** 2 / vehicles
        trust = 1 / (1 + variance / (WINDOW_SPREAD * expected_s) ** 2)
        seconds = trust * driven_s + (1 - trust) * expected_s + others_s
        live_share = trust * expected_s / usual_s.sum()
        stretch = interval_stretch(1 - (math.sqrt(1 - trust) * expected_s + others_s) ** 2 / usual_s.sum() ** 2)
        return seconds, usual_s.sum(), seconds / stretch, seconds * stretch, live_share


def corridors_by_link(corridors: Sequence[Corridor]) -> dict[str, list[str]]:
    """Returns the names of the corridors that each link is in."""
    names = defaultdict(list)
    for corridor in corridors:
        for link in corridor.shares:
            names[link].append(corridor.name)
    return dict(names)
