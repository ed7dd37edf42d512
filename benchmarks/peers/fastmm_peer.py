"""fastmm. It has no importer, so it is given pif's links, which `benchmarks.peer_runs` leaves in links.json."""

import json
import math
from pathlib import Path

import fastmm

from benchmarks.peers.traces import Line, Trace

CANDIDATES = 8
RADIUS_M = 60.0
TABLE_REACH_M = 3000.0
METRES_PER_DEGREE = 111_195.0


def build(map_path: Path, folder: Path) -> None:
    Matcher(folder, noise_m=1.0)  # The first use computes the table of routes.


class Matcher:
    def __init__(self, folder: Path, noise_m: float) -> None:
        links = json.loads((folder / "links.json").read_text())
        self._noise_m = noise_m
        self._origin = links[0]["lon_lat"][0]
        self._east_m_per_degree = METRES_PER_DEGREE * math.cos(math.radians(self._origin[1]))
        self._network = fastmm.Network()  # The matcher crashes if this is freed.
        for number, link in enumerate(links):
            shape = [self._planar(lon, lat) for lon, lat in link["lon_lat"]]
            self._network.add_edge(number, source=link["from_node"], target=link["to_node"], geom=shape)
        self._network.finalize()
        self._matcher = fastmm.FastMapMatch(
            self._network,
            fastmm.TransitionMode.SHORTEST,
            max_distance_between_candidates=TABLE_REACH_M,
            cache_dir=folder / "table",
        )

    def request(self, trace: Trace) -> fastmm.Trajectory:
        return fastmm.Trajectory.from_xyt_tuples([(*self._planar(lon, lat), time) for lon, lat, time in trace])

    def match(self, request: fastmm.Trajectory) -> fastmm.SplitMatchResult:
        return self._matcher.match(
            request,
            max_candidates=CANDIDATES,
            candidate_search_radius=RADIUS_M,
            gps_error=self._noise_m,
            reverse_tolerance=self._noise_m,
        )

    def lines(self, answer: fastmm.SplitMatchResult) -> list[Line]:
        return [
            [self._lon_lat(point) for segment in part.segments for edge in segment.edges for point in edge.points]
            for part in answer.subtrajectories
            if part.error_code == fastmm.MatchErrorCode.SUCCESS
        ]

    def _planar(self, lon: float, lat: float) -> tuple[float, float]:
        return (lon - self._origin[0]) * self._east_m_per_degree, (lat - self._origin[1]) * METRES_PER_DEGREE

    def _lon_lat(self, point: fastmm.MatchPoint) -> tuple[float, float]:
        return self._origin[0] + point.x / self._east_m_per_degree, self._origin[1] + point.y / METRES_PER_DEGREE
