"""`pif match` with --points, with --trips and to Parquet."""

import csv
import json
import random
import sys
from pathlib import Path

import geopandas
import pyarrow.parquet
import pytest
from typer.testing import CliRunner

from pif_engine import PifError, match, read_fixes
from pif_engine.exports import geoparquet
from pif_engine.files import blocks
from pif_engine.io import sorting
from streams import matching_files
from streams.cli import app
from tests.support.drawn import DrawnMap

FORMULA = '=HYPERLINK("x",1)'
DRAWN = DrawnMap("A-1---2-B-3---4-C", {"AB": {"name": FORMULA}, "BC": {}}, cell_m=30)
TRIPS = {"007": "1234", FORMULA: "4321", "van": "1234"}
FIXES = [fix for name, marks in TRIPS.items() for fix in DRAWN.fixes(marks, 15, vehicle_id=name)]
ROWS = [(*fix[:4], "bus" if fix.time > FIXES[0].time else "") for fix in random.Random(0).sample(FIXES, len(FIXES))]
ROWS[3:3] = [("van", FIXES[0].time, "north", 0, "bus"), ROWS[0], (1, 2, 3, 4, 5, 6)]


@pytest.fixture(autouse=True)
def in_a_folder_with_small_chunks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(matching_files, "CHUNK_FIXES", 3)
    monkeypatch.setattr(sorting, "ROWS_IN_MEMORY", 4)
    monkeypatch.setattr(geoparquet, "ROWS_IN_GROUP", 5)
    DRAWN.write("map.osm")
    with open("fixes.csv", "w", newline="") as file:
        csv.writer(file).writerows([("vehicle_id", "time", "lat", "lon", "kind"), *ROWS])


def pif_match(output, *options, inputs=("fixes.csv",)):
    """Returns what the command said."""
    words = ["match", "--map", "map.osm", *inputs, "-o", output, *options]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stderr


def rows_in(name):
    if name.endswith(".parquet"):
        return pyarrow.parquet.read_table(name).drop_columns("geometry").to_pylist()
    lines = Path(name).read_text().splitlines()
    if name.endswith(".geojson"):
        return [feature["properties"] for feature in json.loads("".join(lines))["features"]]
    return list(csv.DictReader(lines)) if name.endswith(".csv") else list(map(json.loads, lines))


def as_cells(row):
    """Returns the row as a CSV file has it, without the apostrophes that guard it from a spreadsheet."""
    return {name: "" if value is None else str(value).removeprefix("'") for name, value in row.items()}


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".geojson", ".jsonl"])
@pytest.mark.parametrize("table", ["points", "trips"])
def test_every_format_has_the_rows_of_the_library(table, suffix):
    pif_match(f"out{suffix}", f"--{table}", "--jobs", "2")
    expected = list(getattr(match(DRAWN.network, read_fixes("fixes.csv")), table))
    if table == "trips":
        expected.sort(key=lambda row: row["vehicle_id"])
    assert list(map(as_cells, rows_in(f"out{suffix}"))) == list(map(as_cells, expected))
    assert len(expected) == {"points": len(ROWS), "trips": 3}[table]


def test_points_are_in_the_order_of_the_input_and_say_why_a_row_was_left_out():
    said = pif_match("out.jsonl", "--points")
    points = rows_in("out.jsonl")
    assert [row["status"] for row in points] == 3 * ["matched"] + ["bad_row", "duplicate", "bad_row"] + 9 * ["matched"]
    assert [(row["vehicle_id"], row["time"]) for row in points] == [
        row[:2] if len(row) == 5 else (None, None) for row in ROWS
    ]
    assert points[3]["problem"].startswith("fixes.csv line 5: lat")
    assert points[5]["problem"] == "fixes.csv line 7: it has 6 cells, not 5"
    assert "13 (12 matched, 1 duplicates)" in said


