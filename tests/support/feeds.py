"""Fixes as other systems send them."""

import json
from datetime import UTC, datetime

from google.transit.gtfs_realtime_pb2 import FeedMessage


def traccar_message(fix, **changes):
    time = datetime.fromtimestamp(fix.time, UTC).isoformat(timespec="milliseconds")
    position = {
        "id": 0,
        "attributes": {"motion": True},
        "deviceId": int(fix.vehicle_id),
        "protocol": "osmand",
        "serverTime": "2030-01-01T00:00:00.000+00:00",
        "deviceTime": "2030-01-01T00:00:00.000+00:00",
        "fixTime": time,
        "outdated": False,
        "valid": True,
        "latitude": fix.lat,
        "longitude": fix.lon,
        "altitude": 0.0,
        "speed": 0.0,
        "course": 0.0,
        "accuracy": 0.0,
    }
    device = {"id": int(fix.vehicle_id), "name": "Van", "uniqueId": "356938035643809"}
    return json.dumps({"position": position | changes, "device": device}).encode()


def gtfs_snapshot(fixes):
    feed = FeedMessage(header={"gtfs_realtime_version": "2.0", "timestamp": int(max(fix.time for fix in fixes)) + 5})
    for number, fix in enumerate(fixes):
        position = {"latitude": fix.lat, "longitude": fix.lon, "speed": fix.speed, "bearing": fix.heading}
        report = {"vehicle": {"id": fix.vehicle_id}, "timestamp": int(fix.time), "position": position}
        feed.entity.add(id=f"entity{number}", vehicle=report)
    return feed
