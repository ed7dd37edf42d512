"""The matching task's side of the promise, over every way of batching, sweeping and tearing a checkpoint."""

import json
import random
from collections import Counter

import pytest

from pif_engine.fixes import FixBatch
from pif_engine.fixes.batch import fixes_of
from pif_engine.maps.map_reading import MapReading
from pif_engine.state.squeezing import squeezed
from pif_engine.state.stored import seal, window_of
from pif_engine.tracking.matcher import Matcher
from streams.runtime.job import Record
from streams.runtime.metrics import REGISTRY
from streams.service import vehicle_cache
from streams.service.app import make_stages
from streams.service.intake import fix_json
from streams.service.settings import ServiceSettings
from streams.service.vehicle import Vehicle
from tests.support.schemas import validate
from tests.support.service import by_vehicle, file_messages
from tests.support.supervised import first_of_each_id
from tests.support.tasks import Driven, MemoryTable


def start(town, table, **settings):
    (stage,) = make_stages(ServiceSettings(town.path, MapReading(), **settings))
    return Driven(stage.start_task(table))


def records(fixes, first_position=0):
    numbered = enumerate(fixes, first_position)
    return [Record(n, n, 1_800_000_000_000, fix.vehicle_id.encode(), fix_json([fix])) for n, fix in numbered]


def sweep(task):
    return [output for outputs in task.sweep() for output in outputs]


def seen(outputs, topic):
    return by_vehicle(first_of_each_id(each.value for each in outputs if each.topic == f"pif.{topic}"))


