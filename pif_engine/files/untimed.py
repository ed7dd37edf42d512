"""Times for a list of points that has none, so that the filter can match it."""

import numpy as np

from pif_engine.fixes import FixBatch
from pif_engine.geodesy import to_xyz
from pif_engine.network.indexing import changes

# This speed, in a straight line, is slow enough to leave time for a winding route on any street.
NOMINAL_SPEED_MPS = 7.0
STEP_RANGE_S = (1.0, 500.0)  # The longest step is shorter than a gap that ends a trajectory.
NOTE = "the points have no times, so they are taken in the order given; times in the output are nominal"


class NominalClock:
    """Gives times to points that have none. Each vehicle's times start at 0, and go on from batch to batch."""

    def __init__(self, vehicle_count: int) -> None:
        self._xyz, self._times = np.full((vehicle_count, 3), np.nan), np.zeros(vehicle_count)

    def timed(self, fixes: FixBatch) -> FixBatch:
        order, values = np.argsort(fixes.vehicles, kind="stable"), fixes.values.copy()
        vehicles, xyz = fixes.vehicles[order], to_xyz(values["lon"][order], values["lat"][order])
        is_first, before = changes(vehicles), np.roll(xyz, 1, axis=0)
        before[is_first] = self._xyz[vehicles[is_first]]
        hops_m = np.linalg.norm(xyz - before, axis=1)
        steps_s = np.nan_to_num(np.clip(hops_m / NOMINAL_SPEED_MPS, *STEP_RANGE_S).round())
        seconds = np.cumsum(steps_s)
        seconds += self._times[vehicles] - (seconds - steps_s)[is_first][np.cumsum(is_first) - 1]
        is_last = np.roll(is_first, -1)
        self._xyz[vehicles[is_last]], self._times[vehicles[is_last]] = xyz[is_last], seconds[is_last]
        values["time"][order] = seconds
        values["speed"] = np.nan  # A reported speed would contradict the nominal times.
        return FixBatch(fixes.vehicle_ids, fixes.vehicles, values, fixes.labels)
