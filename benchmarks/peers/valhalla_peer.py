"""Valhalla's Meili, called in process, with its limits on a trace's length lifted."""

import json
import subprocess
from pathlib import Path

import valhalla

from benchmarks.peers.traces import Line, Trace, decode_polyline6

BREAKAGE_DISTANCE_M = 20_000
NO_MATCH_CODES = (171, 442, 443, 444)


def build(map_path: Path, folder: Path) -> None:
    (folder / "tiles").mkdir(exist_ok=True)
    config = valhalla.get_config(tile_extract="", tile_dir=folder / "tiles")
    config["mjolnir"]["concurrency"] = 1
    config["meili"]["default"]["breakage_distance"] = BREAKAGE_DISTANCE_M
    config["service_limits"]["trace"].update(max_distance=1e7, max_shape=1_000_000)
    (folder / "config.json").write_text(json.dumps(config))
    builder = Path(valhalla.__file__).parent / "bin" / "valhalla_build_tiles"
    subprocess.run([builder, "-c", folder / "config.json", map_path], check=True)


class Matcher:
    def __init__(self, folder: Path, noise_m: float) -> None:
        self._search_radius_m = noise_m  # Raising sigma_z instead did not make it more accurate.
        self._actor = valhalla.Actor(folder / "config.json")

    def request(self, trace: Trace) -> str:
        return json.dumps(
            {
                "shape": [{"lon": lon, "lat": lat, "time": time} for lon, lat, time in trace],
                "costing": "auto",
                "shape_match": "map_snap",
                "directions_type": "none",
                "trace_options": {"search_radius": self._search_radius_m},
            }
        )

    def match(self, request: str) -> str | None:
        try:
            return self._actor.trace_route(request)
        except valhalla.ValhallaError as error:
            if error.code in NO_MATCH_CODES:
                return None
            raise

    def lines(self, answer: str) -> list[Line]:
        first = json.loads(answer)
        pieces = [first, *first.get("alternates", [])]  # After a break, the rest comes as "alternates".
        return [decode_polyline6(leg["shape"]) for piece in pieces for leg in piece["trip"]["legs"]]
