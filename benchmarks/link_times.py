"""The error of pif's link times, against dividing each step's time by length.

    python -m benchmarks.link_times --data DATA --work WORK

On Portland the truth is SUMO's (pip install eclipse-sumo). On Seattle it is the same drive matched at 1 s.
Both methods time the same matched routes, so they differ only in how a step's time is divided.
"""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import sumo_traffic
from benchmarks.matcher_runs import absolute_path, print_header, print_row
from benchmarks.sumo_traffic import Scenario, TrueTraversal
from pif_engine.files.fix_files import read_fixes
from pif_engine.fixes import FixBatch
from pif_engine.maps.load import load_map
from pif_engine.model.files import load_model
from pif_engine.results.estimates import Estimates
from pif_engine.tracking.matcher import Matcher
from pif_engine.travel_times.estimator import Estimator
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.rules import Rules

# The constants of pif's division were chosen on the first two and on Seattle, and not on the last two.
SCENARIOS = {
    "downtown": Scenario("-122.690,45.510,-122.671,45.528", seconds_between_trips=0.9, seed=1),
    "east": Scenario("-122.668,45.522,-122.640,45.540", seconds_between_trips=1.0, seed=2, signals="actuated"),
    "suburb": Scenario("-122.812,45.470,-122.765,45.500", seconds_between_trips=1.2, seed=3),
    "northwest": Scenario("-122.705,45.520,-122.676,45.538", seconds_between_trips=0.8, seed=4),
}
INTERVALS_S = (30, 60)
NOISE_M = 10.0
MIN_TRAVERSALS = 10
SAME_VISIT_S = 400.0  # A vehicle may drive a link twice.
SEATTLE_PHASES = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=absolute_path, required=True, help="folder that holds portland/ and seattle/")
    parser.add_argument("--work", type=absolute_path, required=True, help="folder that keeps SUMO's output")
    parser.add_argument("--scenarios", nargs="*", choices=list(SCENARIOS), default=list(SCENARIOS))
    args = parser.parse_args()
    if args.scenarios:
        judge_by_sumo(args.data / "portland" / "map.osm.pbf", args.scenarios, args.work)
    judge_on_seattle(args.data / "seattle")


def judge_by_sumo(map_path: Path, names: Sequence[str], work: Path) -> None:
    matcher = Matcher(load_map(map_path), load_model("default"))
    print("Mean absolute error in seconds: by length -> pif.")
    print_header("Area", "Interval (s)", "Links", "Link's mean", "One traversal", "pif travel-times")
    for name in names:
        folder = sumo_traffic.simulate(map_path, SCENARIOS[name], work)
        positions, truth = sumo_traffic.read_positions(folder), sumo_traffic.read_traversals(folder, matcher.network)
        speeds = positions.values["speed"]
        area = f"{name} ({3.6 * speeds.mean():.0f} km/h, standing {(speeds < 0.1).mean():.0%})"
        for interval_s in INTERVALS_S:
            estimates = matcher.match(sumo_traffic.thinned(positions, interval_s, NOISE_M, SCENARIOS[name].seed))
            both = (divided_by_length(estimates), estimates)
            counts, means, singles = zip(*(link_errors(each, truth) for each in both), strict=True)
            published = [estimator_error(each, truth) for each in both]
            print_row([area, interval_s, counts[1], *(compared(*pair) for pair in (means, singles, published))])


