"""How many trajectories carry on when a tracker's states are given to one with an edited map.

    python -m benchmarks.new_map --data DATA

The states are taken at each hour of the San Francisco day. A trajectory counts if its route goes on under the old map.
The run exits 1 if less than 98% of those go on under the edited maps too, from the place where they had stopped.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pif_engine import Tracker, load_map, read_fixes
from pif_engine.fixes import FixBatch
from pif_engine.geodesy import to_xyz
from pif_engine.network.network import Network
from pif_engine.results.message_types import Step
from tests.support.map_edits import WEEK_OF_EDITS, write_edited

HOUR_S = 3600
LOOK_AHEAD_S = 900
IDLE_S = 600  # The service finishes a vehicle after about this long a silence.
JOINED_M = 1.0
LEAST_SHARE = 0.98
CARRIED_ON = "carried on"


def next_messages(network: Network, states: Mapping[str, bytes], fixes: FixBatch) -> dict[str, Step]:
    """Returns the first message that each trajectory gets from these states on."""
    tracker = Tracker(network, states=states)
    steps = tracker.step(fixes).steps + tracker.finish().steps
    return {step["trajectory_id"]: step for step in reversed(steps)}


def place(network: Network, link_id: str, offset_m: float) -> np.ndarray:
    return to_xyz(*network.link_stretch(network.link_index(link_id), offset_m, offset_m)[0])


def outcome(old_map: Network, last: Step, new_map: Network, following: Step) -> str:
    """Says what became of a trajectory, given its last step on the old map and its first message on the new."""
    if following["type"] == "end":
        return f"ended as {following['reason']}"
    before, after = last["links"][-1], following["links"][0]
    end = place(old_map, before["id"], before["end_offset"])
    start = place(new_map, after["id"], after["start_offset"])
    is_joined = following["start_time"] == last["end_time"] and np.linalg.norm(end - start) <= JOINED_M
    return CARRIED_ON if is_joined else "went on from elsewhere"


def count_outcomes(old_map: Network, new_maps: list[Network], day: FixBatch) -> Counter[str]:
    tracker, times_s = Tracker(old_map), day.values["time"]
    last_steps: dict[str, Step] = {}
    outcomes: Counter[str] = Counter()
    for change_s in np.arange(times_s.min() + HOUR_S, times_s.max() - LOOK_AHEAD_S, HOUR_S):
        hour = day.take((change_s - HOUR_S <= times_s) & (times_s < change_s))
        last_steps |= {step["trajectory_id"]: step for step in tracker.step(hour).steps}
        heard = day.take((change_s - IDLE_S <= times_s) & (times_s < change_s)).vehicle_ids
        if quiet := tracker.states.keys() - set(heard):
            tracker.finish(*quiet)
        ahead = day.take((change_s <= times_s) & (times_s < change_s + LOOK_AHEAD_S))
        usual = next_messages(old_map, tracker.states, ahead)
        under_way = [name for name, step in usual.items() if name in last_steps and step["type"] == "step"]
        for new_map in new_maps:
            following = next_messages(new_map, tracker.states, ahead)
            outcomes.update(outcome(old_map, last_steps[name], new_map, following[name]) for name in under_way)
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="holds san_francisco/map.osm.pbf and day.csv.gz")
    parser.add_argument("--maps", type=int, default=5, help="the number of edited maps, each with other edits")
    arguments = parser.parse_args()
    city = arguments.data / "san_francisco"
    day = read_fixes(city / "day.csv.gz").fixes
    new_maps = []
    with TemporaryDirectory() as folder:
        for seed in range(arguments.maps):
            path = Path(folder, f"{seed}.osm.pbf")
            way_count = write_edited(city / "map.osm.pbf", path, **WEEK_OF_EDITS, seed=seed)
            new_maps.append(load_map(path))
    print(f"edits to the map's {way_count:,} ways: {WEEK_OF_EDITS}")
    in_order = day.take(np.argsort(day.values["time"], kind="stable"))
    outcomes = count_outcomes(load_map(city / "map.osm.pbf"), new_maps, in_order)
    for name, count in outcomes.most_common():
        print(f"{name}: {count:,} of {outcomes.total():,}, or {count / outcomes.total():.2%}")
    sys.exit(outcomes[CARRIED_ON] < LEAST_SHARE * outcomes.total())


if __name__ == "__main__":
    main()
