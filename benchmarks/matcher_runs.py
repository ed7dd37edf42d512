"""Runs pif and its peers, each in a process of its own."""

import argparse
import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from pif_engine.fixes import FixBatch
from pif_engine.maps.load import load_map

PROJECT = Path(__file__).parent.parent
PIF = (sys.executable, "-m", "streams")
NOISE_SETTINGS_M = {"fastmm": (10, 20, 40), "osrm": (5, 10, 20), "valhalla": (15, 30, 50)}

Command = Sequence[object]


class Timing(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def absolute_path(text: str) -> Path:
    """Links are not resolved, because a virtual environment's Python is one."""
    return Path(text).absolute()


def peer_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=absolute_path, required=True, help="folder with a folder for each data set")
    parser.add_argument("--work", type=absolute_path, required=True, help="folder that keeps the peers' compiled maps")
    parser.add_argument(
        "--peer-python", type=absolute_path, help="Python that has the peers; without it, only pif runs"
    )
    parser.add_argument("--peers", nargs="+", choices=list(NOISE_SETTINGS_M), default=list(NOISE_SETTINGS_M))
    return parser


def output_of(command: Command, cores: int | None = None) -> str:
    """Runs a command, on that many cores if `cores` is given."""
    words = [str(word) for word in command]
    allowed = sorted(os.sched_getaffinity(0))[-(cores or 0) :]
    result = subprocess.run(
        words, cwd=PROJECT, capture_output=True, text=True, preexec_fn=lambda: os.sched_setaffinity(0, allowed)
    )
    if result.returncode:
        sys.exit(f"{shlex.join(words)} failed with status {result.returncode}:\n{result.stderr[-3000:]}")
    return result.stdout


def timed(command: Command, cores: int = 1) -> Timing:
    """Runs a command that ends with `Stopwatch.report`."""
    lines = output_of(command, cores).splitlines()
    return Timing(**json.loads(next(line for line in reversed(lines) if line.startswith('{"wall_s"'))))


def time_pif(map_path: Path, fixes: Path, *options: object, cores: int = 1) -> Timing:
    return timed([sys.executable, "-m", "benchmarks.timed_pif", map_path, fixes, *options], cores)


def peer_command(python: Path, peer: str, map_path: Path, work: Path, noise_m: float) -> list[object]:
    """The command that matches with this peer, less its files. Its map is compiled first, once."""
    content = map_path.read_bytes() + (PROJECT / "benchmarks" / "peers" / "requirements.txt").read_bytes()
    folder = work / f"{peer}-{map_path.parent.name}-{hashlib.sha256(content).hexdigest()[:8]}"
    command: list[object] = [python, "-m", "benchmarks.peers", peer, folder]
    if not (folder / "built").exists():
        print(f"Compiling {map_path.parent.name} for {peer}...", file=sys.stderr)
        folder.mkdir(parents=True, exist_ok=True)
        if peer == "fastmm":
            _write_links(map_path, folder / "links.json")
        output_of([*command, "--build", map_path])
        (folder / "built").touch()
    return [*command, "--noise-m", noise_m]


def file_matcher(command: Command) -> Callable[[Path, Path, Path], str]:
    """Runs the command with paths in the places of {map}, {fixes} and {out}."""

    def match(map_path: Path, fixes: Path, out: Path) -> str:
        paths = {"{map}": map_path, "{fixes}": fixes, "{out}": out}
        return output_of([re.sub("|".join(paths), lambda name: str(paths[name[0]]), str(word)) for word in command])

    return match


def score(data_set: Path, interval_s: int, command: Command) -> tuple[float, float | None]:
    """The error in percent, and the stretch where the set has no true routes."""
    # Imported here, so that pandas does not count towards the memory of the processes that are measured.
    from benchmarks.scoring.routes import DataSet

    return DataSet(data_set).score(interval_s, file_matcher(command))


def scored_pif(*options: object) -> Command:
    return [*PIF, "match", "--map", "{map}", "{fixes}", "-o", "{out}", *options]


def scored_peer(command: Command) -> Command:
    return [*command, "--fixes", "{fixes}", "--routes", "{out}"]


def score_text(error: float, stretch: float | None) -> str:
    return f"{error:.2f}" + (f" ({stretch:.2f})" if stretch else "")


def write_fixes(fixes: FixBatch, path: Path) -> Path:
    rows = zip(fixes.vehicles.tolist(), fixes.values[["time", "lat", "lon"]].tolist(), strict=True)
    with path.open("w") as file:
        file.write("vehicle_id,time,lat,lon\n")
        file.writelines(f"{fixes.vehicle_ids[vehicle]},{time:.15g},{lat},{lon}\n" for vehicle, (time, lat, lon) in rows)
    return path


def print_header(*names: str) -> None:
    print()
    print_row(names)
    print("|" + "---|" * len(names))


def print_row(cells: Iterable[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _write_links(map_path: Path, path: Path) -> None:
    network = load_map(map_path)
    names = network.graph.link_names.tolist()
    links = [
        {"from_node": names[link][1], "to_node": names[link][2], "lon_lat": network.link_lon_lat(link).tolist()}
        for link in sorted(set(network.graph.links["original"].tolist()))
    ]
    path.write_text(json.dumps(links))
