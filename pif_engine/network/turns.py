"""Turns as plain rows, which numpy code uses, and as the packed records that a map stores."""

import numpy as np

from pif_engine.network.arrays import ANGLE_SHIFT, KIND_MASK, RULE_MASK, RULE_SHIFT, TURN, Graph
from pif_engine.network.indexing import ranges

TURN_ROW = np.dtype(
    [
        ("from_link", "i4"),
        ("to_link", "i4"),
        ("angle_deg", "f4"),  # This is the change of heading, from -180 to 180, positive to the right.
        ("kind", "u1"),
        # This is the rule that the turn begins to break. Going straight on against a one-way street begins none.
        ("broken_rule", "u1"),
    ]
)
_ANGLE_STEP_DEG = 0.36


def packed_turns(rows: np.ndarray) -> np.ndarray:
    turns = np.zeros(len(rows), TURN)
    angle_steps = np.rint((rows["angle_deg"] + 180) / _ANGLE_STEP_DEG).astype(np.uint16)
    turns["to_link"] = rows["to_link"]
    turns["code"] = angle_steps << ANGLE_SHIFT | rows["broken_rule"] << RULE_SHIFT | rows["kind"]
    return turns


def turns_from(graph: Graph, links: np.ndarray, is_lenient: bool) -> np.ndarray:
    """Returns a TURN_ROW for each turn that leaves these links, link after link."""
    counts = graph.links["turn_count"][links].astype(np.int64)
    if is_lenient:
        counts += graph.links["extra_turn_count"][links]
    turns = graph.turns[ranges(graph.links["first_turn"][links], counts)]
    rows, codes = np.zeros(len(turns), TURN_ROW), turns["code"].copy()
    rows["from_link"], rows["to_link"] = np.repeat(links, counts), turns["to_link"]
    rows["angle_deg"] = (codes >> ANGLE_SHIFT) * _ANGLE_STEP_DEG - 180
    rows["kind"], rows["broken_rule"] = codes & KIND_MASK, codes >> RULE_SHIFT & RULE_MASK
    return rows


def every_turn(graph: Graph) -> np.ndarray:
    """Returns a TURN_ROW for each of the graph's turns, in their own order."""
    return turns_from(graph, np.arange(len(graph.links)), is_lenient=True)
