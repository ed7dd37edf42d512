import csv
import json

import pytest
from typer.testing import CliRunner

from pif_engine.errors import PifError
from pif_engine.files.fix_files import read_fixes
from pif_engine.model.files import load_model
from pif_engine.tracking.matcher import Matcher
from streams import matching_files
from streams.cli import app
from tests.support.commands import run_pif
from tests.support.drawn import DrawnMap
from tests.support.schemas import validate

DRAWN = DrawnMap(
    """
    A--1-----2-----B-----3-----4--C
                   |
                   |
                   5
                   |
                   6
                   D
    """,
    ["ABC", "BD"],
    cell_m=20,
    origin=(-8.6, 41.15),
)
FORMULA = '=HYPERLINK("x",1)'
TRIPS = {"007": "1234", FORMULA: "1256", "van": "6534"}


@pytest.fixture(autouse=True)
def in_a_folder_with_a_map_and_fixes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(matching_files, "CHUNK_FIXES", 3)
    DRAWN.write("map.osm")
    write_fixes("fixes.csv", [fix for name, marks in TRIPS.items() for fix in DRAWN.fixes(marks, 15, vehicle_id=name)])


def write_fixes(name, fixes):
    with open(name, "w", newline="") as file:
        csv.writer(file).writerows([("vehicle_id", "time", "lat", "lon"), *(fix[:4] for fix in fixes)])


def match(output, *options, fixes="fixes.csv"):
    """The output's text, and what the command said."""
    result = CliRunner().invoke(
        app, ["match", "--map", "map.osm", fixes, "-o", output, *options], catch_exceptions=False
    )
    assert (result.exit_code, result.stdout) == (0, ""), result.stderr
    with open(output, encoding="utf-8") as file:
        return file.read(), result.stderr


def test_geojson_has_a_line_for_each_trajectory():
    features = json.loads(match("out.geojson")[0])["features"]
    assert [feature["properties"]["vehicle_id"] for feature in features] == list(TRIPS)
    line = features[1]["geometry"]
    assert line["type"] == "LineString"
    assert line["coordinates"] == [pytest.approx(DRAWN.lon_lat(mark), abs=1e-5) for mark in "1B6"]
    assert features[1]["properties"]["length"] == pytest.approx(340, abs=2)


def test_csv_has_a_row_for_each_traversal_and_keeps_ids_as_text():
    rows = list(csv.DictReader(match("out.csv")[0].splitlines()))
    driven = [(row["vehicle_id"], chr(int(row["from_node"])) + chr(int(row["to_node"]))) for row in rows]
    assert driven == [
        *[("'007", "AB"), ("'007", "BC")],
        *[(f"'{FORMULA}", "AB"), (f"'{FORMULA}", "BD")],
        *[("van", "DB"), ("van", "BC")],
    ]
    assert not any(cell.startswith("=") for row in rows for cell in row.values())
    first, second = rows[:2]
    assert first["link"].lstrip("'") == DRAWN.link_id("AB")
    assert [float(first[name]) for name in ("length", "start_offset", "end_offset")] == pytest.approx(
        [300, 60, 300], abs=1
    )
    assert first["exit_time"] == second["enter_time"]
    assert float(second["exit_time"]) - float(first["enter_time"]) == 45


@pytest.mark.parametrize(("strategy", "topic"), [("lag", "smoothed"), ("online", "online")])
def test_json_lines_are_the_streams_messages(strategy, topic):
    text, _ = match("out.jsonl", "--strategy", strategy, "--lag", "1")
    matcher = Matcher(DRAWN.network, load_model("default"), lag=1)
    _, estimates = matcher.step({}, read_fixes("fixes.csv").fixes, quiet=TRIPS)
    assert text.encode() == getattr(estimates, f"{topic}_messages")().lines
    assert len(text.splitlines()) == 12
    for line in text.splitlines():
        validate(topic, line.encode())


@pytest.mark.parametrize("output", ["out.geojson", "out.jsonl", "out.csv"])
def test_neither_jobs_nor_row_order_changes_the_output(output):
    fixes = [fix for n in range(30) for fix in DRAWN.fixes("123456"[: 1 + n % 6], 15, vehicle_id=f"car{n}")]
    write_fixes("fixes.csv", fixes)
    write_fixes("newest first.csv", sorted(fixes, key=lambda fix: -fix.time))
    assert match(output)[0] == match(output, "--jobs", "3", fixes="newest first.csv")[0]


