"""A small town, output messages about it, and ways to read what the map page has drawn."""

import time

import orjson

from tests.support.drawn import START_TIME, DrawnMap

MARKUP = '</script><img src=x onerror="alert(1)"> & $title +%20#'
COLOURS = {
    "vehicle": "#e9eef5",
    "path": "#4aa8ff",
    "raw": "#ffffff",
    "estimate": "#7df3d0",
    "alternative": "#e08bff",
    "unmatched": "#ffb648",
    "break": "#ff5d6c",
    "broken": "#f5f06a",
    "doubted": "#ffb648",
    "slowest": "#e5484d",
    "10-20 km/h": "#f08c3a",
    "usual": "#4fbf8b",
    "30-50 km/h": "#4fbf8b",
}


def town(origin=(-30.0, 40.0)):
    """Blocks are 200 m square."""
    return DrawnMap(
        """
        A-1-B-2-C-3-D
        |   |   |
        |   |   |   x
        |   |   |
        E-4-F-5-G
        """,
        ways={
            "ABCD": {"name": "High Street", "highway": "primary"},
            "EFG": {"name": MARKUP},
            "AE": {},
            "BF": {},
            "CG": {},
        },
        cell_m=50,
        origin=origin,
    )


def town_files(folder, fixes):
    """The paths of the town's map and of a CSV file of these fixes."""
    rows = "".join(f"{fix.vehicle_id},{fix.time},{fix.lat},{fix.lon}\n" for fix in fixes)
    (folder / "fixes.csv").write_text(f"vehicle_id,time,lat,lon\n{rows}")
    return town().write(folder / "town.osm"), folder / "fixes.csv"


def online(drawn, place, link, seconds, vehicle_id="car", status="matched"):
    """A pif.online message for a fix 20 m north of a mark, which is halfway along `link`."""
    east_m, north_m = drawn.places[place]
    (lon, lat), (raw_lon, raw_lat) = drawn.lon_lat(place), drawn.lon_lat((east_m, north_m + 20))
    estimate = {"link": None, "offset": None, "lat": None, "lon": None, "probability": 0.0}
    if status == "matched":
        estimate = {"link": drawn.link_id(link), "offset": 100.0, "lat": lat, "lon": lon, "probability": 0.93}
    message = {
        "id": f"{vehicle_id}@{seconds}",
        "vehicle_id": vehicle_id,
        "time": START_TIME + seconds,
        "status": status,
    }
    return orjson.dumps(message | {"fix": {"lat": raw_lat, "lon": raw_lon}, "alternatives": []} | estimate)


def step(drawn, links, seconds, speed_mps=10.0, vehicle_id="car", probability=1.0, alternatives=()):
    """A pif.smoothed message for a steady drive along whole links, spelt "AB BC"."""
    traversals, time = [], START_TIME + seconds
    for link in links.split():
        offsets = {"start_offset": 0.0, "end_offset": 200.0}
        traversals.append(
            {
                "id": drawn.link_id(link),
                "length": 200.0,
                **offsets,
                "enter_time": time,
                "exit_time": time + 200 / speed_mps,
            }
        )
        time += 200 / speed_mps
    others = [
        {"probability": chance, "links": [drawn.link_id(link) for link in other.split()], **offsets}
        for chance, other in alternatives
    ]
    message = {"id": f"{vehicle_id}@{seconds}-{time}", "type": "step", "vehicle_id": vehicle_id, "trajectory_id": "t"}
    message |= {"start_time": START_TIME + seconds, "end_time": time, "probability": probability}
    return orjson.dumps(message | {"links": traversals, "alternatives": others})


def end(seconds, reason, vehicle_id="car"):
    message = {"id": f"{vehicle_id}@{seconds}-end", "type": "end", "vehicle_id": vehicle_id}
    message |= {"trajectory_id": "t", "start_time": START_TIME + seconds, "end_time": START_TIME + seconds}
    return orjson.dumps(message | {"reason": reason, "probability": 1.0, "links": [], "alternatives": []})


def trip(drawn, links, seconds, vehicle_id="car", **options):
    """A step and its end, without which the estimator would wait to see whether the vehicle is parking."""
    return step(drawn, links, seconds, vehicle_id=vehicle_id, **options), end(seconds + 1, "quiet", vehicle_id)


_MEASURE = """([red, green, blue]) => {
  const found = { count: 0, x: 0, y: 0, opacity: 0 };
  for (const canvas of document.querySelectorAll("#map canvas:not([hidden])")) {
    const { width, height } = canvas;
    const box = canvas.getBoundingClientRect();
    const copy = new OffscreenCanvas(width, height).getContext("2d", { willReadFrequently: true });
    copy.drawImage(canvas, 0, 0);
    const data = copy.getImageData(0, 0, width, height).data;
    for (let i = 0; i < data.length; i += 4) {
      if (data[i + 3] < 40) continue;
      if (Math.abs(data[i] - red) + Math.abs(data[i + 1] - green) + Math.abs(data[i + 2] - blue) > 9) continue;
      found.count++;
      found.x += box.left + (((i / 4) % width) * box.width) / width;
      found.y += box.top + (Math.floor(i / 4 / width) * box.height) / height;
      found.opacity += data[i + 3] / 255;
    }
  }
  for (const mean of ["x", "y", "opacity"]) found[mean] /= found.count || 1;
  return found;
}"""


def pixels(page, thing):
    """The count of the map's pixels in a thing's colour, and their mean x, y and opacity."""
    return page.evaluate(_MEASURE, list(bytes.fromhex(COLOURS[thing][1:])))


def drawn_pixels(page, thing, until=lambda found: True, timeout=60):
    """Waits until the thing is drawn, and has come to rest."""
    deadline, before = time.monotonic() + timeout, None
    while (found := pixels(page, thing)) != before or not (found["count"] and until(found)):
        assert time.monotonic() < deadline, f"{thing} was not drawn as expected: {found}"
        before = found
        page.wait_for_timeout(150)
        page.wait_for_selector("#map[aria-busy=false]")
    return found
