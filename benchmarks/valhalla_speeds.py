"""Shows that Valhalla loads the files of `pif valhalla-speeds`, and that its routes then take the usual times.

    python -m benchmarks.valhalla_speeds --data DATA --work WORK

Run it with a Python that has pif's `valhalla` extra. It fails unless Valhalla's edges give the history's speeds back.
"""

import argparse
import shutil
import sys
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import valhalla

from benchmarks.matcher_runs import PIF, absolute_path, output_of
from benchmarks.peers.valhalla_peer import build
from pif_engine import load_history, load_map

ZONE = "America/Los_Angeles"
DEPARTURES = ("2022-12-13T08:00", "2022-12-13T17:00", "2022-12-13T22:00", "2022-12-18T17:00")
LINKS, MIN_LINK_M = 300, 100.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=absolute_path, required=True, help="folder that holds trimet/")
    parser.add_argument("--work", type=absolute_path, required=True, help="folder for Valhalla's tiles")
    args = parser.parse_args()
    folder, map_path = args.work / "valhalla-speeds", args.data / "trimet" / "map.osm.pbf"
    shutil.rmtree(folder, ignore_errors=True)  # Valhalla writes the speeds into its tiles.
    folder.mkdir(parents=True)
    build(map_path, folder)
    config, history_path, fixes = folder / "config.json", folder / "history", args.data / "trimet" / "days.csv.gz"
    output_of([*PIF, "history", "--map", map_path, fixes, "--timezone", ZONE, "-o", history_path])
    options = ["--history", history_path, "--valhalla-config", config, "-o", folder / "speeds"]
    output_of([*PIF, "valhalla-speeds", "--map", map_path, *options])
    network = load_map(map_path)
    history, links = load_history(history_path, network), network.graph.links
    driven = history.sums.links[history.sums.passes.sum(axis=1) >= 10]
    busy = np.intersect1d(driven, np.flatnonzero(links["length_m"] >= MIN_LINK_M))
    chosen = np.random.default_rng(0).choice(busy, LINKS, replace=False)

    def agreement() -> float:
        actor, ratios = valhalla.Actor(config), []
        for departure in DEPARTURES:
            hour = history.calendar.hour(datetime.fromisoformat(departure).replace(tzinfo=ZoneInfo(ZONE)).timestamp())
            usual_mps = links["length_m"][chosen] / history.usual.seconds(chosen, np.full(LINKS, hour))
            for link, mps in zip(chosen.tolist(), usual_mps, strict=True):
                line = network.link_stretch(link, *(links["length_m"][link] * np.array([0.3, 0.7])))
                request = {
                    "locations": [{"lon": lon, "lat": lat} for lon, lat in (line[0], line[-1])],
                    "costing": "auto",
                }
                trip = actor.route(request | {"date_time": {"type": 1, "value": departure}})["trip"]["summary"]
                ratios.append(1000 * trip["length"] / trip["time"] / mps)
        return float(np.mean(np.abs(np.array(ratios) - 1) < 0.1))

    before = agreement()
    loader = Path(valhalla.__file__).parent / "bin" / "valhalla_add_predicted_traffic"
    output_of([loader, "-c", config, folder / "speeds"])
    after, rows = agreement(), sum(len(path.read_bytes().splitlines()) for path in (folder / "speeds").rglob("*.csv"))
    print(f"The files have {rows:,} edges. Of {LINKS * len(DEPARTURES):,} drives along one link, {after:.1%} are")
    print(f"within 10% of its usual speed at that hour, against {before:.1%} before.")
    if after < 0.8:
        sys.exit("Valhalla did not take the speeds.")


if __name__ == "__main__":
    main()
