"""How far a partition has got: the last record of every checkpoint."""

from dataclasses import asdict, dataclass, field

import orjson

from pif_engine.errors import PifError

VERSION = 3
OLDEST_WRITTEN_VERSION = 2
"""This version is written during an upgrade, because the last release reads no later one."""
_OFFSET_BITS = 48


@dataclass
class Progress:
    """Every record of `topic` before `next_offset` has had its outputs and its changes stored.

    `era` rises whenever offsets start again. `forwarded` has, for each partition of the stage before, the
    origin of the last message taken from it. `left_at` has the next offset in topics that were read before.

    The rest shows what Kafka has lost since. The table had `key_count` keys, each with a record in the changelog at
    `whole_from` or later. No message read since `era_offset` was later than `newest_timestamp_ms`.

    `changelog_id` is the id of the topic that this was written to, by which a mirror of that topic is known.
    """

    topic: str
    topic_id: str
    next_offset: int
    era: int = 0
    silent_before: dict[str, int] = field(default_factory=dict)
    forwarded: dict[str, list[int]] = field(default_factory=dict)
    left_at: dict[str, int] = field(default_factory=dict)
    key_count: int | None = None
    whole_from: int = 0
    era_offset: int = 0
    newest_timestamp_ms: int = 0
    changelog_id: str = ""
    version: int = VERSION

    def position(self, offset: int) -> int:
        return (self.era << _OFFSET_BITS) + offset

    def start_era(self, topic: str, topic_id: str, offset: int) -> None:
        self.left_at = {
            name: at for name, at in {**self.left_at, self.topic: self.next_offset}.items() if name != topic
        }
        self.topic, self.topic_id, self.next_offset = topic, topic_id, offset
        self.era, self.era_offset, self.newest_timestamp_ms = self.era + 1, offset, 0

    def handed_to(self, earlier: "Progress | None") -> "Progress":
        """Returns this progress as that of a stage which has been put in front of ours, and now reads our topic.

        That stage goes on from our offset, in an era after its own last one, so that its positions never go back.
        """
        era = earlier.era + 1 if earlier else 0
        handed = Progress(self.topic, self.topic_id, self.next_offset, era, era_offset=self.next_offset)
        handed.whole_from, handed.version = earlier.whole_from if earlier else 0, self.version
        return handed

    def has_passed(self, offset: int | None) -> bool:
        return offset is not None and self.era_offset <= offset < self.next_offset

    def to_bytes(self) -> bytes:
        fields = {"version": self.version, **asdict(self)}
        if self.version == 2:
            del fields["changelog_id"]
        return orjson.dumps(fields)

    @classmethod
    def from_bytes(cls, stored: bytes, changelog: str) -> "Progress":
        try:
            fields = orjson.loads(stored)
            if (version := fields["version"]) not in range(1, VERSION + 1):
                raise PifError(f"topic {changelog} holds state of version {version}; this pif reads up to {VERSION}")
            if version == 1:
                fields["era_offset"] = fields["next_offset"]
            return cls(**fields)
        except (ValueError, TypeError, KeyError, AttributeError):
            raise PifError(f"topic {changelog} holds a damaged checkpoint; start again under a new --group") from None


def offset_of(position: int) -> int:
    return position & ((1 << _OFFSET_BITS) - 1)
