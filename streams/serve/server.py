"""Runs the application on uvicorn."""

import socket
from functools import partial

import uvicorn
from starlette.types import ASGIApp

from pif_engine.errors import PifError
from streams.serve.limits import ServeLimits
from streams.serve.protocol import BoundedProtocol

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


def make_server(app: ASGIApp, limits: ServeLimits) -> uvicorn.Server:
    """Returns a server that, when it is told to stop, first answers the requests in hand."""
    config = uvicorn.Config(
        app,
        http=partial(BoundedProtocol, limits),  # type: ignore[arg-type]
        ws="none",
        lifespan="off",
        log_level="warning",
        access_log=False,  # A URL holds someone's positions.
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    return uvicorn.Server(config)
