"""The San Francisco day on three brokers, while leaders, coordinators and workers are killed and frozen.

Two groups share the cluster and its faults: one delivers at least once, and the other exactly once.
Exits 1 unless both send what `pif match` gives.

python -m benchmarks.service.brokers --data DATA --faults 100
"""

import contextlib
import random
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.service import rig
from pif_engine.maps.load import load_map
from streams.kafka.topics import DEFAULT_PARTITIONS
from tests.support.service import Deployment, by_vehicle, file_messages, keyed
from tests.support.supervised import Supervised, first_of_each_id
from tests.support.three_brokers import ThreeBrokers

MODES = {"at least once": [], "exactly once": ["--exactly-once"]}
BROKER_ROLES = ("input leader", "changelog leader", "output leader", "group coordinator", "transaction coordinator")
FAULTS = [
    *((action, role) for action in ("kill", "freeze") for role in BROKER_ROLES),
    *[("kill", "worker"), ("kill", "worker and disk"), ("freeze", "worker")] * 2,
]
FREEZE_S = rig.SESSION_S + 1.5  # Longer than a worker's session and a broker's.
PATIENCE_S = 300


def strike_broker(cluster: ThreeBrokers, node_id: int, action: str) -> Callable[[], None]:
    """Returns what undoes it."""
    node = cluster.nodes[node_id]
    if action == "kill":
        node.kill()
        return node.start
    node.send_signal(signal.SIGSTOP)
    return lambda: (time.sleep(FREEZE_S), node.send_signal(signal.SIGCONT))[1]


def strike_workers(victims: list[Supervised], action: str, target: str) -> Callable[[], None]:
    if action == "freeze":
        signal_all(victims, signal.SIGSTOP)
        return lambda: (time.sleep(FREEZE_S), signal_all(victims, signal.SIGCONT))[1]
    for each in victims:
        each.kill()
        if target == "worker and disk":
            each.wipe_disk()
        each.start()
    return lambda: None


def signal_all(services: list[Supervised], number: int) -> None:
    for each in services:
        with contextlib.suppress(ProcessLookupError):  # It may have just been fenced.
            each.signal_worker(number)


def run_faults(cluster: ThreeBrokers, groups: dict[str, Deployment], messages: list, faults: int, seed: int) -> Counter:
    """Each fault strikes while its share of the messages is being matched."""
    chance, struck = random.Random(seed), Counter()
    order = [FAULTS[n % len(FAULTS)] for n in range(faults)]
    chance.shuffle(order)
    with contextlib.ExitStack() as stack:
        machines = {
            mode: [
                stack.enter_context(group.service(*MODES[mode], machine=name, session_seconds=rig.SESSION_S))
                for name in "ab"
            ]
            for mode, group in groups.items()
        }
        services = [each for own in machines.values() for each in own]
        for number, (action, target) in enumerate(order):
            cluster.wait_in_sync()
            for each in services:
                each.wait_ready()
            group, partition = chance.choice(list(groups.values())), chance.randrange(DEFAULT_PARTITIONS)
            places = [(group.input, partition), (group.changelog, partition), (group.topics["smoothed"], partition)]
            places += [("__consumer_offsets", 0), ("__transaction_state", 0)]
            node_id = cluster.leader(*places[BROKER_ROLES.index(target)]) if target in BROKER_ROLES else None
            share = messages[len(messages) * number // faults : len(messages) * (number + 1) // faults]
            # Frozen for a moment, the workers of both groups meet the whole share at once.
            signal_all(services, signal.SIGSTOP)
            for each in groups.values():
                each.send(share)
            signal_all(services, signal.SIGCONT)
            time.sleep(chance.uniform(0.05, 0.5))
            victims = [chance.choice(own) for own in machines.values()]
            undo = strike_broker(cluster, node_id, action) if node_id else strike_workers(victims, action, target)
            undo()
            struck[f"{action} {target}"] += 1
            print(f"{time.strftime('%X')} fault {number + 1}: {action} {target}", file=sys.stderr, flush=True)
        cluster.wait_in_sync()
        for mode, group in groups.items():
            group.wait_committed(machines[mode][0], PATIENCE_S)
        for each in services:
            each.wait_ready()
            assert not each.metric("pif_lost_messages_total") + each.metric("pif_lost_states_total"), each.log
        for each in services:
            assert each.stop() == 0
    return struck


def main() -> None:
    parser = rig.parser(__doc__, fixes=None)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder, ThreeBrokers(Path(folder)).running() as cluster:
        arguments.broker = cluster.address
        with rig.set_up(arguments) as bench:
            expected = file_messages(load_map(bench.map_path), bench.fixes)
            groups = {mode: bench.deployment(mode.replace(" ", "-")) for mode in MODES}
            print(dict(run_faults(cluster, groups, keyed(bench.fixes), arguments.faults, arguments.seed)))
            print("\n| Mode | Topic | Messages | Repeats | Equal to pif match |\n|---|---|---|---|---|")
            is_equal = True
            for mode, group in groups.items():
                group.finish(*MODES[mode], session_seconds=rig.SESSION_S)
                for kind in expected:
                    sent = group.values(kind)
                    distinct = first_of_each_id(sent)
                    is_same = by_vehicle(sent if MODES[mode] else distinct) == expected[kind]
                    is_equal &= is_same
                    print(f"| {mode} | {kind} | {len(distinct):,} | {len(sent) - len(distinct):,} | {is_same} |")
    sys.exit(not is_equal)


if __name__ == "__main__":
    main()
