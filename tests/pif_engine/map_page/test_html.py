"""The single-file page, from the real matcher, in Chromium."""

import orjson
import pytest
from playwright.sync_api import expect

from pif_engine.fixes import FixBatch
from pif_engine.map_page.roads import roads_around, roads_json
from pif_engine.map_page.single_file import write_html
from pif_engine.model.files import load_model
from pif_engine.tracking.matcher import Matcher
from pif_engine.travel_times.publishing import Publisher
from tests.support.commands import run_pif
from tests.support.drawn import DrawnMap
from tests.support.map_page import MARKUP, drawn_pixels, pixels, town, town_files

TOWN = town()


def open_page(page, path, fixes, drawn=TOWN):
    with path.open("wb") as stream:
        write_html(
            stream,
            Publisher(drawn.network),
            [Matcher(drawn.network, load_model("default")).match(FixBatch.of(fixes))],
            MARKUP,
        )
    page.goto(path.as_uri())


def test_pif_match_writes_a_page_that_shows_the_trip_and_plays_it(page, tmp_path):
    fixes = TOWN.drive([(50, 15), (550, 15)], interval_s=10)
    run_pif("match", "--map", *town_files(tmp_path, fixes), "-o", tmp_path / "trip.html")
    page.goto((tmp_path / "trip.html").as_uri())
    expect(page.locator("#vehicle-id")).to_have_text("car")
    expect(page.locator("#fixes")).to_have_text("6")
    expect(page.locator("#steps li")).to_contain_text(["End: no more fixes", *["100 m at 36 km/h"] * 5])
    path, raw = drawn_pixels(page, "path"), drawn_pixels(page, "raw")
    assert raw["y"] < path["y"] - 5
    at_the_end = drawn_pixels(page, "vehicle")
    page.click("#play")
    expect(page.locator("#steps li")).to_have_count(1)
    page.click("#play")
    assert drawn_pixels(page, "vehicle")["x"] < at_the_end["x"] - 200


def test_each_vehicle_can_be_found_and_its_id_stays_text(page, tmp_path):
    fixes = TOWN.fixes("45", 20, vehicle_id=MARKUP) + TOWN.fixes("123", 20, vehicle_id="<!--")
    open_page(page, tmp_path / "fleet.html", fixes)
    expect(page.locator("#vehicle-count")).to_have_text("2")
    drawn_pixels(page, "30-50 km/h")
    page.get_by_role("button", name="onerror").click()
    expect(page.locator("#vehicle-id")).to_have_text(MARKUP)
    expect(page.locator("#vehicle-state")).to_contain_text(MARKUP)
    assert page.title() == f"pif · {MARKUP}"
    assert page.locator("img").count() == 0


def test_a_break_is_shown_with_its_reason(page, tmp_path):
    islands = DrawnMap("A-1-2-3-B          C-4-5-6-D", ways=["AB", "CD"], cell_m=50)
    open_page(page, tmp_path / "islands.html", islands.fixes("123456", seconds=[0, 10, 20, 120, 130, 140]), islands)
    expect(page.locator("#break-count")).to_have_text("1")
    expect(page.locator("#steps")).to_contain_text("Break: no route to the next fix")
    drawn_pixels(page, "break")


@pytest.mark.parametrize("places", [[], [(50_000, 0)]])
def test_a_page_with_nothing_matched_says_so(page, tmp_path, places):
    open_page(page, tmp_path / "empty.html", TOWN.fixes(places))
    expect(page.locator("#notice")).to_have_text("No fix was matched to a road of this map.")
    assert pixels(page, "30-50 km/h")["count"] == 0


def test_distant_roads_are_left_out():
    drawn = DrawnMap("A-B  C-D" + " " * 40 + "E-F", {way: {"name": way} for way in ("AB", "CD", "EF")}, cell_m=100)
    driven = drawn.network.graph.links["road"][[drawn.link("AB")]]
    shown = roads_around(drawn.network, driven, drawn.network.link_lon_lat(drawn.link("AB")))
    roads = orjson.loads(roads_json(drawn.network, shown))
    assert sorted(roads["names"]) == ["AB", "CD"]
    assert len(roads["lon_lat_changes"]) == 2 * sum(roads["point_counts"]) == 8


def test_a_broken_rule_and_a_doubted_fix_are_shown(page, tmp_path):
    drawn = DrawnMap("A---B---C---D", {"AB": {}, "BC": {"oneway": "-1"}, "CD": {}}, cell_m=50)
    fixes = drawn.drive([(20, 0), (580, 0)], 8, 5)
    fixes[12] = drawn.fix((500, 60), 60, accuracy=900.0)
    open_page(page, tmp_path / "doubts.html", fixes, drawn)
    expect(page.locator("#steps")).to_contain_text("against a one-way street")
    expect(page.locator("#steps")).to_contain_text("1 fix left out")
    assert drawn_pixels(page, "broken")["x"] < drawn_pixels(page, "doubted")["x"]
