"""The Faust agent: takes over each assignment, and runs rounds on it until it ends."""

import asyncio
import contextlib
import gc
import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import IllegalStateError, KafkaError

from pif_engine import __version__
from streams.kafka.cluster import TopicFacts
from streams.runtime import metrics
from streams.runtime.failures import OTHER_LAYOUT
from streams.runtime.faust_fixes.app import assigned_urls, make_table
from streams.runtime.faust_fixes.reader import FETCH_BYTES, FETCH_WAIT_MS, Fetched, Reader
from streams.runtime.faust_fixes.writer import Writer
from streams.runtime.health import Pulse
from streams.runtime.job import Job, Stage, TryAgainLater
from streams.runtime.own_topics import check_topics, describe, grow
from streams.runtime.partition import Partition
from streams.runtime.restore import AssignmentEnded, Takeover
from streams.runtime.rounds import Rounds, round_bytes
from streams.runtime.settings import Compression, RuntimeSettings
from streams.runtime.state.progress import VERSION
from streams.runtime.upgrade import Member, common_format

_UNREADY_AFTER_S = 6.0
_FETCHES_IN_A_ROUND = 16  # One partition's fetch asks for a round's bytes divided by this.
_LOOK_AT_TOPICS_S = 60.0
_LOOK_FOR_END_S = 0.25

log = logging.getLogger("pif")


