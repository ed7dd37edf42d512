"""Takes a request on if the limits allow it, reads its body, and counts what became of it."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from http import HTTPStatus

import msgspec
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from streams.serve.answers import RefusalAnswer
from streams.serve.limits import ServeLimits
from streams.serve.metrics import ServeMetrics
from streams.serve.refusal import Refusal

JSON_TYPE = "application/json"
_BODY_TYPES = (JSON_TYPE, "application/geo+json")

_Answerer = Callable[[bytes], Awaitable[msgspec.Struct]]


class Admission:
    def __init__(self, limits: ServeLimits, metrics: ServeMetrics) -> None:
        self._limits, self._metrics = limits, metrics
        self._in_progress = 0  # Only the event loop changes this, so it needs no lock.
        metrics.in_progress.set_function(lambda: self._in_progress)

    async def respond(self, service: str, request: Request, answer: _Answerer) -> Response:
        """`answer` gets the request's body, which is empty unless it is a POST."""
        started_s, code = time.perf_counter(), "InternalError"
        try:
            response, code = Response(await self._work(request, answer), media_type=JSON_TYPE), "Ok"
        except Refusal as refusal:
            response, code = refusal_response(refusal), refusal.code
        finally:
            self._metrics.requests.labels(service, code).inc()
            self._metrics.seconds.labels(service).observe(time.perf_counter() - started_s)
        return response

    async def _work(self, request: Request, answer: _Answerer) -> bytes:
        if self._in_progress >= self._limits.max_requests:
            message = f"the server is busy with all {self._in_progress:,} requests that --max-requests allows"
            raise Refusal("TooBusy", message, HTTPStatus.SERVICE_UNAVAILABLE)
        self._in_progress += 1
        try:
            body = await self._body(request) if request.method == "POST" else b""
            return msgspec.json.encode(await answer(body))
        finally:
            self._in_progress -= 1

    async def _body(self, request: Request) -> bytes:
        if request.headers.get("content-type", "").partition(";")[0].strip().lower() not in _BODY_TYPES:
            message = f"a POST needs the header Content-Type: {JSON_TYPE}"
            raise Refusal("InvalidContentType", message, HTTPStatus.UNSUPPORTED_MEDIA_TYPE)
        self._check_size(int(request.headers.get("content-length", 0)))
        body = bytearray()
        try:
            async with asyncio.timeout(self._limits.upload_seconds):
                async for chunk in request.stream():
                    body += chunk
                    self._check_size(len(body))
        except (TimeoutError, ClientDisconnect):
            message = f"the body did not arrive within {self._limits.upload_seconds:g} s"
            raise Refusal("TooSlow", message, HTTPStatus.REQUEST_TIMEOUT) from None
        return bytes(body)

    def _check_size(self, body_bytes: int) -> None:
        if body_bytes > self._limits.max_body_bytes:
            message = f"the body is over the {self._limits.max_body_bytes:,} bytes that --max-coordinates allows"
            raise Refusal("TooBig", message, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)


def refusal_response(refusal: Refusal, headers: Mapping[str, str] | None = None) -> Response:
    body = msgspec.json.encode(RefusalAnswer(refusal.code, str(refusal)))
    response = Response(body, refusal.status, headers, JSON_TYPE)
    if refusal.code == "TooBusy":
        response.headers["Retry-After"] = "1"
    return response
