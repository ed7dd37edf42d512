"""Takes over partitions: brings their tables up to date, and finds where their input goes on."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from aiokafka import OffsetAndMetadata, TopicPartition

from streams.kafka.cluster import TopicFacts
from streams.runtime.faust_fixes.reader import Reader
from streams.runtime.health import Pulse
from streams.runtime.job import Job, Stage
from streams.runtime.own_topics import check_compacted, describe
from streams.runtime.partition import Partition
from streams.runtime.state.changelog import BUFFER_KEYS, Replay
from streams.runtime.state.resume import SourcePartition, note_lost, resume
from streams.runtime.state.store import Store
from streams.runtime.upgrade import format_to_write

_RESTORE_FETCH_BYTES = 2 << 20


class AssignmentEnded(Exception):
    """The partitions are no longer ours, or the worker is stopping."""


@dataclass(frozen=True)
class Takeover:
    """Takes over an assignment.

    `stages` pairs each stage with its Faust table, and `check` raises AssignmentEnded when it is time to give up.
    `common_format` is the newest that all of the group's workers read.
    """

    job: Job
    reader: Reader
    stages: Sequence[tuple[Stage, Any]]
    topics: Mapping[str, TopicFacts]
    pulse: Pulse
    check: Callable[[], None]
    common_format: int
    finishes_upgrade: bool

    async def partitions(self, assigned: Collection[TopicPartition]) -> list[Partition]:
        """Returns the restored partitions, in the order of the stages.

        One may belong to a stage's `former` self, with messages left to finish.
        """
        held = [
            (stage, Store(table, place.partition))
            for stage, table in self.stages
            for place in sorted(assigned)
            if place.topic == stage.source
        ]
        if not held:
            return []
        places = [TopicPartition(stage.source, store.changelog.partition) for stage, store in held]
        self.pulse.wait_for("the group's offsets")
        commits = await self._ask(self.reader.committed(places))
        replays = await self._replay({store: place for (_, store), place in zip(held, places, strict=True)}, commits)
        self.pulse.wait_for("the input's offsets")
        sources = await self._sources(places, replays)
        unread = await self._unread_elsewhere(places, replays)
        for replay in replays:
            replay.report_loss()
        # A stage that is new in front of another goes on where that one has got to.
        by_place, first_source = dict(zip(places, replays, strict=True)), self.stages[0][0].source
        for place, later in by_place.items():
            earlier = by_place.get(TopicPartition(first_source, place.partition))
            if earlier and earlier is not later and later.progress and later.progress.topic == first_source:
                earlier.progress = later.progress.handed_to(earlier.progress)

        partitions = []
        counts = {stage.source: self.topics[stage.source].partition_count for stage, _ in self.stages}
        for (stage, store), source, replay in zip(held, sources, replays, strict=True):
            progress, is_internal = replay.progress, stage is not self.stages[0][0]
            left = unread.get(store.changelog)
            version = format_to_write(progress, self.common_format, self.finishes_upgrade)
            if progress and left and stage.former and stage.former.source == progress.topic:
                stage, is_internal = stage.former, True
            else:
                if progress and left and all(progress.topic != each.source for each, _ in self.stages):
                    note_lost(len(left), TopicPartition(progress.topic, source.place.partition), "abandoned")
                progress = resume(progress, source, stage.silences_s, replay.is_from_another_topic)
            progress.version, progress.changelog_id = version, store.topic_id
            share = len(self.stages) / len(held)  # A stage's memory is divided evenly among its partitions here.
            partitions.append(Partition(stage, store, progress, counts, is_internal, replay.needs_rewrite, share))
        return partitions

    async def _replay(
        self, stores: Mapping[Store, TopicPartition], commits: Mapping[TopicPartition, OffsetAndMetadata]
    ) -> list[Replay]:
        """Brings the stores up to date. Each is given with the partition that its stage reads."""
        self.pulse.wait_for("the changelog's offsets")
        ids = {name: topic.topic_id for name, topic in self.topics.items()}
        marks = [(each.changelog.topic, each.read_mark()) for each in stores]
        if made_anew := {name for name, mark in marks if mark and mark.topic_id != ids[name]}:
            await self._ask(check_compacted(self.job.connection, made_anew))
        await self._ask(self.reader.read_only({}))
        offsets = await self._ask(self.reader.held_offsets([each.changelog for each in stores]))
        replays = [
            Replay(each, ids[each.changelog.topic], offsets[each.changelog], commits.get(place), ids[place.topic])
            for each, place in stores.items()
        ]
        unfinished = replays
        while unfinished:
            again = []
            for group in _in_groups(unfinished):
                await self._read_changelogs(group)
                for each in group:
                    if not each.finish():
                        again.append(each)
                    self.pulse.beat()
                    await self._ask(asyncio.sleep(0))
            unfinished = again
        return replays

    async def _read_changelogs(self, replays: Iterable[Replay]) -> None:
        """Reads the changelogs to their very ends, so it waits for any transaction that a former owner left open."""
        unread = {each.store.changelog: each for each in replays if each.start < each.offsets.stop}
        await self._ask(
            self.reader.read_only({place: each.start for place, each in unread.items()}, _RESTORE_FETCH_BYTES)
        )
        while unread:
            topic, partition = next(iter(unread))
            self.pulse.wait_for(f"the rest of partition {partition} of {topic}, or the end of a transaction in it")
            for place, fetched in (await self._ask(self.reader.fetch(list(unread)))).items():
                unread[place].extend_to(fetched.end_offset or 0)
                if fetched.content:
                    unread[place].apply(fetched.content.records)
                    self.pulse.beat()
                if (fetched.next_offset or 0) >= unread[place].offsets.stop:
                    del unread[place]

    async def _sources(self, places: list[TopicPartition], replays: list[Replay]) -> list[SourcePartition]:
        newest_ms = {
            place: each.progress.newest_timestamp_ms
            for place, each in zip(places, replays, strict=True)
            if each.progress and each.progress.topic == place.topic
        }
        offsets = await self._ask(self.reader.held_offsets(places))
        commits = await self._ask(self.reader.committed(places))
        unseen = await self._ask(self.reader.first_offsets_after(newest_ms))
        wanted: dict[TopicPartition, int] = {}
        if from_ms := self.job.from_time_ms:
            inputs = [each for each in places if each.topic == self.stages[0][0].source]
            wanted = {each: offsets[each].stop for each in inputs}
            wanted |= await self._ask(self.reader.first_offsets_after(dict.fromkeys(inputs, max(from_ms - 1, 1))))
        return [
            SourcePartition(
                each,
                self.topics[each.topic].topic_id,
                offsets[each],
                commits.get(each),
                unseen.get(each),
                wanted.get(each),
            )
            for each in places
        ]

    async def _unread_elsewhere(
        self, places: list[TopicPartition], replays: list[Replay]
    ) -> dict[TopicPartition, range]:
        """Returns, by changelog partition, what is left in the topic that an earlier run read in place of ours."""
        moved = {
            each.store.changelog: (TopicPartition(each.progress.topic, place.partition), each.progress)
            for place, each in zip(places, replays, strict=True)
            if each.progress and each.progress.topic != place.topic
        }
        if not moved:
            return {}
        topics = await self._ask(describe(self.job.connection, {old.topic for old, _ in moved.values()}))
        moved = {
            changelog: (old, progress)
            for changelog, (old, progress) in moved.items()
            if old.partition < topics[old.topic].partition_count
            and progress.topic_id in ("", topics[old.topic].topic_id)
        }
        if not moved:
            return {}
        olds = [old for old, _ in moved.values()]
        async with Reader.apart(self.job.connection, olds) as reader:
            offsets = await reader.held_offsets(olds)
        self.check()
        return {
            changelog: range(progress.next_offset, offsets[old].stop) for changelog, (old, progress) in moved.items()
        }

    async def _ask(self, request: Awaitable[Any]) -> Any:
        answer = await request
        self.check()
        return answer


def _in_groups(replays: list[Replay]) -> Iterator[list[Replay]]:
    """Groups the changelogs for reading.

    Those in a group share one buffer's worth of memory, so a long one is read alone.
    """
    group: list[Replay] = []
    records = 0
    for each in replays:
        own = each.offsets.stop - each.start
        if group and records + own > BUFFER_KEYS:
            yield group
            group, records = [], 0
        group.append(each)
        records += own
    yield group
