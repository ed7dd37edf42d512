"""How far a partition has got: the last record of every checkpoint."""

from dataclasses import asdict, dataclass, field

import orjson

from pif_engine.errors import PifError

VERSION = 1
_OFFSET_BITS = 48


@dataclass
class Progress:
    """Every record of `topic` before `next_offset` has had its outputs and its changes stored.

    `era` rises whenever offsets start again. `forwarded` has, for each partition of the stage before, the
    origin of the last message taken from it.
    """

    topic: str
    topic_id: str
    next_offset: int
    era: int = 0
    silent_before: dict[str, int] = field(default_factory=dict)
    forwarded: dict[str, list[int]] = field(default_factory=dict)

    def position(self, offset: int) -> int:
        return (self.era << _OFFSET_BITS) + offset

    def start_era(self, topic: str, topic_id: str, offset: int) -> None:
        self.topic, self.topic_id, self.next_offset = topic, topic_id, offset
        self.era += 1

    def to_bytes(self) -> bytes:
        return orjson.dumps({"version": VERSION, **asdict(self)})

    @classmethod
    def from_bytes(cls, stored: bytes, changelog: str) -> "Progress":
        try:
            fields = orjson.loads(stored)
            if (version := fields.pop("version")) != VERSION:
                raise PifError(f"topic {changelog} holds state of version {version}; this pif reads version {VERSION}")
            return cls(**fields)
        except (ValueError, TypeError, KeyError, AttributeError):
            raise PifError(f"topic {changelog} holds a damaged checkpoint; start again under a new --group") from None


def offset_of(position: int) -> int:
    return position & ((1 << _OFFSET_BITS) - 1)
