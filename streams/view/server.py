"""Serves the page and snapshots of the fleet. Browsers ask for each update, so nothing queues up for a slow one."""

import gzip
import socket
import socketserver
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from pif_engine.errors import PifError
from streams.hosts import HostNames, local_url
from streams.view.fleet import LiveFleet
from streams.view.routes import Answer, Routes


@contextmanager
def serve_map(
    fleet: LiveFleet,
    title: str,
    *,
    host: str = "127.0.0.1",
    port: int = 0,
    allowed_hosts: Collection[str] = (),
    credit: str | None = None,
) -> Iterator[str]:
    """Serves from other threads until the block ends, and gives the page's address."""
    try:
        server = _Server(host, port, allowed_hosts)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise PifError(f"cannot serve the map on {host} port {port}: {reason}; check --host and --port") from error
    with server:
        server.routes = Routes(fleet, title, credit)
        threading.Thread(target=server.serve_forever, args=(0.1,), name="map server", daemon=True).start()
        try:
            yield local_url(host, server.server_address[1])
        finally:
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True
    request_queue_size = 64
    routes: Routes

    def __init__(self, host: str, port: int, allowed_hosts: Collection[str]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.host_names = HostNames(host, allowed_hosts)
        super().__init__((host, port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # A browser that went away is not news.
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    timeout = 60
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self.server.host_names.allow(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, explain="To reach the map under this name, give it to --allow-host")
        elif (answer := self.server.routes.answer(path, query)) is None:
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            self._send(answer)

    do_HEAD = do_GET

    def _send(self, answer: Answer) -> None:
        headers = {
            "Content-Type": answer.content_type,
            "Cache-Control": "no-store",
            "Content-Security-Policy": self.server.routes.security_policy,
            "Cross-Origin-Resource-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
        }
        if "gzip" in self.headers.get("Accept-Encoding", ""):
            body, headers["Content-Encoding"] = answer.gzipped, "gzip"
        else:
            body = gzip.decompress(answer.gzipped)
        self.send_response(HTTPStatus.OK)
        for name, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Logs nothing, because each open page makes several requests a second."""
