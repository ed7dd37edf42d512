"""A request to the match service, in the form of OSRM's JSON body. A URL is read into the same form."""

from collections.abc import Callable
from typing import Annotated, Any, Literal
from urllib.parse import parse_qsl

import msgspec
from msgspec import Meta

from pif_engine.fixes.values import shown
from streams.serve.refusal import Refusal

AnnotationName = Literal["nodes", "distance", "duration", "speed", "weight", "datasources"]


class MatchQuery(msgspec.Struct, forbid_unknown_fields=True):
    """A trace and its options. A list that has an entry for each coordinate takes null for "not known"."""

    coordinates: Annotated[
        list[tuple[float, float]] | str,
        Meta(description="Pairs of longitude and latitude, or polyline(...) or polyline6(...)."),
    ]
    timestamps: Annotated[
        list[int] | None, Meta(description="The epoch seconds of each coordinate, which may not decrease.")
    ] = None
    radiuses: Annotated[
        list[float | Literal["unlimited"] | None] | None,
        Meta(description="The standard error of each coordinate, in metres."),
    ] = None
    bearings: Annotated[
        list[tuple[int, int] | None] | None,
        Meta(description="The heading at each coordinate, and how far the road's may differ from it, in degrees."),
    ] = None
    waypoints: Annotated[
        list[int] | None, Meta(description="The indices of the coordinates between which legs run. The default is all.")
    ] = None
    gaps: Annotated[
        Literal["split", "ignore"], Meta(description="Whether a long gap between timestamps ends a matching.")
    ] = "split"
    tidy: Annotated[bool, Meta(description="Whether to leave out coordinates at which the vehicle had not moved.")] = (
        False
    )
    geometries: Annotated[
        Literal["polyline", "polyline6", "geojson"], Meta(description="The format of each geometry.")
    ] = "polyline"
    overview: Annotated[
        Literal["simplified", "full", "false", "by_legs"], Meta(description="How much geometry to give.")
    ] = "simplified"
    annotations: Annotated[
        bool | list[AnnotationName], Meta(description="What to give for each segment between two nodes of the map.")
    ] = False
    skip_waypoints: Annotated[bool, Meta(description="Whether to leave out the tracepoints.")] = False
    generate_hints: Annotated[bool, Meta(description="Whether tracepoints have a hint, which is always empty.")] = True
    steps: Annotated[bool, Meta(description="Only false is supported.")] = False
    hints: Annotated[list[str | None] | None, Meta(description="Only empty hints are supported.")] = None
    approaches: Annotated[list[str | None] | None, Meta(description="Only unrestricted is supported.")] = None
    exclude: Annotated[list[str] | None, Meta(description="Only none is supported.")] = None
    snapping: Annotated[str, Meta(description="Only default is supported.")] = "default"
    format: Annotated[str, Meta(description="Only json is supported.")] = "json"


_BODY_DECODER = msgspec.json.Decoder(MatchQuery)


def query_from_body(body: bytes) -> MatchQuery:
    try:
        return _BODY_DECODER.decode(body)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise Refusal("InvalidQuery", f"the body is not a match request: {error!s:.300}") from None


def query_from_url(coordinates: str, query_string: str) -> MatchQuery:
    """Reads the last part of the path, whose escapes have been undone, and the options, whose escapes have not."""
    fields: dict[str, Any] = {}
    stem, _, suffix = coordinates.rpartition(".")
    if suffix in ("json", "flatbuffers"):
        coordinates, fields["format"] = stem, suffix
    for name, text in [("coordinates", coordinates), *parse_qsl(query_string, keep_blank_values=True)]:
        if name in fields:
            raise Refusal("InvalidQuery", f"{name} is given twice")
        if name not in MatchQuery.__struct_fields__:
            raise Refusal("InvalidQuery", f"{shown(name)} is not an option of the match service")
        read, form = URL_FORMS.get(name, (str, ""))
        try:
            fields[name] = read(text)
        except ValueError:
            raise Refusal("InvalidQuery", f"{name} must be {form}, which {shown(text)} is not") from None
    try:
        return msgspec.convert(fields, MatchQuery)
    except msgspec.ValidationError as error:
        raise Refusal("InvalidQuery", f"an option is wrong: {error!s:.300}") from None


def _coordinates(text: str) -> list[tuple[float, float]] | str:
    if text.startswith("polyline"):
        return text
    pairs = (pair.split(",") for pair in text.split(";"))
    return [(float(lon), float(lat)) for lon, lat in pairs]


def _integers(text: str) -> list[int]:
    return list(map(int, text.split(";")))


def _radiuses(text: str) -> list[float | None]:
    return [None if each in ("", "unlimited") else float(each) for each in text.split(";")]


def _bearings(text: str) -> list[tuple[int, int] | None]:
    return [_bearing(each) if each else None for each in text.split(";")]


def _bearing(text: str) -> tuple[int, int]:
    value, allowed_difference = text.split(",")
    return int(value), int(allowed_difference)


def _words(text: str) -> list[str | None]:
    return [each or None for each in text.split(";")]


def _names(text: str) -> list[str]:
    return text.split(",")


def _boolean(text: str) -> bool:
    if text not in ("true", "false"):
        raise ValueError(text)
    return text == "true"


def _annotations(text: str) -> bool | list[str]:
    return _boolean(text) if text in ("true", "false") else _names(text)


URL_FORMS: dict[str, tuple[Callable[[str], Any], str]] = {
    "coordinates": (_coordinates, "longitude,latitude pairs with ; between them, polyline(...) or polyline6(...)"),
    "timestamps": (_integers, "whole numbers with ; between them"),
    "waypoints": (_integers, "whole numbers with ; between them"),
    "radiuses": (_radiuses, "numbers with ; between them"),
    "bearings": (_bearings, "value,range pairs of whole numbers with ; between them"),
    "hints": (_words, "words with ; between them"),
    "approaches": (_words, "words with ; between them"),
    "exclude": (_names, "names with commas between them"),
    "annotations": (_annotations, "true, false, or names with commas between them"),
    **dict.fromkeys(("tidy", "skip_waypoints", "generate_hints", "steps"), (_boolean, "true or false")),
}
"""This has the reader of each option that is not one plain word, and the form that the reader expects."""
