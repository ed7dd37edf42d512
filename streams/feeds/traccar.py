"""What Traccar's Kafka forwarder sends: {"position": {...}, "device": {...}}, keyed by the device's number."""

from dataclasses import replace

from pif_engine.errors import PifError
from pif_engine.fixes import Fix
from pif_engine.fixes.kept_fields import fields_of, with_fields
from streams.feeds.json_messages import parse_json
from streams.feeds.mapped import Mapper, look_up
from streams.feeds.settings import FieldMapping

_PATHS = {
    # The device's number is the same as the message's key, which device.uniqueId is not.
    "vehicle_id": "position.deviceId",
    "time": "position.fixTime",
    "lat": "position.latitude",
    "lon": "position.longitude",
    "speed": "position.speed",
    "heading": "position.course",
    "accuracy": "position.accuracy",
}


class TraccarDecoder:
    def __init__(self, changes: FieldMapping) -> None:
        paths = {**_PATHS, **changes.paths}
        self._mapper = Mapper(replace(changes, paths=paths), usual_speed_unit="knots")

    def __call__(self, message: bytes) -> list[Fix]:
        document = parse_json(message)
        fix = self._mapper.fix(document)
        if look_up(document, "position.valid") is False:
            raise PifError("Traccar marks the position as not valid")
        if fix.heading == 0:  # Traccar writes 0 for a course or a speed that the device did not report.
            fix = with_fields(fix._replace(heading=None, speed=fix.speed or None), fields_of(fix))
        return [fix]