def judge_on_seattle(folder: Path) -> None:
    matcher = Matcher(load_map(folder / "map.osm.pbf"), load_model("default"))
    fixes = read_fixes(folder / "fixes.csv").fixes
    names = [str(phase) for phase in range(SEATTLE_PHASES)]
    dense = matcher.match(fixes).traversals()[["link", "enter_time", "exit_time"]].tolist()
    truth = [TrueTraversal(name, *row) for name in names for row in dense]
    print(f"\nSeattle, thinned at {SEATTLE_PHASES} phases. Error of link entry times in seconds: by length -> pif.")
    print_header("Interval (s)", "Entries", "Mean", "Median", "90th percentile")
    for interval_s in (10, 30, 60, 120):
        rows = [np.arange(phase * interval_s // len(names), len(fixes), interval_s) for phase in range(len(names))]
        vehicles = np.repeat(np.arange(len(names), dtype=np.int32), [len(each) for each in rows])
        estimates = matcher.match(FixBatch(names, vehicles, fixes.values[np.concatenate(rows)]))
        errors = [np.abs(paired_errors(each, truth)[1]) for each in (divided_by_length(estimates), estimates)]
        summaries = [(each.mean(), *np.percentile(each, [50, 90])) for each in errors]
        print_row([interval_s, len(errors[1]), *(compared(*pair) for pair in zip(*summaries, strict=True))])


def divided_by_length(estimates: Estimates) -> Estimates:
    pieces = estimates.rows.pieces.copy()
    metres = np.abs(pieces["end_m"] - pieces["start_m"]).astype(float) + 1e-6
    for start_ms, end_ms, first, count in estimates.rows.steps[["start_ms", "end_ms", "first_piece", "piece_count"]]:
        if count:
            own = slice(first, first + count)
            times_ms = start_ms + np.rint((end_ms - start_ms) * np.cumsum([0, *metres[own]]) / metres[own].sum())
            pieces["enter_ms"][own], pieces["exit_ms"][own] = times_ms[:-1], times_ms[1:]
    return replace(estimates, rows=estimates.rows._replace(pieces=pieces))


def paired_errors(estimates: Estimates, truth: Sequence[TrueTraversal]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each whole link that the vehicle really drove: the link, and the errors of its entry and its duration."""
    visits = defaultdict(list)
    for each in truth:
        visits[each.vehicle_id, each.link].append(each)
    vehicle_ids = [each.vehicle_id for each in estimates.trajectories()]
    lengths_m, rows = estimates.network.lenient.links["length_m"], []
    for trajectory, link, start_m, end_m, enter_time, exit_time in estimates.traversals().tolist():
        if start_m == 0 and end_m == lengths_m[link]:
            own = visits[vehicle_ids[trajectory], link]
            late_s, true = min(
                ((enter_time - each.enter_time, each) for each in own), key=_size, default=(np.inf, None)
            )
            if true and abs(late_s) < SAME_VISIT_S:
                rows.append((link, late_s, exit_time - enter_time - (true.exit_time - true.enter_time)))
    links, entry_errors, duration_errors = np.array(rows).T
    return links.astype(int), entry_errors, duration_errors


def link_errors(estimates: Estimates, truth: Sequence[TrueTraversal]) -> tuple[int, float, float]:
    """The number of links with enough traversals, the error of their mean times, and that of single traversals."""
    links, _, errors = paired_errors(estimates, truth)
    counts = np.bincount(links)
    is_busy = counts >= MIN_TRAVERSALS
    mean_errors = np.bincount(links, errors)[is_busy] / counts[is_busy]
    return is_busy.sum(), np.abs(mean_errors).mean(), np.abs(errors[is_busy[links]]).mean()


def estimator_error(estimates: Estimates, truth: Sequence[TrueTraversal]) -> float:
    """Of what the estimator publishes for one window over the whole run, wrong routes and dropped stops included."""
    true_seconds = defaultdict(list)
    for each in truth:
        true_seconds[each.link].append(each.exit_time - each.enter_time)
    estimator = Estimator(Publisher(estimates.network), Rules(window_seconds=86_400))
    estimator.add(estimates)
    errors = []
    for result in estimator.results():
        seconds = true_seconds[estimates.network.link_index(result.link)]
        if min(len(seconds), result.traversals) >= MIN_TRAVERSALS:
            errors.append(abs(result.travel_time - np.mean(seconds)))
    return float(np.mean(errors))


def compared(by_length: float, ours: float) -> str:
    return f"{by_length:.2f} -> {ours:.2f} ({ours / by_length - 1:+.0%})"


def _size(pair: tuple[float, object]) -> float:
    return abs(pair[0])


if __name__ == "__main__":
    main()