def untidy_feed(town, chance):
    """Out of order, with repeats, and with pauses in which a vehicle goes quiet."""
    fixes = [fix for fix in fixes_of(town.fixes)[:900] if (fix.time // 300 + int(fix.vehicle_id[-1])) % 3]
    fixes += chance.sample(fixes, 60)
    return records(sorted(fixes, key=lambda fix: fix.time + chance.uniform(0, 50)))


@pytest.mark.parametrize("reorder_seconds", [0, 35])
@pytest.mark.parametrize("seed", range(2))
def test_batching_late_sweeps_and_torn_checkpoints_change_nothing(town, seed, reorder_seconds):
    chance = random.Random(seed)
    feed = untidy_feed(town, chance)
    stretches = [(feed[n : n + 50], {"idle": n - 70, "reorder": n - 10}) for n in range(0, len(feed), 50)]
    stretches.append(([], {"idle": len(feed), "reorder": len(feed)}))

    table, expected = MemoryTable(), []
    task = start(town, table, reorder_seconds=reorder_seconds)
    for stretch, table.silences in stretches:
        expected += sweep(task) + task.process(stretch)
    assert not table

    stored, outputs = {}, []
    for stretch, silences in stretches:
        for crashes in (True, True, False):
            table = MemoryTable(stored, silences)
            task = start(town, table, reorder_seconds=reorder_seconds)
            sweeping, waiting = task.sweep(), stretch[: chance.randint(0, 50)] if crashes else stretch
            while waiting:
                count = chance.randint(1, 20)
                outputs += task.process(waiting[:count]) + next(sweeping, [])
                waiting = waiting[count:]
            if not stretch:
                outputs += sweep(task)
            # The crash stores only some of the keys.
            torn = {key: table.get(key) for key in sorted({*stored, *table}) if not crashes or chance.random() < 0.5}
            stored = {key: value for key, value in (stored | torn).items() if value}
    assert not stored
    for topic in ("online", "smoothed", "rejected"):
        assert seen(outputs, topic) == seen(expected, topic)
    assert Counter(json.loads(each.value).get("reason") for each in expected)["quiet"] > 24


def test_a_repeated_last_fix_lets_a_trajectory_end_and_starts_no_other(town):
    fixes = [fix for fix in fixes_of(town.fixes) if fix.vehicle_id == town.fixes.vehicle_ids[0]][:6]
    table = MemoryTable()
    task = start(town, table)
    outputs = task.process(records([*fixes, fixes[-1]]))
    table.silences["idle"] = 6
    outputs += sweep(task)
    assert seen(outputs, "smoothed") == file_messages(town.network, FixBatch.of(fixes))["smoothed"]
    assert task.process(records(fixes[-1:], first_position=7)) == []
    table.silences["idle"] = 8
    assert sweep(task) == [] and not table


def test_a_held_fix_is_released_by_the_clock_and_a_later_one_is_rejected(town):
    first, second = fixes_of(town.fixes.take(town.fixes.vehicles == 0))[:2]
    table = MemoryTable()
    task = start(town, table, reorder_seconds=5)
    assert sweep(task) + task.process(records([second])) == []
    table.silences["reorder"] = 1
    assert [each.topic for each in sweep(task)] == ["pif.online"]
    task.process(records([first], first_position=1))
    table.silences["reorder"] = 2
    (rejected,) = (json.loads(each.value) for each in sweep(task))
    assert (rejected["code"], rejected["source"]["offset"]) == ("late", 1)


def test_a_wrong_clock_within_the_tolerance_does_not_silence_a_vehicle(town):
    fixes = fixes_of(town.fixes.take(town.fixes.vehicles == 0))[:10]
    fixes.insert(5, fixes[4]._replace(time=fixes[4].time + 1e7))
    outputs = start(town, MemoryTable()).process(records(fixes))
    assert Counter(each.topic for each in outputs)["pif.online"] == 11


def test_state_that_the_engine_cannot_read_is_set_aside(town):
    fixes, table = fixes_of(town.fixes.take(town.fixes.vehicles == 0))[:4], MemoryTable()
    table[fixes[0].vehicle_id.encode()] = Vehicle(0, 0).to_bytes(b"not a state")
    outputs = start(town, table).process(records(fixes, first_position=1))
    assert [json.loads(each.value)["code"] for each in outputs if each.topic == "pif.rejected"] == ["unreadable_state"]
    assert Counter(each.topic for each in outputs)["pif.online"] == 4


def test_a_state_on_which_the_engine_fails_is_set_aside_however_fixes_are_batched(town, monkeypatch):
    feed, table = records(fixes_of(town.fixes)[:120]), MemoryTable()
    start(town, table).process(feed[:48])
    name = feed[50].key.decode()
    poison, step = window_of(Vehicle.from_bytes(name, table[feed[50].key]).state).packed(), Matcher.step_packed

    def step_or_fail(matcher, vehicle_ids, packed, spans, *rest):
        windows = [packed[span["state_start"] : span["state_end"]].tobytes() for span in spans]
        return 1 / 0 if poison in windows else step(matcher, vehicle_ids, packed, spans, *rest)

    monkeypatch.setattr(Matcher, "step_packed", step_or_fail)
    whole = start(town, MemoryTable(table)).process(feed[48:])
    task = start(town, MemoryTable(table))
    single = [output for record in feed[48:] for output in task.process([record])]
    assert all(seen(whole, topic) == seen(single, topic) for topic in ("online", "smoothed", "rejected"))
    ((rejected,),) = seen(whole, "rejected").values()
    assert json.loads(rejected)["code"] == "unreadable_state" and b"ZeroDivisionError" in rejected
    assert Counter(each.topic for each in whole)["pif.online"] == 72


def test_a_rejection_is_cut_until_nothing_is_left_to_cut(town, caplog):
    (stage,) = make_stages(ServiceSettings(town.path, MapReading()))
    (rejection,) = Driven(stage.start_task(MemoryTable())).process([Record(0, 7, 1, b"k" * 5000, b"x" * 5000)])
    while smaller := stage.instead_of(rejection):
        assert len(smaller.value) < len(rejection.value)
        rejection = smaller
    assert len(rejection.value) < 350 and validate("rejected", rejection.value)["source"]["offset"] == 7
    assert "shortest form of rejection gps.raw/0/7" in caplog.text


@pytest.mark.parametrize("key", [b"42", b'"42"', (42).to_bytes(4), (42).to_bytes(8), None])
def test_a_key_as_other_serializers_write_it_is_accepted(town, key):
    (record,) = records([fixes_of(town.fixes)[0]._replace(vehicle_id="42")])
    assert [each.topic for each in start(town, MemoryTable()).process([record._replace(key=key)])] == ["pif.online"]


def test_a_metric_counts_the_speeds_that_are_ignored(town):
    def ignored_count():
        return REGISTRY.get_sample_value("pif_ignored_values_total", {"column": "speed"}) or 0

    fixes, before = fixes_of(town.fixes)[:900], ignored_count()
    start(town, MemoryTable()).process(records([fix._replace(speed=None) for fix in fixes]))
    assert ignored_count() == before
    start(town, MemoryTable()).process(records([fix._replace(speed=0.0) for fix in fixes]))
    assert ignored_count() > before + len(fixes) / 2


@pytest.mark.parametrize("reorder_seconds", [0, 35])
def test_what_stays_in_memory_between_checkpoints_changes_nothing(town, monkeypatch, reorder_seconds):
    feed = untidy_feed(town, random.Random(0))

    def run(cache_bytes, rounds_per_checkpoint):
        monkeypatch.setattr(vehicle_cache, "WORKER_CACHE_BYTES", cache_bytes)
        table, outputs, read_keys = MemoryTable(), [], []
        table.get_many = lambda keys: read_keys.extend(keys) or [table.get(key) for key in keys]
        driven = start(town, table, reorder_seconds=reorder_seconds)
        for number, first in enumerate(range(0, len(feed), 25)):
            driven.saves = number % rounds_per_checkpoint == 0
            outputs += driven.process(feed[first : first + 25])
        driven.task.save()
        return outputs, dict(table), len(read_keys)

    *expected, reads_with_no_room = run(0, 1)
    *with_some_room, reads_with_some_room = run(12_000, 1)
    *with_room, reads_with_room = run(10**9, 4)
    assert with_some_room == with_room == expected
    assert len(expected[1]) == reads_with_room < reads_with_some_room < reads_with_no_room


def test_a_stored_window_is_checked_even_if_its_vehicle_first_had_only_a_duplicate(town):
    fixes, table = fixes_of(town.fixes.take(town.fixes.vehicles == 0))[:5], MemoryTable()
    start(town, table).process(records(fixes[:4]))
    ((key, record),) = table.items()
    vehicle = Vehicle.from_bytes(key.decode(), record)
    window = window_of(vehicle.state)
    window.route_links[:] = 2**30
    table[key] = vehicle.to_bytes(seal(vehicle.state[:24], squeezed([window.packed()])[0]))
    task = start(town, table)
    assert task.process(records(fixes[3:4], first_position=4)) == []
    rejected, online = task.process(records(fixes[4:], first_position=5))
    assert "impossible" in json.loads(rejected.value)["reason"] and online.topic == "pif.online"
