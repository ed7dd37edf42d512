"""Learning how often a fleet's fixes are wrong, and how often it departs from the map, by counting them in a match."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pif_engine.fixes import FixBatch
from pif_engine.learning.traces import rows_at
from pif_engine.model.doubts import BROKEN_RULES
from pif_engine.model.parameters import Model
from pif_engine.model.presets import PRESETS
from pif_engine.network.indexing import changes, ranges
from pif_engine.network.network import Network
from pif_engine.results.outputs import END_OFF_ROAD, END_UNREACHABLE, NOT_AN_END
from pif_engine.tracking.matcher import Matcher

USUAL_PER_KM = {"wrong_way": 0.004, "forbidden_turn": 0.002, "closed_road": 0.002, "leaving_map": 0.01, "jump": 0.001}
# The first is a share of all fixes, and the second of all runs of one repeated position.
USUAL_WRONG_SHARE, USUAL_STALE_SHARE = 0.005, 0.05
"""The rates that the default's weights stand for: about what it finds in city taxis and buses."""

PRIOR_COUNT = 10
MAX_SHIFT = 2.5
"""A hypothesis that is cheaper gets chosen more, so the count must not be allowed to run away with the weight."""

CHUNK_FIXES = 50_000


class Audit(NamedTuple):
    is_left_out: np.ndarray  # This has a flag for each fix.
    found: Counter[str]
    usual: dict[str, float]


def audit(network: Network, model: Model, fixes: FixBatch) -> Audit:
    """Matches the fixes, which must be in order, and counts how often each doubt was needed."""
    matcher = Matcher(network, model, "viterbi", probabilities=False)
    is_left_out, found, km = np.zeros(len(fixes), bool), Counter[str](), 0.0
    for first in range(0, len(fixes), CHUNK_FIXES):
        chunk = fixes.take(slice(first, first + CHUNK_FIXES))
        rows = matcher.match(chunk).rows
        steps = rows.steps[(rows.steps["reason"] == NOT_AN_END) & (rows.steps["left_out_count"] > 0)]
        starts, ends = (rows_at(chunk, steps["vehicle"], ms) for ms in (steps["start_ms"] + 1, steps["end_ms"]))
        is_left_out[first + ranges(starts, ends - starts)] = True
        km += np.abs(rows.pieces["end_m"] - rows.pieces["start_m"]).sum(dtype=float) / 1000
        begun = rows.pieces["broken_rule"][changes(rows.pieces["broken_rule"])]
        found.update({name: int((begun == broken_rule).sum()) for name, broken_rule in BROKEN_RULES.items()})
        found["leaving_map"] += int((rows.steps["reason"] == END_OFF_ROAD).sum())
        found["jump"] += int((rows.steps["reason"] == END_UNREACHABLE).sum())

    is_repeat = ~(changes(fixes.vehicles) | changes(fixes.values["lat"]) | changes(fixes.values["lon"]))
    begins_repeats, is_wrong = is_repeat & changes(is_repeat), is_left_out & ~is_repeat
    found["wrong_fix"] = int((is_wrong & changes(is_wrong)).sum())
    found["stale_fix"] = int((begins_repeats & is_left_out).sum())
    usual = {name: rate * km for name, rate in USUAL_PER_KM.items()}
    usual["wrong_fix"] = USUAL_WRONG_SHARE * int((~is_repeat).sum())
    usual["stale_fix"] = USUAL_STALE_SHARE * int(begins_repeats.sum())
    return Audit(is_left_out, found, usual)


def learned_doubts(start: Mapping[str, float], counted: Audit) -> dict[str, float]:
    """Returns the doubts' weights, each moved by the logarithm of its counted rate over its usual rate."""
    doubts = dict(start)
    for name in counted.usual.keys() & doubts.keys():
        shift = math.log((counted.found[name] + PRIOR_COUNT) / (counted.usual[name] + PRIOR_COUNT))
        doubts[name] = round(PRESETS["default"].doubts[name] + min(max(shift, -MAX_SHIFT), MAX_SHIFT), 2)
    return doubts
