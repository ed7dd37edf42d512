"""The OpenAPI document, which is made from the classes that read requests and write answers."""

from http import HTTPStatus
from typing import Any

import msgspec

from pif_engine import __version__
from streams.serve.admission import JSON_TYPE
from streams.serve.answers import EtaAnswer, MatchAnswer, RefusalAnswer
from streams.serve.eta_service import example_route
from streams.serve.limits import ServeLimits
from streams.serve.query import URL_FORMS, MatchQuery

Json = dict[str, Any]

_REFUSALS = {
    HTTPStatus.BAD_REQUEST: "The request is wrong, has too many coordinates, or cannot be matched.",
    HTTPStatus.FORBIDDEN: "The server does not answer to this host name.",
    HTTPStatus.REQUEST_TIMEOUT: "The request came too slowly.",
    HTTPStatus.REQUEST_URI_TOO_LONG: "The URL and the headers are too long.",
    HTTPStatus.SERVICE_UNAVAILABLE: "The server is busy. Try again after the seconds in Retry-After.",
}
_REFUSALS_OF_BODIES = {
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: "The body is too large.",
    HTTPStatus.UNSUPPORTED_MEDIA_TYPE: "The body is not declared as JSON.",
}
_PROFILE = {
    "name": "profile",
    "in": "path",
    "required": True,
    "description": "The server's --profile decides which roads are open. Names for walking and cycling are refused.",
    "schema": {"type": "string", "minLength": 1},
    "example": "driving",
}


def openapi_document(limits: ServeLimits, example: list[tuple[float, float]], has_eta: bool) -> Json:
    """`example` is a trace on the server's map, so that the page's examples can be tried as they are."""
    classes = [MatchQuery, MatchAnswer, RefusalAnswer, *([EtaAnswer] if has_eta else [])]
    _, schemas = msgspec.json.schema_components(classes, ref_template="#/components/schemas/{name}")
    paths = {
        "/match/v1/{profile}/{coordinates}": {"get": _match_by_url(schemas["MatchQuery"]["properties"], example)},
        "/match/v1/{profile}": {"post": _match_by_body(example)},
        **({"/eta/v1": {"post": _eta(limits, example)}} if has_eta else {}),
        "/healthz": {"get": _text_operation("health", "Check that the server answers")},
        "/metrics": {"get": _text_operation("metrics", "Read the Prometheus metrics")},
    }
    description = f"This server matches GPS traces to roads, and speaks OSRM's match API. {limits.description()}"
    return {
        "openapi": "3.1.0",
        "info": {"title": "pif", "version": __version__, "description": description},
        "paths": paths,
        "components": {"schemas": schemas},
    }


def _match_by_url(fields: Json, example: list[tuple[float, float]]) -> Json:
    parameters = {name: _url_parameter(name, schema) for name, schema in fields.items()}
    pairs = ";".join(f"{lon},{lat}" for lon, lat in example)
    parameters["coordinates"] |= {"in": "path", "required": True, "example": pairs}
    return {
        "operationId": "match_by_url",
        "summary": "Match a trace that is given in the URL",
        "parameters": [_PROFILE, *parameters.values()],
        "responses": _responses(MatchAnswer, _REFUSALS),
    }


def _url_parameter(name: str, field: Json) -> Json:
    """Returns the parameter for a field of the body. OpenAPI cannot describe OSRM's lists, so those are strings."""
    schema = dict(field)
    description = schema.pop("description")
    if "anyOf" in schema:
        schema = {"type": "string"}
        description += f" In a URL it is {URL_FORMS[name][1]}."
    return {"name": name, "in": "query", "description": description, "schema": schema}


def _match_by_body(example: list[tuple[float, float]]) -> Json:
    return {
        "operationId": "match_by_body",
        "summary": "Match a trace that is given as JSON",
        "parameters": [_PROFILE],
        "requestBody": _body(_reference(MatchQuery), {"coordinates": example, "geometries": "geojson"}),
        "responses": _responses(MatchAnswer, _REFUSALS | _REFUSALS_OF_BODIES),
    }


def _eta(limits: ServeLimits, example: list[tuple[float, float]]) -> Json:
    return {
        "operationId": "eta",
        "summary": "Predict how long routes will take, with an 80% interval",
        "description": (
            "The body is a GeoJSON FeatureCollection, a Feature or a list of Features. Each is a line with the "
            f"properties id and start_time. The lines may have {limits.max_routes_m / 1000:,g} km in all."
        ),
        "requestBody": _body({"type": ["object", "array"]}, example_route(example)),
        "responses": _responses(EtaAnswer, _REFUSALS | _REFUSALS_OF_BODIES),
    }


def _text_operation(name: str, summary: str) -> Json:
    answer = {"description": "The answer is plain text.", "content": {"text/plain": {"schema": {"type": "string"}}}}
    return {"operationId": name, "summary": summary, "responses": {"200": answer}}


def _body(schema: Json, example: Json) -> Json:
    return {"required": True, "content": {JSON_TYPE: {"schema": schema, "example": example}}}


def _responses(answer: type, refusals: dict[HTTPStatus, str]) -> Json:
    responses = {"200": _response("The request succeeded.", answer)}
    return responses | {str(status.value): _response(why, RefusalAnswer) for status, why in sorted(refusals.items())}


def _response(description: str, answer: type) -> Json:
    return {"description": description, "content": {JSON_TYPE: {"schema": _reference(answer)}}}


def _reference(struct: type) -> Json:
    return {"$ref": f"#/components/schemas/{struct.__name__}"}
