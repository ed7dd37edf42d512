"""What a job gives the runtime, and the rules that make its output the same after a crash."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn, Protocol

import numpy as np

from streams.kafka.connection import Connection
from streams.kafka.partitioner import java_hashes
from streams.kafka.records import Records


class Record(NamedTuple):
    """An input message. `position` only grows within a partition, even when the topic is created again."""

    position: int
    offset: int
    timestamp_ms: int
    key: bytes | None
    value: bytes | None


@dataclass(frozen=True)
class InputBatch:
    """A round's messages of one partition. A task reads them as arrays, or iterates to get a `Record` for each."""

    records: Records
    positions: np.ndarray

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, chosen: slice | np.ndarray) -> "InputBatch":
        return InputBatch(self.records[chosen], self.positions[chosen])

    def __iter__(self) -> Iterator[Record]:
        records = self.records
        numbers = (column.tolist() for column in (self.positions, records.rows["offset"], records.rows["timestamp_ms"]))
        return map(Record._make, zip(*numbers, records.part("key"), records.part("value"), strict=True))


class Output(NamedTuple):
    """A message to send. The key picks the partition, as in the Java client.

    A message for a later stage also needs `position`, that of the record it came from: by it, the later stage drops
    what a crash repeated. Such messages from different partitions are merged in order of `time_s`.
    """

    topic: str
    key: bytes
    value: bytes
    position: int = -1
    time_s: float = 0.0


class Sources(NamedTuple):
    """These are the `position` and the `time_s` of many outputs."""

    positions: np.ndarray
    times_s: np.ndarray


class OutputBlock(NamedTuple):
    """Many messages to send to one topic. `key_hashes` has the `java_hash` of each one's key.

    Only messages for a later stage need `sources`.
    """

    topic: str
    records: Records
    key_hashes: np.ndarray
    sources: Sources | None = None

    @classmethod
    def of(cls, topic: str, records: Records, sources: Sources | None = None) -> "OutputBlock":
        return cls(topic, records, java_hashes(records.texts("key")), sources)


Sendable = Output | OutputBlock


class Table(Protocol):
    """One partition's state. Keys must not begin with the byte 0xff.

    `partition_counts` has the count of each stage's source. A later stage keeps its count when the input grows, so that
    none of its keys moves. Values must be readable by the releases that know `state_format`: see `upgrade.py`.
    `memory_share` is this table's share of any memory that the worker sets aside for the stage.
    """

    topic: str
    partition: int
    partition_count: int
    partition_counts: Mapping[str, int]
    state_format: int
    memory_share: float

    @property
    def key_count(self) -> int: ...

    def get(self, key: bytes) -> bytes | None: ...

    def get_many(self, keys: Sequence[bytes]) -> list[bytes | None]:
        """Returns the values of many keys, much faster than a `get` for each would."""

    def put(self, key: bytes, value: bytes | None) -> None:
        """Stores a value, or deletes the key if the value is None."""

    def put_many(self, changes: Mapping[bytes, bytes | None], present_count: int) -> None:
        """Does many a `put`. The table holds `present_count` of these keys already, so it need not look them up."""

    def scan(self) -> Iterator[list[tuple[bytes, bytes]]]:
        """Yields the entries, a page at a time.

        Changes since the last checkpoint may be missing, so `get` before `put`.
        """

    def silent_before(self, silence: str) -> int:
        """Returns a position such that every record before it is older than the stage's silence of that name.

        This is the only clock that a job may read. It is stored before it is shown, so a replay sees the same.
        """


class Task(ABC):
    """A stage's work on one partition, for as long as this worker holds it.

    1. Outputs and changes depend only on the records and the table, and not on how records are batched.
    2. Changed keys are stored in the order in which they were first put. A crash may stop that partway, and then the
       records come again. So keep in each value the position of the last record that changed it, and skip records up
       to there for that key.
    3. Delete a key only in `sweep`, when its position is before `silent_before`. Those records never come again.
    4. Records may arrive before a sweep has ended, so `process` first does to a key what the sweep would.
    """

    @abstractmethod
    def process(self, inputs: InputBatch) -> Sequence[Sendable]: ...

    def sweep(self) -> Iterator[Sequence[Sendable]]:
        """Acts on what has been silent, a little at a time. Called at the start, and when `silent_before` moves."""
        return iter(())

    @property
    def unsaved_count(self) -> int:
        """Returns how many keys have changes that only the task knows of so far."""
        return 0

    def save(self) -> None:  # noqa: B027
        """Puts those changes in the table. It is called before each checkpoint."""


class TryAgainLater(Exception):
    """Something outside is unavailable. The worker stops, and is started again for as long as it takes."""


SMALL_MESSAGE_BYTES = 1024
"""A topic that refuses so little will refuse nearly everything, so it is better to wait than to set messages aside."""


def wait_for_room(output: Output) -> NoReturn:
    raise TryAgainLater(f"Kafka refused a message of {len(output.value):,} bytes; raise the topic's max.message.bytes")


@dataclass(frozen=True)
class Stage:
    """Reads `source`, with a table of its own. `silences_s` are wall-clock times, counted only while caught up.

    `instead_of` gives what to send in place of an output that is too large for its topic, or None to drop it.
    The last stage's serves all stages.
    `former` is the same stage as it ran behind another, whose messages are finished before `source` is read.
    A stage that feeds another reads its partitions in step, so that a backlog keeps its order across them, unless
    `keeps_order` is False. Its rounds are then larger.
    """

    name: str
    source: str
    start_task: Callable[[Table], Task]
    silences_s: Mapping[str, float] = field(default_factory=dict)
    instead_of: Callable[[Output], Output | None] = wait_for_room
    former: "Stage | None" = None
    keeps_order: bool = True


@dataclass(frozen=True)
class Job:
    """A job makes its stages in each worker. `make_stages` must be picklable, because only Linux forks.

    A new group starts at the Kafka timestamp `from_time_ms`. If `end_offsets` has one for each partition of the input,
    the job reads up to those, acts as if every silence had passed, and ends. A round reads up to `round_messages`,
    unless the user sets another number.
    """

    group: str
    connection: Connection
    make_stages: Callable[[], Sequence[Stage]]
    outputs: Sequence[str] = ()
    from_time_ms: int | None = None
    end_offsets: Sequence[int] | None = None
    round_messages: int = 2000


def changelog_topic(group: str, stage_name: str) -> str:
    return f"{group}-{stage_name}-changelog"
