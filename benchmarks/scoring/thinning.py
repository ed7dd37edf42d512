"""Thins dense tracks to the interval at which a matcher is judged."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pif_engine import Fix

COLUMNS = ["vehicle_id", "time", "lat", "lon"]
PHASES = 4
LEAST_PHASED_INTERVAL_S = 10
# Cabs report about once a minute, so at such intervals a fix that comes a little early is taken.
LONG_INTERVAL_S, EARLY_SHARE = 100, 0.1


class Trace(NamedTuple):
    """One thinning of one vehicle's track. The matcher knows it by `name`."""

    name: str
    vehicle_id: str
    track: pd.DataFrame
    is_given: np.ndarray

    @property
    def given(self) -> pd.DataFrame:
        return self.track[self.is_given].assign(vehicle_id=self.name)


def read_table(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype={"vehicle_id": str})


def kept_fixes(times_s: np.ndarray, interval_s: float, phase: float) -> np.ndarray:
    """A mask of the two ends and of each first fix an interval after the last. `phase` shortens the first interval."""
    early_s = EARLY_SHARE * interval_s if interval_s >= LONG_INTERVAL_S else 0
    is_kept = np.zeros(len(times_s), bool)
    row, wait_s = 0, (1 - phase) * interval_s
    while row < len(times_s):
        is_kept[row] = True
        row, wait_s = max(row + 1, int(times_s.searchsorted(times_s[row] + wait_s - early_s))), interval_s
    is_kept[-1] = True
    return is_kept


def thinned_traces(fixes: pd.DataFrame, interval_s: float, has_true_routes: bool) -> list[Trace]:
    """Sets with true routes are small, so each track is thinned in several phases to steady the figure."""
    phases = PHASES if has_true_routes and interval_s >= LEAST_PHASED_INTERVAL_S else 1
    traces = []
    for vehicle_id, rows in fixes[COLUMNS].groupby("vehicle_id", sort=False):
        track = rows.sort_values("time", kind="stable")
        for phase in range(phases if len(track) > 2 else 0):
            is_given = kept_fixes(track["time"].to_numpy(), interval_s, phase / phases)
            traces.append(Trace(f"{vehicle_id}.{phase}", vehicle_id, track, is_given))
    return traces


def fixes_of(tracks: list[pd.DataFrame]) -> list[Fix]:
    """Returns the rows as they are. Given the frame itself, the library would test its columns first."""
    return [Fix(**row) for row in pd.concat(tracks).to_dict("records")]
