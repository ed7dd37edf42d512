"""How fast a backlog is worked off: one worker beside bare Faust agents, two workers, arrays, repartitioning.

python -m benchmarks.service.throughput --data DATA
"""

import statistics

from benchmarks.releases.installing import CHECKOUT, Installation
from benchmarks.service import rig
from streams.kafka.connection import Connection
from streams.kafka.topics import ensure_topics
from tests.support.service import Deployment, keyed
from tests.support.supervised import Supervised

STOCK_FIXES = 40_000  # It is the slowest by far.


def pif_pace(
    deployment: Deployment, messages: list, count: int, *arguments: object, pif: Installation = CHECKOUT
) -> rig.Pace:
    deployment.send(messages)
    with deployment.service(*arguments, session_seconds=rig.SESSION_S, pif=pif) as service:
        pace = rig.measure_pace(service, service.worker_pids, deployment.offsets, deployment.topics["online"], count)
        service.stop()
    return pace


def bare_pace(deployment: Deployment, messages: list, kind: str, sizes_bytes: list[int]) -> rig.Pace:
    ensure_topics(Connection(deployment.broker), deployment.input, changelogs=[deployment.changelog])
    deployment.send(messages)
    arguments = (kind, deployment.broker, deployment.group, *sizes_bytes)
    with Supervised(
        deployment.folder, "benchmarks.service.bare_agents", *arguments, session_seconds=rig.SESSION_S
    ) as base:
        pids = base.worker_pids if kind == "runtime" else lambda: [base.process.pid]
        return rig.measure_pace(base, pids, deployment.offsets, deployment.topics["online"], len(messages))


def main() -> None:
    with rig.set_up(rig.parser(__doc__, fixes=150_000).parse_args()) as bench:
        messages = keyed(bench.fixes)
        count = len(messages) * 99 // 100  # Duplicates give no output.
        first = bench.deployment("one")
        paces = {"pif run, one worker": pif_pace(first, messages, count)}
        paces["pif run --exactly-once"] = pif_pace(bench.deployment("exact"), messages, count, "--exactly-once")
        written = [first.values("online"), first.values("smoothed"), first.stored_vehicles().values()]
        sizes = [round(statistics.fmean(map(len, values))) for values in written]
        stock = bare_pace(bench.deployment("stock"), messages[:STOCK_FIXES], "stock", sizes)
        paces |= {
            "bare stock Faust agent": stock,
            "our runner with an empty job": bare_pace(bench.deployment("runtime"), messages, "runtime", sizes),
            "pif run, two workers": pif_pace(bench.deployment("two"), messages, count, "--workers", 2),
            "pif run, arrays of 10": pif_pace(bench.deployment("arrays"), keyed(bench.fixes, 10), count),
            "pif run --repartition": pif_pace(bench.deployment("again"), messages, count, "--repartition"),
        }
    print(f"Bytes of an online message, a smoothed message and a state: {sizes}\n")
    print("| Setup | Fixes/s | Ratio to stock Faust | CPU µs a fix |\n|---|---|---|---|")
    for name, pace in paces.items():
        print(f"| {name} | {pace.per_second:,.0f} | {pace.per_second / stock.per_second:.2f} | {pace.cpu_us:.0f} |")


if __name__ == "__main__":
    main()
