"""The San Francisco day through two workers, while their version, map, model and partitions change.

python -m benchmarks.service.changes --data DATA
python -m benchmarks.service.changes --data DATA --exactly-once

It counts what was lost, repeated and cut, and exits 1 if anything was lost or repeated, or a trajectory did not end.
"""

import contextlib
import math
import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import orjson

from benchmarks.releases.installing import install
from benchmarks.service import rig
from pif_engine import __version__
from pif_engine.maps.load import load_map
from tests.support.kafka import read_topic
from tests.support.map_edits import WEEK_OF_EDITS, write_edited
from tests.support.releases import RELEASES
from tests.support.service import Deployment, file_messages, keyed
from tests.support.topic_admin import grow_topic

PARTITIONS = 4
CHANGES = ("upgrade", "finish the upgrade", "map", "model", "partitions")
FIXES_IN_FLIGHT = 1000


class Mark(NamedTuple):
    """`ends` are those of the smoothed topic just before a change, and `done_s` is the input's time just after it."""

    ends: list[int]
    done_s: float


class Group:
    """Two workers, and the input that they have not been sent yet."""

    def __init__(self, deployment: Deployment, messages: list, stack: contextlib.ExitStack) -> None:
        self.deployment, self.sent_count, self.workers = deployment, 0, dict[str, Any]()
        self._messages, self._stack = messages, stack

    def replace_workers(self, *arguments: object, **options: Any) -> None:
        """Replaces the workers one by one, each while fixes are arriving."""
        for machine in "ab":
            if machine in self.workers:
                self.send_until(self.sent_count + FIXES_IN_FLIGHT)
                assert self.workers[machine].stop() == 0
            service = self.deployment.service(*arguments, machine=machine, session_seconds=rig.SESSION_S, **options)
            self.workers[machine] = self._stack.enter_context(service).wait_ready()
            for each in self.workers.values():
                each.wait_ready()

    def send_until(self, count: int) -> None:
        self.deployment.send(self._messages[self.sent_count : count])
        self.sent_count = max(self.sent_count, count)

    def work_off(self, count: int) -> None:
        self.send_until(count)
        self.deployment.wait_committed(self.workers["a"], timeout=900)


def run_day(deployment: Deployment, messages: list, mode: list[str]) -> tuple[list[Mark], int]:
    """Returns a mark for each change, and how often a worker had to be restarted."""
    new_map = deployment.folder.with_name("edited.osm.pbf")
    way_count = write_edited(deployment.map_path, new_map, **WEEK_OF_EDITS)
    print(f"edits to the map's {way_count:,} ways: {WEEK_OF_EDITS}")
    options = {"finish the upgrade": ["--finish-upgrade", __version__], "map": ["--map", new_map]}
    options["model"] = ["--model", "simple"]
    arguments, marks = list[object](mode), []
    with contextlib.ExitStack() as stack:
        group = Group(deployment, messages, stack)
        group.replace_workers(*arguments, pif=install(RELEASES[-1]))
        for number, change in enumerate(CHANGES, 1):
            group.work_off(len(messages) * number // (len(CHANGES) + 1))
            ends = deployment.offsets.ends(deployment.topics["smoothed"])
            if change == "partitions":
                grow_topic(deployment.broker, deployment.input, 2 * PARTITIONS)
            else:
                arguments += options.get(change, [])
                group.replace_workers(*arguments)
            marks.append(Mark(ends, orjson.loads(messages[group.sent_count - 1][1])["time"]))
        group.work_off(len(messages))
        assert [each.stop() for each in group.workers.values()] == [0, 0]
    deployment.run_to_end(*arguments, session_seconds=rig.SESSION_S)
    return marks, sum(each.log.count("starting it again") for each in group.workers.values())


def _without_route(message: bytes) -> dict:
    return orjson.loads(message) | {"links": None, "alternatives": None}


def phased_steps(deployment: Deployment, marks: list[Mark]) -> Iterator[tuple[int, dict]]:
    """Yields each message of the smoothed topic, without its route, after the number of changes that came before it."""
    for message in read_topic(deployment.broker, deployment.topics["smoothed"], timeout=600):
        step = _without_route(message.value())
        yield sum(message.offset() >= ends[message.partition()] for ends, _ in marks), step


def report_changes(steps: list[tuple[int, dict]], marks: list[Mark], usual_steps: list[dict]) -> None:
    """Prints what each change cut: the trajectories that stop at it, for any reason, where a file's route goes on."""
    goes_on = {(each["vehicle_id"], each["start_time"]) for each in usual_steps if each["type"] == "step"}
    begun: dict[str, int] = {}
    last: dict[str, tuple[float, dict]] = {}
    for phase, step in steps:
        begun.setdefault(step["trajectory_id"], phase)
        last[step["trajectory_id"]] = phase if step["type"] == "end" else math.inf, step
    for number, (change, mark) in enumerate(zip(CHANGES, marks, strict=True), 1):
        # One that never ended counts as under way only for the first change after its last step.
        earliest_s = marks[number - 2].done_s if number > 1 else 0
        under_way = [
            step
            for name, (phase, step) in last.items()
            if begun[name] < number <= phase and step["end_time"] > earliest_s
        ]
        stopped = [each for each in under_way if each["end_time"] <= mark.done_s]
        cut = Counter(
            each.get("reason", "no end") for each in stopped if (each["vehicle_id"], each["end_time"]) in goes_on
        )
        share = 1 - cut.total() / len(under_way)
        print(f"{change}: {len(under_way)} trajectories under way, {share:.1%} carried on; cut: {dict(cut)}")


def main() -> None:
    parser = rig.parser(__doc__, fixes=None)
    parser.add_argument("--exactly-once", action="store_true")
    arguments = parser.parse_args()
    with rig.set_up(arguments) as bench:
        deployment = Deployment(bench.broker, bench.folder / "changes", bench.map_path, PARTITIONS)
        marks, restart_count = run_day(deployment, keyed(bench.fixes), ["--exactly-once"] * arguments.exactly_once)
        expected = file_messages(load_map(bench.map_path), bench.fixes)
        wanted = {orjson.loads(each)["id"] for own in expected["online"].values() for each in own}
        positions = Counter(orjson.loads(each)["id"] for each in deployment.values("online"))
        steps, rejected_count = list(phased_steps(deployment, marks)), len(deployment.values("rejected"))
    usual_steps = [_without_route(each) for own in expected["smoothed"].values() for each in own]
    report_changes(steps, marks, usual_steps)
    step_ids = Counter(step["id"] for _, step in steps)
    ended = {step["trajectory_id"] for _, step in steps if step["type"] == "end"}
    unended = {step["trajectory_id"]: (phase, step) for phase, step in steps if step["trajectory_id"] not in ended}
    for name, (phase, step) in unended.items():
        print(f"{name} has no end; its last step ends at {step['end_time']}, after {phase} changes")
    faults = {
        "positions lost": len(wanted - positions.keys()),
        "positions repeated": positions.total() - len(positions),
        "steps and ends repeated": step_ids.total() - len(step_ids),
        "trajectories with no end": len(unended),
        "rejections": rejected_count,
        "workers that failed": restart_count,
    }
    print(f"positions: {len(positions):,} of {len(wanted):,}; {faults}")
    print(f"smoothed: {dict(Counter(step.get('reason', 'step') for _, step in steps))}")
    usual = Counter(each.get("reason", "step") for each in usual_steps)
    print(f"smoothed from a file, with the first map and model: {dict(usual)}")
    sys.exit(any(faults.values()))


if __name__ == "__main__":
    main()
