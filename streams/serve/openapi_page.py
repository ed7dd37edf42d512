"""Serves the OpenAPI document, and Swagger UI to read and try it with. The page loads nothing from another site."""

from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import msgspec
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from streams.serve.admission import JSON_TYPE

# The addresses are relative, so that the page also works behind a proxy that adds a prefix.
_PAGE = b"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>pif API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/swagger-ui.css">
<div id="api"></div>
<script src="docs/swagger-ui-bundle.js"></script>
<script src="docs/start.js"></script>
</html>
"""
_START = b'SwaggerUIBundle({url: "openapi.json", dom_id: "#api", validatorUrl: null});\n'
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'",
    "X-Content-Type-Options": "nosniff",
}


def page_routes(document: dict[str, Any]) -> list[Route]:
    # Only the package's files are used. Importing it would load its templates and its YAML reader for nothing.
    assets = Path(str(distribution("swagger-ui-py").locate_file("swagger_ui/static")))
    return [
        _fixed_route("/openapi.json", msgspec.json.encode(document), JSON_TYPE),
        _fixed_route("/docs", _PAGE, "text/html"),
        _fixed_route("/docs/start.js", _START, "text/javascript"),
        _fixed_route("/docs/swagger-ui-bundle.js", (assets / "swagger-ui-bundle.js").read_bytes(), "text/javascript"),
        _fixed_route("/docs/swagger-ui.css", (assets / "swagger-ui.css").read_bytes(), "text/css"),
    ]


def _fixed_route(path: str, content: bytes, media_type: str) -> Route:
    async def respond(request: Request) -> Response:
        return Response(content, headers=_HEADERS, media_type=media_type)

    return Route(path, respond)
