import tracemalloc

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine.map_page.periods import as_json
from pif_engine.travel_times.publishing import Publisher
from streams.view.fleet import WINDOW_S, LiveFleet
from tests.support.drawn import START_TIME
from tests.support.map_page import end, online, step, town, trip

TOWN = town()


def fleet_of(*payloads, **options):
    fleet = LiveFleet(Publisher(TOWN.network), **options)
    for payload in payloads:
        fleet.add([payload])
    return fleet


def speeds_kmh(fleet, *end_time):
    speeds = orjson.loads(as_json(fleet.traffic_at(*end_time)))["period"]
    links = TOWN.network.graph.links
    names = {2 * link["road"] + link["is_reversed"]: TOWN.spell([number]) for number, link in enumerate(links)}
    return {names[direction]: kmh for direction, kmh in zip(speeds["directions"], speeds["kmh"], strict=True)}


def snapshot(fleet):
    return orjson.loads(fleet.fleet_json())


def kinds(fleet, vehicle_id="car"):
    return [entry["kind"] for entry in orjson.loads(fleet.vehicle_json(vehicle_id))]


def test_speed_is_distance_over_time_in_each_direction_weighted_by_probability():
    fleet = fleet_of(
        online(TOWN, "1", "AB", 0),
        *trip(TOWN, "AB BC", 0, speed_mps=10),
        *trip(TOWN, "BC", 0, speed_mps=2, vehicle_id="slow", probability=0.25),
        *trip(TOWN, "BA", 0, speed_mps=20, vehicle_id="oncoming"),
    )
    assert speeds_kmh(fleet) == {"AB": 36, "BC": round(3.6 * 250 / 45), "BA": 72}


@pytest.mark.parametrize("speed_mps", [0.5, 60], ids=["parking", "impossible"])
def test_what_is_no_travel_time_does_not_colour_its_road(speed_mps):
    assert speeds_kmh(fleet_of(online(TOWN, "1", "AB", 0), *trip(TOWN, "AB", 0, speed_mps=speed_mps))) == {}


def test_speeds_and_history_expire_but_one_wrong_clock_expires_nothing():
    fleet = fleet_of(online(TOWN, "1", "AB", 0), online(TOWN, "2", "BC", 20), *trip(TOWN, "AB", 0))
    fleet.add([online(TOWN, "1", "AB", 10**9, "wrong clock")])
    assert speeds_kmh(fleet) == {"AB": 36}
    for second in range(5):
        fleet.add([online(TOWN, "3", "CD", 2 * WINDOW_S + second)])
    assert (speeds_kmh(fleet), speeds_kmh(fleet, int(START_TIME) + 600)) == ({}, {"AB": 36})
    assert kinds(fleet) == ["fix"] * 5


def test_repeated_ids_are_dropped():
    payloads = [online(TOWN, "1", "AB", 0), step(TOWN, "AB", 0), end(20, "unreachable")]
    fleet = fleet_of(*payloads, *payloads)
    assert kinds(fleet) == ["fix", "step", "end"]
    assert snapshot(fleet)["breaks"] == 1


def test_registry_framing_is_understood():
    assert kinds(fleet_of(b"\0\0\0\0\x07" + online(TOWN, "1", "AB", 0))) == ["fix"]


def test_an_outlier_leaves_the_marker_where_it_was():
    fleet = fleet_of(online(TOWN, "1", "AB", 0), online(TOWN, "x", None, 10, status="outlier"))
    [(_, marker, _)] = snapshot(fleet)["vehicles"]
    assert marker[:3] == pytest.approx([START_TIME, *TOWN.lon_lat("1")], abs=1e-6)


@pytest.mark.parametrize("end_comes_first", [False, True])
def test_a_vehicle_is_quiet_from_its_end_until_its_next_fix(end_comes_first):
    payloads = [online(TOWN, "1", "AB", 0), end(0, "quiet")]
    fleet = fleet_of(*(reversed(payloads) if end_comes_first else payloads))
    assert snapshot(fleet)["vehicles"][0][2] is True
    fleet.add([online(TOWN, "2", "BC", 700)])
    assert snapshot(fleet)["vehicles"][0][2] is False
    assert snapshot(fleet)["breaks"] == 0


def test_throughput_counts_new_fixes_and_not_the_backlog():
    now = [100.0]
    fleet = fleet_of(online(TOWN, "1", "AB", 0), online(TOWN, "2", "BC", 1), step(TOWN, "AB", 0), clock=lambda: now[0])
    fleet.add([online(TOWN, "3", "CD", 2)], is_backlog=True)
    now[0] += 2
    assert snapshot(fleet)["fixes_by_second"][-3:] == [0, 2, 0]


def test_messages_that_cannot_be_shown_are_counted_by_cause():
    elsewhere = orjson.loads(online(TOWN, "1", "AB", 0)) | {"link": "1:2:3"}
    fleet = fleet_of(b"", b"\xff", b"[]", b'{"type": "step"}', orjson.dumps(elsewhere))
    assert snapshot(fleet)["notices"] == [
        "Messages with links that this map lacks: 1. Do the workers use another map?",
        "Unreadable messages skipped: 4.",
    ]


ODD_VALUES = st.sampled_from([None, True, "", "x", -1, 0, 1e308, -1e308, 2**63, [], [None], [{}], {}, {"lat": "x"}])


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.data())
def test_no_damaged_field_breaks_the_snapshots(data):
    good = [online(TOWN, "1", "AB", 0), step(TOWN, "AB", 0, alternatives=[(0.1, "AE")]), end(0, "quiet")]
    message = orjson.loads(data.draw(st.sampled_from(good)))
    part = data.draw(st.sampled_from([message, *message.get("links", []), *message.get("alternatives", [])]))
    part[data.draw(st.sampled_from(sorted(part)))] = data.draw(ODD_VALUES)
    fleet = fleet_of(orjson.dumps(message), online(TOWN, "2", "BC", 5, "sound"))
    assert "sound" in [vehicle_id for vehicle_id, _, _ in snapshot(fleet)["vehicles"]]
    assert all(0 <= kmh < 1000 for kmh in speeds_kmh(fleet).values())


@pytest.mark.parametrize("vehicles", [3, 5000])
def test_memory_stays_within_the_budget(vehicles):
    template = orjson.loads(online(TOWN, "1", "AB", 0))
    payloads = [orjson.dumps(template | {"id": f"m{n}", "vehicle_id": f"v{n % vehicles}"}) for n in range(5000)]
    tracemalloc.start()
    fleet = fleet_of(*payloads, history_bytes=400_000)
    used_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 200_000 < used_bytes < 500_000
    assert kinds(fleet, f"v{4999 % vehicles}")
