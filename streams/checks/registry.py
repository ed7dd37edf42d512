"""What is wrong with the Schema Registry for a service."""

from collections.abc import Iterator, Mapping

from streams.checks.needs import Problem
from streams.feeds import FeedSettings, make_decoder, subject_of
from streams.feeds.errors import FeedUnavailable
from streams.kafka.schemas import schema_text

_UNAVAILABLE_REMEDY = "check --registry-url and the login, and that the registry is up"
_INCOMPATIBLE_REMEDY = "use another topic, or set the subject's compatibility to NONE for one start"


def registry_problems(feed: FeedSettings, schema_names: Mapping[str, str]) -> Iterator[Problem]:
    """`schema_names` has the name of each output topic's schema. Nothing is registered."""
    if not feed.registry:
        return
    try:
        if feed.feed == "registry":
            make_decoder(feed)  # It says which extra to install, if that is missing.
            from streams.feeds.registry import RegistryClient

            RegistryClient(feed.registry).check_reachable()
        for topic, name in schema_names.items() if feed.frame_output else ():
            subject = subject_of(feed.registry, topic, schema_text(name))
            if not subject.is_compatible():
                yield Problem(True, f"the registry would refuse our schema for {subject.name}", _INCOMPATIBLE_REMEDY)
    except FeedUnavailable as error:
        yield Problem(True, str(error), _UNAVAILABLE_REMEDY)