def test_the_bad_lines_of_json_keep_their_places_from_block_to_block(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 2)
    lines = [json.dumps(fix._asdict()) for fix in FIXES]
    for place in (12, 7, 4, 4, 1):
        lines.insert(place, '{"cut')
    Path("fixes.jsonl").write_text("\n".join(lines))
    pif_match("out.jsonl", "--points", inputs=["fixes.jsonl"])
    assert [row["status"] == "bad_row" for row in rows_in("out.jsonl")] == [line == '{"cut' for line in lines]


def test_texts_stay_text_in_a_spreadsheet_and_are_unchanged_in_parquet():
    pif_match("out.csv", "--points")
    pif_match("out.parquet", "--points")
    for column, guarded in (("vehicle_id", {"'007", f"'{FORMULA}", "van"}), ("road_name", {f"'{FORMULA}"})):
        assert {row[column] for row in rows_in("out.csv")} == guarded | {""}
        assert {row[column] for row in rows_in("out.parquet")} == {each.lstrip("'") for each in guarded} | {None}


def test_a_row_that_where_leaves_out_says_so_and_keeps_its_fields():
    pif_match("out.jsonl", "--points", "--where", "kind=bus", "--keep-fields", "kind")
    for point, row in zip(rows_in("out.jsonl"), ROWS, strict=True):
        if point["status"] != "bad_row":
            assert (point["vehicle_id"], point["time"], point["kind"]) == (*row[:2], row[4] or None)
            assert (point["status"] == "not_selected") == (row[4] == "")
            assert point["trajectory_id"] in (None, f"{row[0]}@{round(1000 * FIXES[1].time)}")


def test_parquet_has_the_links_of_the_csv_file():
    pif_match("out.csv", "--keep-fields", "kind")
    pif_match("out.parquet", "--keep-fields", "kind")
    expected = [as_cells(row) | {"length": str(float(row["length"]))} for row in rows_in("out.csv")]
    assert list(map(as_cells, rows_in("out.parquet"))) == expected
    assert [row["kind"] for row in expected] == 3 * ["", "bus"]


@pytest.mark.parametrize(
    ("options", "kind"), [(["--points"], "Point"), (["--trips"], "LineString"), ([], "LineString")]
)
def test_geopandas_reads_the_parquet(options, kind):
    pif_match("out.parquet", *options)
    frame = geopandas.read_parquet("out.parquet")
    assert (set(frame.geom_type.dropna()), frame.crs.to_string()) == ({kind}, "OGC:CRS84")
    assert frame.total_bounds == pytest.approx([*DRAWN.lon_lat("1"), *DRAWN.lon_lat("4")], abs=1e-6)


def test_a_point_feature_lies_at_its_place_or_has_no_geometry():
    pif_match("out.geojson", "--points")
    for feature in json.loads(Path("out.geojson").read_text())["features"]:
        lon, lat = (feature["properties"][name] for name in ("lon", "lat"))
        assert feature["geometry"] == (lon and {"type": "Point", "coordinates": [lon, lat]})


def test_steps_become_links_and_trips_but_never_points():
    pif_match("steps.jsonl")
    pif_match("out.parquet", "--trips", inputs=["steps.jsonl"])
    assert [row["vehicle_id"] for row in rows_in("out.parquet")] == list(TRIPS)
    with pytest.raises(PifError, match="already matched"):
        pif_match("out.csv", "--points", inputs=["steps.jsonl"])
    assert "Left out: 12 steps" in pif_match("out.csv", "--points", inputs=["steps.jsonl", "fixes.csv"])
    assert len(rows_in("out.csv")) == len(ROWS)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("out.html --points", "cannot be an .html page"),
        ("out.csv --points --trips", "only one"),
        ("out.geojson --points --explain van", "only one"),
        ("out.csv --points --keep-fields lat", "cannot add lat"),
        ("out.parquet --keep-fields geometry", "cannot add geometry"),
    ],
)
def test_misuse_names_the_cause_and_writes_nothing(words, cause):
    with pytest.raises(PifError, match=cause):
        pif_match(*words.split())
    assert not list(Path().glob("*out*"))


def test_parquet_without_its_extra_is_refused_before_the_input_is_read(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(PifError, match="parquet extra"):
        pif_match("out.parquet", inputs=["absent.csv"])