def test_html_is_one_page_of_the_trips():
    page, _ = match("trip.html")
    assert page.lower().startswith("<!doctype html>")
    assert "fixes.csv" in page


def test_bad_rows_and_repeats_are_counted_and_the_rest_is_matched(tmp_path):
    clean, _ = match("out.geojson")
    content = (tmp_path / "fixes.csv").read_text()
    (tmp_path / "fixes.csv").write_text(content + content.splitlines()[1] + "\nvan,soon,1,2" * 25)
    text, said = match("out.geojson", "--bad-rows", "bad.txt")
    assert text == clean
    assert "fixes.csv line 15: time 'soon'" in said
    assert "13 (12 matched, 1 duplicate" in said
    assert "Bad rows:     25" in said
    assert len((tmp_path / "bad.txt").read_text().splitlines()) == 25


def test_swapped_columns_are_explained_and_can_be_put_right(tmp_path):
    clean, _ = match("clean.geojson")
    (tmp_path / "fixes.csv").write_text((tmp_path / "fixes.csv").read_text().replace("lat,lon", "lon,lat"))
    with pytest.raises(PifError, match="swapped"):
        match("out.geojson")
    assert not (tmp_path / "out.geojson").exists()
    for columns in ("lat=lon,lon=lat", "vehicle_id,time,lat,lon"):
        assert match("out.geojson", "--columns", columns)[0] == clean


def test_fixes_that_are_all_off_the_road_give_an_empty_collection():
    write_fixes("fixes.csv", DRAWN.fixes([(0, 2000 + 50 * n) for n in range(20)]))
    text, said = match("out.geojson")
    assert json.loads(text)["features"] == []
    assert "far from every road" in said


@pytest.mark.parametrize(("output", "fixes"), [("fixes.csv", "fixes.csv"), ("./fixes.csv", "."), ("out.shp", ".")])
def test_an_output_that_would_do_harm_is_refused(tmp_path, output, fixes):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(PifError, match=r"one of the inputs|must end in"):
        match(output, fixes=fixes)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_failure_on_a_thread_keeps_the_old_output(tmp_path, monkeypatch):
    old, _ = match("out.csv")
    works = Matcher.match

    def fail_on_the_van(matcher, fixes):
        if "van" in fixes.vehicle_ids:
            raise MemoryError
        return works(matcher, fixes)

    monkeypatch.setattr(Matcher, "match", fail_on_the_van)
    with pytest.raises(MemoryError):
        match("out.csv", "--jobs", "2")
    assert (tmp_path / "out.csv").read_text() == old


def test_standard_input_and_the_progress_bar_in_a_real_process(tmp_path):
    fixes = (tmp_path / "fixes.csv").read_bytes()
    result = run_pif("match", "--map", "map.osm", "-", "-o", "piped.csv", stdin=fixes, env={"FORCE_COLOR": "1"})
    assert "12/12" in result.stderr
    assert (tmp_path / "piped.csv").read_text() == match("out.csv")[0]


def explained(*options):
    text, _ = match("why.geojson", "--explain", FORMULA, *options)
    features = json.loads(text)["features"]
    return [[each for each in features if each["properties"]["kind"] == kind] for kind in ("fix", "state", "path")]


def test_explain_shows_why_each_path_has_its_probability():
    fixes, states, paths = ([each["properties"] for each in kind] for kind in explained())
    assert [(fix["vehicle_id"], fix["status"]) for fix in fixes] == [(FORMULA, "matched")] * 4
    best = [path for path in paths if path["is_best"]]
    assert [DRAWN.spell(path["links"]) for path in best] == ["AB", "AB BD", "BD"]
    assert (best[1]["features"]["right_turns"], best[1]["features"]["length_m"]) == (1, pytest.approx(180, abs=0.1))
    assert DRAWN.spell(state["link"] for state in states if state["is_best"]) == "AB AB BD BD"
    for fix in fixes[1:]:
        assert sum(each["probability"] for each in states if each["time"] == fix["time"]) == pytest.approx(1, abs=1e-3)
        assert sum(p["probability"] for p in paths if p["end_time"] == fix["time"]) == pytest.approx(1, abs=1e-3)
    for path in paths:
        assert sum(path["log_weights"].values()) == pytest.approx(path["log_weight"], abs=2e-3)


