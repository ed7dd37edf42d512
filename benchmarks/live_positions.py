"""How often the live position is off the true route.

python -m benchmarks.live_positions --data DATA
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from benchmarks import matcher_runs as runs
from benchmarks.accuracy import PROFILES
from benchmarks.scoring.plane import to_metres
from benchmarks.scoring.routes import DataSet
from benchmarks.scoring.thinning import fixes_of
from pif_engine import load_map, match

INTERVALS_S = {"seattle": (1, 10, 30, 60), "montreal": (10, 60), "kubicka": (1, 10, 30, 60), "trimet": (5, 30, 60)}
ON_ROUTE_M = 1.5


def off_route_percent(data_set: DataSet, interval_s: int, profile: str) -> float:
    """Returns the share of fixes whose live position has no place, or lies off the true route."""
    traces, network = data_set.traces(interval_s), load_map(data_set.map_path, profile=profile)
    positions = pd.DataFrame(match(network, fixes_of([trace.given for trace in traces]), strategy="lag").positions)
    places = positions.dropna(subset="lon").groupby("vehicle_id")[["lon", "lat"]]
    on_route_count = 0
    for trace in traces:
        if trace.name in places.groups:
            lines = data_set.truth[trace.vehicle_id]
            route = shapely.MultiLineString([to_metres(line, lines[0][0]) for line in lines])
            shapely.prepare(route)
            points = shapely.points(to_metres(places.get_group(trace.name).to_numpy(), lines[0][0]))
            on_route_count += np.count_nonzero(shapely.dwithin(route, points, ON_ROUTE_M))
    return 100 * (1 - on_route_count / sum(trace.is_given.sum() for trace in traces))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="folder with a folder for each data set")
    args = parser.parse_args()
    runs.print_header("Set", "Intervals (s)", "Off the route (%)")
    for name, intervals_s in INTERVALS_S.items():
        data_set = DataSet(args.data / name)
        shares = [off_route_percent(data_set, each, PROFILES.get(name, "car")) for each in intervals_s]
        runs.print_row([name, " / ".join(map(str, intervals_s)), " / ".join(f"{share:.2f}" for share in shares)])


if __name__ == "__main__":
    main()
