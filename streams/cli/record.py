"""`pif record`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from pif_engine.errors import PifError
from streams.cli.options.kafka import with_connection
from streams.kafka.connection import Connection
from streams.terminal import stop_request


@with_connection
def record(
    topic: Annotated[str, typer.Argument(metavar="TOPIC", help="Any topic: its messages need not be ours.")],
    connection: Connection,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The recording; .gz compresses it, - is stdout.")
    ] = Path("-"),
    only_new: Annotated[bool, typer.Option("--only-new", help="Skip what the topic already holds.")] = False,
    stop_at_end: Annotated[
        bool, typer.Option("--stop-at-end", help="Stop when everything in the topic has been read.")
    ] = False,
    stop_after_messages: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after this many messages.")
    ] = None,
    stop_after_idle: Annotated[
        float | None, typer.Option(min=0.001, metavar="SECONDS", help="Stop when nothing has come for so long.")
    ] = None,
) -> None:
    """Save a topic's messages as JSON Lines, for `pif replay` or jq, until Ctrl-C or a --stop option.

    Example: pif record gps.raw --broker 127.0.0.1:9092 -o monday.jsonl.gz --stop-at-end
    """
    from streams.kafka.record import StopRules, TopicReader, write_recording

    rules = StopRules(stop_at_end, stop_after_messages, stop_after_idle)
    with contextlib.closing(TopicReader(connection, topic, only_new)) as reader, stop_request() as stop:
        print(f"Recording {topic}. Ctrl-C stops.", file=sys.stderr)
        count = write_recording(reader.batches(rules, stop), output)
    print(f"Recorded {count:,} messages.", file=sys.stderr)
    if reader.lost:
        raise PifError(f"the recording lacks {reader.lost:,} messages that Kafka deleted before they were read")
