"""Assembles the page. Scripts and styles are inline, so that a content security policy can name them by hash."""

import base64
import hashlib
import html
from collections.abc import Mapping
from importlib.resources import files
from string import Template
from typing import NamedTuple

from zlib_ng import gzip_ng

_ROAD_SCRIPTS = ("display", "roads", "canvases", "road_layers")
SCRIPTS = {
    "page": (*_ROAD_SCRIPTS, "vehicles", "history", "panel", "day", "traffic", "sources", "main"),
    "findings": (*_ROAD_SCRIPTS, "findings"),
}
"""These are the scripts that each HTML file of the assets needs."""


class Page(NamedTuple):
    html: bytes
    security_policy: str


def render_page(title: str, embedded: Mapping[str, bytes] | None = None, layout: str = "page") -> Page:
    """Returns a page that holds the `embedded` documents, which are compressed JSON, or else asks its server."""
    maplibre = _asset("maplibre/maplibre-gl.js").rpartition("//# sourceMappingURL")[0]
    library = f"/* {_asset('maplibre/LICENSE')} */\n{maplibre}"
    script = "\n".join(_asset(f"{name}.js") for name in SCRIPTS[layout])
    style = _asset("maplibre/maplibre-gl.css") + _asset("page.css")
    policy = (
        f"default-src 'none'; script-src {_hash(library)} {_hash(script)}; style-src {_hash(style)}; "
        "worker-src blob:; img-src data:; base-uri 'none'; form-action 'none'"
    )
    if embedded is None:
        policy += "; connect-src 'self'"
    # Base64 cannot close its element, whatever a vehicle or a road is called.
    documents = "\n".join(
        f'<script type="text/plain" id="data-{name}">{base64.b64encode(body).decode()}</script>'
        for name, body in (embedded or {}).items()
    )
    page = Template(_asset(f"{layout}.html")).substitute(
        title=html.escape(title), policy=policy, style=style, library=library, script=script, documents=documents
    )
    return Page(page.encode(errors="replace"), policy)


def compress(body: bytes) -> bytes:
    return gzip_ng.compress(body, compresslevel=3, mtime=0)


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
