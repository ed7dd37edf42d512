"""Faust with none of our fixes: `python -m tests.support.stock_faust BROKER NAME FOLDER [slow-seek]`.

It stores each number in a table and echoes it. A value that is no number raises, as in the summing job.
"""

import asyncio
import sys

import faust


async def main(broker, name, folder, slow_seek=""):
    app = faust.App(
        name,
        broker=f"kafka://{broker}",
        store="rocksdb://",
        datadir=folder,
        web_enabled=False,
        topic_allow_declare=False,
        topic_disable_leader=True,
        key_serializer="raw",
        value_serializer="raw",
        broker_commit_interval=0.2,
        broker_session_timeout=2,
        broker_heartbeat_interval=0.3,
        loop=asyncio.get_running_loop(),
    )
    table = app.Table("sums", key_type=bytes, value_type=bytes)
    output = app.topic(f"{name}-out")

    @app.agent(app.topic(f"{name}-in"))
    async def echo(stream):
        async for key, value in stream.items():
            table[key] = b"%d" % int(value)
            await output.send(key=key, value=value)
            if slow_seek:
                await asyncio.sleep(0.02)

    @app.task
    async def write_outside_an_event():
        try:
            table[b"timer"] = b"1"
        except TypeError as error:
            print(error, flush=True)

    if slow_seek:
        seek = app.consumer.perform_seek

        async def answer_late():
            await seek()
            await asyncio.sleep(2)  # As a distant broker would. It widens the race, and does not make it.

        app.consumer.perform_seek = answer_late
    await app.start()
    await app.wait_until_stopped()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
