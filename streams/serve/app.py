"""The server's routes, as an ASGI application."""

import re
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from pif_engine.fixes.values import shown
from pif_engine.history.history import History
from pif_engine.model.parameters import Model
from pif_engine.network.network import Network
from streams.hosts import HostNames
from streams.serve.admission import Admission, refusal_response
from streams.serve.answers import MatchAnswer
from streams.serve.eta_service import EtaService
from streams.serve.limits import ServeLimits
from streams.serve.match_service import MatchService
from streams.serve.metrics import ServeMetrics
from streams.serve.openapi import openapi_document
from streams.serve.openapi_page import page_routes
from streams.serve.query import query_from_body, query_from_url
from streams.serve.refusal import Refusal
from streams.serve.trace import refuse_unsupported

_SERVICE_PATH = re.compile(r"/([a-z]+)/(v[0-9]+)(/.*)?", re.DOTALL)


def make_app(
    network: Network, model: Model, history: History | None, limits: ServeLimits, host_names: HostNames
) -> ASGIApp:
    """Returns the application, with its kernels loaded so that the first request is as quick as the others."""
    metrics = ServeMetrics()
    admission = Admission(limits, metrics)
    # No request waits for a thread, even while a batch that was given up still runs beside those that were in it.
    # The kernels release the GIL, so the event loop goes on answering and refusing.
    threads = ThreadPoolExecutor(2 * limits.max_requests, thread_name_prefix="request")
    matcher = MatchService(network, model, limits.max_coordinates, threads)
    matcher.warm_up()
    example = matcher.example_coordinates()
    timer = EtaService(history, limits, threads) if history else None
    if timer:
        timer.warm_up(example)

    async def match(request: Request) -> Response:
        async def answer(body: bytes) -> MatchAnswer:
            query_string = request.scope["query_string"].decode("latin-1")
            if request.method != "POST":
                query = query_from_url(request.path_params["coordinates"], query_string)
            elif query_string:
                raise Refusal("InvalidQuery", "a POST takes its options in the body, and not in the URL")
            else:
                query = query_from_body(body)
            refuse_unsupported(request.path_params["profile"], query)
            return await matcher.answer(query)

        return await admission.respond("match", request, answer)

    async def eta(request: Request) -> Response:
        if timer is None:
            raise Refusal("InvalidService", "the eta service needs a server that was started with --history")
        if request.scope["query_string"]:
            raise Refusal("InvalidQuery", "the eta service takes no options")
        return await admission.respond("eta", request, timer.answer)

    async def health(request: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def scrape(request: Request) -> Response:
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    routes = [
        Route("/match/v1/{profile}/{coordinates}", match, methods=["GET"]),
        Route("/match/v1/{profile}", match, methods=["POST"]),
        Route("/match/v1/{profile}/", match, methods=["POST"]),
        Route("/eta/v1", eta, methods=["POST"]),
        Route("/healthz", health),
        Route("/metrics", scrape),
        *page_routes(openapi_document(limits, example, has_eta=timer is not None)),
    ]
    app = Starlette(routes=routes, exception_handlers={Refusal: _refuse, HTTPException: _refuse})
    app.router.redirect_slashes = False
    return _with_host_check(app, host_names)


async def _refuse(request: Request, error: Exception) -> Response:
    """Answers in OSRM's form, also where no route takes the request."""
    if isinstance(error, Refusal):
        return refusal_response(error)
    if isinstance(error, HTTPException) and error.status_code == HTTPStatus.METHOD_NOT_ALLOWED:
        message = f"this path does not take {request.method}: a GET has its coordinates in the path, a POST in the body"
        return refusal_response(Refusal("InvalidMethod", message, HTTPStatus.METHOD_NOT_ALLOWED), error.headers)
    return refusal_response(_why_no_route(request.scope["path"]))


def _why_no_route(path: str) -> Refusal:
    if parts := _SERVICE_PATH.fullmatch(path):
        service, version, _ = parts.groups()
        if service not in ("match", "eta"):
            return Refusal("InvalidService", f"pif has no {shown(service)} service: of OSRM's, it has only match")
        if version != "v1":
            return Refusal("InvalidVersion", f"the {service} service has only version v1")
    return Refusal("InvalidUrl", f"there is nothing at {shown(path)}; /docs lists the routes")


def _with_host_check(app: ASGIApp, host_names: HostNames) -> ASGIApp:
    async def checked(scope: Scope, receive: Receive, send: Send) -> None:
        # A client of HTTP/1.0, such as a load balancer's probe, may send no Host. A browser always sends one.
        host = Headers(scope=scope).get("host")
        if host is None or host_names.allow(host):
            await app(scope, receive, send)
        else:
            message = f"to reach the server under the name {shown(host)}, give that name to --allow-host"
            await refusal_response(Refusal("InvalidHost", message, HTTPStatus.FORBIDDEN))(scope, receive, send)

    return checked
