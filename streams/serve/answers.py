"""The JSON that the server answers with. The OpenAPI document is made from these classes and their docstrings."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from streams.serve.refusal import RefusalCode

LonLat = Annotated[list[float], Meta(min_length=2, max_length=2)]


class LineString(Struct, tag=True):
    """A GeoJSON line."""

    coordinates: list[LonLat]


class AnnotationMetadata(Struct):
    """This names what the numbers in `datasources` stand for."""

    datasource_names: list[str]


class LegAnnotation(Struct):
    """Each list has an entry for each segment of the leg, in metres, seconds or m/s.

    `nodes` has one more entry, and starts with the node before the leg's start. It has null where the map has no id.
    """

    nodes: list[int | None] | UnsetType = UNSET
    distance: list[float] | UnsetType = UNSET
    duration: list[float] | UnsetType = UNSET
    speed: list[float] | UnsetType = UNSET
    weight: list[float] | UnsetType = UNSET
    datasources: list[int] | UnsetType = UNSET
    metadata: AnnotationMetadata | UnsetType = UNSET


class RouteLeg(Struct):
    """The route between two waypoints. `duration` and `weight` are both its seconds at the speed limits."""

    distance: float
    duration: float
    weight: float
    summary: str = ""
    steps: tuple[()] = ()
    annotation: LegAnnotation | UnsetType = UNSET
    geometry: str | LineString | UnsetType = UNSET


class Matching(Struct):
    """An unbroken route. `confidence` is the probability of its least sure step from one coordinate to the next."""

    confidence: Annotated[float, Meta(ge=0, le=1)]
    distance: float
    duration: float
    weight: float
    legs: list[RouteLeg]
    weight_name: Literal["duration"] = "duration"
    geometry: str | LineString | UnsetType = UNSET


class Tracepoint(Struct):
    """A coordinate's place on its matching, which is `distance` metres from it."""

    location: LonLat
    distance: float
    name: str
    matchings_index: int
    waypoint_index: int | None
    alternatives_count: int
    hint: str | UnsetType = UNSET


class MatchAnswer(Struct):
    """There is a tracepoint for each coordinate, which is null if the coordinate was left out."""

    code: Literal["Ok"]
    matchings: list[Matching]
    tracepoints: list[Tracepoint | None] | UnsetType = UNSET


class TripTime(Struct):
    """A row of `pif eta`, in seconds and metres. A route with a `problem` has no numbers."""

    id: str
    travel_time: float | None
    low: float | None
    high: float | None
    usual_time: float | None
    length: float | None
    breaks_rule: bool | None
    problem: str


class EtaAnswer(Struct):
    """There is a trip for each route, in order."""

    code: Literal["Ok"]
    trips: list[TripTime]


class RefusalAnswer(Struct):
    """The request failed, and `message` says why."""

    code: RefusalCode
    message: str
