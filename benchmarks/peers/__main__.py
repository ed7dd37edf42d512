"""Builds one peer's map, or matches a file of fixes with it. Prints one line of JSON."""

import argparse
import csv
import importlib
import json
from collections import defaultdict
from pathlib import Path

from benchmarks.peers.traces import Trace
from benchmarks.stopwatch import Stopwatch

WARM_UP_TRACES = 5  # Valhalla loads and indexes its tiles on first use.


def read_traces(path: Path) -> dict[str, Trace]:
    traces = defaultdict(list)
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            traces[row["vehicle_id"]].append((float(row["lon"]), float(row["lat"]), float(row["time"])))
    return traces


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer")
    parser.add_argument("folder", type=Path, help="where its compiled map is")
    parser.add_argument("--build", type=Path, metavar="MAP")
    parser.add_argument("--fixes", type=Path)
    parser.add_argument("--noise-m", type=float)
    parser.add_argument("--routes", type=Path, help="GeoJSON to write; without it, routes are not even decoded")
    args = parser.parse_args()
    peer = importlib.import_module(f"benchmarks.peers.{args.peer}_peer")
    if args.build:
        peer.build(args.build, args.folder)
        print("{}")
        return

    matcher, stopwatch, features = peer.Matcher(args.folder, args.noise_m), Stopwatch(), []
    traces = read_traces(args.fixes)
    for trace in [] if args.routes else list(traces.values())[:WARM_UP_TRACES]:
        matcher.match(matcher.request(trace))
    for vehicle_id, trace in traces.items():
        request = matcher.request(trace)
        with stopwatch:
            answer = matcher.match(request)
        if args.routes and answer is not None:
            geometry = {"type": "MultiLineString", "coordinates": matcher.lines(answer)}
            features.append({"type": "Feature", "properties": {"vehicle_id": vehicle_id}, "geometry": geometry})
    if args.routes:
        args.routes.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    stopwatch.report()


main()
