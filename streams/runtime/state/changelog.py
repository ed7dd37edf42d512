"""Brings a partition's local copy up to date from its changelog, and finds out what either has lost."""

import logging
import time

from aiokafka import OffsetAndMetadata

from streams.kafka.records import Records, header_value
from streams.runtime import metrics
from streams.runtime.faust_fixes.local_copy import DiscardedCopy
from streams.runtime.state.progress import Progress
from streams.runtime.state.resume import committed_key_count, is_ours
from streams.runtime.state.store import EXPECTED_OFFSET, PROGRESS_KEY, RESERVED, Store, headers_expecting

BUFFER_KEYS = 32_000
# Kafka forgets deletions after a day by default, so an older copy could bring finished vehicles back.
_COPY_LIFE_S = 12 * 3600
_FIRST_TAIL_RECORDS_PER_KEY, _TAIL_GROWTH = 2, 4
_MOST_VOID_CHECKPOINTS = 10  # A former owner writes one, and stops.

log = logging.getLogger("pif")


class Replay:
    """Give `apply` the records from `start` to the end of `offsets` and call `finish`, until that returns True.

    At most `BUFFER_KEYS` changes wait in memory, where a key's later records replace its earlier ones cheaply.
    With no local copy it reads ever longer tails of the changelog, until one holds as many keys as the checkpoint says.
    `commit` is the group's commit in the stage's source, and `source_id` is the id of that topic.
    """

    def __init__(
        self, store: Store, topic_id: str, offsets: range, commit: OffsetAndMetadata | None, source_id: str
    ) -> None:
        self.store, self.offsets = store, offsets
        self.progress: Progress | None = None
        self.is_mirrored = False
        self._name = f"partition {store.changelog.partition} of {store.changelog.topic}"
        self._voided: set[bytes] = set()
        self._has_discarded = False
        self._checkpoint_end: int | None = None
        store.topic_id, store.next_offset = topic_id, offsets.stop
        self._commit, self._source_id = commit, source_id
        self._is_new_topic = False
        copys_offset = self._copys_offset()
        self._begin(copys_offset)
        if copys_offset is None and (likely_keys := committed_key_count(commit)) is not None:
            self._try_tail(_FIRST_TAIL_RECORDS_PER_KEY * (likely_keys + 1))

    @property
    def needs_rewrite(self) -> bool:
        """Whether the changelog, read by the usual rule, would give less than the local copy now holds."""
        has_expired = self.progress is not None and self.offsets.start > self.progress.whole_from
        return self.is_mirrored or has_expired or (self._is_new_topic and self._uses_copy)

    @property
    def is_from_another_topic(self) -> bool:
        """Whether the checkpoint was first written to another changelog, of which this one is a mirror."""
        written_to = self.progress.changelog_id if self.progress and not self._uses_copy else ""
        return self.is_mirrored or written_to not in ("", self.store.topic_id)

    def extend_to(self, end_offset: int) -> None:
        """Reads on to a later end.

        The marker that ends a former owner's transaction may come after the end was asked for.
        """
        self.offsets = range(self.offsets.start, max(self.offsets.stop, end_offset))
        self.store.next_offset = self.offsets.stop

    def apply(self, records: Records) -> None:
        changes, voided, end = self._changes, self._voided, self.offsets.stop
        offsets = records.rows["offset"].tolist()
        columns = offsets, *map(records.part, ("key", "value", "headers")), headers_expecting(offsets)
        for offset, key, value, headers, usual_headers in zip(*columns, strict=True):
            if key is None or offset >= end:
                continue
            if headers != usual_headers and not self._counts(key, offset, header_value(headers, EXPECTED_OFFSET)):
                voided.add(key)
                continue
            changes[key] = value
            if key == PROGRESS_KEY:
                self._torn, self._void_checkpoints, self._checkpoint_end = 0, 0, offset + 1
            else:
                self._torn += 1
            if voided and not self.is_mirrored:
                voided.discard(key)
        if len(changes) >= BUFFER_KEYS:
            self._write(min(end, offsets[-1] + 1))

    def finish(self) -> bool:
        """Returns False if the changelog must be read again, from the new `start`."""
        self._write(self.offsets.stop)
        try:
            if self._damage:
                raise self._damage
            self._load()
        except DiscardedCopy:
            if self._has_discarded:
                raise
            self._has_discarded = True
            self._begin(None)
            return False
        if self._is_tail:
            is_whole = self.progress and self.progress.key_count == self.store.key_count
            if self._torn or self._voided or not is_whole:
                length = self.offsets.stop - self.start
                self._begin(None)
                self._try_tail(_TAIL_GROWTH * length)
                return False
            self.store.write_copy({}, self.offsets.stop)
        if not self.is_mirrored and self._looks_mirrored():
            log.warning(
                "%s was copied from another topic, so its records are taken in order and written again", self._name
            )
            metrics.REPAIRS.labels("copied_changelog").inc()
            self.is_mirrored = True
            self._begin(None)
            return False
        # Keys whose newest record is void are written again, before compaction can drop their good record.
        keys = sorted(self._voided - {PROGRESS_KEY})
        repairs = zip(keys, self.store.copy.get(keys), strict=True)
        self.store.unsaved = {key: value for key, value in repairs if value is None or not self.needs_rewrite}
        return True

    def report_loss(self) -> None:
        """Reports any state that was lost.

        Even if the changelog is gone, the group's commit tells that it has run, and how many keys it had.
        """
        has_run = is_ours(self._commit)
        expected = self.progress.key_count if self.progress else committed_key_count(self._commit)
        lost = (expected or 0) - self.store.key_count - self._torn * bool(self.progress)
        remedy = "it was deleted, has expired or was refused a state; keep its cleanup.policy compact"
        if lost > 0:
            log.error(
                "%s has lost the state of %d vehicles or other keys, which start afresh: %s", self._name, lost, remedy
            )
            metrics.LOST_STATES.inc(lost)
        elif expected is None and not self._uses_copy and (self.offsets.start or (has_run and not self.progress)):
            log.error("%s has lost records, and with them an unknown number of states: %s", self._name, remedy)
        elif self.needs_rewrite and not self.is_mirrored and self.store.key_count:
            what = (
                f"{self._name} was created again" if self._is_new_topic else f"Kafka deleted the start of {self._name}"
            )
            log.warning("%s, so its %d states are written again", what, self.store.key_count)
            metrics.REPAIRS.labels("deleted_changelog" if self._is_new_topic else "expired_changelog").inc()

    def _copys_offset(self) -> int | None:
        """Returns the offset at which the local copy ends, if the copy can be trusted."""
        mark = self.store.read_mark()
        if not (mark and mark.topic_id):
            return None
        if mark.topic_id != self.store.topic_id:
            self._is_new_topic = True
            return self.offsets.stop if self._is_copy_as_committed() else None
        is_fresh = mark.next_offset in self.offsets and time.time() - mark.written_at < _COPY_LIFE_S
        return mark.next_offset if is_fresh or mark.next_offset == self.offsets.stop else None

    def _is_copy_as_committed(self) -> bool:
        """Whether the group's commit shows that no other worker has gone on since the local copy was written."""
        try:
            (stored,) = self.store.copy.get([PROGRESS_KEY])
        except DiscardedCopy:
            return False
        if not (stored and self._commit and is_ours(self._commit)):
            return False
        own = Progress.from_bytes(stored, self.store.changelog.topic)
        is_level = (own.next_offset, own.key_count) == (self._commit.offset, committed_key_count(self._commit))
        return own.topic_id == self._source_id and (is_level or own.next_offset > self._commit.offset)

    def _begin(self, copys_offset: int | None) -> None:
        self._uses_copy = copys_offset is not None
        self.start = self.offsets.start if copys_offset is None else copys_offset
        self._is_tail = False
        self._changes: dict[bytes, bytes | None] = {}
        self._damage: DiscardedCopy | None = None
        self._torn = self._void_checkpoints = 0
        self._last_moved_offset = -1
        self._checkpoint_end = None
        if not self._uses_copy:
            self.store.copy.clear()

    def _try_tail(self, length: int) -> None:
        if 2 * length < len(self.offsets):
            self.start, self._is_tail = self.offsets.stop - length, True

    def _counts(self, key: bytes, offset: int, expected: bytes | None) -> bool:
        """Whether a record counts, although it is not plainly at the offset that it names."""
        if self.is_mirrored or expected in (None, b"%d" % offset):
            return True
        self._void_checkpoints += key == PROGRESS_KEY
        # A former owner's record can land only later than it expected.
        is_early = expected is not None and expected.isdigit() and len(expected) < 20 and int(expected) > offset
        if is_early or self._void_checkpoints > _MOST_VOID_CHECKPOINTS:
            self._last_moved_offset = offset
        return False

    def _looks_mirrored(self) -> bool:
        if self.progress is None:
            return PROGRESS_KEY in self._voided or self._last_moved_offset >= 0
        return self._last_moved_offset >= self.progress.whole_from

    def _write(self, next_offset: int) -> None:
        # The next restore must meet again any void record, and any that follow the last checkpoint.
        is_settled = not (self._voided or self.is_mirrored or self._is_tail)
        settled_offset = self._checkpoint_end if self._torn else next_offset
        try:
            if not self._damage and (self._changes or not self._uses_copy):
                self.store.write_copy(self._changes, settled_offset if is_settled else None)
        except DiscardedCopy as error:
            self._damage = error
        self._changes.clear()

    def _load(self) -> None:
        store = self.store
        store.key_count = store.copy.count(RESERVED)
        (stored,) = store.copy.get([PROGRESS_KEY])
        self.progress = progress = Progress.from_bytes(stored, store.changelog.topic) if stored else None
        if progress and self.is_mirrored:
            progress.whole_from = 0
        # Records after the last checkpoint may each have added or removed a key.
        is_miscounted = (
            progress and progress.key_count is not None and abs(progress.key_count - store.key_count) > self._torn
        )
        if is_miscounted and self._uses_copy and not self.needs_rewrite:
            raise store.copy.discard("it holds another number of keys than its checkpoint says")
