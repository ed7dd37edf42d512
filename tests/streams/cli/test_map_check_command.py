"""`pif map check` on each kind of input, and its page in Chromium."""

import gzip
import json
import random

import geopandas
import pytest
from playwright.sync_api import expect

from pif_engine import match
from streams.kafka.recording import RecordedMessage, encode_line
from tests.support.commands import run_pif
from tests.support.grid import ALONG, fleet, grid
from tests.support.map_page import MARKUP, drawn_pixels

DRAWN = grid(without="CH", GH={"oneway": "-1", "name": MARKUP})
FIXES = fleet(DRAWN, ALONG, 5) + fleet(DRAWN, [(200, 0), "C", "M", (450, -240)], 4, "south")
RAW = [fix._asdict() for fix in FIXES]


def lines(messages):
    return "".join(json.dumps(each) + "\n" for each in messages).encode()


def recorded(messages):
    return b"".join(
        encode_line(RecordedMessage("topic", 0, offset, None, None, [], json.dumps(each).encode()))
        for offset, each in enumerate(messages)
    )


@pytest.fixture(scope="module")
def steps():
    return match(DRAWN.network, FIXES).steps


@pytest.fixture
def check(tmp_path):
    def run(*contents, output="faults.geojson", options=(), drawn=DRAWN, **expected):
        paths = [tmp_path / f"{number}.jsonl" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        words = "--map", drawn.write(tmp_path / "town.osm"), *paths, "-o", tmp_path / output, *options
        result = run_pif("map", "check", *words, **expected)
        if result.returncode == 0 and output.endswith(".geojson"):
            features = json.loads((tmp_path / output).read_text())["features"]
            result.found = [(each["properties"]["kind"], each["properties"]["passes_for"]) for each in features]
        return result

    return run


FOUND = [("one_way_reversed", 5), ("missing_road", 4)]


def test_fixes(check):
    result = check(lines(RAW))
    assert result.found == FOUND
    assert "Findings: 2 (1 one_way_reversed, 1 missing_road)" in result.stderr
    assert check(lines(RAW), options=["--min-vehicles", 5]).found == FOUND[:1]


def test_parquet_has_the_features_of_the_geojson(check, tmp_path):
    check(lines(RAW))
    check(lines(RAW), output="faults.parquet")
    features = json.loads((tmp_path / "faults.geojson").read_text())["features"]
    written = json.loads(
        geopandas.read_parquet(tmp_path / "faults.parquet").to_json(drop_id=True, default=lambda array: array.tolist())
    )
    assert written["features"] == features != []
    check(lines(RAW), output="none.parquet", options=["--min-vehicles", 50])
    assert list(geopandas.read_parquet(tmp_path / "none.parquet")) == [*features[0]["properties"], "geometry"]


def test_steps_in_any_order_and_repeated(check, steps):
    assert check(lines(random.Random(0).sample(steps * 2, 2 * len(steps))).decode().encode("utf-16")).found == FOUND


def test_steps_on_standard_input(check, steps):
    assert check(options=["-"], stdin=gzip.compress(lines(steps))).found == FOUND


def test_a_vehicle_counts_once_in_a_recording_of_every_topic(check, steps):
    positions = match(DRAWN.network, FIXES).positions
    assert check(recorded(positions)).found == FOUND
    result = check(gzip.compress(recorded(RAW + steps + positions)), lines(RAW[:40]))
    assert (result.found, "Vehicles: 9\n" in result.stderr) == (FOUND, True)


def test_a_damaged_line_is_named_and_the_rest_is_used(check, steps):
    result = check(lines(steps) + b'{"links": 1}\n{"cut')
    assert result.found == FOUND
    assert f"line {len(steps) + 1}: links is missing or of the wrong type" in result.stderr
    assert "2 unreadable" in result.stderr


def test_errors_name_their_cause(check, steps):
    assert "not in --map" in check(lines(steps), drawn=grid(without="ABCDE"), status=1).stderr
    assert "never doubts the map" in check(lines(RAW), options=["--model", "simple"], status=1).stderr
    assert "must end in .geojson, .parquet or .html" in check(lines(RAW), output="faults.csv", status=1).stderr
    assert "no lat or lon column" in check(recorded([{"other": 1}]), status=1).stderr


def test_the_page_lists_the_findings_and_shows_the_one_that_is_chosen(check, page, tmp_path):
    check(lines(RAW), output="faults.html")
    page.goto((tmp_path / "faults.html").as_uri())
    items = page.locator("#findings li")
    expect(items).to_contain_text([MARKUP, "Missing road"])
    expect(items.first).to_contain_text("For: 5 vehicles, 5 passes")
    assert page.locator("img").count() == 0
    assert items.first.get_by_role("link").get_attribute("href").startswith("https://www.openstreetmap.org/?mlat=39.9")
    page.select_option("#kind", "missing_road")
    expect(items.first).to_be_hidden()
    items.last.get_by_role("button").click()
    expect(items.last).to_have_attribute("aria-current", "true")
    drawn_pixels(page, "raw")
