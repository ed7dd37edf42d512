"""The fixes in a GTFS-Realtime snapshot, from a file or a feed. This needs the `gtfs` extra."""

from typing import Any

from google.protobuf.message import DecodeError
from google.transit.gtfs_realtime_pb2 import FeedMessage

from pif_engine.errors import PifError


def vehicle_positions(snapshot: bytes) -> list[dict[str, Any]]:
    """Yields the unchecked fields of each fix in the snapshot."""
    try:
        feed = FeedMessage.FromString(snapshot)
    except (DecodeError, UnicodeDecodeError):
        raise PifError("the message is not a GTFS-Realtime FeedMessage") from None
    if not feed.header.HasField("gtfs_realtime_version"):
        raise PifError("the message has no GTFS-Realtime header")
    placed = [entity for entity in feed.entity if not entity.is_deleted and entity.vehicle.HasField("position")]
    return [_fields(entity, feed.header.timestamp) for entity in placed]


def _fields(entity: Any, snapshot_time: int) -> dict[str, Any]:
    report = entity.vehicle
    measured = {descriptor.name: value for descriptor, value in report.position.ListFields()}
    return {
        "vehicle_id": report.vehicle.id or report.vehicle.label or entity.id,
        "time": report.timestamp or snapshot_time or None,
        "lat": measured.get("latitude"),
        "lon": measured.get("longitude"),
        "speed": measured.get("speed"),
        "heading": measured.get("bearing"),
        "route_id": report.trip.route_id,
        "trip_id": report.trip.trip_id,
    }
