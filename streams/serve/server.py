"""Runs the application on uvicorn."""

import socket
from http import HTTPStatus

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from pif_engine.errors import PifError
from streams.serve.admission import refusal_response
from streams.serve.limits import MAX_HEAD_BYTES
from streams.serve.refusal import Refusal

_SHUTDOWN_SECONDS = 20  # Kubernetes kills a process 30 s after it asked it to stop.


def bound_socket(host: str, port: int) -> socket.socket:
    """Returns a socket that does not listen yet, so that a taken port shows before the map has been loaded."""
    bound = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        bound.bind((host, port))
    except (OSError, TypeError) as error:
        bound.close()
        reason = getattr(error, "strerror", None) or error
        raise PifError(f"cannot serve on {host} port {port}: {reason}; check --host and --port") from None
    return bound


def make_server(app: ASGIApp) -> uvicorn.Server:
    """Returns a server that, when it is told to stop, first answers the requests in hand."""
    config = uvicorn.Config(
        app,
        http=_BoundedProtocol,
        ws="none",
        lifespan="off",
        log_level="warning",
        access_log=False,  # A URL holds someone's positions.
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    return uvicorn.Server(config)


class _BoundedProtocol(HttpToolsProtocol):
    """Adds a limit on a request's URL and headers, which uvicorn's quick parser would collect without end."""

    _head_bytes: int | None = 0  # This is None while a body is being read.
    _has_refused = False

    def data_received(self, data: bytes) -> None:
        while data and not self._has_refused and not self.transport.is_closing():
            if self._head_bytes is None:
                super().data_received(data)
                return
            room = MAX_HEAD_BYTES - self._head_bytes
            if room == 0:
                self._refuse()
                return
            head, data = data[:room], data[room:]
            self._head_bytes += len(head)
            super().data_received(head)

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        super().on_message_complete()

    def _refuse(self) -> None:
        message = f"the URL and the headers have over {MAX_HEAD_BYTES:,} bytes; send a long trace by POST"
        response = refusal_response(
            Refusal("TooBig", message, HTTPStatus.REQUEST_URI_TOO_LONG), {"Connection": "close"}
        )
        headers = b"".join(b"%s: %s\r\n" % header for header in response.raw_headers)
        self.transport.write(STATUS_LINE[response.status_code] + headers + b"\r\n" + response.body)
        # Closing now would reset a client that is still sending, and it would never read the answer.
        self._has_refused = True
        self.loop.call_later(self.timeout_keep_alive, self.transport.close)
