"""Compares two installations on small inputs whose right result is known. docs/benchmarks.md describes the folders."""

import csv
import json
import re
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.releases.findings import Finding, Pair, Stopped, compare_results
from benchmarks.releases.installing import Installation
from pif_engine.fixes import FIX

_PROBE = Path(__file__).with_name("probe.py")
_SAME_TIME_S = 0.01
_SAME_PLACE_DEG = 1e-4
_SAME_SPEED_SHARE = 0.03
_SAME_LENGTH_M = 15.0


def probe(installation: Installation, *arguments: object) -> Any:
    done = installation.run([installation.python, _PROBE, *arguments])
    return Stopped.saying(done.stderr) if done.returncode else json.loads(done.stdout)


def file_findings(pair: Pair, folder: Path) -> Iterator[Finding | None]:
    expected = json.loads((folder / "expected.json").read_text()) if (folder / "expected.json").exists() else {}
    (clean,) = probe(pair.new, "fixes", folder / "clean.csv").values()
    for path in sorted(set(folder.iterdir()) - {folder / "expected.json"}):
        case = expected.get(path.name, {})
        results = pair.both(lambda each, path=path, case=case: probe(each, "fixes", path, *case.get("args", [])))
        is_right = partial(_has_trip, np.array(clean), case.get("has_speeds", False))
        yield compare_results(f"files/{path.name}", *results, is_right, _difference_in_fixes)


def route_findings(pair: Pair, folder: Path) -> Iterator[Finding | None]:
    for path in sorted(folder.iterdir()):
        case = json.loads((path / "expected.json").read_text())
        for strategy in ("viterbi", "lag"):
            flags = [*case["args"], "--strategy", strategy]
            results = pair.both(partial(_ways_driven, path / "map.osm", path / "fixes.csv", flags))
            is_right = [case["ways"], case["trajectories"]].__eq__
            yield compare_results(f"routes/{path.name} ({strategy})", *results, is_right, _difference_in_ways)


def map_findings(pair: Pair, folder: Path, fixes: Path) -> Iterator[Finding | None]:
    clean_m = _length_driven_m(folder / "clean.osm", fixes, pair.new)

    def is_right(length_m: float | Stopped) -> bool:
        return not isinstance(length_m, Stopped) and abs(length_m - clean_m) < _SAME_LENGTH_M

    for path in sorted(folder.iterdir()):
        old, new = pair.both(partial(_length_driven_m, path, fixes))
        yield compare_results(
            f"maps/{path.name}",
            old,
            new,
            is_right,
            lambda old_m, new_m: f"the trip has {new_m:.0f} m, not {old_m:.0f}" if abs(new_m - old_m) > 1 else "",
        )
        if is_right(old):  # The ids of a map that was misread are not promised.
            yield link_finding(pair, path, f"maps/{path.name}")


def link_finding(pair: Pair, map_path: Path, subject: str) -> Finding | None:
    """Users store link ids, so none may go."""
    old, new = pair.both(lambda each: probe(each, "links", map_path))
    if isinstance(old, Stopped) or isinstance(new, Stopped):
        return None
    lost = sorted(set(old) - set(new))
    return Finding("worse", subject, f"{len(lost):,} link ids are gone, such as {lost[0]}") if lost else None


def _has_trip(clean: np.ndarray, needs_speeds: bool, tracks: dict[str, list]) -> bool:
    """Whether one of the vehicles has the times and positions of the clean file."""
    tolerances = [_SAME_TIME_S, _SAME_PLACE_DEG, _SAME_PLACE_DEG]
    for rows in map(np.array, tracks.values()):
        if len(rows) == len(clean) and (abs(rows - clean)[:, :3] <= tolerances).all():
            return not needs_speeds or abs(rows[:, 3].mean() / clean[:, 3].mean() - 1) < _SAME_SPEED_SHARE
    return False


def _difference_in_fixes(old: dict[str, list], new: dict[str, list]) -> str:
    if old.keys() != new.keys():
        return f"has the vehicles {str(sorted(new))[:60]}, not {str(sorted(old))[:60]}"
    if any(len(old[each]) != len(new[each]) for each in old):
        return f"has {sum(map(len, new.values())):,} fixes, not {sum(map(len, old.values())):,}"
    old_rows, new_rows = (np.concatenate([tracks[each] for each in old]) for tracks in (old, new))
    is_same = np.isclose(old_rows, new_rows, rtol=0, atol=1e-6, equal_nan=True).all(axis=0)
    fields = [field for field, same in zip(FIX.names or (), is_same, strict=True) if not same]
    return f"is read differently in {', '.join(fields)}" if fields else ""


def _difference_in_ways(old: list, new: list) -> str:
    return "" if old == new else f"drives ways {new[0]} in {new[1]} trajectories, not {old[0]} in {old[1]}"


def _ways_driven(map_path: Path, fixes: Path, flags: list[str], installation: Installation) -> list | Stopped:
    """Returns the OSM ways in the order driven, and the number of trajectories."""
    result = _traversals(map_path, fixes, flags, installation)
    if isinstance(result, Stopped):
        return result
    rows, trajectory_count = result
    driven = (int(row["way"]) for row in rows if float(row["end_offset"]) > float(row["start_offset"]))
    return [[way for way, _ in groupby(driven)], trajectory_count]


def _length_driven_m(map_path: Path, fixes: Path, installation: Installation) -> float | Stopped:
    result = _traversals(map_path, fixes, [], installation)
    if isinstance(result, Stopped):
        return result
    return sum(float(row["end_offset"]) - float(row["start_offset"]) for row in result[0])


def _traversals(
    map_path: Path, fixes: Path, flags: list[str], installation: Installation
) -> tuple[list[dict], int] | Stopped:
    with TemporaryDirectory() as scratch:
        output = Path(scratch, "links.csv")
        done = installation.run([*installation.pif, "match", "--map", map_path, fixes, "-o", output, *flags])
        if done.returncode:
            return Stopped.saying(done.stderr)
        rows = list(csv.DictReader(output.read_text().splitlines()))
    (trajectory_count,) = re.findall(r"Trajectories:\s*([\d,]+)", done.stderr)
    return rows, int(trajectory_count.replace(",", ""))
