"""Compares two recordings of `pif.smoothed`, as of a live group and of a trial with another map or model.

    python examples/compare_steps.py live.jsonl trial.jsonl

Steps are paired by their vehicle and times. Two routes count as the same if their lengths nearly agree and they pass
the same junctions, apart from those that only one recording knows, so that a link which a new map has split still fits.
"""

import json
import sys
from collections import Counter

SAME_LENGTH_M = 25.0


def read(path):
    """Returns each step's length and junctions by its id, and the number of trajectories that ended for each reason."""
    routes, reasons = {}, {}
    with open(path, encoding="utf-8") as recording:
        for line in recording:
            step = json.loads(line)["value"]
            if step["type"] == "end":
                reasons[step["id"]] = step["reason"]
            else:
                length_m = sum(link["end_offset"] - link["start_offset"] for link in step["links"])
                routes[step["id"]] = length_m, {link["to_node"] for link in step["links"][:-1]}
    return routes, Counter(reasons.values())


(live, live_ends), (trial, trial_ends) = map(read, sys.argv[1:3])
known = set.intersection(*({node for _, nodes in each.values() for node in nodes} for each in (live, trial)))
gaps_m = {name: abs(live[name][0] - trial[name][0]) for name in live.keys() & trial.keys()}
differing = [
    name for name, gap_m in gaps_m.items() if gap_m > SAME_LENGTH_M or (live[name][1] ^ trial[name][1]) & known
]
print(f"{len(gaps_m)} steps are in both, and {len(gaps_m) - len(differing)} of them have the same route.")
print(f"Ends in the first: {dict(live_ends)}. Ends in the second: {dict(trial_ends)}.")
for name in sorted(differing, key=lambda name: (-gaps_m[name], name))[:10]:
    print(f"{name!r}: {live[name][0]:.0f} m against {trial[name][0]:.0f} m")
