"""Schema Registry framing of a worker's output."""

from collections.abc import Callable, Mapping

from streams.feeds import FeedSettings, make_framer
from streams.feeds.errors import FeedUnavailable
from streams.kafka.schemas import schema_text
from streams.runtime.job import TryAgainLater


def output_framers(feed: FeedSettings, schema_names: Mapping[str, str]) -> dict[str, Callable[[bytes], bytes]]:
    """Returns a function for each topic that frames its messages. A worker waits for a registry that is down."""
    try:
        return {topic: make_framer(feed, topic, schema_text(name)) for topic, name in schema_names.items()}
    except FeedUnavailable as error:
        raise TryAgainLater(str(error)) from None
