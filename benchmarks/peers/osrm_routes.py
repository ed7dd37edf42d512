"""Routes between the ends of each trace with OSRM, before and after it is given a folder's speeds.csv."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import osrm


def run_tool(folder: Path, *arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "osrm", *map(str, arguments)], cwd=folder, check=True)


def write_routes(folder: Path, name: str, trips: list[list[tuple[float, float]]]) -> None:
    engine = osrm.OSRM(storage_config=str(folder / "map.osrm"), algorithm="MLD", use_shared_memory=False)
    routes = []
    for trip in trips:
        request = osrm.RouteParameters(coordinates=[trip[0], trip[-1]], annotations=["nodes", "distance", "duration"])
        route = engine.Route(request)["routes"][0]
        along = route["legs"][0]["annotation"]
        nodes = [int(node) for node in along["nodes"]]
        segments = list(zip(nodes, nodes[1:], along["distance"], along["duration"], strict=False))
        routes.append({"seconds": route["duration"], "segments": segments[1:-1]})  # The ends are driven in part.
    (folder / f"{name}.json").write_text(json.dumps(routes))


def main(folder: Path, fixes: Path) -> None:
    trips: dict[str, list[tuple[float, float]]] = {}
    with fixes.open(newline="") as file:
        for row in csv.DictReader(file):
            trips.setdefault(row["vehicle_id"], []).append((float(row["lon"]), float(row["lat"])))
    run_tool(folder, "extract", "-p", Path(osrm.__file__).parent / "share" / "profiles" / "car.lua", "map.osm.pbf")
    run_tool(folder, "partition", "map.osrm")
    for name, options in (("before", []), ("after", ["--segment-speed-file", "speeds.csv"])):
        run_tool(folder, "customize", "map.osrm", *options)
        write_routes(folder, name, list(trips.values()))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
