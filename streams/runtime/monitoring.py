"""One HTTP port for all the workers of a supervisor: /metrics, /healthz and /readyz."""

import errno
import logging
import socket
import threading
import time
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from pif_engine.errors import PifError
from streams.runtime.settings import DEFAULT_HTTP_PORT
from streams.runtime.worker import Report

_STUCK_S = 60.0

log = logging.getLogger("pif")


class Status:
    """What the workers last reported. It is also a Prometheus collector."""

    def __init__(self, workers: int) -> None:
        self.restarts = 0
        self._reports = [Report(False, [])] * workers
        self._heard_at = [time.monotonic()] * workers

    def note(self, worker: int, report: Report) -> None:
        self._reports[worker], self._heard_at[worker] = report, time.monotonic()

    def is_alive(self) -> bool:
        return time.monotonic() - min(self._heard_at) < _STUCK_S

    def is_ready(self) -> bool:
        return self.is_alive() and all(report.is_ready for report in self._reports)

    def collect(self) -> Iterator[Metric]:
        yield CounterMetricFamily("pif_worker_restarts", "Workers that were started again.", self.restarts)
        ready = sum(report.is_ready for report in self._reports)
        yield GaugeMetricFamily("pif_workers_ready", "Workers that have restored their state and are reading.", ready)
        families: dict[str, Metric] = {}
        for worker, report in enumerate(self._reports):
            for own in report.metrics:
                family = families.setdefault(own.name, Metric(own.name, own.documentation, own.type))
                for sample in own.samples:
                    if not sample.name.endswith("_created"):
                        family.add_sample(sample.name, sample.labels | {"worker": str(worker)}, sample.value)
        yield from families.values()


def serve_status(status: Status, host: str, port: int | None) -> ThreadingHTTPServer:
    """With no port given, several services on one machine get one each."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._answer(200, generate_latest(status), CONTENT_TYPE_LATEST)
            elif check := {"/healthz": status.is_alive, "/readyz": status.is_ready}.get(path):
                self._answer(*((200, b"yes\n") if check() else (503, b"no\n")))
            else:
                self._answer(404, b"try /metrics, /healthz or /readyz\n")

        def _answer(self, code: int, body: bytes, content_type: str = "text/plain") -> None:
            self.send_response(code)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            """Probes would fill the log."""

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
