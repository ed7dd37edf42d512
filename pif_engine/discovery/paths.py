"""The cheapest few paths to a candidate state, read from the labels that the search left.

Every path is the search's own path but for some places where it enters a link another way. Walking back from the
target and noting those branches yields paths in order of cost (Eppstein's idea), with no further search. A *tail*
is the part of a path that has been walked back so far, as a linked list.
"""

import math
from typing import NamedTuple

import numpy as np

from pif_engine.discovery.scratch import Scratch
from pif_engine.discovery.search import direct_cost
from pif_engine.jit import BufferFull, subroutine
from pif_engine.model.costs import Costs
from pif_engine.network.arrays import Graph

_NO_WAY = 1 << 40


class FoundPath(NamedTuple):
    seed: int  # This is -1 when no path is left.
    link_count: int
    cost: float  # The cost runs from the trajectory's start to the target, and leaves out the target's observation.
    credit: float  # This is the bonus for favoured turns, which the search cannot take as a negative cost.


@subroutine
def begin_paths(graph: Graph, costs: Costs, scratch: Scratch, target_index: int, limit: float) -> None:
    """Prepare to list the paths to a target that cost at most `limit`."""
    query, target = scratch.query, scratch.targets[target_index]
    query.branch_count = query.tail_count = 0
    tail = _add_tail(scratch, target.label, -1, -1)
    _add_branches(graph, costs, scratch, tail, target.short_of_end_m, 0.0, limit, False)


@subroutine
def next_path(graph: Graph, costs: Costs, scratch: Scratch, limit: float, route: np.ndarray) -> FoundPath:
    """Write the links of the next cheapest path to `route`. A `limit` of minus infinity makes it the last one."""
    query, branches, tails = scratch.query, scratch.branches, scratch.tails
    if query.branch_count == 0:
        return FoundPath(-1, 0, math.inf, 0.0)
    cheapest = 0
    for i in range(1, query.branch_count):
        if branches[i].cost < branches[cheapest].cost:
            cheapest = i
    cost, way_in, tail = branches[cheapest].cost, branches[cheapest].way_in, branches[cheapest].tail
    query.branch_count -= 1
    branches[cheapest] = branches[query.branch_count]

    while way_in >= 0:
        arrival = scratch.arrivals[way_in]
        tail, label = _add_tail(scratch, arrival.before, arrival.turn, tail), scratch.labels[arrival.before]
        if limit >= cost:
            _add_branches(graph, costs, scratch, tail, 0.0, cost - label.cost, limit, True)
        way_in = label.way_in

    link_count, credit = 0, 0.0
    while tail >= 0:
        if link_count == len(route):
            raise BufferFull("route_links")
        route[link_count] = scratch.labels[tails[tail].label].link
        link_count += 1
        if len(costs.credits) and tails[tail].turn_out >= 0:
            credit += query.cost_factor * costs.credits[tails[tail].turn_out]
        tail = tails[tail].next
    return FoundPath(~way_in, link_count, cost, credit)


@subroutine
def _add_tail(scratch: Scratch, label: int, turn_out: int, after: int) -> int:
    index = scratch.query.tail_count
    if index == len(scratch.tails):
        raise BufferFull("tails")
    scratch.query.tail_count += 1
    tail = scratch.tails[index]
    tail.label, tail.turn_out, tail.next = label, turn_out, after
    return index


@subroutine
def _add_branches(
    graph: Graph,
    costs: Costs,
    scratch: Scratch,
    tail: int,
    short_of_end_m: float,
    cost_after: float,
    limit: float,
    skips_own_way: bool,
) -> None:
    """Notes each way to reach a place on a tail's link, from where the rest of the path costs `cost_after`."""
    query, label = scratch.query, scratch.labels[scratch.tails[tail].label]
    seed, skipped = label.seed, label.way_in if skips_own_way else _NO_WAY
    while seed >= 0:
        cost = (
            direct_cost(costs, query, scratch.seeds[seed], graph.links[label.link].end_m - short_of_end_m) + cost_after
        )
        if cost <= limit and ~seed != skipped:
            _add_branch(scratch, cost, ~seed, tail)
        seed = scratch.seeds[seed].next
    if short_of_end_m != 0:
        cost_after -= query.cost_factor * costs.links[label.link].per_m * short_of_end_m
    way_in, most_before_m = label.arrival, query.max_length_m + short_of_end_m - label.covered_m
    while way_in >= 0:
        arrival = scratch.arrivals[way_in]
        before = scratch.labels[arrival.before]
        cost = before.cost + arrival.cost + cost_after
        if (cost <= limit) & (before.length_m <= most_before_m) & (way_in != skipped):
            _add_branch(scratch, cost, way_in, tail)
        way_in = arrival.next


@subroutine
def _add_branch(scratch: Scratch, cost: float, way_in: int, tail: int) -> None:
    if scratch.query.branch_count == len(scratch.branches):
        raise BufferFull("branches")
    branch = scratch.branches[scratch.query.branch_count]
    scratch.query.branch_count += 1
    branch.cost, branch.way_in, branch.tail = cost, way_in, tail
