"""Decides where a partition's input goes on, and what the group's commits say."""

import logging
from collections.abc import Iterable
from typing import NamedTuple

from aiokafka import OffsetAndMetadata, TopicPartition

from streams.runtime import metrics
from streams.runtime.state.progress import Progress

OLD_IDS = (
    "Their outputs can have the ids of earlier ones with other content, and a consumer that drops repeats will miss "
    "them. To reprocess, use --from-time with a new --group and new output topics"
)
_OUR_COMMIT = "pif"
_MADE_ANEW = "was created again"

log = logging.getLogger("pif")


class SourcePartition(NamedTuple):
    """A partition as it is now.

    `first_unseen` is its first message that is later than all that were read. `first_wanted` is where a new group is
    to start, if not at the beginning.
    """

    place: TopicPartition
    topic_id: str
    offsets: range
    commit: OffsetAndMetadata | None = None
    first_unseen: int | None = None
    first_wanted: int | None = None


def our_commit(offset: int, key_count: int) -> OffsetAndMetadata:
    return OffsetAndMetadata(offset, f"{_OUR_COMMIT} {key_count}")


def is_ours(commit: OffsetAndMetadata | None) -> bool:
    """Whether one of our workers made the commit. Any other commit is an operator's reset."""
    return commit is not None and (commit.metadata or "").partition(" ")[0] == _OUR_COMMIT


def committed_key_count(commit: OffsetAndMetadata | None) -> int | None:
    count = commit.metadata.partition(" ")[2] if commit and is_ours(commit) else ""
    return int(count) if count.isdecimal() else None


def note_lost(count: int, place: TopicPartition, reason: str = "deleted") -> None:
    name = f"partition {place.partition} of {place.topic}"
    how = {
        "deleted": f"Kafka deleted {count} messages of {name} before they were read",
        "abandoned": f"{count} messages of {name} are left unread, because the group now reads another topic",
    }
    log.error("%s", how[reason])
    metrics.LOST_MESSAGES.labels(reason).inc(count)


def resume(
    progress: Progress | None, source: SourcePartition, silences: Iterable[str], is_mirrored: bool = False
) -> Progress:
    """Returns where the input goes on.

    `is_mirrored` says that `progress` came from another cluster, where offsets may differ.
    """
    place, topic_id, offsets, commit, first_unseen, first_wanted = source
    name = f"partition {place.partition} of {place.topic}"
    committed = commit.offset if commit and commit.offset <= offsets.stop else offsets.start
    if progress is None:
        start = committed if commit or first_wanted is None else first_wanted
        progress = Progress(place.topic, topic_id, start, era_offset=start)
    elif progress.topic != place.topic:
        left_at = progress.left_at.get(place.topic, -1)
        is_known = 0 <= left_at <= offsets.stop and (commit is None or is_ours(commit))
        progress.start_era(place.topic, topic_id, max(left_at, committed) if is_known else committed)
    elif len({progress.topic_id, topic_id} - {""}) > 1 or (not topic_id and progress.next_offset > offsets.stop):
        is_mirrored = is_mirrored or _has_same_past(progress, source)
        start = committed if is_mirrored else offsets.start
        log.warning("%s %s, so it is read from offset %d", name, "is a mirror" if is_mirrored else _MADE_ANEW, start)
        progress.start_era(place.topic, topic_id, start)
    elif commit and not is_ours(commit) and commit.offset != progress.next_offset:
        start = min(max(commit.offset, offsets.start), offsets.stop)
        log.warning("the group's offset in %s was reset to %d, so what was under way ends here", name, start)
        if start < progress.next_offset:
            log.warning("%d messages of %s are read again. %s", progress.next_offset - start, name, OLD_IDS)
        progress.start_era(place.topic, topic_id, start)
        progress.silent_before = dict.fromkeys(silences, progress.position(0))
    elif progress.next_offset > offsets.stop or progress.has_passed(first_unseen):
        start = first_unseen if first_unseen is not None and progress.has_passed(first_unseen) else offsets.stop
        gone = progress.next_offset - start
        log.warning("%s was cut short by %d messages that had been read, so it goes on at offset %d", name, gone, start)
        metrics.REPAIRS.labels("input_cut_short").inc()
        progress.start_era(place.topic, topic_id, start)
    progress.topic_id = topic_id or progress.topic_id
    if progress.next_offset < offsets.start:
        note_lost(offsets.start - progress.next_offset, place)
        progress.next_offset = offsets.start
    return progress


def _has_same_past(progress: Progress, source: SourcePartition) -> bool:
    """Whether the timestamps say that all before the group's offset has been read.

    This tells a mirror from a new topic when the checkpoint is too old to name its changelog.
    """
    if progress.changelog_id or not (source.commit and progress.newest_timestamp_ms):
        return False
    return source.commit.offset <= (source.offsets.stop if source.first_unseen is None else source.first_unseen)
