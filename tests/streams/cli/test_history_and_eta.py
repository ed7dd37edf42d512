"""`pif history`, and what uses its file: `pif eta`, the library and `pif travel-times`."""

import csv
import json
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest
from typer.testing import CliRunner

from pif_engine import PifError, eta, load_history
from pif_engine.drives import drives
from pif_engine.io import sorting
from streams.cli import app
from tests.support.avenue import avenue, steps, write_lines
from tests.support.commuters import FREE_SECONDS, JAM_SECONDS, ZONE, commutes, drive, local, route, write_routes
from tests.support.drawn import DrawnMap
from tests.support.schemas import validate

SAMPLE = Path(__file__).parent / "samples" / "history-v1.npz"
SHAPED_SAMPLE = SAMPLE.with_name("history-v1-shapes-v1.npz")
FREE, JAMMED = 3 * FREE_SECONDS, 2 * FREE_SECONDS + JAM_SECONDS


def pif(command, *arguments):
    result = CliRunner().invoke(app, [command, "--map", "map.osm", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stderr


def learn(messages, *options):
    return pif("history", write_lines(Path("steps.jsonl"), messages), "-o", "town.history", *options)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    avenue().write("map.osm")


@pytest.fixture
def history(folder):
    learn(commutes(), "--timezone", ZONE)
    return load_history("town.history", avenue().network)


def seconds(history, *start_times, **options):
    return [each.travel_time for each in eta(history, [route(time) for time in start_times], **options)]


def test_the_rush_hour_follows_local_time_and_the_kind_of_day(history):
    after_the_clocks_change, holiday, saturday = local(14, 8, 30), local(18, 8, 30), local(19, 8, 30)
    assert seconds(history, after_the_clocks_change, local(14, 14, 30)) == pytest.approx([JAMMED, FREE], rel=0.15)
    assert max(seconds(history, holiday, saturday)) < (FREE + JAMMED) / 2


def test_version_1_of_the_file_opens():
    history = load_history(SAMPLE, avenue().network)
    assert (history.calendar.timezone, history.calendar.holidays, len(history.days)) == (ZONE, "US", 13)
    assert seconds(history, local(14, 8, 30), local(14, 14, 30)) == pytest.approx([JAMMED, FREE], rel=0.15)


def test_a_link_that_nobody_drove_borrows_from_those_around_it(folder):
    slow = [step for n in range(300) for step in steps((0, 0), (60, 200), (120, 400), start=local(0, 8) + 200 * n)]
    learn(slow, "--timezone", ZONE)
    (trip,) = eta(load_history("town.history", avenue().network), route(local(1, 12), [(600, 0), (800, 0)]))
    assert trip.low < trip.travel_time == pytest.approx(60, rel=0.25)


def test_parking_is_not_traffic(folder):
    parked = steps((0, 0), (30, 300), (130, 305), (230, 300), (260, 600), start=local(0, 14, 5), vehicle="van")
    assert "4 left out" in learn(commutes([0]) + parked, "--timezone", ZONE)


def test_days_can_be_added_but_not_twice(history):
    learn(commutes(range(7)), "--timezone", ZONE)
    assert "13 from 2022-10-24 to 2022-11-05" in learn(commutes(range(7, 13)), "--add-to", "town.history")
    added, times = load_history("town.history", avenue().network), (local(14, 8), local(19, 14))
    assert seconds(added, *times) == pytest.approx(seconds(history, *times), rel=0.02)
    with pytest.raises(PifError, match="already holds these steps"):
        learn(commutes([9]), "--add-to", "town.history")
    with pytest.raises(PifError, match=f"learned with --timezone {ZONE}"):
        learn(commutes([14]), "--add-to", "town.history", "--timezone", "UTC")


def test_links_that_remain_in_a_newer_map_keep_their_history(history):
    ways = {way: {"maxspeed": "36"} for way in ("AxB", "BC", "CyD", "DE", "yF")}
    newer = load_history("town.history", DrawnMap("A-x-B---C-y-D---E\n          F", ways, cell_m=50).network)
    assert newer.lost_link_count == 0
    assert seconds(newer, local(14, 8, 30)) == pytest.approx([JAMMED], rel=0.15)
    assert load_history(SAMPLE, newer.network).lost_link_count == 1  # This file has no shapes.
    with pytest.raises(PifError, match=r"none of its links is in this map; it was learned on map\.osm"):
        load_history("town.history", DrawnMap("P-Q", ["PQ"], origin=(10.0, 50.0)).network)


@pytest.mark.parametrize(
    ("drawing", "ways", "passes", "seconds_a_pass"),
    [
        ("P---Qs--R---S---T\n     U", ["PQ", "Qs", "sR", "RS", "ST", "sU"], {"Qs": 1, "sR": 1, "sU": 0, "Rs": 0}, 60),
        ("P-------R---S---T", ["ST", "RS", "PR"], {"PR": 1, "RS": 1, "RP": 0}, 100),
    ],
    ids=["split", "joined"],
)
def test_links_that_were_renumbered_keep_their_history_by_their_shapes(drawing, ways, passes, seconds_a_pass):
    drawn = DrawnMap(drawing, ways, cell_m=50)
    old, new = (load_history(SHAPED_SAMPLE, each.network) for each in (avenue(), drawn))
    old_row, rows = old.sums.links.tolist().index(avenue().link("BC")), new.sums.links.tolist()
    rush_hour = old.sums.seconds[[old_row]].toarray().argmax()
    count = old.sums.passes[old_row, rush_hour]
    by_link = dict(zip(rows, new.sums.passes.toarray()[:, rush_hour] / count, strict=True))
    found = {name: by_link.get(drawn.link(name), 0) for name in passes}
    assert new.lost_link_count == 0 and found == pytest.approx(passes, abs=0.03)
    longest = rows.index(drawn.link("sR" if "sR" in passes else "PR"))
    assert new.sums.seconds[longest, rush_hour] / count == pytest.approx(seconds_a_pass, rel=0.1)


def test_a_road_that_was_deleted_gives_its_history_to_no_neighbour():
    drawn = DrawnMap("A-x-B   C---D---E\n    F---G", ["AxB", "CD", "DE", "BFGC"], cell_m=50)
    history = load_history(SHAPED_SAMPLE, drawn.network)
    assert history.lost_link_count == 1 and drawn.link("BFGC") not in history.sums.links


def test_a_bad_history_file_is_explained(history):
    whole = Path("town.history").read_bytes()
    for content in (b"", b"text", whole[: len(whole) // 2], whole[:200] + bytes(50) + whole[250:]):
        Path("bad").write_bytes(content)
        with pytest.raises(PifError, match="damaged"):
            load_history("bad", avenue().network)
    np.savez("later.npz", header=np.frombuffer(b'{"pif_history": 9}', np.uint8))
    with pytest.raises(PifError, match="version 9, and this pif reads version 1"):
        load_history("later.npz", avenue().network)


def test_a_time_zone_and_some_driving_are_needed():
    with pytest.raises(PifError, match="--timezone"):
        learn(commutes([0]))
    with pytest.raises(PifError, match="nothing to learn"):
        learn(steps((0, 0), (500, 5)), "--timezone", ZONE)
    assert not Path("town.history").exists()


def test_a_route_against_the_map_gets_a_time_and_says_so(history):
    ways = {"AxB": {}, "BC": {}, "CD": {"oneway": "-1"}, "DE": {}}
    history = load_history("town.history", DrawnMap("A-x-B---C---D---E", ways, cell_m=50).network)
    against, lawful = eta(history, [route(0, [(0, 0), (east_m, 0)]) for east_m in (800, 390)])
    assert (against.breaks_rule, lawful.breaks_rule) == (True, False)
    assert against.travel_time > lawful.travel_time


def test_a_short_route_that_is_mostly_against_the_map_gets_a_time_too(history):
    ways = {"AxB": {}, "BC": {"oneway": "-1"}, "CD": {"oneway": "-1"}, "DE": {}}
    history = load_history("town.history", DrawnMap("A-x-B---C---D---E", ways, cell_m=50).network)
    (trip,) = eta(history, route(0, [(100, 0), (700, 0)]))
    assert (trip.problem, trip.breaks_rule) == ("", True)


def test_those_who_turn_wait_longer_than_those_who_go_straight_on():
    crossing = DrawnMap("        L\n\n\n\nA---B---C---D", ["AB", "BC", "CD", "CL"], cell_m=50)
    crossing.write("map.osm")
    rows = ["vehicle_id,time,lat,lon"]
    for car in range(200):
        for number, fix in enumerate(crossing.drive("ABCL" if car % 2 else "ABCD", 10, 5)):
            wait_s = 10 * min(max(number - 3, 0), 4) * (car % 2)  # The queue to turn left is on BC.
            rows.append(f"{car},{fix.time + 60 * car + wait_s},{fix.lat},{fix.lon}")
    Path("fixes.csv").write_text("\n".join(rows))
    pif("history", "fixes.csv", "--timezone", "UTC", "-o", "town.history")
    lines = [{"type": "LineString", "coordinates": [crossing.lon_lat(each) for each in way]} for way in ("ACD", "ACL")]
    straight, left = eta(
        load_history("town.history", crossing.network), [route(fix.time) | {"geometry": each} for each in lines]
    )
    assert (straight.travel_time, left.travel_time) == pytest.approx((60, 100), rel=0.12)


def crawling(start):
    """Fixes of cars that take four times as long as usual, a second apart."""
    return [
        fix._replace(time=start + 20 * car + number, vehicle_id=f"car-{car}")
        for car in range(40)
        for number, fix in enumerate(avenue().drive([(0, 0), (600, 0)], speed_mps=2.5))
    ]


def test_live_fixes_count_only_before_the_start_and_not_for_ever(history):
    jam = local(14, 14)
    fixes, times = crawling(jam), (jam, jam + 600, jam + 1200, jam + 7200)
    usual, live = seconds(history, *times), seconds(history, *times, live=fixes)
    assert (live[0], live[3]) == (usual[0], usual[3])
    assert live[2] > live[1] > 1.5 * usual[1]
    assert seconds(history, times[1], live=[fix for fix in fixes if fix.time < times[1]]) == [live[1]]


def test_each_route_gets_a_row_that_says_what_is_wrong(history):
    morning = local(14, 8, 30)
    features = [
        route(morning, id="=1+1"),
        route("2022-11-07 08:30", id="local"),
        route(morning, [(0, 900), (600, 900)]),
        route(morning, [(0, 0), (400, 0), (400, 900)]),
        route(None),
        route("soon"),
        route(morning) | {"geometry": {"type": "Point", "coordinates": [0, 0]}},
        route(morning) | {"geometry": {"type": "LineString", "coordinates": [[5e5, 4e6], [5e5, 4.1e6]]}},
        route(morning, [(0, 0), (0, 0)]),
        None,
    ]
    live = write_lines(Path("live.jsonl"), [s for n in range(30) for s in drive(morning - 1000 + n, 300, f"{n}")])
    report = pif(
        "eta", "--history", "town.history", "--live", live, write_routes(Path("r.json"), features), "-o", "o.csv"
    )
    first, second, *others = csv.DictReader(Path("o.csv").read_text().splitlines())
    assert first == second | {"id": "'=1+1"}
    assert float(first["low"]) < float(first["travel_time"]) < float(first["high"])
    assert float(first["travel_time"]) > 1.3 * float(first["usual_time"])
    causes = ["not on the map"] * 2 + ["no start_time", "soon", "LineString", "in degrees", "its length", "Feature"]
    assert [(cause in row["problem"], row["travel_time"]) for cause, row in zip(causes, others, strict=True)] == [
        (True, "")
    ] * 8
    assert "10 routes, 8 of them with no time" in report


def test_trip_times_as_parquet_are_those_of_the_library(history):
    features = [route(local(14, 8, 30), id="=1+1"), route(None)]
    pif("eta", "--history", "town.history", write_routes(Path("r.json"), features), "-o", "o.parquet")
    timed, untimed = (trip._asdict() for trip in eta(history, features))
    assert pyarrow.parquet.read_table("o.parquet").to_pylist() == [timed | {"problem": None}, untimed]
    assert (timed["id"], timed["breaks_rule"], untimed["travel_time"]) == ("=1+1", False, None)


def travel_time_of_bc(messages, *options):
    pif("travel-times", write_lines(Path("now.jsonl"), messages), "-o", "out.jsonl", *options)
    results = [json.loads(line) for line in Path("out.jsonl").read_text().splitlines()]
    return next(each for each in results if each["link"] == avenue().link_id("BC"))


def test_a_window_is_blended_with_the_usual_time_by_how_much_it_holds(history):
    start, options = local(14, 14, 30), ("--history", "town.history")
    lone, many = (
        travel_time_of_bc([s for n in range(count) for s in drive(start + n, 60, f"{n}")], *options)
        for count in (1, 30)
    )
    assert lone["usual_time"] == pytest.approx(FREE_SECONDS, rel=0.3)
    assert lone["usual_time"] < lone["travel_time"] < many["travel_time"] == pytest.approx(60, rel=0.1)
    assert lone["high"] / lone["low"] > many["high"] / many["low"] > 1
    assert lone["live_share"] < many["live_share"]
    assert many["free_flow_ratio"] == pytest.approx(many["travel_time"] / 20, rel=0.01)
    validate("travel-times", json.dumps(many))
    pif("travel-times", "out.jsonl", "-o", "out.csv")
    assert "weight,usual_time,free_flow_ratio,low,high,live_share\n" in Path("out.csv").read_text()
    assert "usual_time" not in travel_time_of_bc(drive(start, 60, "cab"))


def test_history_puts_a_sparse_steps_delay_where_the_jam_usually_is(history):
    sparse = [s for n in range(30) for s in steps((0, 0), (JAMMED, 600), start=local(14, 8, 30) + n, vehicle=f"{n}")]
    assert travel_time_of_bc(sparse)["travel_time"] == JAMMED / 3
    assert travel_time_of_bc(sparse, "--history", "town.history")["travel_time"] > 0.8 * JAM_SECONDS


def test_fixes_are_learned_a_few_vehicles_at_a_time_with_the_same_result(folder, monkeypatch):
    rows = [
        f"cab{cab},{local(0, 8, cab) + step * (5 + cab)},{','.join(map(str, avenue().lon_lat((50 * step + 10, 0))))}\n"
        for step in range(12)
        for cab in range(6)
    ]
    Path("fixes.csv").write_text("".join(["car,time,lon,lat\n", *rows]))
    monkeypatch.setattr(drives, "CHUNK_FIXES", 20)
    assert "vehicle_id='car'" in pif("history", "fixes.csv", "-o", "whole.history", "--timezone", ZONE)
    monkeypatch.setattr(sorting, "ROWS_IN_MEMORY", 20)
    pif("history", "fixes.csv", "-o", "parts.history", "--timezone", ZONE)
    with np.load("whole.history") as whole, np.load("parts.history") as parts:
        assert {name: whole[name].tobytes() for name in whole} == {name: parts[name].tobytes() for name in parts}


def test_a_step_that_missed_the_usual_jam_did_not_speed_on_the_open_road(history):
    quick = [s for n in range(30) for s in steps((0, 0), (FREE, 600), start=local(14, 8, 30) + n, vehicle=f"{n}")]
    travel_time_of_bc(quick, "--history", "town.history")
    assert max(json.loads(line)["speed"] for line in Path("out.jsonl").read_text().splitlines()) < 12


def test_a_routes_name_that_is_not_unicode_is_pointed_out(history):
    text = json.dumps(route(0, id="Главная улица"), ensure_ascii=False)
    arguments = "eta", "--history", "town.history", "r.json", "-o", "o.csv"
    Path("r.json").write_bytes(text.encode().replace(b" \xd1", b"\xff\xd1"))
    with pytest.raises(PifError, match="line 1 has a byte that is not UTF-8"):
        pif(*arguments)
    Path("r.json").write_bytes(text.replace("Главная улица", "Café").encode("cp1252"))
    assert "read as Windows-1252; if names look wrong, save it as UTF-8" in pif(*arguments)
    Path("r.json").write_bytes(text.encode("cp1251"))
    with pytest.raises(PifError, match="code page; save it as UTF-8"):
        pif(*arguments)


def test_the_file_counts_the_steps_of_each_day(history):
    assert [count for _, count, _ in history.days] == [len([s for s in commutes([0]) if s["links"]])] * 13
