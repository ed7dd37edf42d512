import pytest
from aiokafka import OffsetAndMetadata, TopicPartition

from pif_engine.errors import PifError
from streams.runtime.silence import SilenceClock
from streams.runtime.state.progress import Progress
from streams.runtime.state.resume import SourcePartition, committed_key_count, our_commit, resume
from streams.runtime.upgrade import format_to_write

VERSION_1 = (
    b'{"version":1,"topic":"gps.raw","topic_id":"abc","next_offset":70,"era":1,'
    b'"silent_before":{"idle":281474976710700},"forwarded":{"3":[41,0]}}'
)
VERSION_2 = (
    b'{"version":2,"topic":"gps.raw","topic_id":"abc","next_offset":70,"era":1,"silent_before":{"idle":9},'
    b'"forwarded":{},"left_at":{"pif-repartition":12},"key_count":3,"whole_from":40,"era_offset":5,'
    b'"newest_timestamp_ms":1700000000000}'
)
VERSION_3 = (
    b'{"version":3,"topic":"gps.raw","topic_id":"abc","next_offset":70,"era":0,"silent_before":{},"forwarded":{},'
    b'"left_at":{},"key_count":3,"whole_from":0,"era_offset":0,"newest_timestamp_ms":0,"changelog_id":"def"}'
)
OUR_COMMIT = "pif"


def test_version_1_is_read():
    progress = Progress.from_bytes(VERSION_1, "changelog")
    assert progress == Progress("gps.raw", "abc", 70, 1, {"idle": 2**48 + 44}, {"3": [41, 0]}, era_offset=70, version=1)


def test_version_2_is_read():
    progress = Progress.from_bytes(VERSION_2, "changelog")
    assert progress == Progress(
        "gps.raw", "abc", 70, 1, {"idle": 9}, {}, {"pif-repartition": 12}, 3, 40, 5, 17 * 10**11, version=2
    )
    assert progress.to_bytes() == VERSION_2


def test_version_3_is_read():
    progress = Progress.from_bytes(VERSION_3, "changelog")
    assert progress == Progress("gps.raw", "abc", 70, key_count=3, changelog_id="def", version=3)
    assert progress.to_bytes() == VERSION_3


@pytest.mark.parametrize(
    ("stored", "common", "is_finished", "written"),
    [
        (None, 3, False, 3),
        (None, 2, True, 2),
        (1, 3, False, 3),
        (2, 3, False, 2),
        (2, 2, True, 2),
        (2, 3, True, 3),
        (3, 2, False, 3),
    ],
)
def test_the_format_rises_only_when_the_operator_and_every_worker_allow_it(stored, common, is_finished, written):
    assert format_to_write(stored and Progress("in", "", 0, version=stored), common, is_finished) == written


@pytest.mark.parametrize(("first_unseen", "start"), [(None, 70), (70, 70), (0, 0)])
def test_a_checkpoint_that_names_no_changelog_tells_a_mirror_by_its_timestamps(first_unseen, start):
    source = SourcePartition(TopicPartition("in", 0), "id", range(90), our_commit(70, 1), first_unseen)
    assert resume(Progress("in", "older", 70, newest_timestamp_ms=5), source, {}).next_offset == start


@pytest.mark.parametrize(("offset", "is_warned"), [(20, True), (80, False)])
def test_a_reset_that_goes_back_warns_of_old_ids(caplog, offset, is_warned):
    source = SourcePartition(TopicPartition("in", 0), "id", range(90), OffsetAndMetadata(offset, ""))
    resume(Progress("in", "id", 70), source, {})
    assert (
        "50 messages of partition 0 of in are read again" in caplog.text and "--from-time" in caplog.text
    ) == is_warned


def test_a_commit_carries_the_number_of_keys():
    commits = [our_commit(7, 325), OffsetAndMetadata(7, OUR_COMMIT), OffsetAndMetadata(7, "other 3"), None]
    assert list(map(committed_key_count, commits)) == [325, None, None, None]


@pytest.mark.parametrize(("stored", "cause"), [(b'{"version":4}', "version 4"), (b"[", "damaged"), (b"3", "damaged")])
def test_other_progress_is_refused(stored, cause):
    with pytest.raises(PifError, match=cause):
        Progress.from_bytes(stored, "changelog")


@pytest.mark.parametrize(
    ("stored", "offsets", "commit", "expected"),
    [
        (None, range(5, 90), None, (0, 5)),
        (None, range(5, 90), (20, ""), (0, 20)),
        (Progress("in", "id", 70), range(90), (20, OUR_COMMIT), (0, 70)),
        (Progress("in", "id", 70), range(90), (80, OUR_COMMIT), (0, 70)),
        (Progress("in", "id", 70), range(90), (80, ""), (1, 80)),
        (Progress("in", "id", 70), range(75, 90), (70, OUR_COMMIT), (0, 75)),
        (Progress("in", "id", 70), range(30), (70, OUR_COMMIT), (1, 30)),
        (Progress("in", "id", 70), range(90), (999, ""), (1, 90)),
        (Progress("other", "", 70, left_at={"in": 40}), range(90), None, (1, 40)),
        (Progress("in", "older", 70), range(90), (70, OUR_COMMIT), (1, 0)),
        (Progress("in", "", 70), range(90), (70, OUR_COMMIT), (0, 70)),
        (Progress("another", "other", 70), range(90), (10, OUR_COMMIT), (1, 10)),
    ],
)
def test_where_reading_goes_on(stored, offsets, commit, expected):
    progress = resume(
        stored, SourcePartition(TopicPartition("in", 0), "id", offsets, commit and OffsetAndMetadata(*commit)), {}
    )
    assert (progress.era, progress.next_offset) == expected


def test_silence_is_never_early_and_at_most_a_tenth_late():
    clock, reached = SilenceClock(100), 0
    for second in range(1000):
        reached = max(reached, clock.advance(second, position=second))
        assert second - 110 <= reached <= max(0, second - 100)


def test_silence_does_not_count_while_behind_or_stopped():
    clock = SilenceClock(10)
    assert not clock.advance(0, 7)
    assert not clock.advance(1000, 7)
    for second in range(1001, 1100):
        clock.fall_behind()
        assert not clock.advance(second, 7)
    assert [clock.advance(second, 7) for second in range(1100, 1108)] == [0] * 7 + [7]


def test_a_producer_that_always_has_a_short_transaction_open_delays_silence_and_does_not_stop_it():
    clock = SilenceClock(100)
    assert next(second for second in range(200) if clock.advance(second, 7, held_s=15)) == 115
    clock = SilenceClock(100)
    assert not any(clock.advance(second, 7, held_s=second) for second in range(1000))
