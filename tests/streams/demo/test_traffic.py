import pytest

from pif_engine.fixes import Fix, FixBatch
from streams.demo.traffic import HEAD_START_S, idle_seconds, paced_messages


def fixes_at(*times):
    return FixBatch.of(Fix("car", time, 40.0, -30.0) for time in times)


def test_the_start_is_sent_at_once_and_long_pauses_are_skipped():
    start = HEAD_START_S
    fixes = fixes_at(*range(0, int(start) + 1, 20), start + 10, start + 86_400, start + 86_405)
    *first, a, b, c = [message.time for message in paced_messages(fixes, speed=10)]
    assert set(first) == {0}
    assert [a, b, c] == pytest.approx([1, 3, 3.5])


def test_a_vehicle_is_not_idle_between_its_fixes():
    assert idle_seconds(fixes_at(0, 60, 120, 180), speed=10) > 60 / 10
    assert idle_seconds(fixes_at(0), speed=10) > 0