def test_explain_draws_paths_along_their_roads_and_follows_the_strategy():
    _, states, paths = explained("--strategy", "online")
    _, turn, _ = (path["geometry"]["coordinates"] for path in paths if path["properties"]["is_best"])
    assert turn == [pytest.approx(DRAWN.lon_lat(mark), abs=1e-6) for mark in "2BB5"]
    assert [state["properties"]["probability"] for state in states[:2]] == [0.5, 0.5]  # No direction is known yet.
    assert max(state["properties"]["probability"] for state in explained()[1][:2]) > 0.99


@pytest.mark.parametrize(
    ("vehicle", "output", "cause"), [("7", "why.geojson", "id '7'; the ids include '007'"), ("van", "a.csv", "GeoJSON")]
)
def test_explain_names_what_is_wrong(vehicle, output, cause):
    with pytest.raises(PifError, match=cause):
        match(output, "--explain", vehicle)


@pytest.mark.parametrize("strategy", ["viterbi", "lag"])
def test_plain_python_gives_the_same_routes(strategy):
    options = ("--map", "map.osm", "fixes.csv", "-o", "plain.csv", "--strategy", strategy)
    run_pif("match", *options, env={"NUMBA_DISABLE_JIT": "1"})
    with open("plain.csv", encoding="utf-8") as file:
        assert file.read() == match("compiled.csv", "--strategy", strategy)[0]


def test_max_gap_seconds_joins_rare_fixes():
    write_fixes("rare.csv", DRAWN.fixes("1234", 900))
    said = [match("trips.geojson", *options, fixes="rare.csv")[1] for options in ([], ["--max-gap-seconds", "1000"])]
    assert ("Trajectories: 4" in said[0], "Trajectories: 1" in said[1]) == (True, True)


def test_the_profile_opens_roads():
    DrawnMap("A--B--C", {"AB": {}, "BC": {"highway": "track"}}, cell_m=100, origin=DRAWN.origin).write("map.osm")
    write_fixes("track.csv", DRAWN.drive([(20, 0), (580, 0)], 8, 10))
    texts = [match("steps.jsonl", "--profile", profile, fixes="track.csv")[0] for profile in ("car", "any")]
    assert ['"broken_rule":"closed"' in text for text in texts] == [True, False]


def test_explain_shows_the_doubts():
    write_fixes("wild.csv", DRAWN.fixes(["1", "2", (300, 900), "4"], 15, vehicle_id="van"))
    features = json.loads(match("why.geojson", "--explain", "van", fixes="wild.csv")[0])["features"]
    states = [each["properties"] for each in features if each["properties"]["kind"] == "state"]
    assert [state["hypothesis"] for state in states if state["is_best"]] == [
        "on_road",
        "on_road",
        "wrong_fix",
        "on_road",
    ]
    assert {state["link"] for state in states if state["hypothesis"] == "off_map"} == {None}


def test_the_summary_names_the_columns_and_says_why_a_result_is_empty():
    said = match("out.geojson")[1]
    assert "Columns:      vehicle_id='vehicle_id', time='time' (" in said
    assert "no route" not in said
    write_fixes("alone.csv", [fix._replace(vehicle_id=str(n)) for n, fix in enumerate(DRAWN.fixes("1234", 15))])
    assert "each vehicle has only one fix" in match("out.geojson", fixes="alone.csv")[1]
    write_fixes("rare.csv", DRAWN.fixes("1234", 900))
    assert "no route: no vehicle has two matched fixes" in match("out.geojson", fixes="rare.csv")[1]


def test_the_summary_says_which_columns_were_ignored():
    fixes = DRAWN.drive([(10, 0), (590, 0)], 10, 1)
    for heading, is_ignored in [(90, False), (200, True)]:
        with open("headings.csv", "w", newline="") as file:
            rows = [(*fix[:4], heading + n % 3) for n, fix in enumerate(fixes)]
            csv.writer(file).writerows([("vehicle_id", "time", "lat", "lon", "heading"), *rows])
        said = match("out.geojson", fixes="headings.csv")[1]
        assert ("headings, which the vehicles' positions contradict" in said) == is_ignored
