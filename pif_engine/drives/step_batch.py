"""Many messages of `pif.smoothed`, as the arrays in which a stream follows them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pif_engine.drives.messages import ReadStep, estimates_of
from pif_engine.jit.texts import Texts
from pif_engine.network.indexing import chosen_rows, concatenated_rows, ranges, starts_of
from pif_engine.network.network import Network
from pif_engine.results.outputs import Outputs


@dataclass(frozen=True)
class StepBatch:
    """`vehicle_ids` has an id for each vehicle, and `trajectory_ids` one for each step. Both are in UTF-8.

    Of a step's own fields, only its vehicle, its times, its probability, its pieces and its alternatives can be relied
    on. The pieces lie in the order of the steps.
    """

    vehicle_ids: list[bytes]
    trajectory_ids: Texts
    rows: Outputs

    @classmethod
    def of(cls, network: Network, steps: Sequence[ReadStep]) -> "StepBatch":
        estimates, trajectory_ids = estimates_of(network, steps), [each.trajectory_id.encode() for each in steps]
        return cls(list(map(str.encode, estimates.vehicle_ids)), Texts.joined(trajectory_ids), estimates.rows)

    def __len__(self) -> int:
        return len(self.rows.steps)

    def take(self, places: np.ndarray) -> "StepBatch":
        """Returns these steps, in this order. The vehicles keep their numbers."""
        steps = chosen_rows(self.rows.steps, places)
        pieces = chosen_rows(self.rows.pieces, ranges(steps["first_piece"], steps["piece_count"]))
        steps["first_piece"] = starts_of(steps["piece_count"])
        rows = self.rows._replace(steps=steps, pieces=pieces)
        return StepBatch(self.vehicle_ids, self.trajectory_ids.take(places), rows)

    def followed_by(self, other: "StepBatch") -> "StepBatch":
        vehicles = {name: number for number, name in enumerate(self.vehicle_ids)}
        other_vehicles = np.array([vehicles.setdefault(name, len(vehicles)) for name in other.vehicle_ids], np.int32)
        own = self.rows
        names = "steps", "pieces", "alternatives", "alternative_links"
        rows = own._replace(
            **{name: concatenated_rows([getattr(own, name), getattr(other.rows, name)]) for name in names}
        )
        added_steps = rows.steps[len(own.steps) :]
        added_steps["vehicle"] = other_vehicles[added_steps["vehicle"]]
        added_steps["first_piece"] += len(own.pieces)
        added_steps["first_alternative"] += len(own.alternatives)
        rows.alternatives["first_link"][len(own.alternatives) :] += len(own.alternative_links)
        return StepBatch(list(vehicles), self.trajectory_ids.followed_by(other.trajectory_ids), rows)
