"""The Prometheus metrics of every worker. A job adds its own to `REGISTRY`."""

from collections.abc import Iterator

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Info, Metric, ProcessCollector
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.utils import floatToGoString

REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)

INPUT_MESSAGES = Counter("pif_input_messages", "Messages read from the input topic.", registry=REGISTRY)
OUTPUT_MESSAGES = Counter("pif_output_messages", "Messages that Kafka acknowledged.", ["topic"], registry=REGISTRY)
LOST_MESSAGES = Counter("pif_lost_messages", "Messages that could not be read or sent.", ["reason"], registry=REGISTRY)
LOST_STATES = Counter("pif_lost_states", "Stored states, such as vehicles, that a changelog lost.", registry=REGISTRY)
OVERSIZED = Counter("pif_oversized_messages", "Messages too large for their topic.", registry=REGISTRY)
REPAIRS = Counter("pif_repairs", "Partitions that were mended with no loss.", ["reason"], registry=REGISTRY)
MISSING_PARTITIONS = Gauge(
    "pif_missing_partitions", "Partitions that the group's own topics lack and pif cannot add.", registry=REGISTRY
)
MAP_INFO = Info("pif_map", "The map and the model that the worker uses.", registry=REGISTRY)
LASTING = {"pif_lost_messages", "pif_lost_states", "pif_oversized_messages", "pif_repairs"}
"""Counters that the supervisor carries over from a worker to its successor, so that no scrape can miss a loss."""

for _reason in ("deleted", "compacted", "corrupt", "abandoned", "too_large"):
    LOST_MESSAGES.labels(_reason)
for _reason in ("damaged_copy", "copied_changelog", "expired_changelog", "deleted_changelog", "input_cut_short"):
    REPAIRS.labels(_reason)


class _Latency:
    """A histogram that takes a round's values at once. prometheus_client's takes a lock twice for each."""

    _BOUNDS_S = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600, np.inf)

    def __init__(self) -> None:
        self._counts, self._sum_s = np.zeros(len(self._BOUNDS_S), np.int64), 0.0

    def observe(self, seconds: np.ndarray) -> None:
        self._counts += np.bincount(np.searchsorted(self._BOUNDS_S, seconds), minlength=len(self._counts))
        self._sum_s += float(seconds.sum())

    def collect(self) -> Iterator[Metric]:
        buckets = list(zip(map(floatToGoString, self._BOUNDS_S), self._counts.cumsum().tolist(), strict=True))
        meaning = "From a message's Kafka timestamp until its outputs are acknowledged."
        yield HistogramMetricFamily("pif_latency_seconds", meaning, buckets, self._sum_s)


LATENCY = _Latency()
REGISTRY.register(LATENCY)

_partition_gauges: list[Gauge] = []


def partition_gauge(name: str, description: str, labels: list[str]) -> Gauge:
    """Returns a gauge that is emptied when the worker gives up its partitions."""
    _partition_gauges.append(Gauge(name, description, labels, registry=REGISTRY))
    return _partition_gauges[-1]


def forget_partitions() -> None:
    for gauge in _partition_gauges:
        gauge.clear()


CONSUMER_LAG = partition_gauge("pif_consumer_lag_messages", "Messages not yet processed.", ["topic", "partition"])
STATE_FORMAT = partition_gauge("pif_state_format", "The format in which state is stored.", ["topic", "partition"])
