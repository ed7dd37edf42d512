"""The San Francisco day through Kafka and `pif run`, compared with `pif match`. Exits 1 unless they are equal.

python -m benchmarks.service.day --data DATA
python -m benchmarks.service.day --data DATA --faults 25     # 20 kills and 5 SIGTERMs
"""

import statistics
import sys
import time
from collections import Counter

import orjson

from benchmarks.service import rig
from pif_engine.maps.load import load_map
from tests.support.chaos import run_chaos
from tests.support.service import Deployment, by_vehicle, file_messages, keyed
from tests.support.supervised import first_of_each_id


def run_undisturbed(deployment: Deployment, messages: list, accepted: int, workers: int) -> None:
    deployment.send(messages)
    with deployment.service("--workers", workers, session_seconds=rig.SESSION_S) as service:
        online = deployment.topics["online"]
        pace = rig.measure_pace(service, service.worker_pids, deployment.offsets, online, accepted)
        deployment.wait_committed(service)
        peak_mb = max(rig.memory_mb(pid, "VmHWM") for pid in service.worker_pids())
        assert service.stop() == 0
    sizes = sorted(map(len, deployment.stored_vehicles().values()))
    print(f"{pace.per_second:,.0f} fixes/s with {workers} worker(s); {pace.cpu_us:.0f} µs of CPU a fix")
    print(f"peak memory of a worker: {peak_mb:,.0f} MB")
    print(f"state of {len(sizes)} vehicles at the end: median {statistics.median(sizes):,.0f} B, most {sizes[-1]:,} B")


def main() -> None:
    parser = rig.parser(__doc__, fixes=None)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--faults", type=int, default=0, help="four in five are kill -9, and the rest SIGTERM")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with rig.set_up(arguments) as bench:
        expected = file_messages(load_map(bench.map_path), bench.fixes)
        accepted = sum(map(len, expected["online"].values()))
        deployment, messages = bench.deployment("day"), keyed(bench.fixes)
        if arguments.faults:
            started = time.monotonic()
            struck = run_chaos(deployment, messages, arguments.faults, arguments.seed, rig.SESSION_S)
            print(f"faults in {time.monotonic() - started:.0f} s: {dict(struck)}")
        else:
            run_undisturbed(deployment, messages, accepted, arguments.workers)
        deployment.finish(session_seconds=rig.SESSION_S)

        print(f"in: {len(messages):,} fixes of {len(bench.fixes.vehicle_ids)} cabs")
        print(f"rejected: {len(deployment.values('rejected')):,}; duplicates: {len(messages) - accepted:,}")
        is_equal = True
        for kind, field in (("online", "status"), ("smoothed", "reason")):
            sent = deployment.values(kind)
            distinct = first_of_each_id(sent)
            counts = Counter(orjson.loads(each).get(field, "step") for each in distinct)
            is_same = by_vehicle(distinct) == expected[kind]
            is_equal &= is_same
            print(f"{kind}: {len(distinct):,} and {len(sent) - len(distinct):,} repeats; {dict(counts.most_common())}")
            print(f"{kind}: mean {statistics.fmean(map(len, distinct)):,.0f} B; equal to pif match: {is_same}")
    sys.exit(not is_equal)


if __name__ == "__main__":
    main()
