"""The Prometheus metrics of `pif travel-times`."""

import logging

from prometheus_client import Counter

from streams.runtime.job import Table
from streams.runtime.metrics import REGISTRY

LINK_VISITS = Counter("pif_link_visits", "Vehicles' visits to links, by outcome.", ["outcome"], registry=REGISTRY)
LATE_TRAVERSALS = Counter("pif_late_traversals", "Traversals whose window was forgotten.", registry=REGISTRY)
UNREADABLE_STEPS = Counter("pif_unreadable_steps", "Messages that were not smoothed steps.", registry=REGISTRY)


def note_skipped(table: Table, problems: list[tuple[int, str]]) -> None:
    """Counts and logs the messages that were skipped. `problems` has the offset and the fault of each."""
    if problems:
        UNREADABLE_STEPS.inc(len(problems))
        first = f"offset {problems[0][0]} of partition {table.partition}: {problems[0][1]}"
        logging.getLogger("pif").warning("skipped %d messages of %s, first at %s", len(problems), table.topic, first)
