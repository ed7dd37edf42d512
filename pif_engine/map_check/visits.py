"""Matched steps as tables: the links driven, the places where fixes fell, and the stretches off the map."""

from typing import NamedTuple

import numpy as np

from pif_engine.network.indexing import changes, ranges
from pif_engine.results.outputs import END_OFF_ROAD, END_UNREACHABLE, NOT_AN_END

VISIT = np.dtype(
    [
        *[(name, "i4") for name in ("vehicle", "trajectory", "link", "broken_rule")],
        *[(name, "f8") for name in ("start_m", "end_m", "enter_time", "exit_time")],
        ("is_seen", "?"),  # A fix fell well inside the link, so the visit is more than the filter's guess.
    ]
)
"""A visit is one pass along a link, however many steps it took."""

CROSSING = np.dtype(
    [
        *[(name, "i4") for name in ("vehicle", "from_link", "to_link")],
        *[(name, "f8") for name in ("from_m", "to_m", "start_time", "end_time")],
    ]
)
"""A crossing leads from where a trajectory broke off to where the vehicle's next one began."""

JUNCTION_M = 20.0  # A fix this near a link's end may as well be of the cross street.


class VisitTables(NamedTuple):
    visits: np.ndarray
    crossings: np.ndarray


def visits_of(links: np.ndarray, steps: np.ndarray, pieces: np.ndarray) -> VisitTables:
    """Returns a row for each time that a vehicle drove a link.

    `steps` and `pieces` are rows of results/outputs.py, in order of vehicle and time.
    """
    is_step = steps["reason"] == NOT_AN_END
    is_after_hole = steps["start_ms"] > np.roll(steps["end_ms"], 1)  # A recording may lack steps.
    trajectories = np.cumsum(changes(steps["vehicle"]) | np.roll(~is_step, 1) | is_after_hole & is_step)
    counts = steps["piece_count"]
    owners, pieces = np.repeat(np.arange(len(steps)), counts), pieces[ranges(steps["first_piece"], counts)]
    is_new = changes(trajectories[owners]) | changes(pieces["link"])
    # The vehicle went round a loop and is on the same link again.
    is_new[1:] |= pieces["start_m"][1:] < pieces["end_m"][:-1] - 1
    firsts, lasts = np.flatnonzero(is_new), np.flatnonzero(np.roll(is_new, -1))

    visits = np.zeros(len(firsts), VISIT)
    visits["vehicle"], visits["trajectory"] = steps["vehicle"][owners[firsts]], trajectories[owners[firsts]]
    visits["link"], visits["broken_rule"] = pieces["link"][firsts], pieces["broken_rule"][firsts]
    visits["start_m"], visits["enter_time"] = pieces["start_m"][firsts], pieces["enter_ms"][firsts] / 1000
    visits["end_m"], visits["exit_time"] = pieces["end_m"][lasts], pieces["exit_ms"][lasts] / 1000
    lengths_m = links["length_m"][pieces["link"]]
    margins_m = np.minimum(JUNCTION_M, lengths_m / 4)
    is_fix_inside = np.roll(changes(owners), -1) & (abs(pieces["end_m"] - lengths_m / 2) < lengths_m / 2 - margins_m)
    visits["is_seen"][np.cumsum(is_new)[is_fix_inside] - 1] = True

    is_break = np.isin(steps["reason"], (END_OFF_ROAD, END_UNREACHABLE))
    before, after = visits[:-1], visits[1:]
    is_crossing = (before["vehicle"] == after["vehicle"]) & (before["trajectory"] != after["trajectory"])
    is_crossing &= np.isin(before["trajectory"], trajectories[is_break])
    before, after = before[is_crossing], after[is_crossing]
    crossings = np.zeros(len(before), CROSSING)
    crossings["vehicle"], crossings["from_link"], crossings["to_link"] = (
        before["vehicle"],
        before["link"],
        after["link"],
    )
    crossings["from_m"], crossings["start_time"] = before["end_m"], before["exit_time"]
    crossings["to_m"], crossings["end_time"] = after["start_m"], after["enter_time"]
    return VisitTables(visits, crossings)
