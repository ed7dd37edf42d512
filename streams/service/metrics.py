"""The matcher's own Prometheus metrics. They count work done, so what is repeated after a crash counts again."""

from prometheus_client import Counter

from streams.runtime.metrics import REGISTRY, partition_gauge

FIXES = Counter("pif_fixes", "Fixes, by what became of them.", ["outcome"], registry=REGISTRY)
REJECTED = Counter("pif_rejected", "Messages sent to the rejected topic.", ["reason"], registry=REGISTRY)
TRAJECTORY_ENDS = Counter("pif_trajectory_ends", "Trajectories that ended.", ["reason"], registry=REGISTRY)
IGNORED_VALUES = Counter(
    "pif_ignored_values", "Speeds and headings that a vehicle's positions contradict.", ["column"], registry=REGISTRY
)
MISPLACED_KEYS = Counter(
    "pif_misplaced_keys", "Messages on another partition than Kafka's Java client would choose.", registry=REGISTRY
)
IGNORED_KEYS = Counter(
    "pif_ignored_keys", "Repartitioned messages whose key was not their vehicle's id.", registry=REGISTRY
)
LIVE_VEHICLES = partition_gauge("pif_live_vehicles", "Vehicles that have state.", ["partition"])
