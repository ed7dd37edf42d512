"""How many steps a second one worker of `pif travel-times --history` takes, beside those that one matcher gives.

python -m benchmarks.service.travel_times --data DATA --earlier 2c3bd64
"""

import time
from pathlib import Path

import numpy as np

from benchmarks.releases.installing import CHECKOUT, Installation, install
from benchmarks.service import rig
from benchmarks.service.fleet import Backlog, backlogs
from benchmarks.service.throughput import pif_pace
from tests.support.service import Deployment
from tests.support.supervised import Offsets, Supervised

_RUNS = 3


def make_history(bench: rig.Rig, pif: Installation, day: Path) -> Path:
    path = bench.folder / f"{pif.name}.history"
    command = ["history", "--map", bench.map_path, day, "--timezone", "America/Los_Angeles", "-o", path]
    pif.run([*pif.pif, *command]).check_returncode()
    return path


def estimation_pace(bench: rig.Rig, pif: Installation, matched: Deployment, history: Path) -> tuple[rig.Pace, float]:
    """Returns the pace from the worker's first being ready until both of its stages have committed all their input.

    The worker's peak memory in MB comes with it.
    """
    group, smoothed = f"{matched.group}-{pif.name}", matched.topics["smoothed"]
    topics = "--smoothed-topic", smoothed, "--travel-times-topic", f"{group}.travel-times"
    options = "--map", bench.map_path, "--history", history, "--broker", bench.broker, "--group", group, *topics
    offsets = Offsets(bench.broker, f"{group}-travel-times")
    folder = bench.folder / group
    with Supervised(folder, "streams", "travel-times", *options, session_seconds=rig.SESSION_S, pif=pif) as service:
        (pid,) = service.wait_ready().worker_pids()
        count = sum(offsets.ends(smoothed)) - sum(offsets.committed(smoothed))
        started, cpu_before_s = time.monotonic(), rig.cpu_seconds(pid)
        for topic in (smoothed, f"{group}-travel-times-traversals"):
            offsets.wait_committed(service, topic, timeout=1800)
        pace = rig.Pace(count / (time.monotonic() - started), 1e6 * (rig.cpu_seconds(pid) - cpu_before_s) / count)
        return pace, rig.memory_mb(pid, "VmHWM")


def matching_pace(matched: Deployment, backlog: Backlog) -> rig.Pace:
    """Matches the backlog, and returns the pace at which that gives steps."""
    pace = pif_pace(matched, backlog.messages, len(backlog.messages), "--idle-seconds", 86_400)
    steps_per_fix = sum(matched.offsets.ends(matched.topics["smoothed"])) / len(backlog.messages)
    return rig.Pace(pace.per_second * steps_per_fix, pace.cpu_us / steps_per_fix)


def main() -> None:
    parser = rig.parser(__doc__, fixes=None)
    parser.add_argument("--earlier", help="a commit to compare with, on the day")
    parser.add_argument("--vehicles", type=int, default=100_000, help="the size of the large fleet, or 0 for none")
    arguments = parser.parse_args()
    day = arguments.data.absolute() / "san_francisco" / "day.csv.gz"
    print(
        "| Backlog | One worker of | Steps/s | Ratio to pif run | CPU µs a step | Peak MB |\n|---|---|---|---|---|---|"
    )
    with rig.set_up(arguments) as bench:
        history = make_history(bench, CHECKOUT, day)
        for backlog in backlogs(bench.fixes, arguments.vehicles):
            matchings, estimations, peaks_mb = [], [], []
            for run in range(_RUNS):
                matched = bench.deployment(f"matched-{len(backlog.messages)}-{run}")
                matchings.append(matching_pace(matched, backlog))
                pace, peak_mb = estimation_pace(bench, CHECKOUT, matched, history)
                estimations.append(pace)
                peaks_mb.append(peak_mb)
            matching, estimation = (rig.Pace(*np.median(each, axis=0)) for each in (matchings, estimations))
            rows = {"pif run": (matching, ""), "pif travel-times --history": (estimation, f"{np.median(peaks_mb):.0f}")}
            if arguments.earlier and len(backlog.messages) == len(bench.fixes):
                earlier = install(arguments.earlier)
                pace, peak_mb = estimation_pace(bench, earlier, matched, make_history(bench, earlier, day))
                rows[f"The same of {earlier.name}"] = pace, f"{peak_mb:.0f}"
            for name, (pace, peak) in rows.items():
                figures = f"{pace.per_second:,.0f} | {pace.per_second / matching.per_second:.2f} | {pace.cpu_us:.0f}"
                print(f"| {backlog.name} | {name} | {figures} | {peak} |", flush=True)


if __name__ == "__main__":
    main()
