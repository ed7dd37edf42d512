"""Reads the head of a request, which is its URL and its headers, within the server's limits."""

import asyncio
from http import HTTPStatus
from typing import Any
from urllib.parse import unquote

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from streams.serve.admission import refusal_response
from streams.serve.limits import ServeLimits
from streams.serve.refusal import Refusal

_LONGEST_SPLIT_URL_BYTES = 65_535  # httptools cannot split a longer URL into its path and its query.


class BoundedProtocol(HttpToolsProtocol):
    """uvicorn's own protocol collects a head without end, and then rejects the URL of a long trace."""

    def __init__(self, limits: ServeLimits, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._limits = limits
        self._head_bytes: int | None = 0  # This is None while a body is being read.
        self._head_timer: asyncio.TimerHandle | None = None
        self._has_refused = False

    def data_received(self, data: bytes) -> None:
        while data and not self._has_refused and not self.transport.is_closing():
            if self._head_bytes is None:
                super().data_received(data)
                break
            room = self._limits.max_head_bytes - self._head_bytes
            if room == 0:
                message = f"the URL and the headers have over {self._head_bytes:,} bytes; send a long trace by POST"
                self._refuse(Refusal("TooBig", message, HTTPStatus.REQUEST_URI_TOO_LONG))
                break
            head, data = data[:room], data[room:]
            self._head_bytes += len(head)
            super().data_received(head)
        if self._head_bytes and self._head_timer is None:
            message = f"the URL and the headers did not arrive within {self._limits.upload_seconds:g} s"
            refusal = Refusal("TooSlow", message, HTTPStatus.REQUEST_TIMEOUT)
            self._head_timer = self.loop.call_later(self._limits.upload_seconds, self._refuse, refusal)

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        if self._head_timer is not None:
            self._head_timer.cancel()
            self._head_timer = None
        url: bytes = self.url
        if len(url) <= _LONGEST_SPLIT_URL_BYTES:
            super().on_headers_complete()
            return
        # The application starts only after this method has returned, so it sees the true path.
        self.url = b"/"
        super().on_headers_complete()
        path, _, query = url.partition(b"?")
        self.scope.update({"path": unquote(path), "raw_path": path, "query_string": query})

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        super().on_message_complete()

    def _refuse(self, refusal: Refusal) -> None:
        if self._has_refused or self.transport.is_closing():
            return
        self._has_refused = True
        response = refusal_response(refusal, {"Connection": "close"})
        headers = b"".join(b"%s: %s\r\n" % header for header in response.raw_headers)
        self.transport.write(STATUS_LINE[response.status_code] + headers + b"\r\n" + response.body)
        # Closing now would reset a client that is still sending, and it would never read the answer.
        self.loop.call_later(self.timeout_keep_alive, self.transport.close)
