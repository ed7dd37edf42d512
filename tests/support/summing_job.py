"""The smallest job that keeps every rule of `Task`, for testing the runtime without a map.

It sends each key's running sum, and a total when the key goes silent. A value that is no number raises.
`--crash STEP` kills the worker once at that step of the commit order, or with `--freeze` stops it there.
`--trace FILE` lists the steps as they end.
"""

import asyncio
import functools
import json
import multiprocessing
import os
import signal
from pathlib import Path

import typer

from streams.cli.options.kafka import with_connection
from streams.cli.options.runtime import with_runtime_options
from streams.kafka.connection import Connection
from streams.kafka.topics import ensure_topics
from streams.runtime.faust_fixes.reader import Reader
from streams.runtime.faust_fixes.writer import Writer
from streams.runtime.job import Job, Output, Stage, Task, changelog_topic
from streams.runtime.settings import RuntimeSettings
from streams.runtime.state.store import Store
from streams.runtime.supervision import supervisor

CRASH_STEPS = ["before-outputs", "after-outputs", "inside-changelog", "before-rocksdb", "before-commit", "after-total"]


class Summing(Task):
    def __init__(self, table, topic):
        self.table, self.topic = table, topic

    def process(self, records):
        outputs = []
        for record in records:
            outputs += self.settle(record.key)
            position, count, total = json.loads(self.table.get(record.key) or "[-1, 0, 0]")
            if record.position > position:
                count, total = count + 1, total + int(record.value)
                self.table.put(record.key, json.dumps([record.position, count, total]).encode())
                outputs.append(self.output(record.key, record.position, "sum", total))
        return outputs

    def sweep(self):
        for page in self.table.scan():
            yield [output for key, _ in page for output in self.settle(key)]

    def settle(self, key):
        if stored := self.table.get(key):
            position, _, total = json.loads(stored)
            if position < self.table.silent_before("idle"):
                self.table.put(key, None)
                return [self.output(key, position, "total", total)]
        return []

    def output(self, key, position, kind, total):
        return Output(self.topic, key, json.dumps({"id": f"{key.decode()}/{position}/{kind}", kind: total}).encode())


class Forwarding(Task):
    """Takes "key=value" from unkeyed messages."""

    def __init__(self, _, topic):
        self.topic = topic

    def process(self, records):
        pairs = [(record.position, pair.split(b"=")) for record in records for pair in record.value.split()]
        return [Output(self.topic, key, value, position) for position, (key, value) in pairs]


def stages(name, idle_seconds, forward):
    source = f"{name}-between" if forward else f"{name}-in"
    summing = Stage("sums", source, functools.partial(Summing, topic=f"{name}-out"), {"idle": idle_seconds})
    return [Stage("forward", f"{name}-in", functools.partial(Forwarding, topic=source))] * forward + [summing]


def arrange_crash(step, marker: Path, how):
    """Workers are forked, so they inherit these wrappers. `marker` makes the crash happen only once."""
    send, keep = Writer.send_in_order, Store.keep_unsaved

    def reach(here):
        if here == step and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), how)

    async def send_or_crash(writer, topic, partition, queue, instead_of):
        (records,) = queue
        if not topic.endswith("-changelog"):
            reach("before-outputs")
            offsets = await send(writer, topic, partition, queue, instead_of)
            reach("after-total" if b"total" in records.part("value")[0] else "after-outputs")
            return offsets
        if step == "inside-changelog" and len(records) > 2 and not marker.exists():
            await send(writer, topic, partition, [records[: len(records) // 2]], instead_of)
            reach(step)
        return await send(writer, topic, partition, queue, instead_of)

    def keep_or_crash(store):
        has_states = len(store.unsaved) > 1
        if has_states:
            reach("before-rocksdb")
        keep(store)
        if has_states:
            reach("before-commit")

    Writer.send_in_order, Store.keep_unsaved = send_or_crash, keep_or_crash


def arrange_trace(path: Path):
    send, keep, commit, end = Writer.send_in_order, Store.keep_unsaved, Reader.commit, Writer.commit
    process, sweep = Summing.process, Summing.sweep

    def note(step):
        with path.open("a") as file:
            file.write(f"{step} ")

    async def send_slowly(writer, topic, *arguments):
        await asyncio.sleep(0.1)  # Long enough for a step that does not wait for this one to overtake it.
        offsets = await send(writer, topic, *arguments)
        note("changelog" if topic.endswith("-changelog") else "outputs")
        return offsets

    def noted(step, function):
        return lambda *arguments: (note(step), function(*arguments))[1]

    def sweep_noted(task):
        note("sweep")
        yield from sweep(task)

    Writer.send_in_order, Store.keep_unsaved = send_slowly, noted("rocksdb", keep)
    Reader.commit, Writer.commit = noted("commit", commit), noted("transaction", end)
    Summing.process, Summing.sweep = noted("process", process), sweep_noted


@with_connection
@with_runtime_options
def main(
    name: str,
    connection: Connection,
    runtime: RuntimeSettings,
    idle_seconds: float = 600,
    crash: str = "",
    freeze: bool = False,
    trace: Path | None = None,
    forward: bool = False,
    spawn: bool = False,
):
    make_stages = functools.partial(stages, name, idle_seconds, forward)
    changelogs = [changelog_topic(name, stage.name) for stage in make_stages()]
    between = [f"{name}-between"] * forward
    ensure_topics(connection, f"{name}-in", outputs=[f"{name}-out", *between], changelogs=changelogs)
    if crash:
        arrange_crash(crash, runtime.data_dir.with_name("crashed"), signal.SIGSTOP if freeze else signal.SIGKILL)
    if trace:
        arrange_trace(trace)
    if spawn:
        supervisor._processes = multiprocessing.get_context("spawn")
    supervisor.supervise(Job(name, connection, make_stages, [f"{name}-out"]), runtime)


if __name__ == "__main__":
    typer.run(main)
