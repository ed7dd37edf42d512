"""From the traversals of one link in one window to their result."""

import hashlib
import math
from dataclasses import dataclass, field

from pif_engine.travel_times.journey import Traversal
from pif_engine.travel_times.results import Result
from pif_engine.travel_times.roads import LinkFacts
from pif_engine.travel_times.steps import FULL_WEIGHT


def vehicle_number(vehicle_id: str) -> int:
    """Enough to count vehicles by, and short whatever the id."""
    return int.from_bytes(hashlib.blake2b(vehicle_id.encode(), digest_size=6).digest())


@dataclass(slots=True)
class Tally:
    """Exact sums, so the order in which traversals arrive changes nothing."""

    traversals: int = 0
    weight: int = 0
    weighted_ms: int = 0
    weighted_square_ms: int = 0
    vehicles: set[int] = field(default_factory=set)

    def add(self, traversal: Traversal, vehicle: int) -> None:
        self.traversals += 1
        self.weight += traversal.weight
        self.weighted_ms += traversal.weight * traversal.duration_ms
        self.weighted_square_ms += traversal.weight * traversal.duration_ms**2
        self.vehicles.add(vehicle)

    def result(self, window: tuple[int, int], link: str, facts: LinkFacts) -> Result:
        mean_s = self.weighted_ms / self.weight / 1000
        spread_s = math.sqrt(self.weighted_square_ms * self.weight - self.weighted_ms**2) / self.weight / 1000
        return Result(
            link=link,
            way=facts.way,
            from_node=facts.from_node,
            to_node=facts.to_node,
            length=facts.length_m,
            window_start=window[0],
            window_end=window[1],
            travel_time=round(mean_s, 3),
            speed=round(facts.length_m / mean_s, 3),
            spread=round(spread_s, 3),
            vehicles=len(self.vehicles),
            traversals=self.traversals,
            weight=self.weight / FULL_WEIGHT,
        )
