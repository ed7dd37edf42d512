"""A partition's fetched records, and what the fetches show: lag, open transactions and messages that are gone."""

import logging
import time
from collections import deque

from aiokafka import TopicPartition

from streams.kafka.batches import Unpacked
from streams.kafka.records import NO_RECORDS
from streams.runtime import metrics
from streams.runtime.faust_fixes.reader import Fetched
from streams.runtime.job import TryAgainLater
from streams.runtime.logs import warn_now_and_then
from streams.runtime.state.resume import note_lost

_FRESH_ANSWER_S = 2.0
_LONG_HOLD_S = 5.0
_MOST_HOLDS = 10_000

log = logging.getLogger("pif")


class Inflow:
    """A partition's inflow.

    `next_offset` follows the last record that was fetched, and `end_offset` the last that the partition holds.
    Nothing is taken in from `stop_offset` on, if that is set.
    """

    def __init__(self, place: TopicPartition, next_offset: int) -> None:
        self.waiting = NO_RECORDS
        self.next_offset, self.end_offset, self.newest_timestamp_ms = next_offset, 0, 0
        self.stop_offset: int | None = None
        self._place, self._name = place, f"partition {place.partition} of {place.topic}"
        self._stable_offset: int | None = None
        self._answered_at = 0.0
        self._asking_since: float | None = None
        self._holds: deque[tuple[float, int]] = deque()

    @property
    def has_stopped(self) -> bool:
        return self.stop_offset is not None and self.next_offset >= self.stop_offset

    @property
    def wants_more(self) -> bool:
        return not (self.waiting or self.has_stopped)

    @property
    def has_fetched_all(self) -> bool:
        """Whether all that can be read now has been fetched."""
        return self.has_stopped or (self._stable_offset is not None and self.next_offset >= self._stable_offset)

    @property
    def has_fresh_answer(self) -> bool:
        return time.time() - self._answered_at < _FRESH_ANSWER_S

    @property
    def is_caught_up(self) -> bool:
        """Whether nothing is waiting.

        A broker that has stopped answering may hold more, so only a recent answer counts.
        """
        return not self.waiting and self.has_fetched_all and (self.has_fresh_answer or self.has_stopped)

    @property
    def unanswered_s(self) -> float:
        """Returns for how long the worker has wanted more and had no answer."""
        if self._asking_since is None or self.has_stopped:
            return 0.0
        return time.time() - max(self._asking_since, self._answered_at)

    @property
    def held_s(self) -> float:
        """Returns the age of the oldest message that an open transaction keeps from being read."""
        return time.monotonic() - self._holds[0][0] if self._holds else 0.0

    def follows_a_gap(self, fetched: Fetched) -> bool:
        """Whether this is the first answer for a while. The partition may have another leader, with another log."""
        answered_at = (fetched.answered_at_ms or 0) / 1000
        return self.unanswered_s > _FRESH_ANSWER_S and answered_at > self._answered_at

    def accept(self, fetched: Fetched) -> None:
        content = fetched.content
        start_offset = content.start_offset if content else fetched.next_offset
        # The consumer goes to the partition's first offset when its own is out of range.
        if start_offset is not None and start_offset < self.next_offset:
            raise TryAgainLater(f"{self._name} has lost records or was created again")
        if start_offset is not None and start_offset > self.next_offset:
            note_lost(start_offset - self.next_offset, self._place)
            self.next_offset = start_offset
        if content:
            self._take_in(content)
        self._stable_offset, self.end_offset = fetched.stable_offset, fetched.end_offset or 0
        self._answered_at = (fetched.answered_at_ms or 0) / 1000
        self._asking_since = None if self.waiting else self._asking_since or time.time()
        self._note_holds()

    def _take_in(self, content: Unpacked) -> None:
        records, self.next_offset, newest_ms = content.records, content.next_offset, content.newest_timestamp_ms
        if self.stop_offset is not None and self.next_offset > self.stop_offset:
            records, self.next_offset = records[records.rows["offset"] < self.stop_offset], self.stop_offset
            newest_ms = int(records.rows["timestamp_ms"].max(initial=0))
        assert not self.waiting, "more is fetched only when nothing is waiting"
        self.waiting = records
        self.newest_timestamp_ms = max(self.newest_timestamp_ms, newest_ms)
        for offsets in content.corrupt:
            metrics.LOST_MESSAGES.labels("corrupt").inc(len(offsets))
            log.error(
                "skipped %d messages of %s from offset %d: their batch is corrupt",
                len(offsets),
                self._name,
                offsets.start,
            )
        if content.compacted:
            metrics.LOST_MESSAGES.labels("compacted").inc(content.compacted)
            warn_now_and_then(
                f"compacted {self._name}",
                f"compaction removed up to {content.compacted} messages of {self._name} before they were read, "
                f"below offset {content.next_offset}: set the topic's cleanup.policy to delete",
            )

    def _note_holds(self) -> None:
        holds, readable = self._holds, max(self._stable_offset or 0, self.next_offset)
        while holds and holds[0][1] <= self.next_offset:
            holds.popleft()
        if self.end_offset > max(readable, holds[-1][1] if holds else 0) and len(holds) < _MOST_HOLDS:
            holds.append((time.monotonic(), self.end_offset))
        if self.held_s > _LONG_HOLD_S and self.has_fetched_all:
            warn_now_and_then(
                f"held {self._name}",
                f"a producer's open transaction at offset {self._stable_offset} of {self._name} has held back "
                f"{self.end_offset - readable} messages for up to {self.held_s:.0f} s",
            )
