"""Compares two installations on real data: the error of each trip, and speed."""

import filecmp
import resource
import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.accuracy import INTERVALS_S, PROFILES
from benchmarks.releases.cases import link_finding
from benchmarks.releases.findings import Finding, Pair
from benchmarks.releases.installing import Installation
from benchmarks.scoring.routes import DataSet, Routes, matched_routes, missed_fixes, route_error
from benchmarks.scoring.thinning import Trace

_OTHER_INTERVALS_S = (1, 10, 30, 60)
_TRIP_POINTS = 1.0  # A trip is listed when its error moves by this many percentage points.
_TRIPS_SHOWN = 3
_SET_SHARE = 0.05  # A set's error is worse when it rises by this share of itself and _SET_POINTS more.
_SET_POINTS = 0.1
_SPEED_ROUNDS = 5
_SAME_SPEED_SHARE = 0.1  # A shared machine's noise is nearly this large.


def error_findings(pair: Pair, folder: Path) -> Iterator[Finding | None]:
    data_set = DataSet(folder)
    yield link_finding(pair, data_set.map_path, folder.name)
    has_profiles = all("--profile" in each.run([*each.pif, "match", "--help"]).stdout for each in pair)
    flags = ["--profile", PROFILES[folder.name]] if has_profiles and folder.name in PROFILES else []
    for interval_s in INTERVALS_S.get(folder.name, _OTHER_INTERVALS_S):
        traces = data_set.traces(interval_s)
        old, new = pair.both(partial(_routes, data_set, traces, flags))
        if moved := [trace for trace in traces if not _is_same_route(old.get(trace.name), new.get(trace.name))]:
            yield _error_finding(f"{folder.name} at {interval_s} s", data_set, traces, moved, old, new)


def speed_finding(pair: Pair, map_path: Path, fixes: Path) -> Finding | None:
    """Times `pif match` in turns, so that both meet the same load. The first round fills the caches."""
    subject = f"speed on {fixes.parent.name}/{fixes.name}"
    with TemporaryDirectory() as scratch:
        outputs = [Path(scratch, "old.jsonl"), Path(scratch, "new.jsonl")]
        ratios = []
        for _ in range(_SPEED_ROUNDS + 1):
            old_s, new_s = map(partial(_cpu_seconds, map_path, fixes), outputs, pair)
            ratios.append(new_s / old_s)
        sameness = "the same bytes" if filecmp.cmp(*outputs, shallow=False) else "other bytes"
    ratio = statistics.median(ratios[1:])
    detail = f"takes {ratio:.2f} times the CPU ({min(ratios[1:]):.2f} to {max(ratios[1:]):.2f}), and writes {sameness}"
    if abs(ratio - 1) <= _SAME_SPEED_SHARE:
        print(f"{subject}: {detail}", flush=True)
        return None
    return Finding("worse" if ratio > 1 else "better", subject, detail)


def _match(installation: Installation, flags: list[str], map_path: Path, fixes: Path, output: Path) -> None:
    done = installation.run([*installation.pif, "match", "--map", map_path, fixes, "-o", output, *flags])
    if done.returncode:
        raise SystemExit(f"{installation.name} stops on {map_path.parent.name}:\n{done.stderr[-2000:]}")


def _routes(data_set: DataSet, traces: list[Trace], flags: list[str], installation: Installation) -> Routes:
    return matched_routes(partial(_match, installation, flags), data_set.map_path, [each.given for each in traces])


def _is_same_route(old: list[np.ndarray] | None, new: list[np.ndarray] | None) -> bool:
    return len(old or []) == len(new or []) and all(map(np.array_equal, old or [], new or []))


def _error_finding(
    subject: str, data_set: DataSet, traces: list[Trace], moved: list[Trace], old: Routes, new: Routes
) -> Finding:
    def error(some: list[Trace], routes: Routes) -> float:
        if data_set.truth is not None:
            return route_error(some, data_set.truth, routes)
        return missed_fixes(some, routes).error_percent

    scored = [trace for trace in moved if data_set.truth is not None or not trace.is_given.all()]
    rises = {trace.name: error([trace], new) - error([trace], old) for trace in scored}
    risen = sorted((name for name, rise in rises.items() if rise >= _TRIP_POINTS), key=rises.__getitem__, reverse=True)
    fallen_count = sum(rise <= -_TRIP_POINTS for rise in rises.values())
    old_error, new_error = error(traces, old), error(traces, new)
    detail = f"error {old_error:.2f} to {new_error:.2f}; it fell in {fallen_count} trips and rose in {len(risen)}"
    if risen:
        detail += ", most in " + ", ".join(f"{name} (+{rises[name]:.1f})" for name in risen[:_TRIPS_SHOWN])
    if abs(new_error - old_error) <= _SET_SHARE * old_error + _SET_POINTS:
        return Finding("changed", subject, detail)
    return Finding("worse" if new_error > old_error else "better", subject, detail)


def _cpu_seconds(map_path: Path, fixes: Path, output: Path, installation: Installation) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    _match(installation, [], map_path, fixes, output)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
