"""pif beside fastmm, OSRM and Valhalla on the in-map fixes of the San Francisco day.

python -m benchmarks.speed --data DATA --work WORK --peer-python PYTHON
"""

import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks import matcher_runs as runs
from benchmarks.city_day import in_map_traces, sample
from benchmarks.timed_pif import first_rows

SCORED_INTERVAL_S, ROUNDS = 120, 3
NOISE_M = {"fastmm": 20, "osrm": 10, "valhalla": 30}

ONE_JOB, TWO_JOBS = "`pif match` to .geojson", "`pif match --jobs 2` to .geojson, two cores"
# Options for benchmarks.timed_pif, the strategy, and cores.
PIF_ROWS: dict[str, tuple[runs.Command, str, int]] = {
    "pif library, Viterbi": (["--library", "viterbi"], "viterbi", 1),
    "pif library, lag 2 with probabilities": (["--library", "lag"], "lag", 1),
    ONE_JOB: (["--command", ".geojson", "--jobs", 1], "viterbi", 1),
    "`pif match` to .jsonl, with probabilities": (["--command", ".jsonl", "--jobs", 1], "viterbi", 1),
    "`pif match --strategy lag` to .jsonl": (["--command", ".jsonl", "--jobs", 1, "--strategy", "lag"], "lag", 1),
    TWO_JOBS: (["--command", ".geojson", "--jobs", 2], "viterbi", 2),
}


class Row(NamedTuple):
    fix_count: int
    run: Callable[[], runs.Timing]
    accuracy: str


class Table:
    """Ratios are to the first row."""

    def __init__(self) -> None:
        self.rates: dict[str, float] = {}
        runs.print_header("Matcher", "Fixes", "Fixes/s", "Ratio", "Fixes/CPU-s", "Peak MB", "Missed % (stretch)")

    def add(self, name: str, fix_count: int, timing: runs.Timing, accuracy: str) -> None:
        rate = self.rates[name] = fix_count / timing.wall_s
        ratio = rate / next(iter(self.rates.values()))
        speeds = f"{rate:,.0f}", f"{ratio:.2f}", f"{fix_count / timing.cpu_s:,.0f}"
        runs.print_row([name, f"{fix_count:,}", *speeds, f"{timing.peak_mb:,.0f}", accuracy])


def warm_start_s(map_path: Path, fixes: Path, scratch: Path) -> float:
    command = [*runs.PIF, "match", "--map", map_path, first_rows(fixes, scratch), "-o", scratch / "first.geojson"]
    times_s = []
    for _ in range(3):
        started = time.perf_counter()
        runs.output_of(command, cores=1)
        times_s.append(time.perf_counter() - started)
    return statistics.median(times_s)


def main() -> None:
    parser = runs.peer_parser(__doc__)
    parser.add_argument("--fixes", type=int, help="time pif and fastmm on about this many; all if not given")
    parser.add_argument("--slow-fixes", type=int, default=10_000, help="time OSRM and Valhalla on about this many")
    args = parser.parse_args()
    data_set = args.data / "san_francisco"
    map_path = data_set / "map.osm.pbf"
    fixes = sample(in_map_traces(data_set), args.fixes)
    few_fixes = sample(fixes, args.slow_fixes)

    def accuracy(command: runs.Command) -> str:
        return runs.score_text(*runs.score(data_set, SCORED_INTERVAL_S, command))

    with TemporaryDirectory() as scratch:
        path, few_path = runs.write_fixes(fixes, Path(scratch, "all.csv")), Path(scratch, "few.csv")
        runs.write_fixes(few_fixes, few_path)
        rows: dict[str, Row] = {}
        for peer in args.peers if args.peer_python else []:
            command = runs.peer_command(args.peer_python, peer, map_path, args.work, NOISE_M[peer])
            count, given = (len(fixes), path) if peer == "fastmm" else (len(few_fixes), few_path)
            rows[peer] = Row(
                count, partial(runs.timed, [*command, "--fixes", given]), accuracy(runs.scored_peer(command))
            )
        # These runs also compile the kernels, which would otherwise count towards the peak memory.
        scores = {strategy: accuracy(runs.scored_pif("--strategy", strategy)) for strategy in ("viterbi", "lag")}
        runs.time_pif(map_path, first_rows(path, Path(scratch)), "--command", ".jsonl")
        for name, (options, strategy, cores) in PIF_ROWS.items():
            rows[name] = Row(
                len(fixes), partial(runs.time_pif, map_path, path, *options, cores=cores), scores[strategy]
            )
        # A shared machine's speed drifts, so the rows take turns, and each keeps its middle time.
        rounds, table = [[row.run() for row in rows.values()] for _ in range(ROUNDS)], Table()
        for (name, row), timings in zip(rows.items(), zip(*rounds, strict=True), strict=True):
            table.add(name, row.fix_count, sorted(timings)[ROUNDS // 2], row.accuracy)
        print(f"\nTwo jobs against one: {table.rates[TWO_JOBS] / table.rates[ONE_JOB]:.2f}")
        print(f"Warm start of `pif match`: {warm_start_s(map_path, path, Path(scratch)):.2f} s")


if __name__ == "__main__":
    main()