class Runner:
    """Runs `stages` in `app`. Each stage but the first reads a topic that only the stage before it writes."""

    def __init__(self, app: Any, job: Job, stages: Sequence[Stage], settings: RuntimeSettings) -> None:
        self.finished: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.pulse = Pulse()
        self._app, self._job, self._settings, self._stages = app, job, settings, stages
        self._tables = [make_table(app, stage.name) for stage in stages]
        self._stage_topics = app.assignor.stage_topics = [
            (stage.source, table.changelog_topic_name) for stage, table in zip(stages, self._tables, strict=True)
        ]
        self._read_topics = [name for pair in self._stage_topics for name in pair]
        self._assigned: set[TopicPartition] | None = None
        self._restored: set[TopicPartition] | None = None
        self._rounds: Rounds | None = None
        self._working = asyncio.Lock()
        self._is_draining = False
        app.on_partitions_assigned.connect(self._on_assigned)
        app.on_partitions_revoked.connect(self._on_revoked)
        app.agent(app.topic(*(stage.source for stage in stages), acks=False), name="runner")(self._agent)

    @property
    def is_ready(self) -> bool:
        """Whether it has restored its partitions, if it has any, and Kafka is answering for each."""
        is_serving = self._assigned is not None and self._assigned is self._restored and not self._is_draining
        return is_serving and not self.unanswered(_UNREADY_AFTER_S)

    @property
    def has_advanced(self) -> bool:
        return self._rounds is not None and self._rounds.has_advanced

    @property
    def finished_partitions(self) -> tuple[tuple[int, int], ...]:
        """Returns `Report.finished`."""
        partitions = self._rounds.partitions if self._rounds and not self.finished.done() else []
        last = [each for each in partitions if each.topic == self._stages[-1].source]
        return tuple((each.partition, each.partition_count) for each in last if each.is_finished)

    def unanswered(self, seconds: float) -> list[TopicPartition]:
        partitions = self._rounds.partitions if self._rounds else []
        return [each.source for each in partitions if each.inflow.unanswered_s > seconds]

    def drain(self) -> None:
        """Ends the round under way, stores and commits it, and then resolves `finished`."""
        self._is_draining = True
        self._drainer = asyncio.ensure_future(self._let_go())
        self._drainer.add_done_callback(lambda _: self.abandon())

    def abandon(self, error: BaseException | None = None) -> None:
        """Resolves `finished`, after which nothing more is stored or committed."""
        if self.finished.done():
            return
        if error:
            self.finished.set_exception(error)
        else:
            self.finished.set_result(None)

    async def _agent(self, stream: Any) -> None:
        try:
            while not (self._is_draining or self.finished.done()):
                if self._assigned is None:
                    self.pulse.wait_for(f"a place in group {self._job.group}")
                    await Reader.of(self._app).raise_group_error()
                    await asyncio.sleep(0.02)
                else:
                    await self._serve(self._assigned)
                    gc.collect()  # A partition and its task refer to each other, and may hold much memory.
        except Exception as error:
            self.abandon(error)
        await stream.wait_until_stopped()

    async def _serve(self, assigned: set[TopicPartition]) -> None:
        """Works on one assignment until it ends."""

        def check() -> None:
            if self._assigned is not assigned or self._is_draining or self.finished.done():
                raise AssignmentEnded

        self.pulse.beat()
        member, writer = Reader.of(self._app), None
        try:
            topics = await self._describe_topics()
            check()
            members = list(map(Member.of_url, assigned_urls(self._app)))
            common = common_format(members, self._job.group)
            await self._wait_for_one_layout(assigned, members, check)
            numbers = {each.partition for each in assigned}
            self.pulse.wait_for("Kafka to begin transactions")
            writer = await Writer.open(self._app, self._compression_of, self._settings.exactly_once, numbers)
            stages, finishes = list(zip(self._stages, self._tables, strict=True)), self._settings.finishes_upgrade
            takeover = Takeover(self._job, member, stages, topics, self.pulse, check, common, finishes)
            partitions = await takeover.partitions(assigned)
            while former := [each for each in partitions if each.source not in assigned]:
                await self._finish_former(former, writer, check)
                partitions = await takeover.partitions(assigned)
            await self._begin(partitions, member, writer, check)
            self._restored = assigned
            log.info("ready, with %d partitions", len(partitions))
            if any(each.state_format < VERSION for each in partitions):
                log.info(
                    "state is stored so that the earlier release can still take over; once all of its workers are gone "
                    "for good, start with --finish-upgrade %s",
                    __version__,
                )
            watches = [asyncio.ensure_future(self._watch_topics(topics))]
            if (ends := self._job.end_offsets) is not None:
                for each in partitions:
                    if not each.is_internal:
                        each.inflow.stop_offset = ends[each.partition] if each.partition < len(ends) else 0
                watches.append(asyncio.ensure_future(self._end_later_stage(partitions, member, ends)))
            try:
                await self._read_on(member, check, until=lambda: False)
            finally:
                for watch in watches:
                    watch.cancel()
        except (IllegalStateError, AssertionError):  # This is how aiokafka says that a partition is no longer ours.
            if self._assigned is assigned:
                raise
        except AssignmentEnded:
            pass
        await self._let_go()
        if writer and not self.finished.done():
            await writer.close()

    def _compression_of(self, topic: str) -> Compression:
        return self._settings.compression_for(is_output=topic in self._job.outputs)

    async def _describe_topics(self) -> dict[str, TopicFacts]:
        self.pulse.wait_for("the topics' descriptions")
        topics = await describe(self._job.connection, [*self._read_topics, *self._job.outputs])
        check_topics(topics, *self._stage_topics[0])
        await grow(self._job.connection, self._stage_topics, topics)
        return topics

    async def _watch_topics(self, known: Mapping[str, TopicFacts]) -> None:
        """Watches the topics' ids, because nothing else shows a topic that is deleted and created again between two
        fetches. It also tries again to add any partitions that were refused.
        """
        while True:
            await asyncio.sleep(_LOOK_AT_TOPICS_S)
            try:
                topics = await describe(self._job.connection, self._read_topics)
            except TryAgainLater:
                continue
            if changed := [name for name, topic in topics.items() if topic.topic_id != known[name].topic_id]:
                self.abandon(TryAgainLater(f"topic {changed[0]} was deleted or created again"))
            else:
                await grow(self._job.connection, self._stage_topics, topics)

    async def _end_later_stage(self, partitions: list[Partition], member: Reader, ends: Sequence[int]) -> None:
        """Sets where the second stage ends, once the group's offsets show that no worker has more to send to it."""
        later = {each.source: each.inflow for each in partitions if each.is_internal}
        inputs = {TopicPartition(self._stages[0].source, number): end for number, end in enumerate(ends)}
        while later:
            await asyncio.sleep(_LOOK_FOR_END_S)
            with contextlib.suppress(KafkaError):
                commits = await member.committed(list(inputs))
                if all(place in commits and commits[place].offset >= end for place, end in inputs.items()):
                    for place, offsets in (await member.held_offsets(list(later))).items():
                        later.pop(place).stop_offset = offsets.stop

    async def _wait_for_one_layout(
        self, assigned: set[TopicPartition], members: list[Member], check: Callable[[], None]
    ) -> None:
        """Waits out an assignment that parts a partition from its changelog, or is shared with another layout."""
        numbers = {name: {each.partition for each in assigned if each.topic == name} for name in self._read_topics}
        is_paired = all(numbers[source] == numbers[changelog] for source, changelog in self._stage_topics)
        if is_paired and len({each.layout for each in members}) <= 1:
            return
        awaited = f"the other workers of group {self._job.group} to read the same topics: {OTHER_LAYOUT}"
        log.warning("waiting for %s", awaited)
        self.pulse.wait_for(awaited)
        while True:
            await Reader.of(self._app).fetch([])
            check()

    async def _finish_former(self, partitions: list[Partition], writer: Writer, check: Callable[[], None]) -> None:
        """Works off what an earlier run left between its stages."""
        async with Reader.apart(self._job.connection, [each.source for each in partitions]) as reader:
            ends = await reader.held_offsets([each.source for each in partitions])
            count = sum(ends[each.source].stop - each.progress.next_offset for each in partitions)
            log.info("first finishing %d messages that an earlier run left in %s", count, partitions[0].topic)
            await self._begin(partitions, reader, writer, check)
            await self._read_on(
                reader,
                check,
                until=lambda: all(each.progress.next_offset >= ends[each.source].stop for each in partitions),
            )
        await self._let_go()
        check()

    async def _begin(
        self, partitions: list[Partition], reader: Reader, writer: Writer, check: Callable[[], None]
    ) -> None:
        most = self._settings.round_messages or self._job.round_messages
        offsets = {each.source: each.progress.next_offset for each in partitions}
        await reader.read_only(offsets, max(FETCH_BYTES, round_bytes(most) // _FETCHES_IN_A_ROUND))
        async with self._working:
            check()
            member = Reader.of(self._app)
            rounds = Rounds(partitions, self._stages, self._job.group, member, writer, self.pulse, most)
            await rounds.claim()
            self._rounds = rounds

    async def _read_on(self, reader: Reader, check: Callable[[], None], until: Callable[[], bool]) -> None:
        check()
        rounds = self._rounds
        assert rounds
        wait_ms = 0
        while not until():
            # A fetch waits out a rebalance, which waits for the lock.
            self.pulse.wait_for(f"a place in group {self._job.group}")
            fetches = await reader.fetch([each.source for each in rounds.partitions if each.inflow.wants_more], wait_ms)
            async with self._working:
                check()
                await _accept(reader, fetches, rounds.partitions)
                try:
                    wait_ms = 0 if await rounds.run() else FETCH_WAIT_MS
                except Exception as error:
                    # This must happen before the lock is free, or a rebalance could store half a round.
                    self.abandon(error)
            check()

    async def _let_go(self) -> None:
        async with self._working:
            rounds, self._rounds = self._rounds, None
            # After a failure, memory may hold changes whose outputs were never stored.
            if rounds and not self.finished.done():
                try:
                    await rounds.save()
                except Exception as error:
                    self.abandon(error)
            if rounds:
                metrics.forget_partitions()

    async def _on_assigned(self, *arguments: Any, **_: Any) -> None:
        _app, assigned = arguments
        self._assigned = {TopicPartition(*each) for each in assigned}

    async def _on_revoked(self, *_: Any, **__: Any) -> None:
        self._assigned = None
        await self._let_go()


async def _accept(reader: Reader, fetches: Mapping[TopicPartition, Fetched], partitions: list[Partition]) -> None:
    answered = {each.source: each for each in partitions if each.source in fetches}
    doubted = {
        place: each.progress.newest_timestamp_ms
        for place, each in answered.items()
        if each.inflow.follows_a_gap(fetches[place])
    }
    for place, offset in (await reader.first_offsets_after(doubted) if doubted else {}).items():
        if answered[place].progress.has_passed(offset):
            raise TryAgainLater(f"partition {place.partition} of {place.topic} has other messages than were read")
    for place, each in answered.items():
        each.inflow.accept(fetches[place])
