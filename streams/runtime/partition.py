"""One input partition while this worker holds it: its waiting records, its task, its clocks and its checkpoints."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from aiokafka import OffsetAndMetadata, TopicPartition

from streams.kafka.records import NO_RECORDS
from streams.runtime.faust_fixes.writer import Writer
from streams.runtime.inflow import Inflow
from streams.runtime.job import InputBatch, Sendable, Stage
from streams.runtime.origins import without_repeats
from streams.runtime.silence import SilenceClock
from streams.runtime.state.progress import Progress
from streams.runtime.state.resume import our_commit
from streams.runtime.state.store import PROGRESS_KEY, Store

_CHECKPOINT_KEYS = 2000
_LEASE_S = 3.0


class Partition:
    """A partition is also the `Table` that its task sees.

    `is_internal` says that its topic is written by an earlier stage.
    """

    def __init__(
        self,
        stage: Stage,
        store: Store,
        progress: Progress,
        partition_counts: Mapping[str, int],
        is_internal: bool,
        needs_rewrite: bool,
        memory_share: float,
    ) -> None:
        self.stage, self.store, self.progress = stage, store, progress
        self.is_internal, self.needs_rewrite = is_internal, needs_rewrite
        self.memory_share = memory_share
        self.topic, self.partition = stage.source, store.changelog.partition
        self.partition_counts, self.state_format = partition_counts, progress.version
        # A stage's former source is not among the counts, and its keys are not checked.
        self.partition_count = partition_counts.get(self.topic, self.partition + 1)
        self.source = TopicPartition(self.topic, self.partition)
        self.inflow = Inflow(self.source, progress.next_offset)
        self.committed: OffsetAndMetadata | None = None
        self.get_many, self.scan = store.get_many, store.scan
        self.put, self.put_many = store.put, store.put_many
        self._saved_offset, self._saved_at = progress.next_offset, 0.0
        self._has_unsaved_outputs = False
        self._clocks = {name: SilenceClock(seconds) for name, seconds in stage.silences_s.items()}
        self._task = stage.start_task(self)
        self._sweep: Iterator[Sequence[Sendable]] | None = self._task.sweep()
        self._sweep_again = False

    @property
    def key_count(self) -> int:
        return self.store.key_count

    def get(self, key: bytes) -> bytes | None:
        return self.get_many([key])[0]

    def silent_before(self, silence: str) -> int:
        return self.progress.silent_before.get(silence, 0)

    @property
    def is_sweeping(self) -> bool:
        return self._sweep is not None

    @property
    def is_finished(self) -> bool:
        """Whether all up to the job's end has been done and stored, with what the silences after it call for."""
        if not self._is_at_end or self.is_sweeping or self.has_unsaved_work:
            return False
        return all(self.silent_before(name) >= self._next_position for name in self._clocks)

    @property
    def _is_at_end(self) -> bool:
        return self.inflow.has_stopped and not self.inflow.waiting

    @property
    def _next_position(self) -> int:
        return self.progress.position(self.progress.next_offset)

    @property
    def lag(self) -> int:
        return max(0, self.inflow.end_offset - self.progress.next_offset)

    @property
    def needs_claim(self) -> bool:
        """Whether another worker could have taken over since the last write showed that none had."""
        return bool(self.inflow.waiting or self._sweep) and time.monotonic() - self._saved_at > _LEASE_S

    @property
    def has_unsaved_work(self) -> bool:
        return self._unsaved_count > 0 or self._saved_offset != self.progress.next_offset or self._has_unsaved_outputs

    @property
    def _unsaved_count(self) -> int:
        return len(self.store.unsaved) + self._task.unsaved_count

    @property
    def commit(self) -> OffsetAndMetadata:
        """Returns the offset and metadata that the group should hold after a checkpoint."""
        return our_commit(self.progress.next_offset, self.store.key_count)

    def needs_checkpoint(self, interval_s: float) -> bool:
        is_due = time.monotonic() - self._saved_at >= interval_s or self._unsaved_count >= _CHECKPOINT_KEYS
        # A later stage learns from the group's offsets that this one has ended, so a failed commit is tried again.
        return is_due and (self.has_unsaved_work or (self._is_at_end and self.commit != self.committed))

    def known_until_ms(self, most_records: int) -> float:
        """Returns the timestamp up to which a `take` of so many records would leave nothing here unread."""
        inflow = self.inflow
        if len(inflow.waiting) <= most_records and inflow.has_fetched_all:
            return math.inf
        if not inflow.waiting:
            # Wait for a backlog that is known, but not for a broker that is silent.
            return -math.inf if self.lag and inflow.has_fresh_answer else math.inf
        return int(inflow.waiting.rows["timestamp_ms"][:most_records].max())

    def take(self, most_records: int, most_bytes: int, until_ms: float) -> InputBatch:
        """Returns the next waiting records, without those that an earlier stage has sent twice."""
        inflow, progress, taken = self.inflow, self.progress, NO_RECORDS
        if inflow.waiting:
            count = _count_within(inflow.waiting.rows[:most_records], most_bytes, until_ms)
            taken, left = inflow.waiting[:count], inflow.waiting[count:]
            inflow.waiting = left or NO_RECORDS  # An empty rest would keep the fetch's bytes in memory.
        if self.is_internal and taken:
            taken = without_repeats(taken, progress.forwarded)
        progress.next_offset = int(inflow.waiting.rows["offset"][0]) if inflow.waiting else inflow.next_offset
        progress.newest_timestamp_ms = max(progress.newest_timestamp_ms, inflow.newest_timestamp_ms)
        return InputBatch(taken, progress.position(0) + taken.rows["offset"])

    def work(self, inputs: InputBatch) -> Sequence[Sendable]:
        """Processes the inputs, and takes one more step of any sweep."""
        outputs = self._task.process(inputs) if inputs else []
        if self._sweep is not None:
            if (swept := next(self._sweep, None)) is not None:
                outputs = [*outputs, *swept]
            else:
                self._sweep = self._task.sweep() if self._sweep_again else None
                self._sweep_again = False
        self._has_unsaved_outputs |= bool(outputs)
        return outputs

    def advance_clocks(self, is_caught_up: bool, held_s: float) -> bool:
        """Advances the silence clocks, and returns whether one moved.

        The partition must then be saved before any more work is done.
        """
        moved = False
        for name, clock in self._clocks.items():
            if self._is_at_end:
                reached = self._next_position
            elif is_caught_up:
                reached = clock.advance(time.monotonic(), self._next_position, held_s)
            else:
                clock.fall_behind()
                continue
            if reached > self.silent_before(name):
                self.progress.silent_before[name] = reached
                moved = True
        if moved and self._sweep is None:
            self._sweep = self._task.sweep()
        elif moved:
            self._sweep_again = True
        return moved

    async def log_changes(self, writer: Writer) -> None:
        """Writes the unsaved changes and then the progress to the changelog."""
        self._task.save()
        self._saved_at, self.progress.key_count = time.monotonic(), self.store.key_count
        self.store.unsaved[PROGRESS_KEY] = self.progress.to_bytes()
        await self.store.log(writer, self.store.unsaved)

    def keep_changes(self) -> None:
        """Writes the changes to the local copy, once the changelog holds them for good."""
        self.store.keep_unsaved()
        self._saved_offset, self._has_unsaved_outputs = self.progress.next_offset, False


def _count_within(rows: np.ndarray, most_bytes: int, until_ms: float) -> int:
    """Returns how many of the first records start within `most_bytes` of values, and are no later than `until_ms`."""
    sizes = np.maximum(rows["value_size"], 0)
    is_beyond = (np.cumsum(sizes) - sizes >= most_bytes) | (rows["timestamp_ms"] > until_ms)
    return int(is_beyond.argmax()) if is_beyond.any() else len(rows)
