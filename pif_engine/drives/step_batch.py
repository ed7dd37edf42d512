"""Many messages of `pif.smoothed`, as the arrays in which a stream follows them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pif_engine.drives.messages import ReadStep, estimates_of
from pif_engine.network.indexing import chosen_rows, concatenated_rows, ranges, starts_of
from pif_engine.network.network import Network
from pif_engine.results.outputs import Outputs


@dataclass(frozen=True)
class StepBatch:
    """Step `i` belongs to the trajectory `trajectory_ids[trajectories[i]]`.

    Of a step's own fields, only its vehicle, its times, its probability, its pieces and its alternatives can be relied
    on. The pieces lie in the order of the steps.
    """

    vehicle_ids: list[str]
    trajectory_ids: list[str]
    trajectories: np.ndarray
    rows: Outputs

    @classmethod
    def of(cls, network: Network, steps: Sequence[ReadStep]) -> "StepBatch":
        estimates, trajectory_ids = estimates_of(network, steps), [each.trajectory_id for each in steps]
        return cls(list(estimates.vehicle_ids), trajectory_ids, np.arange(len(steps)), estimates.rows)

    def __len__(self) -> int:
        return len(self.trajectories)

    def take(self, places: np.ndarray) -> "StepBatch":
        """Returns these steps, in this order. The vehicles keep their numbers."""
        steps = chosen_rows(self.rows.steps, places)
        pieces = chosen_rows(self.rows.pieces, ranges(steps["first_piece"], steps["piece_count"]))
        steps["first_piece"] = starts_of(steps["piece_count"])
        return replace(
            self, trajectories=self.trajectories[places], rows=self.rows._replace(steps=steps, pieces=pieces)
        )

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
        trajectories = np.concatenate([self.trajectories, other.trajectories + len(self.trajectory_ids)])
        return StepBatch(list(vehicles), self.trajectory_ids + other.trajectory_ids, trajectories, rows)
