"""How the cost of a fix depends on the size of the map, and on a fix that cannot be reached.

python -m benchmarks.scaling --work WORK
"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import osmium
from osmium.osm.mutable import Node, Way

from benchmarks import matcher_runs as runs
from pif_engine.fixes import Fix, FixBatch
from pif_engine.maps.load import load_map
from pif_engine.model.files import load_model
from pif_engine.network.network import Network
from pif_engine.simulation.city import write_city
from pif_engine.simulation.fleet import simulate_fleet

REPEATS = 3
UNREACHABLE_PAIRS = 100
ISLAND_ID = 10**9
ISLAND_OFFSHORE_DEG = 0.01


def city(work: Path, links: int) -> Path:
    """A generated city, with one road on an island off its easternmost point."""
    path = work / f"island-city-{links}.osm.pbf"
    if not path.exists():
        with TemporaryDirectory(dir=work) as scratch:
            mainland, whole = Path(scratch, "mainland.osm.pbf"), Path(scratch, "whole.osm.pbf")
            write_city(mainland, links)
            lon_lat = load_map(mainland, cache=False).graph.lon_lat
            lon, lat = lon_lat[lon_lat[:, 0].argmax()]
            with osmium.SimpleWriter(whole) as writer:
                osmium.apply(mainland, writer)
                for end in (0, 1):
                    writer.add_node(Node(id=ISLAND_ID + end, location=(lon + ISLAND_OFFSHORE_DEG, lat + 0.001 * end)))
                writer.add_way(Way(id=ISLAND_ID, nodes=[ISLAND_ID, ISLAND_ID + 1], tags={"highway": "residential"}))
            whole.replace(path)
    return path


def driving(network: Network, vehicles: int) -> FixBatch:
    return simulate_fleet(network, vehicles=vehicles, duration_s=7200, interval_s=60, noise_m=10).fixes


def unreachable(network: Network, gap_s: float) -> FixBatch:
    """Pairs of fixes: one in the part of the city nearest to the island, and one, after the gap, on the island."""
    island = network.link_lon_lat(network.link_index(f"{ISLAND_ID}:{ISLAND_ID}:{ISLAND_ID + 1}")).mean(axis=0)
    lon_lat = network.graph.lon_lat
    nearby = lon_lat[np.argsort(np.hypot(*(lon_lat - island).T))[2 : 2 + 10 * UNREACHABLE_PAIRS : 10]]
    return FixBatch.of(
        Fix(str(number), 1.7e9 + seconds, lat, lon)
        for number, start in enumerate(nearby)
        for seconds, (lon, lat) in ((0.0, start), (gap_s, island))
    )


def microseconds_per_fix(map_path: Path, fixes: FixBatch, scratch: Path) -> float:
    path = runs.write_fixes(fixes, scratch / "fixes.csv")
    return 1e6 * min(runs.time_pif(map_path, path, "--library", "viterbi").cpu_s for _ in range(REPEATS)) / len(fixes)


def map_sizes(paths: list[Path], vehicles: int, scratch: Path) -> None:
    runs.print_header(
        *("Links", "Compile (s)", "Same fixes (µs a fix)", "Ratio"),
        *("Fleet spread over the map (µs a fix)", "Ratio", "Unreachable fix (ms)"),
    )
    same_fixes = driving(load_map(paths[0]), vehicles)
    gap_s = load_model("default").max_gap_seconds - 1
    base_us = 0.0
    for path in paths:
        started = time.perf_counter()
        load_map(path, cache=False)
        compile_s = time.perf_counter() - started
        network = load_map(path)
        same_us = microseconds_per_fix(path, same_fixes, scratch)
        spread_us = microseconds_per_fix(path, driving(network, vehicles), scratch) if base_us else same_us
        pair_ms = 2 * microseconds_per_fix(path, unreachable(network, gap_s), scratch) / 1000
        base_us = base_us or same_us
        costs = [text for us in (same_us, spread_us) for text in (f"{us:.1f}", f"{us / base_us:.2f}")]
        runs.print_row([f"{len(network.graph.links):,}", f"{compile_s:.1f}", *costs, f"{pair_ms:.2f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--work", type=runs.absolute_path, required=True, help="folder that keeps the generated maps")
    parser.add_argument("--links", type=int, nargs="+", default=[35_000, 350_000, 1_000_000])
    parser.add_argument("--vehicles", type=int, default=120, help="each gives 120 fixes")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as scratch:
        map_sizes([city(args.work, links) for links in args.links], args.vehicles, Path(scratch))


if __name__ == "__main__":
    main()
