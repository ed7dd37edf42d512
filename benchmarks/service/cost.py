"""What a fix costs in CPU and in bytes, beside an earlier pif and the library, for the day and for a large fleet.

python -m benchmarks.service.cost --data DATA --earlier 2c3bd64
"""

import re
import statistics
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.releases.installing import CHECKOUT, Installation, install
from benchmarks.service import rig
from benchmarks.service.fleet import Backlog, backlogs
from pif_engine.fixes import FixBatch
from pif_engine.maps.load import load_map
from pif_engine.model.files import load_model
from pif_engine.tracking.matcher import Matcher
from streams.feeds.json_messages import decode_json
from tests.support.supervised import Supervised

HEADINGS = ("CPU µs", "Fixes/s", "Changelog B", "Local disk B", "Output B", "Peak MB", "Restore s")


class Cost(NamedTuple):
    """CPU time and bytes are those of one fix."""

    cpu_us: float
    fixes_per_second: float
    changelog_bytes: float
    disk_bytes: float
    output_bytes: float
    peak_mb: float
    restore_s: float


def measure(bench: rig.Rig, pif: Installation, backlog: Backlog, compression: str, name: str) -> Cost:
    deployment, count = bench.deployment(name), len(backlog.messages)
    deployment.send(backlog.messages)
    options = "--idle-seconds", 86_400, "--compression", compression
    with deployment.service(*options, session_seconds=rig.SESSION_S, pif=pif) as service:
        online = deployment.topics["online"]
        pace = rig.measure_pace(service, service.worker_pids, deployment.offsets, online, count, backlog.warm_up_count)
        deployment.wait_committed(service)
        (pid,) = service.worker_pids()
        peak_mb, disk_bytes = rig.memory_mb(pid, "VmHWM"), file_bytes_written(pid)
        assert service.stop() == 0
        changelog_bytes = topic_bytes(bench, deployment.changelog)
        output_bytes = topic_bytes(bench, online) + topic_bytes(bench, deployment.topics["smoothed"])
        sizes = changelog_bytes / count, disk_bytes / count, output_bytes / count
        return Cost(pace.cpu_us, pace.per_second, *sizes, peak_mb, restore_s(service))


def topic_bytes(bench: rig.Rig, topic: str) -> int:
    """The broker stores record batches as they were sent, and compacts none for ten minutes."""
    return sum(each.stat().st_size for each in (bench.folder / "kafka" / "data").glob(f"{topic}-*/*.log"))


def file_bytes_written(pid: int) -> int:
    return int(re.findall(r"\nwrite_bytes: (\d+)", Path(f"/proc/{pid}/io").read_text())[0])


def restore_s(service: Supervised) -> float:
    service.wipe_disk()
    started = time.monotonic()
    service.start().wait_ready()
    return time.monotonic() - started


def library_cpu_us(matcher: Matcher, fixes: FixBatch) -> float:
    """Returns what a fix costs when all are matched in one call with lag 2, and both kinds of message are made."""
    started = time.process_time()
    estimates = matcher.match(fixes)
    estimates.online_messages()
    estimates.smoothed_messages()
    return 1e6 * (time.process_time() - started) / len(fixes)


def main() -> None:
    parser = rig.parser(__doc__, fixes=None)
    parser.add_argument("--earlier", help="a commit to compare with")
    parser.add_argument("--vehicles", type=int, default=100_000, help="of the large fleet")
    parser.add_argument("--compression", default="zstd", help="of everything that both send")
    parser.add_argument("--runs", type=int, default=3, help="of each pif in turn; the medians are shown")
    arguments = parser.parse_args()
    if arguments.broker:
        parser.error("this benchmark reads its own broker's files, so it takes no --broker")
    pifs = [CHECKOUT, *([install(arguments.earlier)] if arguments.earlier else [])]
    with rig.set_up(arguments) as bench:
        matcher = Matcher(load_map(bench.map_path), load_model("default"))
        matcher.warm_up()
        for backlog in backlogs(bench.fixes, arguments.vehicles):
            fixes = FixBatch.of(decode_json(value)[0] for _, value in backlog.messages)
            costs, library_us = [], []
            for run in range(arguments.runs):
                library_us.append(library_cpu_us(matcher, fixes))
                folder = f"{backlog.name} {run}"
                costs.append(
                    [measure(bench, pif, backlog, arguments.compression, f"{folder} {pif.name}") for pif in pifs]
                )
            medians = np.median(costs, axis=0)
            print(f"\n| {backlog.name} | {' | '.join(HEADINGS)} |\n{'|---' * (len(HEADINGS) + 1)}|")
            for pif, row in zip(pifs, medians, strict=True):
                print(f"| {pif.name} | " + " | ".join(f"{each:,.1f}" for each in row) + " |")
            if arguments.earlier:
                print("| Ratio | " + " | ".join(f"{each:.2f}" for each in medians[0] / medians[1]) + " |")
            least_us = statistics.median(library_us)
            print(f"\nThe library takes {least_us:.1f} µs, and the service {medians[0][0] / least_us:.2f} times that.")
            print(f"CPU µs of each run: {np.round(costs, 1)[..., 0].T.tolist()}", flush=True)


if __name__ == "__main__":
    main()
