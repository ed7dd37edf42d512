"""How soon the live map opens, and its frame times.

    python -m benchmarks.live_map FOLDER [--map COUNTRY]

FOLDER holds map.osm.pbf and day.csv.gz, or else fixes.csv. The busiest stretch is matched first, and its messages
then reach the page's server at a multiple of real time. Chromium has no GPU, so it draws in software.
"""

import argparse
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from benchmarks import matcher_runs as runs
from pif_engine.files.fix_files import read_fixes
from pif_engine.maps.load import load_map
from pif_engine.model.files import load_model
from pif_engine.network.network import Network
from pif_engine.tracking.matcher import Matcher
from pif_engine.travel_times.publishing import Publisher
from streams.view.fleet import WINDOW_S, LiveFleet
from streams.view.server import serve_map
from tests.support.browser import chromium, watched_page

SPEED = 30
CENTRE = 800, 400
DRAWN = "#map[aria-busy=false]"

RECORD_FRAMES = """() => {
  const times = (window.frameTimes = []);
  const note = (now) => window.frameTimes === times && (times.push(now), requestAnimationFrame(note));
  requestAnimationFrame(note);
}"""


def busiest_messages(network: Network, path: Path, duration_s: float) -> list[tuple[float, bytes]]:
    """Output messages in time order, with seconds from the first."""
    fixes = read_fixes(path).fixes
    times = np.sort(fixes.values["time"])
    start = times[np.argmax(times.searchsorted(times + duration_s) - np.arange(len(times)))]
    chosen = fixes.take(np.flatnonzero((fixes.values["time"] >= start) & (fixes.values["time"] < start + duration_s)))
    estimates = Matcher(network, load_model("default")).match(chosen)
    timed = [(orjson.loads(payload)["time"] - start, payload) for _, payload in estimates.online_messages()]
    for _, payload in estimates.smoothed_messages():
        if (message := orjson.loads(payload)).get("reason") != "quiet":
            timed.append((message["end_time"] - start, payload))
    return sorted(timed, key=lambda pair: pair[0])


def feed(fleet: LiveFleet, messages: list[tuple[float, bytes]], stop: threading.Event) -> None:
    started = time.monotonic()
    for seconds, payload in messages:
        if stop.wait(max(started + (seconds - WINDOW_S) / SPEED - time.monotonic(), 0)):
            return
        fleet.add([payload])


def watch(page: Any, _: int) -> None:
    page.wait_for_timeout(250)


def drag(page: Any, turn: int) -> None:
    page.mouse.move(*CENTRE)
    page.mouse.down()
    page.mouse.move(CENTRE[0] + 250 * (-1) ** turn, CENTRE[1], steps=20)
    page.wait_for_timeout(100)
    page.mouse.up()


def zoom(page: Any, turn: int) -> None:
    page.locator(".maplibregl-ctrl-zoom-out" if turn % 4 > 1 else ".maplibregl-ctrl-zoom-in").dispatch_event("click")
    page.wait_for_timeout(600)


def frame_times_ms(page: Any, act: Any, seconds: float) -> np.ndarray:
    page.evaluate(RECORD_FRAMES)
    deadline, turn = time.monotonic() + seconds, 0
    while time.monotonic() < deadline or turn % 4:
        act(page, turn)
        turn += 1
    return np.diff(page.evaluate("window.frameTimes"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--map", type=Path, help="a larger map that holds the folder's")
    parser.add_argument("--seconds", type=float, default=10, help="of each activity")
    arguments = parser.parse_args()
    seconds, activities = arguments.seconds, {"watching": watch, "dragging": drag, "zooming": zoom}
    network = load_map(arguments.map or arguments.folder / "map.osm.pbf")
    fixes = next(path for name in ("day.csv.gz", "fixes.csv") if (path := arguments.folder / name).exists())
    messages = busiest_messages(network, fixes, WINDOW_S + SPEED * (7 * seconds + 60))
    fleet, stop, frames_ms = LiveFleet(Publisher(network)), threading.Event(), {}
    with serve_map(fleet, "benchmark") as address, chromium() as browser, watched_page(browser) as page:
        started = time.perf_counter()
        page.goto(address)
        page.wait_for_selector(DRAWN)
        opening_s = time.perf_counter() - started
        threading.Thread(target=feed, args=(fleet, messages, stop), daemon=True).start()
        page.wait_for_timeout(5000)
        for view in ("the whole map", "one vehicle's route"):
            frames_ms |= {(view, name): frame_times_ms(page, act, seconds) for name, act in activities.items()}
            page.locator("#matches button").first.click()
            page.wait_for_timeout(3000)
            page.keyboard.press("Escape")
        stop.set()

    vehicle_count = len(orjson.loads(fleet.fleet_json())["vehicles"])
    print(f"{network.lawful_link_count:,} links, {vehicle_count} vehicles, fixes at {SPEED} times real time.")
    print(f"The whole map is drawn {opening_s:.1f} s after the page is asked for.")
    runs.print_header("View", "Activity", "Frames/s", "Median frame (ms)", "p99 (ms)")
    for names, times in frames_ms.items():
        runs.print_row([*names, *(f"{each:.0f}" for each in (1000 / times.mean(), *np.percentile(times, [50, 99])))])


if __name__ == "__main__":
    main()
