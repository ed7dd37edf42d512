"""Where a worker's CPU time goes, by stage, for the day and for a large fleet. It needs py-spy and the right to trace.

python -m benchmarks.service.profile --data DATA

The system counts each thread's CPU time. That of the main thread is divided among the stages by samples of its stack.
"""

import re
import shutil
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

from benchmarks.service import rig
from benchmarks.service.fleet import Backlog, backlogs

STAGES = {
    "The filter": r"\(.*tracking/matcher\.py",
    "Restoring states": r"restore_spans ",
    "Squeezing states": r"squeeze_spans ",
    "Writing the messages' JSON": r"\(.*results/estimates\.py",
    "Reading the fixes' JSON": r"\(.*service/intake\.py",
    "Duplicates and positions": r"\(.*service/admission\.py",
    "The cache and the envelope": r"\(.*service/vehicle_cache\.py",
    "The rest of the matching task": r"\(.*service/(matching|stepping)\.py",
    "RocksDB, reads and writes": r"\(.*local_copy\.py",
    "Laying out record batches": r"\(.*(outgoing|sending|store)\.py",
    "Compression": r"\(.*(aiokafka/codec|zstd/__init__)\.py",
}
"""A sample belongs to the stage of its innermost frame that one of these patterns matches."""
SENDING = "The producer, its sockets and the event loop"
FETCHING = "Fetching and splitting, in the consumer's thread"
COMPACTING = "RocksDB, in its own threads"
SAMPLES_PER_SECOND = 200


def thread_seconds(pid: int) -> Counter[str]:
    """Returns the CPU time of the main thread, of RocksDB's threads and of the others."""
    seconds: Counter[str] = Counter()
    for thread in Path(f"/proc/{pid}/task").iterdir():
        kind = COMPACTING if (thread / "comm").read_text().startswith("rocksdb") else FETCHING
        seconds["main" if thread.name == str(pid) else kind] += int((thread / "schedstat").read_text().split()[0]) / 1e9
    return seconds


def samples_by_stage(stacks: str) -> Counter[str]:
    counts: Counter[str] = Counter()
    for line in stacks.splitlines():
        stack, count = line.rsplit(" ", 1)
        if "run_worker " in stack and "_bootstrap_inner " not in stack:
            frames = reversed(stack.split(";"))
            found = (stage for frame in frames for stage, pattern in STAGES.items() if re.search(pattern, frame))
            counts[next(found, SENDING)] += int(count)
    return counts


def profile_us(bench: rig.Rig, backlog: Backlog, compression: str, py_spy: str) -> dict[str, float]:
    deployment, stacks = bench.deployment(backlog.name), bench.folder / "stacks"
    deployment.send(backlog.messages)
    options = "--idle-seconds", 86_400, "--compression", compression
    with deployment.service(*options, session_seconds=rig.SESSION_S) as service:
        online = deployment.topics["online"]
        first_count = rig.wait_for_outputs(service, deployment.offsets, online, backlog.warm_up_count)
        (pid,) = service.worker_pids()
        before = thread_seconds(pid)
        command = [py_spy, "record", "--nonblocking", "--full-filenames", "--format=raw", f"--pid={pid}"]
        sampler = subprocess.Popen([*command, f"--rate={SAMPLES_PER_SECOND}", f"--output={stacks}"], stdout=sys.stderr)
        count = rig.wait_for_outputs(service, deployment.offsets, online, len(backlog.messages)) - first_count
        seconds = thread_seconds(pid) - before
        sampler.send_signal(signal.SIGINT)
        sampler.wait()
    samples = samples_by_stage(stacks.read_text())
    shares = {stage: seconds["main"] * samples[stage] / samples.total() for stage in [*STAGES, SENDING]}
    shares |= {FETCHING: seconds[FETCHING], COMPACTING: seconds[COMPACTING], "All": seconds.total()}
    return {stage: 1e6 * each / count for stage, each in shares.items()}


def main() -> None:
    parser = rig.parser(__doc__, fixes=None)
    parser.add_argument("--vehicles", type=int, default=100_000, help="of the large fleet")
    parser.add_argument("--compression", default="zstd")
    arguments = parser.parse_args()
    py_spy = shutil.which("py-spy", path=Path(sys.executable).parent) or shutil.which("py-spy")
    if not py_spy:
        parser.error("this benchmark needs py-spy, which the extra `benchmarks` has")
    with rig.set_up(arguments) as bench:
        found = backlogs(bench.fixes, arguments.vehicles)
        profiles = {each.name: profile_us(bench, each, arguments.compression, py_spy) for each in found}
    print(f"| CPU µs a fix | {' | '.join(profiles)} |\n{'|---' * (len(profiles) + 1)}|")
    for stage in next(iter(profiles.values())):
        print(f"| {stage} | " + " | ".join(f"{each[stage]:.1f}" for each in profiles.values()) + " |")


if __name__ == "__main__":
    main()
