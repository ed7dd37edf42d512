"""What heading, speed and accuracy add to the route error, when they are as recorded and when they are wrong.

    python -m benchmarks.sensors --data DATA [--strategy lag]

The fixes go to the library, as they would come from Kafka, so that no file reader can mend a column first.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import matcher_runs as runs
from benchmarks.scoring.routes import DataSet, Routes, route_error
from benchmarks.scoring.thinning import fixes_of, read_table
from pif_engine import load_map, match

SETS, INTERVALS_S = ("montreal", "seattle"), (1, 10, 60)
SENSORS = ["heading", "speed", "accuracy"]
STUCK_HEADING_DEG = 137  # A set that has no headings gets this one.


def _often_zero(own: pd.DataFrame) -> dict[str, object]:
    return {"speed": own["speed"].mask(np.random.default_rng(own.index[0]).random(len(own)) < 0.5, 0.0)}


# Each of these takes a trace's recorded columns, and returns the columns that the matcher gets.
COLUMNS: dict[str, Callable[[pd.DataFrame], dict[str, object]]] = {
    "All three, as recorded": lambda own: dict(own),
    "The heading is always 0": lambda own: {"heading": 0.0},
    "The heading sticks at its first value": lambda own: {"heading": own["heading"].fillna(STUCK_HEADING_DEG).iat[0]},
    "The speed is always 0": lambda own: {"speed": 0.0},
    "Half of the speeds are 0": _often_zero,
    "The accuracy is always 2 m": lambda own: {"accuracy": 2.0},
    "The accuracy is always 65 m": lambda own: {"accuracy": 65.0},
}


def added_errors(folder: Path, interval_s: int, strategy: str) -> list[float]:
    """Returns the points of route error that each row of COLUMNS adds to that of positions alone."""
    data_set, recorded = DataSet(folder), read_table(folder / "fixes.csv").reindex(columns=SENSORS)
    network, traces = load_map(data_set.map_path), data_set.traces(interval_s)

    def error(columns: Callable[[pd.DataFrame], dict[str, object]]) -> float:
        tracks = [trace.given.assign(**columns(recorded.loc[trace.given.index])) for trace in traces]
        found: Routes = {}
        for trajectory in match(network, fixes_of(tracks), strategy=strategy).trajectories:
            found.setdefault(trajectory.vehicle_id, []).append(trajectory.lon_lat)
        return route_error(traces, data_set.truth, found)

    plain = error(lambda own: {})
    return [error(columns) - plain for columns in COLUMNS.values()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="folder with a folder for each data set")
    parser.add_argument("--strategy", default="viterbi")
    args = parser.parse_args()
    cells = [(name, interval_s) for name in SETS for interval_s in INTERVALS_S]
    results = [added_errors(args.data / name, interval_s, args.strategy) for name, interval_s in cells]
    runs.print_header("Columns", *(f"{name}, {interval_s} s" for name, interval_s in cells))
    for label, row in zip(COLUMNS, zip(*results, strict=True), strict=True):
        runs.print_row([label, *(f"{round(points, 2) + 0:.2f}" for points in row)])


if __name__ == "__main__":
    main()
