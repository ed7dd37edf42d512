"""`pif serve` beside osrm-routed: requests a second, error, and their answers field by field.

    python -m benchmarks.serve --data DATA --work WORK --peer-python PYTHON

Both servers get the very same URLs.
"""

import json
import statistics
import time
import timeit
from typing import NamedTuple

import numpy as np

from benchmarks import matcher_runs as runs
from benchmarks.peers.traces import decode_polyline6
from benchmarks.scoring.routes import DataSet, Score, missed_fixes, route_error
from benchmarks.scoring.thinning import Trace, fixes_of
from benchmarks.serve.fields import agreement, field_paths
from benchmarks.serve.load import Load, send
from benchmarks.serve.servers import Server, osrm_server, pif_server
from pif_engine import load_map, load_model
from pif_engine.fixes import FixBatch
from pif_engine.model.files import with_max_gap
from pif_engine.tracking.matcher import Matcher
from streams.serve.trace import LONGEST_GAP_SECONDS

INTERVALS_S = {"kubicka": (10, 60), "montreal": (1,), "porto": (30,), "san_francisco": (120,)}
RADIUSES_M = (5, 10)  # The first is OSRM's default, and the second is its setting in the other benchmarks.
COMPARED_SET, COMPARED_INTERVAL_S = "porto", 15  # Its map is an unchanged extract, with OSM's own nodes and names.
ROUNDS = 3


class Servers(NamedTuple):
    pif: Server
    osrm: Server


def sample(traces: list[Trace], most_fixes: int) -> list[Trace]:
    """Returns whole traces, drawn at random with a fixed seed."""
    shuffled = [traces[index] for index in np.random.default_rng(0).permutation(len(traces))]
    fix_counts = np.cumsum([trace.is_given.sum() for trace in shuffled])
    return shuffled[: max(1, int(fix_counts.searchsorted(most_fixes, "right")))]


def path_of(trace: Trace, radius_m: int, options: str = "") -> str:
    fixes = trace.given
    coordinates = ";".join(f"{lon:.6f},{lat:.6f}" for lon, lat in zip(fixes["lon"], fixes["lat"], strict=True))
    timestamps = ";".join(str(round(time_s)) for time_s in fixes["time"])
    radiuses = ";".join([str(radius_m)] * len(fixes))
    common = "gaps=ignore&overview=full&geometries=polyline6&generate_hints=false"
    return f"/match/v1/driving/{coordinates}?timestamps={timestamps}&radiuses={radiuses}&{common}{options}"


def score(data_set: DataSet, traces: list[Trace], answers: list[bytes]) -> Score:
    found = {
        trace.name: [np.array(decode_polyline6(each["geometry"])) for each in json.loads(answer).get("matchings", [])]
        for trace, answer in zip(traces, answers, strict=True)
    }
    return missed_fixes(traces, found) if data_set.truth is None else Score(route_error(traces, data_set.truth, found))


def filter_cpu_ms(data_set: DataSet, traces: list[Trace]) -> float:
    """Returns the filter's CPU time for each trace when it gets all in one call, which no server could beat."""
    matcher = Matcher(load_map(data_set.map_path), with_max_gap(load_model(), LONGEST_GAP_SECONDS), "viterbi")
    fixes = FixBatch.of(fixes_of([trace.given for trace in traces]))
    times_s = timeit.repeat(lambda: matcher.match(fixes), timer=time.process_time, repeat=ROUNDS, number=1)
    return 1000 * statistics.median(times_s) / len(traces)


def race(servers: Servers, data_set: DataSet, traces: list[Trace], radius_m: int, connection_count: int) -> list[str]:
    """Returns the cells of a row. A shared machine's speed drifts, so the servers take turns."""
    paths = [path_of(trace, radius_m) for trace in traces]
    rounds = [[send(server, paths, connection_count) for server in servers] for _ in range(ROUNDS)]
    ours, theirs = (_middle(loads) for loads in zip(*rounds, strict=True))
    return [
        f"{ours.requests_per_s:,.0f}",
        f"{theirs.requests_per_s:,.0f}",
        f"{ours.requests_per_s / theirs.requests_per_s:.1f}",
        f"{ours.cpu_ms_per_request:.2f}",
        f"{filter_cpu_ms(data_set, traces):.2f}",
        f"{theirs.cpu_ms_per_request:.2f}",
        *(runs.score_text(*score(data_set, traces, load.answers)) for load in (ours, theirs)),
    ]


def _middle(loads: tuple[Load, ...]) -> Load:
    rate = statistics.median(load.requests_per_s for load in loads)
    return Load(rate, statistics.median(load.cpu_ms_per_request for load in loads), loads[0].answers)


def print_fields(ours: list[dict], theirs: list[dict]) -> None:
    runs.print_header("Comparison", "Cases", "Agree (%)")
    for comparison, cases in agreement(ours, theirs).items():
        runs.print_row([comparison, f"{len(cases):,}", f"{100 * np.mean(cases):.1f}"])
    our_fields, their_fields = (
        {path for answer in answers if answer["code"] == "Ok" for path in field_paths(answer)}
        for answers in (ours, theirs)
    )
    print(f"\nFields that both give, with the same type: {len(our_fields & their_fields)}")
    print(f"Only OSRM gives: {', '.join(sorted(their_fields - our_fields)) or 'none'}")
    print(f"Only pif gives: {', '.join(sorted(our_fields - their_fields)) or 'none'}")


def main() -> None:
    parser = runs.peer_parser(__doc__)
    parser.add_argument("--sets", nargs="+", choices=list(INTERVALS_S), default=list(INTERVALS_S))
    parser.add_argument("--fixes", type=int, default=5000, help="the traces of a row have at most this many fixes")
    parser.add_argument("--connections", type=int, default=16, help="requests that are under way at a time")
    args = parser.parse_args()
    if not args.peer_python:
        parser.error("--peer-python is needed, since every figure is a comparison with OSRM")

    print("Error is in percent, with stretch in brackets where a set has no true routes.")
    speeds = "pif, requests/s", "OSRM, requests/s", "Ratio", "pif, CPU ms", "Its filter alone", "OSRM, CPU ms"
    runs.print_header("Set", "Interval (s)", "Traces", "Fixes each", "Radius (m)", *speeds, "pif, error", "OSRM, error")
    compared = None
    for name in args.sets:
        data_set = DataSet(args.data / name)
        with osrm_server(args.peer_python, data_set.map_path, args.work) as osrm, pif_server(data_set.map_path) as pif:
            servers = Servers(pif, osrm)
            for interval_s in INTERVALS_S[name]:
                traces = sample(data_set.traces(interval_s), args.fixes)
                fixes_each = round(np.mean([trace.is_given.sum() for trace in traces]))
                for radius_m in RADIUSES_M:
                    cells = race(servers, data_set, traces, radius_m, args.connections)
                    runs.print_row([name, interval_s, len(traces), fixes_each, radius_m, *cells])
            if name == COMPARED_SET:
                traces = sample(data_set.traces(COMPARED_INTERVAL_S), args.fixes)
                paths = [path_of(trace, RADIUSES_M[-1], "&annotations=true") for trace in traces]
                compared = [list(map(json.loads, send(server, paths, 1).answers)) for server in servers]
    if compared:
        print_fields(*compared)


if __name__ == "__main__":
    main()
