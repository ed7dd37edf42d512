"""Messages on the input topic, as fixes. A feed's libraries are imported only when it is chosen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from pif_engine.errors import PifError, extra_needed
from streams.feeds.settings import FeedSettings, RegistrySettings

if TYPE_CHECKING:
    from pif_engine.fixes import Fix
    from streams.feeds.speed_watch import SpeedWatch
    from streams.feeds.subjects import Subject

__all__ = ["FeedSettings", "make_decoder", "make_framer", "subject_of"]


def make_decoder(settings: FeedSettings) -> "SpeedWatch":
    """Returns a function from a message to its fixes, which raises PifError or one of `streams.feeds.errors`."""
    from streams.feeds.speed_watch import SpeedWatch

    return SpeedWatch(_decoder(settings))


def _decoder(settings: FeedSettings) -> Callable[[bytes], "list[Fix]"]:
    from pif_engine.fixes.units import MPS_PER_SPEED_UNIT
    from streams.feeds.json_messages import one_vehicles_fixes, parse_json
    from streams.feeds.mapped import Mapper
    from streams.feeds.traccar import TraccarDecoder

    if settings.feed == "traccar":
        return TraccarDecoder(settings.mapping)
    if settings.feed == "gtfs-rt":
        with _extra("gtfs"):
            from streams.feeds.gtfs_realtime import decode_gtfs_realtime
        mps_per_unit = MPS_PER_SPEED_UNIT[settings.mapping.speed_unit or "m/s"]
        return partial(decode_gtfs_realtime, mps_per_speed_unit=mps_per_unit, kept=settings.mapping.kept)
    if settings.feed == "registry" and settings.registry:
        with _extra("registry"):
            from streams.feeds.registry import RegistryDecoder
        return RegistryDecoder(settings.registry, settings.mapping)
    mapper = Mapper(settings.mapping)
    if settings.is_own_json:
        return lambda message: one_vehicles_fixes(parse_json(message), mapper.own_or_other_fix)
    return lambda message: mapper.fixes(parse_json(message))


def make_framer(settings: FeedSettings, topic: str, schema: str) -> Callable[[bytes], bytes]:
    """Returns a function that frames JSON for `topic`. With framing on, this registers the topic's JSON Schema."""
    if not (settings.frame_output and settings.registry):
        return bytes
    return subject_of(settings.registry, topic, schema).register().__add__


def subject_of(registry: RegistrySettings, topic: str, schema: str) -> "Subject":
    with _extra("registry"):
        from streams.feeds.subjects import Subject
    return Subject(registry, topic, schema)


@contextmanager
def _extra(name: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise PifError(f"{error}: for this feed, {extra_needed(name)}") from None
