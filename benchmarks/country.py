"""Compiling a map of a country's size, beside Valhalla, and what the commands cost on it beside one city of it.

    python -m benchmarks.country --data DATA --work WORK --peer-python PYTHON

The country is made of copies of Porto, which lie side by side and are not joined. The first keeps its place and ids.
"""

import shutil
import sys
from pathlib import Path

import osmium
from osmium.osm.mutable import Node, Way

from benchmarks import matcher_runs as runs
from benchmarks.commands import Cost, cost_of_command
from benchmarks.releases.installing import CHECKOUT
from pif_engine import load_map

ID_STEP, LON_STEP = 10**11, 0.5
FEW_COPIES, BUILDINGS = 3, 1_000_000
REPEATS = 3
COMMANDS = {
    "match": "match FIXES -o routes.geojson",
    "match --strategy lag": "match FIXES --strategy lag -o steps.jsonl",
    "history": "history FIXES --timezone Europe/Lisbon -o usual.history",
    "travel-times": "travel-times FIXES --history usual.history -o times.csv",
    "map check": "map check FIXES -o faults.geojson",
    "eta": "eta routes.geojson --history usual.history -o trips.csv",
}
_PRIVATE_MEMORY = """
import re, sys, pif_engine
tracker = pif_engine.Tracker(pif_engine.load_map(sys.argv[1]))
tracker.step(pif_engine.read_fixes(sys.argv[2]).fixes)
print(int(re.search(r"RssAnon:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6)
"""


def tiled(city: Path, copies: int, buildings: int, work: Path) -> Path:
    path, draft = work / f"porto-{copies}-{buildings}.osm.pbf", work / "draft.osm.pbf"
    if path.exists():
        return path
    first_building = copies * ID_STEP
    with osmium.SimpleWriter(draft, overwrite=True) as writer:
        for kind in (osmium.osm.NODE, osmium.osm.WAY, osmium.osm.RELATION):
            for copy in range(copies):
                for item in osmium.FileProcessor(city, kind):
                    writer.add(_moved(item, copy))
            for number in range(buildings):
                corners = [first_building + 4 * number + corner for corner in range(4)]
                if kind == osmium.osm.NODE:
                    for node in corners:
                        writer.add_node(Node(id=node, location=(-8.7 + node % 2000 * 1e-4, 41 + number * 1e-7)))
                elif kind == osmium.osm.WAY:
                    writer.add_way(
                        Way(id=first_building + number, nodes=[*corners, corners[0]], tags={"building": "yes"})
                    )
    return draft.replace(path)


def _moved(item: osmium.osm.OSMObject, copy: int) -> object:
    step = copy * ID_STEP
    if isinstance(item, osmium.osm.Node):
        return item.replace(id=item.id + step, location=(item.lon + copy * LON_STEP, item.lat))
    if isinstance(item, osmium.osm.Way):
        return item.replace(id=item.id + step, nodes=[node.ref + step for node in item.nodes])
    assert isinstance(item, osmium.osm.Relation)
    return item.replace(id=item.id + step, members=[(each.type, each.ref + step, each.role) for each in item.members])


def pif_cost(*words: object) -> Cost:
    return cost_of_command(CHECKOUT, [*CHECKOUT.pif, *words])


def compile_maps(sources: dict[str, Path], work: Path, peer_python: Path | None) -> list[Path]:
    """Prints what compiling each source costs, and returns the compiled maps."""

    def report(name: str, link_count: int, cost: Cost, size_bytes: int) -> None:
        amounts = link_count, cost.cpu_s, cost.peak_mb, size_bytes / 1e6, size_bytes / link_count
        runs.print_row([name, *(f"{amount:,.0f}" for amount in amounts)])

    runs.print_header("Map", "Links", "CPU (s)", "Peak MB", "File MB", "Bytes a link")
    paths = [work / f"{number}.pifmap" for number in range(len(sources))]
    for (name, source), path in zip(sources.items(), paths, strict=True):
        cost = pif_cost("map", "compile", source, "-o", path)
        link_count = load_map(path).lawful_link_count
        report(name, link_count, cost, path.stat().st_size)
    if peer_python:
        shutil.rmtree(folder := work / "valhalla-country", ignore_errors=True)
        folder.mkdir()
        cost = cost_of_command(CHECKOUT, [peer_python, "-m", "benchmarks.peers", "valhalla", folder, "--build", source])
        report(f"{name}, by Valhalla", link_count, cost, sum(each.stat().st_size for each in folder.rglob("*.gph")))
    return paths


def run_commands(maps: list[Path], fixes: Path, work: Path) -> None:
    """Prints each command's least cost on the city and on the country, and whether it writes the same on both."""
    runs.print_header("Command", "City (s)", "Country (s)", "Ratio", "City MB", "Country MB", "Same output")
    for name, command in COMMANDS.items():
        words = [fixes if word == "FIXES" else work / word if "." in word else word for word in command.split()]
        costs, outputs = [list[Cost]() for _ in maps], []
        for _ in range(1 + REPEATS):
            outputs.clear()
            for path, own in zip(maps, costs, strict=True):
                own.append(pif_cost(*words, "--map", path))
                outputs.append(Path(words[-1]).read_bytes())
        city, country = (min(own[1:]) for own in costs)  # The first run fills the caches.
        is_same = "It names its map" if name == "history" else "Yes" if outputs[0] == outputs[1] else "No"
        times = (f"{each:.2f}" for each in (city.cpu_s, country.cpu_s, country.cpu_s / city.cpu_s))
        runs.print_row([f"`{name}`", *times, f"{city.peak_mb:.0f}", f"{country.peak_mb:.0f}", is_same])
    city_mb, country_mb = (float(runs.output_of([sys.executable, "-c", _PRIVATE_MEMORY, each, fixes])) for each in maps)
    print(f"\nA tracker's private memory is {city_mb:.0f} MB on the city, and {country_mb:.0f} MB on the country.")


def main() -> None:
    parser = runs.peer_parser(__doc__)
    parser.add_argument("--copies", type=int, default=30)
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    city = args.data / "porto" / "map.osm.pbf"
    sources = {
        "Porto": city,
        f"{FEW_COPIES} copies": tiled(city, FEW_COPIES, 0, args.work),
        f"{FEW_COPIES} copies and {BUILDINGS:,} buildings": tiled(city, FEW_COPIES, BUILDINGS, args.work),
        f"{args.copies} copies": tiled(city, args.copies, 0, args.work),
    }
    compiled = compile_maps(sources, args.work, args.peer_python)
    run_commands([compiled[0], compiled[-1]], city.with_name("fixes.csv"), args.work)


if __name__ == "__main__":
    main()
