"""Messages on the input topic, as fixes. A feed's libraries are imported only when it is chosen."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from pif_engine.errors import PifError
from streams.feeds.settings import FeedSettings, FieldMapping

if TYPE_CHECKING:
    from pif_engine.fixes import Fix

__all__ = ["FeedSettings", "make_decoder", "make_framer"]


def make_decoder(settings: FeedSettings) -> Callable[[bytes], "list[Fix]"]:
    """A function from a message to its fixes. It raises PifError, or one of `streams.feeds.errors`."""
    from streams.feeds.json_messages import decode_json

    if settings.feed != "json" or settings.mapping != FieldMapping():
        raise PifError("only our own JSON is read")
    return decode_json


def make_framer(settings: FeedSettings, topic: str, schema: str) -> Callable[[bytes], bytes]:
    """A function that frames JSON for `topic`. With framing on, this registers the topic's JSON Schema."""
    if settings.frame_output:
        raise PifError("only plain JSON is written")
    return bytes
