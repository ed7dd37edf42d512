"""How many steps a second one worker of `pif travel-times --history` takes, beside those that one matcher gives.

python -m benchmarks.service.travel_times --data DATA --earlier 2c3bd64
"""

import time
from pathlib import Path

from benchmarks.releases.installing import CHECKOUT, Installation, install
from benchmarks.service import rig
from benchmarks.service.throughput import pif_pace
from tests.support.service import Deployment, keyed
from tests.support.supervised import Offsets, Supervised


def make_history(bench: rig.Rig, pif: Installation, day: Path) -> Path:
    path = bench.folder / f"{pif.name}.history"
    command = ["history", "--map", bench.map_path, day, "--timezone", "America/Los_Angeles", "-o", path]
    pif.run([*pif.pif, *command]).check_returncode()
    return path


def estimation_pace(bench: rig.Rig, pif: Installation, matched: Deployment, history: Path) -> rig.Pace:
    """Returns the pace from the worker's first being ready until both of its stages have committed all their input."""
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
        return rig.Pace(count / (time.monotonic() - started), 1e6 * (rig.cpu_seconds(pid) - cpu_before_s) / count)


def main() -> None:
    parser = rig.parser(__doc__, fixes=None)
    parser.add_argument("--earlier", help="a commit to compare with")
    arguments = parser.parse_args()
    day = arguments.data.absolute() / "san_francisco" / "day.csv.gz"
    with rig.set_up(arguments) as bench:
        matched, messages = bench.deployment("matched"), keyed(bench.fixes)
        pace = pif_pace(matched, messages, len(messages))
        steps_per_fix = sum(matched.offsets.ends(matched.topics["smoothed"])) / len(messages)
        matching = rig.Pace(pace.per_second * steps_per_fix, pace.cpu_us / steps_per_fix)
        paces = {"pif run": matching}
        for pif in [CHECKOUT, *([install(arguments.earlier)] if arguments.earlier else [])]:
            history = make_history(bench, pif, day)
            paces[f"pif travel-times --history, {pif.name}"] = estimation_pace(bench, pif, matched, history)
    print("| One worker of | Steps/s | Ratio to pif run | CPU µs a step |\n|---|---|---|---|")
    for name, each in paces.items():
        print(f"| {name} | {each.per_second:,.0f} | {each.per_second / matching.per_second:.2f} | {each.cpu_us:.0f} |")


if __name__ == "__main__":
    main()
