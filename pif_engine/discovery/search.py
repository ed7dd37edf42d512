"""One A* for a whole step: over links, from every live state at once, towards every candidate state.

Each seed starts at the cost of its past, so the first route to reach a link is the one that Viterbi would keep.
"""

import math

import numpy as np

from pif_engine.discovery.geometry import distance_m
from pif_engine.discovery.heap import heap_key, pop, push
from pif_engine.discovery.scratch import Scratch
from pif_engine.jit import Record, subroutine
from pif_engine.model.costs import ALLOW, Costs

MAX_SETTLED_LINKS = 100_000
"""Bounds the search for a fix that cannot be reached."""

_LAST_STAMP = 2**31 - 1


@subroutine
def add_seeds(
    links: np.ndarray, settings: Record, scratch: Scratch, state: int, link: int, offset_m: float, cost: float
) -> None:
    twin = links[link].twin
    for has_turned in range(2 if settings.u_turns and twin >= 0 and 0 < offset_m < links[link].length_m else 1):
        seed = scratch.seeds[scratch.query.seed_count]
        scratch.query.seed_count += 1
        seed.state, seed.has_turned = state, has_turned
        seed.link = twin if has_turned else link
        seed.offset_m = np.float32(links[link].length_m - offset_m) if has_turned else offset_m
        seed.cost = cost + has_turned * settings.u_turn_cost


@subroutine
def direct_cost(costs: Costs, query: Record, seed: Record, offset_m: float) -> float:
    """From a seed to an offset on its own link; infinite where that is backward and not allowed."""
    run_m = offset_m - seed.offset_m
    if (run_m < 0 and (costs.settings.backward != ALLOW or seed.has_turned)) or abs(run_m) > query.max_length_m:
        return math.inf
    return seed.cost + query.cost_factor * costs.links[seed.link].per_m * abs(run_m)


@subroutine
def search(links: np.ndarray, costs: Costs, scratch: Scratch) -> bool:
    """Label links until every target within the beam has its `total`. Returns whether any target was reached."""
    query, labels, targets, heap = scratch.query, scratch.labels, scratch.targets, scratch.heap
    ends, arcs, factor = costs.ends, costs.arcs, query.cost_factor
    rate = factor * costs.settings.least_cost_per_m
    _begin(ends, scratch)
    stamp = query.stamp

    # No trajectory through a link costs less than its label + rate × its distance to the fix + `floor`.
    floor, reach_m = math.inf, query.max_length_m
    for i in range(query.target_count):
        floor = min(floor, targets[i].cost - rate * targets[i].distance_m)
        reach_m = max(reach_m, query.max_length_m + targets[i].distance_m)

    size = 0
    for i in range(query.seed_count):
        seed = scratch.seeds[i]
        label = labels[seed.link]
        target = np.int64(label.target)
        while target >= 0:
            _arrive(query, targets[target], direct_cost(costs, query, seed, targets[target].offset_m))
            target = targets[target].next
        length_m = links[seed.link].length_m - seed.offset_m
        cost = seed.cost + factor * costs.links[seed.link].per_m * length_m
        if cost < label.cost and length_m + label.to_go_m <= reach_m:
            label.cost, label.way_in, label.length_m = cost, ~i, length_m
            label.key = heap_key(cost + rate * label.to_go_m)
            size = push(heap, size, label.key, seed.link)

    limit, settled = _cost_limit(costs.settings, query, targets) - floor, 0
    while size > 0 and settled < MAX_SETTLED_LINKS:
        key, link = pop(heap, size)
        size -= 1
        here = labels[link]
        if key != here.key:
            continue
        if here.cost + rate * here.to_go_m > limit:
            break
        settled += 1
        for turn in range(ends[link].first_turn, ends[link].first_turn + ends[link].turn_count):
            arc = arcs[turn]
            label = labels[arc.to_link]
            if label.stamp != stamp:
                _touch(label, ends[arc.to_link], query)
            cost = here.cost + factor * arc.scaled + arc.unscaled
            if label.target >= 0:
                target = np.int64(label.target)
                while target >= 0:
                    if here.length_m + targets[target].offset_m <= query.max_length_m:
                        unused_m = arc.length_m - targets[target].offset_m
                        _arrive(query, targets[target], cost - factor * costs.links[arc.to_link].per_m * unused_m)
                    target = targets[target].next
                limit = _cost_limit(costs.settings, query, targets) - floor
            priority, length_m = cost + rate * label.to_go_m, here.length_m + arc.length_m
            if cost < label.cost and priority <= limit and length_m + label.to_go_m <= reach_m:
                label.cost, label.way_in, label.length_m, label.key = cost, turn, length_m, heap_key(priority)
                size = push(heap, size, label.key, np.int64(arc.to_link))
    return query.best_total < math.inf


@subroutine
def _begin(ends: np.ndarray, scratch: Scratch) -> None:
    query, labels = scratch.query, scratch.labels
    if query.stamp == _LAST_STAMP:
        query.stamp = 0
        for i in range(len(labels)):
            labels[i].stamp = 0
    query.stamp += 1
    query.best_total = math.inf
    for i in range(query.target_count):
        target = scratch.targets[i]
        label = labels[target.link]
        if label.stamp != query.stamp:
            _touch(label, ends[target.link], query)
        target.total, target.next, label.target = math.inf, label.target, i
    for i in range(query.seed_count):
        seed = scratch.seeds[i]
        label = labels[seed.link]
        if label.stamp != query.stamp:
            _touch(label, ends[seed.link], query)
        seed.next, label.seed = label.seed, i


@subroutine
def _touch(label: Record, end: Record, query: Record) -> None:
    label.stamp, label.cost, label.seed, label.target = query.stamp, math.inf, -1, -1
    label.to_go_m = distance_m(end, query)


@subroutine
def _arrive(query: Record, target: Record, cost: float) -> None:
    target.total = min(target.total, cost + target.cost)
    query.best_total = min(query.best_total, target.total)


@subroutine
def _cost_limit(settings: Record, query: Record, targets: np.ndarray) -> float:
    worst = 0.0
    for i in range(query.target_count):
        worst = max(worst, targets[i].total)
    return min(query.best_total + query.beam, worst + settings.path_beam)
