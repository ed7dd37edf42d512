"""Colours against the usual, the time slider and a day's chart, in Chromium, from a file and from a server."""

import re

import orjson
import pytest
from playwright.sync_api import expect

from pif_engine import load_history
from pif_engine.fixes import FixBatch
from pif_engine.map_page.single_file import write_html
from pif_engine.model.files import load_model
from pif_engine.tracking.matcher import Matcher
from pif_engine.travel_times.corridors import corridors_of
from pif_engine.travel_times.publishing import Publisher
from streams.view.fleet import LiveFleet
from streams.view.server import serve_map
from tests.support.avenue import avenue
from tests.support.commands import ROOT
from tests.support.commuters import local, route
from tests.support.map_page import MARKUP, drawn_pixels, pixels

CALM, JAM, CLEAR = (local(14, hour) for hour in (13, 14, 15))


@pytest.fixture(params=["file", "server"])
def afternoon(request, page, tmp_path):
    """Eastward cars take three times as long as usual at two o'clock, and the page is at ten past three."""
    network = avenue().network
    history = load_history(ROOT / "tests/streams/cli/samples/history-v1.npz", network)
    publisher = Publisher(network, history, corridors_of([route(None, [(200, 0), (600, 0)], id=MARKUP)], network))
    fixes = [
        fix._replace(time=start + 20 * car + 10 * number, vehicle_id=f"{start}-{car}")
        for start, speed_mps in ((CALM, 10), (JAM, 3.3), (CLEAR, 10))
        for car in range(10)
        for number, fix in enumerate(avenue().drive([(20, 0), (780, 0)], speed_mps, 10))
    ]
    estimates = Matcher(network, load_model()).match(FixBatch.of(fixes))
    if request.param == "file":
        with (path := tmp_path / "day.html").open("wb") as file:
            write_html(file, publisher, [estimates], "day")
        page.goto(path.as_uri())
        yield page
        return
    fleet = LiveFleet(publisher)
    positions = sorted((each for _, each in estimates.online_messages()), key=lambda each: orjson.loads(each)["time"])
    for message in (*positions, *(each for _, each in estimates.smoothed_messages())):
        fleet.add([message])
    with serve_map(fleet, "day") as address:
        page.goto(address)
        yield page


def slide_to(page, time):
    expect(page.locator("#time")).to_be_visible()
    page.locator("#time").evaluate(
        "(input, time) => { input.value = time; input.dispatchEvent(new Event('input')) }", time
    )


def heights(page, line):
    return [-float(y) for y in re.findall(r",([\d.]+)h0", page.locator(f"#day-chart .{line}").get_attribute("d"))]


def test_the_slider_shows_a_jam_against_the_usual_and_a_day_beside_it(afternoon):
    page = afternoon
    slide_to(page, CALM + 600)
    expect(page.locator("#legend-title")).to_have_text("Time against the usual, 12:55 to 13:10")
    expect(page.locator("#corridors li")).to_have_text([f"{MARKUP}0.7 min"])
    drawn_pixels(page, "usual")
    assert pixels(page, "slowest")["count"] == 0
    slide_to(page, JAM + 600)
    jam = drawn_pixels(page, "slowest")
    page.click("#scale-speed")
    expect(page.locator("#legend-title")).to_have_text("Speed in km/h, 13:55 to 14:10")
    drawn_pixels(page, "10-20 km/h")

    page.mouse.click(jam["x"] - 60, jam["y"] + 3)
    expect(page.locator("#day-name")).to_have_text("An unnamed road, going east")
    expect(page.locator("#day-state")).to_have_text(re.compile(r"1\d km/h, 2\.\d. the usual time"))
    page.wait_for_selector("#day-chart .measured[d^=M]", state="attached")
    speeds = heights(page, "measured")
    assert min(speeds) < min(heights(page, "usual")[2:]) and speeds[0] == pytest.approx(speeds[-1], abs=5)
    page.click("#day-turn")
    expect(page.locator("#day-state")).to_have_text("Not driven from end to end")

    page.click("#corridors button")
    expect(page.locator("#day-name")).to_have_text(MARKUP)
    expect(page.locator("#day-state")).to_have_text(
        re.compile(r"(1\.9|2\.0) min, usually 0\.\d min\s10 vehicles drove 100%")
    )
    assert page.locator("img").count() == 0
