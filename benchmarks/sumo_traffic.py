"""Has SUMO drive a part of an OSM map, and reads back its positions and its own link times."""

import csv
import hashlib
import os
import subprocess
import sys
import xml.etree.ElementTree as ET
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import osmium

from pif_engine.fixes import FIX, FixBatch
from pif_engine.network.network import Network

METRES_PER_DEGREE = 111_200.0
START_TIME = 1_700_000_100.0


class Scenario(NamedTuple):
    box: str  # West, south, east, north.
    seconds_between_trips: float
    seed: int
    signals: str = "static"
    duration_s: int = 1800


class TrueTraversal(NamedTuple):
    vehicle_id: str
    link: int
    enter_time: float
    exit_time: float


def simulate(map_path: Path, scenario: Scenario, work: Path) -> Path:
    """The folder of SUMO's output. It is kept, so SUMO runs once for each map and scenario."""
    name = hashlib.sha256(map_path.read_bytes() + repr(tuple(scenario)).encode()).hexdigest()[:8]
    folder = work / f"sumo-{name}"
    if (folder / "done").exists():
        return folder
    import sumo

    print(f"Running SUMO in {folder}...", file=sys.stderr)
    folder.mkdir(parents=True, exist_ok=True)
    home = Path(sumo.SUMO_HOME)

    def run(*command: object, options: str) -> None:
        words = [*map(str, command), *options.split()]
        with (folder / "log").open("ab") as log:
            environment = os.environ | {"SUMO_HOME": str(home)}
            subprocess.run(words, cwd=folder, env=environment, stdout=log, stderr=log, check=True)

    with osmium.SimpleWriter(folder / "map.osm", overwrite=True) as writer:
        for element in osmium.FileProcessor(map_path):
            writer.add(element)
    # Junctions are not joined, nor edges merged, so that each link is a chain of SUMO's edges.
    run(
        home / "bin" / "netconvert",
        options=f"--osm-files map.osm -o net.xml --keep-edges.in-geo-boundary {scenario.box} "
        "--keep-edges.by-vclass passenger --remove-edges.by-type highway.service --keep-edges.components 1 "
        f"--no-turnarounds.except-deadend --tls.join --tls.default-type {scenario.signals}",
    )
    run(
        sys.executable,
        home / "tools" / "randomTrips.py",
        options=f"-n net.xml -o trips.xml -r routes.xml --validate --seed {scenario.seed} -e {scenario.duration_s} "
        f"-p {scenario.seconds_between_trips} --min-distance 1000 --fringe-factor 5 --lanes",
    )
    run(
        home / "bin" / "sumo",
        options=f"-n net.xml -r trips.xml --seed {scenario.seed} -e {scenario.duration_s} --no-step-log "
        "--device.rerouting.adaptation-interval 10 --ignore-junction-blocker 20 --time-to-teleport 180 "
        "--time-to-teleport.remove --fcd-output positions.csv --fcd-output.geo --fcd-output.attributes x,y,speed "
        "--vehroute-output driven.xml --vehroute-output.exit-times --vehroute-output.last-route "
        "--vehroute-output.write-unfinished --duration-log.statistics",
    )
    (folder / "done").touch()
    return folder


def read_positions(folder: Path) -> FixBatch:
    """Every vehicle's exact position and speed at every second."""
    numbers: dict[str, int] = {}
    with (folder / "positions.csv").open(newline="") as file:
        lines = csv.reader(file, delimiter=";")
        header = next(lines)
        names = ("timestep_time", "vehicle_y", "vehicle_x", "vehicle_speed")
        vehicle, columns = header.index("vehicle_id"), [header.index(name) for name in names]
        rows = np.array(
            [
                (numbers.setdefault(line[vehicle], len(numbers)), *(float(line[i]) for i in columns))
                for line in lines
                if line[vehicle]
            ]
        )
    values = np.full(len(rows), np.nan, FIX)
    values["time"], values["lat"], values["lon"], values["speed"] = rows[:, 1] + START_TIME, *rows[:, 2:].T
    return FixBatch(list(numbers), rows[:, 0].astype(np.int32), values)


def thinned(positions: FixBatch, interval_s: int, noise_m: float, seed: int) -> FixBatch:
    """Positions only, with Gaussian noise on each axis. Each vehicle has its own phase, unrelated to the signals'."""
    random = np.random.default_rng(seed)
    phases = random.integers(interval_s, size=len(positions.vehicle_ids))
    fixes = positions.take(np.flatnonzero(positions.values["time"] % interval_s == phases[positions.vehicles]))
    north, east = random.normal(0, noise_m / METRES_PER_DEGREE, (2, len(fixes)))
    fixes.values["lon"] += east / np.cos(np.radians(fixes.values["lat"]))
    fixes.values["lat"] += north
    fixes.values["speed"] = np.nan
    return fixes


def read_traversals(folder: Path, network: Network) -> list[TrueTraversal]:
    """Whole links, timed by when SUMO says that the vehicle left the edge before and the link's last edge."""
    ends = {edge.get("id"): (edge.get("from"), edge.get("to")) for edge in ET.parse(folder / "net.xml").iter("edge")}
    links: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for link in np.unique(network.graph.links["original"]).tolist():
        way, from_node, to_node, *_ = network.graph.link_names[link].tolist()
        links[str(way), str(from_node)][str(to_node)] = link

    traversals = []
    for vehicle in ET.parse(folder / "driven.xml").iter("vehicle"):
        route = next(vehicle.iter("route"))
        edges = route.get("edges", "").split()
        exits = [float(time) + START_TIME for time in route.get("exitTimes", "").split() if float(time) >= 0]
        ways = [edge.lstrip("-").partition("#")[0] for edge in edges]
        # The first and last edges are driven only in part.
        for first in range(1, len(exits) - 1):
            leaving = links.get((ways[first], ends[edges[first]][0] or ""), {})
            for last in range(first, len(exits) - 1):
                if ways[last] != ways[first]:
                    break
                if (link := leaving.get(ends[edges[last]][1] or "", -1)) >= 0:
                    traversals.append(TrueTraversal(vehicle.get("id", ""), link, exits[first - 1], exits[last]))
                    break
    return traversals
