"""The live page in Chromium."""

import pytest
from playwright.sync_api import expect

from pif_engine.travel_times.publishing import Publisher
from streams.view.fleet import LiveFleet
from streams.view.server import serve_map
from tests.support.map_page import MARKUP, drawn_pixels, end, online, pixels, step, town, trip

TOWN = town()


@pytest.fixture
def fleet(page):
    fleet = LiveFleet(Publisher(TOWN.network))
    with serve_map(fleet, MARKUP) as address:
        page.goto(address)
        yield fleet


def test_vehicles_move_and_roads_take_the_colour_of_their_speed(page, fleet):
    expect(page.locator("#notice")).to_contain_text("Waiting for the first estimates")
    fleet.add([online(TOWN, "1", "AB", 0)])
    expect(page.locator("#fixes")).to_have_text("0.2")
    west = drawn_pixels(page, "vehicle")
    assert pixels(page, "slowest")["count"] == 0
    fleet.add([online(TOWN, "3", "CD", 40)])
    for message in (*trip(TOWN, "AB", 0, "fast", speed_mps=10), *trip(TOWN, "FG", 0, "slow", speed_mps=2)):
        fleet.add([message])
    east = drawn_pixels(page, "vehicle", until=lambda found: found["x"] > west["x"] + 300)
    assert east["y"] == pytest.approx(west["y"], abs=2)
    fast, slow = drawn_pixels(page, "30-50 km/h"), drawn_pixels(page, "slowest")
    assert (fast["x"], fast["y"]) == pytest.approx((west["x"], west["y"]), abs=12)
    assert slow["x"] == pytest.approx((west["x"] + east["x"]) / 2, abs=12) and slow["y"] > west["y"] + 100
    page.mouse.move(fast["x"] + 60, west["y"])
    expect(page.locator("#tip")).to_have_text("High Street\n36 km/h")


def test_clicking_a_vehicle_shows_its_history(page, fleet):
    fleet.add([online(TOWN, "1", "AB", 0)])
    fleet.add([online(TOWN, "x", None, 50, status="off_road")])
    fleet.add([online(TOWN, "3", "CD", 60)])
    fleet.add([step(TOWN, "AB BC", 0, probability=0.7, alternatives=[(0.3, "AE EF FG GC")])])
    fleet.add([end(40, "off_road")])
    marker = drawn_pixels(page, "vehicle")
    assert pixels(page, "path")["count"] == 0
    page.mouse.click(marker["x"], marker["y"])
    expect(page.locator("#vehicle-id")).to_have_text("car")
    expect(page.locator("#vehicle-state")).to_contain_text("On High Street, 93% likely")
    expect(page.locator("#steps li")).to_contain_text(["Break: left the mapped roads", "400 m at 36 km/h+170%"])
    drawn = {
        thing: drawn_pixels(page, thing) for thing in ("path", "alternative", "raw", "estimate", "unmatched", "break")
    }
    assert drawn["raw"]["y"] < drawn["estimate"]["y"] < drawn["alternative"]["y"]
    page.keyboard.press("Escape")
    expect(page.locator("#vehicle")).to_be_hidden()
    assert pixels(page, "alternative")["count"] == 0


def test_likelier_alternatives_are_darker(page, fleet):
    opacities = []
    for vehicle_id, probability in (("likely", 0.4), ("unlikely", 0.02)):
        fleet.add([step(TOWN, "AB BF", 0, vehicle_id=vehicle_id, alternatives=[(probability, "AE EF")])])
        page.get_by_role("button", name=vehicle_id).first.click()
        opacities.append(drawn_pixels(page, "alternative")["opacity"])
        page.keyboard.press("Escape")
    assert opacities[0] > 2 * opacities[1]


def test_ids_road_names_and_the_title_stay_text(page, fleet):
    for vehicle_id in (MARKUP, "__proto__", "007"):
        fleet.add([online(TOWN, "4", "EF", 0, vehicle_id)])
    expect(page.locator("#matches li")).to_have_count(3)
    page.fill("#search", "onerror")
    expect(page.locator("#matches li")).to_have_count(1)
    page.keyboard.press("Enter")
    expect(page.locator("#vehicle-id")).to_have_text(MARKUP)
    expect(page.locator("#vehicle-state")).to_contain_text(MARKUP)
    expect(page.locator("#title")).to_have_text(MARKUP)
    assert page.locator("img").count() == 0


def test_a_map_across_the_antimeridian_is_in_one_piece(page):
    drawn = town(origin=(179.997, -17.0))
    fleet = LiveFleet(Publisher(drawn.network))
    fleet.add([online(drawn, "2", "BC", 0)])
    for message in trip(drawn, "AB BC CD", 0, "other"):
        fleet.add([message])
    with serve_map(fleet, "Fiji") as address:
        page.goto(address)
        marker = drawn_pixels(page, "vehicle")
        road = drawn_pixels(page, "30-50 km/h")
        assert road["x"] == pytest.approx(marker["x"], abs=12) and road["count"] > 1000
