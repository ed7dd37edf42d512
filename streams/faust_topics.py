"""pif's outputs as typed topics for a Faust app of your own. docs/faust.md has an example.

A record keeps fields that it does not know as plain attributes, so a newer pif can add some.
"""

from collections.abc import AsyncIterator
from typing import Any

import faust
import orjson
from faust.serializers import codecs
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, Message

from streams.feeds.framing import unframed
from streams.kafka.topics import CORRIDORS_TOPIC, ONLINE_TOPIC, SMOOTHED_TOPIC, TRAVEL_TIMES_TOPIC

__all__ = [
    "CorridorTime",
    "DrivenLink",
    "LatLon",
    "OtherPath",
    "OtherPosition",
    "Position",
    "Step",
    "TravelTime",
    "corridors_topic",
    "online_topic",
    "read_committed",
    "smoothed_topic",
    "travel_times_topic",
]


class _Json(codecs.Codec):
    """This codec reads JSON, with or without the framing of `--registry-output`."""

    def _loads(self, s: bytes) -> Any:
        return orjson.loads(unframed(s))

    def _dumps(self, s: Any) -> bytes:
        return orjson.dumps(s, default=lambda record: record.to_representation())


_CODEC = "pif_json"
codecs.register(_CODEC, _Json())


class _Message(faust.Record, abstract=True, serializer=_CODEC, include_metadata=False):
    """docs/messages.md and docs/travel-times.md explain the fields."""


class LatLon(_Message):
    lat: float
    lon: float


class OtherPosition(_Message):
    link: str
    offset: float
    lat: float
    lon: float
    probability: float


class Position(_Message):
    """A message of `pif.online`."""

    id: str
    vehicle_id: str
    time: float
    status: str
    fix: LatLon
    probability: float
    alternatives: list[OtherPosition]
    link: str | None = None
    offset: float | None = None
    lat: float | None = None
    lon: float | None = None
    fields: dict[str, str] | None = None


class DrivenLink(_Message):
    id: str
    length: float
    start_offset: float
    end_offset: float
    enter_time: float
    exit_time: float
    way: int | None = None
    from_node: int | None = None
    to_node: int | None = None
    broken_rule: str | None = None


class OtherPath(_Message):
    probability: float
    links: list[str]
    start_offset: float
    end_offset: float


class Step(_Message):
    """A message of `pif.smoothed`. If its `type` is "end", it has a `reason` and no links."""

    id: str
    type: str
    vehicle_id: str
    trajectory_id: str
    start_time: float
    end_time: float
    probability: float
    links: list[DrivenLink]
    alternatives: list[OtherPath]
    end_link_probability: float | None = None
    reason: str | None = None
    fixes_left_out: int | None = None
    late: bool | None = None
    fields: dict[str, str] | None = None


class TravelTime(_Message):
    """A message of `pif.travel-times`."""

    id: str
    link: str
    length: float
    window_start: int
    window_end: int
    travel_time: float
    speed: float
    spread: float
    vehicles: int
    traversals: int
    weight: float
    way: int | None = None
    from_node: int | None = None
    to_node: int | None = None
    usual_time: float | None = None
    free_flow_ratio: float | None = None
    low: float | None = None
    high: float | None = None
    live_share: float | None = None
    openlr: str | None = None


class CorridorTime(_Message):
    """A message of `pif.corridors`."""

    id: str
    corridor: str
    length: float
    window_start: int
    window_end: int
    travel_time: float
    speed: float
    free_flow_ratio: float
    coverage: float
    vehicles: int
    traversals: int
    usual_time: float | None = None
    low: float | None = None
    high: float | None = None
    live_share: float | None = None


def online_topic(app: faust.App, name: str = ONLINE_TOPIC) -> faust.TopicT:
    """Returns the topic of `Position` records, keyed by vehicle id."""
    return _topic(app, name, Position)


def smoothed_topic(app: faust.App, name: str = SMOOTHED_TOPIC) -> faust.TopicT:
    """Returns the topic of `Step` records, keyed by vehicle id."""
    return _topic(app, name, Step)


def travel_times_topic(app: faust.App, name: str = TRAVEL_TIMES_TOPIC) -> faust.TopicT:
    """Returns the topic of `TravelTime` records, keyed by link id."""
    return _topic(app, name, TravelTime)


def corridors_topic(app: faust.App, name: str = CORRIDORS_TOPIC) -> faust.TopicT:
    """Returns the topic of `CorridorTime` records, keyed by the corridor's name."""
    return _topic(app, name, CorridorTime)


def read_committed(app: faust.App) -> None:
    """Makes the app skip aborted messages and commit past transactions, as `--exactly-once` needs.

    Call it before the app starts.
    """
    transport: Any = app.transport
    transport.Consumer = _Consumer


def _topic(app: faust.App, name: str, record: type[_Message]) -> faust.TopicT:
    return app.topic(name, key_type=str, key_serializer="raw", value_type=record, value_serializer=_CODEC)


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> Any:
        consumer = super()._create_worker_consumer(transport)
        consumer._isolation_level = "read_committed"
        return consumer


class _Consumer(driver.Consumer):
    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:
        """Notes a gap that follows offset 0, which Faust overlooks and then never commits past."""
        async for place, message in super().getmany(timeout):
            if self._read_offset[place] == 0 and self.app.topics.acks_enabled_for(place.topic):
                await self._add_gap(place, 1, message.offset)
            yield place, message

    async def _add_gap(self, tp: TP, offset_from: int, offset_to: int) -> None:
        """Notes the offsets that hold no message, such as a transaction's marker.

        Faust also counts the message at `offset_to` as part of the gap.
        That offset is then acknowledged twice, and each commit stops there.
        """
        await super()._add_gap(tp, offset_from, offset_to - 1)
