"""OSRM with its car profile and contraction hierarchies, called in process."""

import shutil
import subprocess
import sys
from pathlib import Path

import osrm

from benchmarks.peers.traces import Line, Trace, decode_polyline6


def build(map_path: Path, folder: Path) -> None:
    profile = Path(osrm.__file__).parent / "share" / "profiles" / "car.lua"
    shutil.copyfile(map_path, folder / "map.osm.pbf")
    for step in (["extract", "-p", str(profile), "map.osm.pbf"], ["contract", "map.osrm"]):
        subprocess.run([sys.executable, "-m", "osrm", *step], cwd=folder, check=True)


class Matcher:
    def __init__(self, folder: Path, noise_m: float) -> None:
        self._noise_m = noise_m
        self._engine = osrm.OSRM(storage_config=str(folder / "map.osrm"), algorithm="CH", use_shared_memory=False)

    def request(self, trace: Trace) -> osrm.MatchParameters:
        return osrm.MatchParameters(
            coordinates=[(lon, lat) for lon, lat, _ in trace],
            timestamps=[round(time) for _, _, time in trace],
            radiuses=[self._noise_m] * len(trace),
            gaps="ignore",
            overview="full",
            geometries="polyline6",
            generate_hints=False,
        )

    def match(self, request: osrm.MatchParameters) -> osrm.Object | None:
        try:
            return self._engine.Match(request)
        except RuntimeError as error:
            if "NoMatch" in str(error) or "NoSegment" in str(error):
                return None
            raise

    def lines(self, answer: osrm.Object) -> list[Line]:
        return [decode_polyline6(matching["geometry"]) for matching in answer["matchings"]]
