"""Two bases that make the matcher's table write and two sends for each message, and match nothing.

`stock` is a Faust agent with every safe setting for speed. `runtime` is an empty job on our own runner.
"""

import asyncio
import functools
import gc
import logging
import weakref
from typing import Any

import faust
import typer
import uvloop
from faust.streams import _current_event

from streams.cli.options.runtime import with_runtime_options
from streams.kafka.connection import Connection
from streams.runtime.job import InputBatch, Job, Output, Stage, Table, Task
from streams.runtime.settings import RuntimeSettings
from streams.runtime.supervision.supervisor import supervise


async def run_stock(
    broker: str, group: str, runtime: RuntimeSettings, online: bytes, smoothed: bytes, state: bytes
) -> None:
    app = faust.App(
        group,
        loop=asyncio.get_running_loop(),
        broker=f"kafka://{broker}",
        store="rocksdb://",
        datadir=runtime.data_dir,
        web_enabled=False,
        topic_allow_declare=False,
        topic_disable_leader=True,
        key_serializer="raw",
        value_serializer="raw",
        stream_buffer_maxsize=100_000,
        producer_max_batch_size=512 * 1024,
        broker_check_crcs=False,
        cython_optimizations=True,
        producer_linger=0.005,
    )
    table = app.Table("vehicles", key_type=bytes, value_type=bytes)

    @app.agent(app.topic(f"{group}.input"))
    async def echo(stream: Any) -> None:
        app.sensors._sensors.clear()
        async for events in stream.take_events(2000, within=0.05):
            sent = [
                await app.producer.send(f"{group}.{kind}", event.key, value, None, None, None)
                for event in events
                for kind, value in (("online", online), ("smoothed", smoothed))
            ]
            await asyncio.gather(*sent)
            for event in {event.key: event for event in events}.values():
                _current_event.set(weakref.ref(event))
                table.get(event.key)
                table[event.key] = state

    logging.disable(logging.WARNING)
    gc.freeze()
    gc.set_threshold(50_000)
    await app.start()
    await app.wait_until_stopped()


class EmptyTask(Task):
    def __init__(self, group: str, online: bytes, smoothed: bytes, state: bytes, table: Table) -> None:
        self._sends, self._state = [(f"{group}.online", online), (f"{group}.smoothed", smoothed)], state
        self._table = table

    def process(self, inputs: InputBatch) -> list[Output]:
        records = list(inputs)
        keys = list({record.key or b"" for record in records})
        self._table.get_many(keys)
        for key in keys:
            self._table.put(key, self._state)
        return [Output(topic, record.key or b"", value) for record in records for topic, value in self._sends]


@with_runtime_options
def main(kind: str, broker: str, group: str, sizes_bytes: tuple[int, int, int], runtime: RuntimeSettings) -> None:
    online, smoothed, state = (b"x" * size for size in sizes_bytes)
    if kind == "stock":
        uvloop.run(run_stock(broker, group, runtime, online, smoothed, state))
    else:
        stage = Stage("vehicles", f"{group}.input", functools.partial(EmptyTask, group, online, smoothed, state))
        supervise(Job(group, Connection(broker), lambda: [stage]), runtime)


if __name__ == "__main__":
    typer.run(main)
