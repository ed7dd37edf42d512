"""The Prometheus metrics of `pif travel-times`."""

from prometheus_client import Counter

from streams.runtime.metrics import REGISTRY

LINK_VISITS = Counter("pif_link_visits", "Vehicles' visits to links, by outcome.", ["outcome"], registry=REGISTRY)
LATE_TRAVERSALS = Counter("pif_late_traversals", "Traversals whose window was forgotten.", registry=REGISTRY)
UNREADABLE_STEPS = Counter("pif_unreadable_steps", "Messages that were not smoothed steps.", registry=REGISTRY)
