"""Shows that OSRM loads the speed file of `pif travel-times --osrm`, and that its routes then take other times.

    python -m benchmarks.osrm_speeds --data DATA --work WORK --peer-python PYTHON

It routes between the ends of each Porto trip. It fails unless OSRM gives the file's speeds back.
"""

import argparse
import json
import shutil
import sys

import numpy as np

from benchmarks.matcher_runs import PIF, absolute_path, output_of

MIN_SEGMENT_M = 50.0  # OSRM keeps tenths of a second, which blurs the speed of a short segment.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=absolute_path, required=True, help="folder that holds porto/")
    parser.add_argument("--work", type=absolute_path, required=True, help="folder for OSRM's files")
    parser.add_argument("--peer-python", type=absolute_path, required=True, help="Python that has osrm-bindings")
    args = parser.parse_args()
    folder, fixes = args.work / "osrm-speeds", args.data / "porto" / "fixes.csv"
    shutil.rmtree(folder, ignore_errors=True)  # OSRM writes the speeds into its compiled map.
    folder.mkdir(parents=True)
    map_path, steps, speeds = folder / "map.osm.pbf", folder / "steps.jsonl", folder / "speeds.csv"
    shutil.copyfile(args.data / "porto" / "map.osm.pbf", map_path)
    output_of([*PIF, "match", "--map", map_path, fixes, "-o", steps])
    output_of([*PIF, "travel-times", "--map", map_path, steps, "--osrm", "-o", speeds])
    output_of([args.peer_python, "-m", "benchmarks.peers.osrm_routes", folder, fixes])

    file_kmh = {(a, b): kmh for a, b, kmh in np.loadtxt(speeds, np.int64, delimiter=",").tolist()}
    print(f"The speed file has {len(file_kmh):,} segments.")
    durations, agreement = {}, {}
    for name in ("before", "after"):
        routes = json.loads((folder / f"{name}.json").read_text())
        durations[name] = np.array([route["seconds"] for route in routes])
        ratios = [
            3.6 * metres / seconds / file_kmh[a, b]
            for route in routes
            for a, b, metres, seconds in route["segments"]
            if (a, b) in file_kmh and metres >= MIN_SEGMENT_M
        ]
        agreement[name] = np.mean(np.abs(np.array(ratios) - 1) < 0.05)
        print(
            f"{name.title()}: the median route takes {np.median(durations[name]):.0f} s, and {agreement[name]:.1%} "
            f"of the routes' {len(ratios):,} long segments that are in the file are within 5% of its speed."
        )
    changed = np.abs(durations["after"] - durations["before"]) >= 1
    print(f"{changed.sum()} of {len(changed)} routes changed by a second or more.")
    if agreement["after"] < 0.95 or not changed.any():
        sys.exit("OSRM did not take the speeds.")


if __name__ == "__main__":
    main()
