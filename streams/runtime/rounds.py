"""The commit order: see `Rounds.run`."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Sequence

import numpy as np
from aiokafka.errors import CommitFailedError, IllegalStateError

from streams.runtime import metrics
from streams.runtime.faust_fixes.reader import Reader
from streams.runtime.faust_fixes.writer import Writer
from streams.runtime.health import Pulse
from streams.runtime.job import InputBatch, Stage
from streams.runtime.partition import Partition
from streams.runtime.sending import Sender

_LEAST_ROUND_BYTES, _BYTES_PER_RECORD = 1 << 20, 512
_CHECKPOINT_S = 1.0
_LIVE_TRANSACTION_S = 0.1  # Consumers see nothing of a transaction before its end.
_COMMIT_WAIT_S = 5.0
_LAG_REPORT_S = 0.5


def round_bytes(round_records: int) -> int:
    """Returns the most bytes of values that a round reads, which bounds its memory when messages are large."""
    return max(_LEAST_ROUND_BYTES, _BYTES_PER_RECORD * round_records)


class Rounds:
    """Works on restored partitions. `member` is the reader that belongs to the group."""

    def __init__(
        self,
        partitions: list[Partition],
        stages: Sequence[Stage],
        group: str,
        member: Reader,
        writer: Writer,
        pulse: Pulse,
        round_records: int,
    ) -> None:
        self.partitions = partitions
        self.has_advanced = False
        self._group, self._member, self._writer, self._pulse = group, member, writer, pulse
        self._sender = Sender(writer, {stage.source for stage in stages[1:]}, stages[-1].instead_of)
        self._stages, self._round_records = stages, round_records
        self._feeding = [each for each in partitions if each.stage.name != stages[-1].name]
        self._turns = deque(each for each in partitions if each not in self._feeding)
        self._lag_reported_at = 0.0

    async def claim(self) -> None:
        """Claims the partitions, so that whatever their last owner writes from here on is void."""
        for each in self.partitions:
            metrics.STATE_FORMAT.labels(each.topic, each.partition).set(each.state_format)
            if each.needs_rewrite:
                await self._rewrite(each)
        # An earlier stage goes first, because it may have taken its position from a later one's.
        for stage in self._stages:
            await self._checkpoint([each for each in self.partitions if each.stage.name == stage.name], alone=True)

    async def run(self) -> bool:
        """Makes one pass over the fetched records. Returns whether there is more to do without another fetch."""
        partitions = self.partitions
        # 1. After a pause, make sure that the partitions are still ours. A transaction does so as it ends.
        if not self._writer.is_transactional:
            await self._checkpoint([each for each in partitions if each.needs_claim])
        # 2. Process. State changes only in memory.
        batches = self._take()
        outputs = {each: each.work(inputs) for each, inputs in batches.items()}
        # 3. Send the outputs, and wait until every one is acknowledged.
        self._pulse.wait_for("Kafka to acknowledge the outputs")
        await self._sender.send(outputs)
        self._measure(batches)
        # Steps 4 to 6 run about once a second, and before anything is done about a silence.
        is_live = all(each.inflow.is_caught_up for each in partitions)
        interval_s = _LIVE_TRANSACTION_S if is_live and self._writer.is_transactional else _CHECKPOINT_S
        silenced = self._advance_clocks()
        due = [each for each in partitions if each in silenced or each.needs_checkpoint(interval_s)]
        await self._checkpoint(due)
        self.has_advanced |= bool(due) or (is_live and not any(each.has_unsaved_work for each in partitions))
        self._pulse.beat()
        can_go_on = (each.inflow.waiting and (batches[each] or each in self._turns) for each in partitions)
        return any(can_go_on) or any(each.is_sweeping for each in partitions)

    async def save(self) -> None:
        await self._checkpoint([each for each in self.partitions if each.has_unsaved_work])

    async def _checkpoint(self, partitions: list[Partition], alone: bool = False) -> None:
        if not partitions:
            return
        # The transaction holds the outputs of all partitions, so all of them must be saved with it.
        if self._writer.is_transactional and not alone:
            partitions = [each for each in self.partitions if each in partitions or each.has_unsaved_work]
        # 4. Write the changes and then the progress to the changelog, and wait until they are acknowledged.
        self._pulse.wait_for("Kafka to acknowledge a checkpoint")
        await asyncio.gather(*(each.log_changes(self._writer) for each in partitions))
        moved = [each for each in partitions if each.commit != each.committed]
        offsets = {each.source: each.commit for each in moved}
        if self._writer.is_transactional:
            await self._writer.commit(self._group, offsets)
        # 5. Write them to RocksDB.
        for each in partitions:
            each.keep_changes()
        # 6. Commit the offsets. They are for lag monitors: a restart goes on from the changelog's progress.
        if offsets and not self._writer.is_transactional:
            try:
                await asyncio.wait_for(self._member.commit(offsets), _COMMIT_WAIT_S)
            except (CommitFailedError, IllegalStateError, TimeoutError):
                return  # The next checkpoint or the next owner commits them.
        for each in moved:
            each.committed = offsets[each.source]

    async def _rewrite(self, partition: Partition) -> None:
        """Puts every state in the changelog again. Only the checkpoint that follows says that they are all there."""
        store = partition.store
        partition.progress.whole_from = store.next_offset
        for page in store.scan():
            await store.log(self._writer, dict(page))
            if self._writer.is_transactional:
                await self._writer.commit(self._group, {})
            self._pulse.beat()

    def _advance_clocks(self) -> set[Partition]:
        """Advances the partitions' silence clocks. A later stage is not caught up while the one before it is behind."""
        is_fed = all(each.inflow.is_caught_up for each in self._feeding)
        fed_held_s = max((each.inflow.held_s for each in self._feeding), default=0.0)
        return {
            each
            for each in self.partitions
            if each.advance_clocks(
                each.inflow.is_caught_up and (is_fed or not each.is_internal),
                each.inflow.held_s + fed_held_s * each.is_internal,
            )
        }

    def _take(self) -> dict[Partition, InputBatch]:
        busy = max(1, sum(bool(each.inflow.waiting) for each in self.partitions))
        share, share_bytes = math.ceil(self._round_records / busy), round_bytes(self._round_records) // busy + 1
        in_step = (each for each in self._feeding if each.stage.keeps_order)
        until_ms = min((each.known_until_ms(share) for each in in_step), default=math.inf)
        taken = {each: each.take(share, share_bytes, until_ms) for each in self._feeding}
        # The last stage's partitions take turns at all of its shares, because a few large batches cost less than many.
        share_count = sum(bool(each.inflow.waiting) for each in self._turns)
        room, room_bytes = share * share_count, share_bytes * share_count
        for each in list(self._turns):
            if room > 0 and room_bytes > 0:
                self._turns.rotate(-1)
            taken[each] = inputs = each.take(room, room_bytes, math.inf)
            room, room_bytes = room - len(inputs), room_bytes - int(inputs.records.rows["value_size"].sum())
        return taken

    def _measure(self, batches: dict[Partition, InputBatch]) -> None:
        now = time.time()
        for each, inputs in batches.items():
            if inputs and not each.is_internal:
                metrics.INPUT_MESSAGES.inc(len(inputs))
            if inputs and each not in self._feeding:
                sent_s = inputs.records.rows["timestamp_ms"] / 1000
                metrics.LATENCY.observe(np.maximum(0.0, now - sent_s))
        if abs(now - self._lag_reported_at) >= _LAG_REPORT_S:
            self._lag_reported_at = now
            for each in batches:
                metrics.CONSUMER_LAG.labels(each.topic, each.partition).set(each.lag)
