"""From handing a fix to a producer until a consumer has its `pif.online` message, at a share of one worker's limit.

python -m benchmarks.service.latency --data DATA --earlier 2c3bd64
"""

import contextlib
import itertools
import time

import numpy as np
import orjson
from confluent_kafka import OFFSET_END, Consumer, Producer, TopicPartition

from benchmarks.releases.installing import CHECKOUT, Installation, install
from benchmarks.service import rig
from benchmarks.service.throughput import pif_pace
from streams.kafka.connection import Connection
from tests.support.kafka import unique_name
from tests.support.service import Deployment, keyed

WARM_UP_S, LINGER_S = 2.0, 3.0


def latencies_ms(
    deployment: Deployment, messages: list, per_second: float, pif: Installation, *options: str
) -> np.ndarray:
    """Each fix is timed from when it was due, so a stall of the sender counts too."""
    config = Connection(deployment.broker).confluent_config()
    producer = Producer(config | {"partitioner": "murmur2_random", "linger.ms": 5})
    consumer = Consumer(config | {"group.id": unique_name(), "fetch.wait.max.ms": 100})
    online = deployment.topics["online"]
    consumer.assign([TopicPartition(online, n, OFFSET_END) for n in range(len(deployment.offsets.ends(online)))])
    received = []
    with deployment.service(*options, session_seconds=rig.SESSION_S, pif=pif) as service, contextlib.closing(consumer):
        service.wait_ready()
        sent, started = 0, time.monotonic()
        while (elapsed_s := time.monotonic() - started) < len(messages) / per_second + LINGER_S:
            due = min(len(messages), int(elapsed_s * per_second))
            for key, value in messages[sent:due]:
                producer.produce(deployment.input, value, key)
            producer.poll(0)  # Frees its queue.
            sent = due
            arrived = consumer.consume(10_000, 0.003)
            received.append((time.monotonic() - started, [each.value() for each in arrived]))
        deployment.wait_committed(service)
    due_s = {_identity(value): number / per_second for number, (_, value) in enumerate(messages)}
    pairs = np.array([(due_s[_identity(value)], at_s) for at_s, values in received for value in values])
    if len(pairs) < sum(deployment.offsets.ends(online)):
        raise SystemExit(f"the worker fell more than {LINGER_S:g} s behind at {per_second:,.0f} fixes/s")
    return 1000 * np.diff(pairs[pairs[:, 0] >= WARM_UP_S])[:, 0]


def _identity(value: bytes) -> tuple[str, float]:
    message = orjson.loads(value)
    return message["vehicle_id"], message["time"]


def main() -> None:
    parser = rig.parser(__doc__, fixes=None)
    parser.add_argument("--seconds", type=float, default=20, help="of each load")
    parser.add_argument("--loads", type=float, nargs="+", default=[0.5, 0.05], help="shares of the limit")
    parser.add_argument("--earlier", help="a commit to compare with, whose limit then sets the loads")
    parser.add_argument("--compression", default="zstd")
    parser.add_argument("--runs", type=int, default=3, help="of each pif in turn; the medians are shown")
    arguments = parser.parse_args()
    pifs = [CHECKOUT, *([install(arguments.earlier)] if arguments.earlier else [])]
    options = "--compression", arguments.compression
    with rig.set_up(arguments) as bench:
        messages = keyed(bench.fixes)
        backlog = messages[:200_000]
        limit = pif_pace(
            bench.deployment("limit"), backlog, len(backlog) * 99 // 100, *options, pif=pifs[-1]
        ).per_second
        print(f"The limit of one worker of {pifs[-1].name}: {limit:,.0f} fixes/s\n")
        print("| Load | Fixes/s | pif | p50 ms | p99 ms | Most ms |\n|---|---|---|---|---|---|")
        for load in arguments.loads:
            paced = messages[: int(load * limit * arguments.seconds)]
            figures: dict[str, list[np.ndarray]] = {pif.name: [] for pif in pifs}
            for run, pif in itertools.product(range(arguments.runs), pifs):
                deployment = bench.deployment(f"{load} {run} {pif.name}")
                measured_ms = latencies_ms(deployment, paced, load * limit, pif, *options)
                figures[pif.name].append(np.percentile(measured_ms, [50, 99, 100]))
            for name, runs in figures.items():
                p50, p99, most = np.median(runs, axis=0)
                print(f"| {load:.0%} | {load * limit:,.0f} | {name} | {p50:.0f} | {p99:.0f} | {most:.0f} |", flush=True)


if __name__ == "__main__":
    main()
