"""Which kind of message the input topic holds, and how the output is framed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from pif_engine.errors import PifError
from pif_engine.fixes.units import (
    CLOCK_DIGITS,
    METRES_PER_LENGTH_UNIT,
    MPS_PER_SPEED_UNIT,
    TIME_UNITS_PER_SECOND,
    check_choice,
)

FEEDS = ("json", "traccar", "gtfs-rt", "registry")
MAX_MESSAGE_BYTES = 1_048_576
MAX_FIXES_PER_MESSAGE = 10_000
_FIELDS = ("vehicle_id", "time", "date", "lat", "lon", "lat_lon", "lon_lat", "speed", "heading", "accuracy", "fixes")


@dataclass(frozen=True)
class FieldMapping:
    """Where a record keeps the fields of a fix, as dotted paths, and in which units.

    `kept` are the paths of the user's own fields that are to be read too.
    """

    paths: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    speed_unit: str | None = None
    accuracy_unit: str | None = None
    timezone: str | None = None
    kept: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in self.paths:
            check_choice("a field in --feed-fields", name, _FIELDS)
        if any(
            self.paths.get(name) == "" for name in ("vehicle_id", "time", "lat", "lon", "lat_lon", "lon_lat", "fixes")
        ):
            raise PifError("in --feed-fields, only date, speed, heading and accuracy may be left empty")
        check_choice("--feed-time-unit", self.time_unit, (*TIME_UNITS_PER_SECOND, *CLOCK_DIGITS))
        check_choice("--feed-speed-unit", self.speed_unit, MPS_PER_SPEED_UNIT)
        check_choice("--feed-accuracy-unit", self.accuracy_unit, METRES_PER_LENGTH_UNIT)


@dataclass(frozen=True)
class RegistrySettings:
    url: str
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    password_file: Path | None = None

    def __post_init__(self) -> None:
        if "@" in self.url:
            raise PifError("--registry-url must hold no credentials; use --registry-user and PIF_REGISTRY_PASSWORD")
        try:
            parts = urlsplit(self.url)
            is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_usable = False
        if not is_usable:
            raise PifError("--registry-url must look like https://HOST:PORT")
        if bool(self.user) != bool(self.password):
            raise PifError("--registry-user and its password (PIF_REGISTRY_PASSWORD) go together")


@dataclass(frozen=True)
class FeedSettings:
    """The default is our own JSON, in and out."""

    feed: str = "json"
    mapping: FieldMapping = field(default_factory=FieldMapping)
    registry: RegistrySettings | None = None
    frame_output: bool = False

    def __post_init__(self) -> None:
        check_choice("--feed", self.feed, FEEDS)
        if self.registry is None and (self.feed == "registry" or self.frame_output):
            raise PifError("--feed registry and --registry-output need --registry-url")
        mapping = self.mapping
        if self.feed == "gtfs-rt" and not set(mapping.kept) <= {"route_id", "trip_id", "vehicle_id"}:
            raise PifError("--keep-fields and --where can use route_id, trip_id and vehicle_id of --feed gtfs-rt")
        if self.feed == "gtfs-rt" and mapping != FieldMapping(speed_unit=mapping.speed_unit, kept=mapping.kept):
            raise PifError(
                "--feed gtfs-rt has fixed fields, so it takes no other --feed-* option than --feed-speed-unit"
            )

    @property
    def mixes_vehicles(self) -> bool:
        """Whether a message's key cannot be trusted to name its one vehicle, so that it must be repartitioned."""
        if self.feed == "traccar":
            return "vehicle_id" in self.mapping.paths
        return self.feed == "gtfs-rt" or "fixes" in self.mapping.paths

    @property
    def is_own_json(self) -> bool:
        return self.feed == "json" and self.mapping == FieldMapping()
