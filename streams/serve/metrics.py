"""The server's Prometheus metrics."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_BOUNDS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 10)


class ServeMetrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.requests = Counter(
            "pif_http_requests",
            "Requests to a service, by their answer's code.",
            ["service", "code"],
            registry=self.registry,
        )
        self.seconds = Histogram(
            "pif_http_request_seconds",
            "From a request's headers until its answer is ready.",
            ["service"],
            buckets=_BOUNDS_S,
            registry=self.registry,
        )
        self.in_progress = Gauge(
            "pif_http_requests_in_progress", "Requests that count towards --max-requests.", registry=self.registry
        )
