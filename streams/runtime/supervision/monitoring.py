"""One HTTP port for all the workers of a supervisor: /metrics, /healthz and /readyz."""

import errno
import logging
import socket
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily

from pif_engine import __version__
from pif_engine.errors import PifError
from streams.runtime.health import Report
from streams.runtime.metrics import LASTING
from streams.runtime.settings import DEFAULT_HTTP_PORT

_STUCK_S = 60.0

log = logging.getLogger("pif")


@dataclass
class _Worker:
    """What is known of one worker.

    `trouble` outlasts the process that had it, until a successor advances, and so do the counts in `carried`.
    """

    report: Report = field(default_factory=lambda: Report(False, []))
    heard_at: float = field(default_factory=time.monotonic)
    trouble: str | None = None
    has_failed: bool = False
    carried: dict[tuple[str, ...], float] = field(default_factory=dict)

    def samples(self) -> Iterator[tuple[Metric, Any, float]]:
        """Yields each sample with its family. Its value includes what was carried over from earlier processes."""
        for family in self.report.metrics:
            for sample in family.samples:
                if not sample.name.endswith("_created"):
                    yield family, sample, sample.value + self.carried.get((sample.name, *sample.labels.values()), 0)


class Status:
    """What the workers last reported. It is also a Prometheus collector."""

    def __init__(self, workers: int) -> None:
        self.restarts = 0
        self._workers = [_Worker() for _ in range(workers)]

    def note(self, number: int, report: Report) -> None:
        worker = self._workers[number]
        worker.report, worker.heard_at = report, time.monotonic()
        if report.trouble:
            worker.trouble = report.trouble
        elif report.end_reason:
            # One failure is routine, as when a partition changes hands.
            worker.trouble = report.end_reason if worker.has_failed or worker.trouble else None
            worker.has_failed = True
        elif report.has_advanced:
            worker.trouble, worker.has_failed = None, False

    def note_end(self, number: int) -> None:
        old = self._workers[number]
        lasting = [(family, sample, value) for family, sample, value in old.samples() if family.name in LASTING]
        carried = old.carried | {(sample.name, *sample.labels.values()): value for _, sample, value in lasting}
        zeroed = [family for family in old.report.metrics if family.name in LASTING]
        for family in zeroed:
            family.samples = [sample._replace(value=0) for sample in family.samples]
        self._workers[number] = _Worker(Report(False, zeroed), time.monotonic(), old.trouble, old.has_failed, carried)

    def troubles(self) -> list[str]:
        found = []
        for number, worker in enumerate(self._workers):
            silent_s = time.monotonic() - worker.heard_at
            if trouble := f"no report for {silent_s:.0f} s" if silent_s >= _STUCK_S else worker.trouble:
                found.append(f"worker {number}: {trouble}")
        return found

    def is_healthy(self) -> bool:
        return not self.troubles()

    def is_ready(self) -> bool:
        return self.is_healthy() and all(worker.report.is_ready for worker in self._workers)

    def collect(self) -> Iterator[Metric]:
        yield InfoMetricFamily("pif_build", "The version of pif that is running.", {"version": __version__})
        yield CounterMetricFamily("pif_worker_restarts", "Workers that were started again.", self.restarts)
        ready = sum(worker.report.is_ready for worker in self._workers)
        yield GaugeMetricFamily("pif_workers_ready", "Workers that have restored their state and are reading.", ready)
        yield GaugeMetricFamily("pif_workers_stuck", "Workers that make no progress.", len(self.troubles()))
        families: dict[str, Metric] = {}
        for number, worker in enumerate(self._workers):
            for own, sample, value in worker.samples():
                family = families.setdefault(own.name, Metric(own.name, own.documentation, own.type))
                family.add_sample(sample.name, sample.labels | {"worker": str(number)}, value)
        yield from families.values()


def serve_status(status: Status, host: str, port: int | None) -> ThreadingHTTPServer:
    """Serves the status. With no port given, several services on one machine get one each."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._answer(200, generate_latest(status), CONTENT_TYPE_LATEST)
            elif check := {"/healthz": status.is_healthy, "/readyz": status.is_ready}.get(path):
                reasons = "".join(f"{each}\n" for each in status.troubles()).encode(errors="replace")
                self._answer(*((200, b"yes\n") if check() else (503, b"no\n" + reasons)))
            else:
                self._answer(404, b"try /metrics, /healthz or /readyz\n")

        def _answer(self, code: int, body: bytes, content_type: str = "text/plain; charset=utf-8") -> None:
            self.send_response(code)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            """Logs nothing, because probes would fill the log."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, *_: Any) -> None:
            log.debug("a monitoring request failed", exc_info=True)

    try:
        server = Server((host, port or DEFAULT_HTTP_PORT), Handler)
    except OSError as error:
        if port or error.errno != errno.EADDRINUSE:
            address = f"{host}:{port or DEFAULT_HTTP_PORT}"
            raise PifError(f"cannot listen on {address}: {error.strerror}; set --http-host or --http-port") from None
        server = Server((host, 0), Handler)
        log.warning("port %d is in use, so port %d is taken instead", DEFAULT_HTTP_PORT, server.server_port)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    log.info("metrics are at http://%s:%d/metrics", f"[{host}]" if ":" in host else host, server.server_port)
    return server
