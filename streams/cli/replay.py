"""`pif replay`."""

import math
import sys
import time
from collections.abc import Iterable
from datetime import timedelta
from typing import Annotated

import typer

from pif_engine.errors import BadRow, PifError
from pif_engine.io.sources import Source
from streams.cli.options.files import FixPaths, with_file_options
from streams.cli.options.kafka import InputTopic, Partitions, Replicas, with_connection
from streams.inputs.reading import InputReading
from streams.kafka.connection import Connection
from streams.kafka.topics import INPUT_TOPIC, ensure_topics
from streams.terminal import stop_request


def speed_factor(text: str) -> float:
    """Parses --speed, where `max` is infinity."""
    try:
        factor = math.inf if text.strip().lower() == "max" else float(text.lower().removesuffix("x"))
    except ValueError:
        factor = math.nan
    if not factor >= 0.001:
        raise typer.BadParameter(f"{text!r} is neither max nor a number from 0.001 up")
    return factor


@with_connection
@with_file_options
def replay(
    paths: FixPaths,
    reading: InputReading,
    connection: Connection,
    speed: Annotated[
        float,
        typer.Option(
            parser=speed_factor, metavar="FACTOR|max", help="Send this many times faster than real time, or at `max`."
        ),
    ] = "max",  # type: ignore[assignment]
    fixes_per_message: Annotated[
        int, typer.Option(min=1, max=1000, metavar="N", help="Send each vehicle's fixes in arrays of up to N.")
    ] = 1,
    keep_timestamps: Annotated[
        bool, typer.Option("--keep-timestamps", help="Keep a recording's Kafka timestamps, which retention goes by.")
    ] = False,
    input_topic: InputTopic = INPUT_TOPIC,
    partitions: Partitions = None,
    replicas: Replicas = None,
) -> None:
    """Send files of fixes, or recordings from `pif record`, to Kafka in time order.

    Example: pif replay fixes.csv --broker 127.0.0.1:9092 --speed 60
    """
    from streams.kafka import replay as replaying
    from streams.kafka.recording import is_recording, read_recording

    recorded, bad_rows = replaying.RecordedMessages(), list[BadRow]()
    recordings: list[str] = []

    def take_recording(source: Source, head: bytes) -> list | None:
        """A recording is sent byte for byte, so its messages are not read as fixes."""
        if not is_recording(head):
            return None
        recordings.append(source.name)
        for line, item in read_recording(source):
            if isinstance(item, str):
                bad_rows.append(BadRow(line, item, source.name))
            else:
                recorded.add(item)
        return []

    inputs = reading.open(paths, None, take_recording)
    messages: Iterable[replaying.Outgoing]
    if recordings:
        if inputs.fixes.fix_count or inputs.messages.message_count:
            raise PifError(f"{recordings[0]} is a recording and other files are not: replay them separately")
        if fixes_per_message > 1:
            raise PifError("a recording is sent as it was recorded, so --fixes-per-message does not apply")
        reading.report_bad_rows(bad_rows, paths)
        if not (count := len(recorded)):
            raise PifError("there is nothing to send: no row could be read")
        partitions = ensure_topics(connection, input_topic, partitions=partitions, replicas=replicas)
        messages, span_seconds = recorded.outgoing(partitions, keep_timestamps), recorded.span_seconds
    else:
        if keep_timestamps:
            raise PifError("--keep-timestamps applies only to a recording")
        fixes = inputs.only_fixes()
        bad_rows, count = inputs.bad_rows, fixes.fix_count
        ensure_topics(connection, input_topic, partitions=partitions, replicas=replicas)
        extremes = [
            moment for each in fixes.batches() for moment in (each.values["time"].min(), each.values["time"].max())
        ]
        messages, span_seconds = replaying.fix_messages(fixes, fixes_per_message), max(extremes) - min(extremes)

    with stop_request() as stop:
        pace = f" over {_duration(span_seconds / speed)}" if speed < math.inf else ""
        print(f"Sending {count:,} {'messages' if recordings else 'fixes'} to {input_topic}{pace}.", file=sys.stderr)
        started = time.monotonic()
        sent = replaying.replay(connection, input_topic, messages, speed, stop)
    left_out = f" Bad rows left out: {len(bad_rows):,}." if bad_rows else ""
    print(f"Sent {sent:,} messages in {time.monotonic() - started:.1f} s.{left_out}", file=sys.stderr)
    if stop.is_set():
        print("Stopped before the end.", file=sys.stderr)
        raise typer.Exit(130)


def _duration(seconds: float) -> str:
    days, rest = divmod(round(seconds), 86_400)
    return f"{days:,} days and {timedelta(seconds=rest)}" if days else str(timedelta(seconds=rest))
