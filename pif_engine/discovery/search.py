"""One A* for a whole step: over links, from every live state at once, towards every candidate state.

A *seed* is where a path may start, and a *target* is where one may end. Each seed starts at the cost of the likeliest
trajectory that led to it, so the first route to reach a link is the one that Viterbi would keep.
"""

import math
from typing import NamedTuple

import numpy as np

from pif_engine.discovery.geometry import parts_of
from pif_engine.discovery.heap import heap_key, pop, push
from pif_engine.discovery.scratch import BUCKET_COUNT, Scratch
from pif_engine.jit import BufferFull, Record, subroutine, unsigned
from pif_engine.jit.memory import prefetch
from pif_engine.model.costs import ALLOW, END_UNITS_PER_M, Costs
from pif_engine.model.doubts import event_factor
from pif_engine.model.thresholds import (
    JOIN_NOISE_M,
    MAX_GREED_IN_BEAMS,
)
from pif_engine.network.arrays import CUT_OFF, LENIENTLY_CUT_OFF, WRONG_WAY, Graph


class Rate(NamedTuple):
    """A rate is what A*'s heuristic charges for a metre of straight distance to the fix.

    It has a true lower bound, and a capped extra charge that makes the search greedier.
    """

    least_per_m: float
    extra_per_m: float
    most_extra: float


@subroutine
def add_seeds(
    graph: Graph, settings: Record, scratch: Scratch, state: int, link: int, offset_m: float, cost: float
) -> None:
    query, links, row = scratch.query, graph.links, graph.links[link]
    _add_seed(scratch, state, link, offset_m, cost, False)
    back, turn_cost = (
        row.twin,
        settings.u_turn_after_stop_cost if turns_after_stop(query, offset_m) else settings.u_turn_cost,
    )
    if back < 0 and query.is_lenient:
        back = row.wrong_way
    if settings.allow_u_turns and back >= 0 and 0 < offset_m < row.length_m:
        if links[back].broken_rule == WRONG_WAY:
            turn_cost += event_factor(query.cost_factor) * settings.broken_rule_costs[WRONG_WAY]
        if turn_cost < math.inf:
            _add_seed(scratch, state, back, float(np.float32(row.length_m - offset_m)), cost + turn_cost, True)
    if query.is_lenient:
        for each in graph.parts[parts_of(graph, link)]:
            # Noise can put a state a little past the place where the vehicle turned off.
            if links[each.part].start_m == 0 and offset_m <= links[each.part].end_m + JOIN_NOISE_M:
                _add_seed(scratch, state, each.part, min(offset_m, links[each.part].end_m + 0.0), cost, False)


@subroutine
def turns_after_stop(query: Record, offset_m: float) -> bool:
    """Whether a vehicle that has stopped may turn round here.

    One that seems to stand just past a junction is more likely waiting to cross it than parked.
    """
    return query.is_after_stop != 0 and offset_m >= JOIN_NOISE_M


@subroutine
def _add_seed(scratch: Scratch, state: int, link: int, offset_m: float, cost: float, has_turned: bool) -> None:
    if scratch.query.seed_count < len(scratch.seeds):
        seed = scratch.seeds[scratch.query.seed_count]
        scratch.query.seed_count += 1
        seed.state, seed.link, seed.offset_m, seed.cost, seed.has_turned = state, link, offset_m, cost, has_turned


@subroutine
def add_targets_on_parts(graph: Graph, scratch: Scratch) -> None:
    """A path from a closed road arrives on a part of a link, so each target there needs a copy on that part."""
    query, targets = scratch.query, scratch.targets
    for i in range(query.target_count):
        for each in graph.parts[parts_of(graph, targets[i].link)]:
            if query.target_count < len(targets) and 0 < graph.links[each.part].start_m <= targets[i].offset_m:
                targets[query.target_count] = targets[i]
                targets[query.target_count].link = each.part
                query.target_count += 1


@subroutine
def direct_cost(costs: Costs, query: Record, seed: Record, offset_m: float) -> float:
    """Returns the cost of driving from a seed to an offset on its own link, or infinity if that is backward and
    forbidden.
    """
    run_m = offset_m - seed.offset_m
    if (run_m < 0 and (costs.settings.backward != ALLOW or seed.has_turned)) or abs(run_m) > query.max_length_m:
        return math.inf
    return seed.cost + query.cost_factor * costs.links[seed.link].per_m * abs(run_m)


@subroutine
def search(graph: Graph, costs: Costs, scratch: Scratch, rival_total: float) -> None:
    """Labels links until every target within the beam has its `total`.

    The beam is measured from the best total found, or from `rival_total` if that is lower. `rival_total` is the best
    total of the states that the layer has already.
    """
    query, labels, targets, heap, arrivals = (
        scratch.query,
        scratch.labels,
        scratch.targets,
        scratch.heap,
        scratch.arrivals,
    )
    arcs, settings, rate = costs.arcs, costs.settings, _rate(costs.settings, query)
    query.best_total, factor, speed_factor = rival_total, query.cost_factor, query.speed_factor
    _begin(graph.links, costs, scratch, rate)

    # No trajectory through a link costs less than its label + the heuristic + `floor`.
    floor, reach_m = math.inf, query.max_length_m
    for i in range(query.target_count):
        away_m = math.sqrt(targets[i].east_m ** 2 + targets[i].north_m ** 2)
        floor, reach_m = (
            min(floor, targets[i].cost - _heuristic(rate, away_m)),
            max(reach_m, query.max_length_m + away_m),
        )

    size, island_mark = _queue_seeds(graph.links, costs, scratch, reach_m), _island_mark(graph.links, scratch)
    limit, settled, arrival_count = _cost_limit(settings, query, targets) - floor, 0, 0
    while size > 0 and settled < query.most_settled:
        key, before = pop(heap, size)
        size -= 1
        here = labels[unsigned(before)]
        if key != here.key:
            continue
        cost_here, length_here_m, is_again = here.cost, here.length_m, here.was_settled
        priority_here = cost_here + here.heuristic
        if priority_here > limit:
            break
        settled, here.was_settled = settled + 1, True
        if island_mark and not graph.links[here.link].marks & island_mark:
            continue
        if arrival_count + here.end_turn - here.first_turn > len(arrivals):
            raise BufferFull("arrivals")
        for turn in range(here.first_turn, here.end_turn):
            prefetch(costs.links, arcs[unsigned(turn)].to_link)
        prefetch(graph.links, here.link)
        for turn in range(here.first_turn, here.end_turn):
            arc = arcs[unsigned(turn)]
            if priority_here + arc.unscaled > limit:
                continue
            number = _label_of(costs, scratch, rate, arc.to_link)
            label, arc_cost = (
                labels[unsigned(number)],
                factor * arc.by_interval + speed_factor * arc.by_speed + arc.unscaled,
            )
            way_in = _arrival_by(arrivals, label, turn) if is_again else -1
            if way_in < 0:
                way_in, arrival = arrival_count, arrivals[unsigned(arrival_count)]
                arrival.cost, arrival.turn, arrival.before, arrival.next = arc_cost, turn, before, label.arrival
                label.arrival, arrival_count = way_in, arrival_count + 1
            cost, length_m = cost_here + arc_cost, length_here_m + label.covered_m
            if label.target >= 0 and _enter_targets(costs, scratch, label, cost, length_m):
                limit = _cost_limit(settings, query, targets) - floor
            priority = cost + label.heuristic
            # One branch instead of three: they are unpredictable, and this is the program's hottest loop.
            if (cost < label.cost) & (priority <= limit) & (length_m + label.to_go_m <= reach_m):
                label.cost, label.way_in, label.length_m, label.key = cost, way_in, length_m, heap_key(priority)
                size = push(heap, size, label.key, number)
                prefetch(arcs, label.first_turn)
                prefetch(arcs, label.end_turn - 1)


@subroutine
def _label_of(costs: Costs, scratch: Scratch, rate: Rate, link: int) -> int:
    """Returns the number of a link's label, which is made if the search has not met the link before."""
    query, labels, bucket = scratch.query, scratch.labels, link & (BUCKET_COUNT - 1)
    newest, count = scratch.buckets[unsigned(bucket)], query.label_count
    # The buckets are never cleared. One is current if it names a label of this search that belongs in it.
    is_current = (newest < count) & (labels[unsigned(newest)].link & (BUCKET_COUNT - 1) == bucket)
    number = newest = newest if is_current else -1
    while number >= 0:
        if labels[unsigned(number)].link == link:
            return number
        number = labels[unsigned(number)].next_in_bucket
    if count == len(labels):
        raise BufferFull("labels")
    scratch.buckets[unsigned(bucket)], query.label_count = count, count + 1
    label, row, unit_m = labels[unsigned(count)], costs.links[unsigned(link)], 1 / END_UNITS_PER_M
    to_go_m = math.sqrt(
        (unit_m * row.x - query.x) ** 2 + (unit_m * row.y - query.y) ** 2 + (unit_m * row.z - query.z) ** 2
    )
    label.link, label.next_in_bucket, label.cost, label.was_settled = link, newest, math.inf, False
    label.covered_m, label.to_go_m, label.heuristic = row.covered_m, to_go_m, _heuristic(rate, to_go_m)
    label.first_turn, label.end_turn = (
        row.first_turn,
        row.first_turn + row.turn_count + query.is_lenient * row.extra_turn_count,
    )
    label.arrival = label.seed = label.target = -1
    return count


@subroutine
def _arrival_by(arrivals: np.ndarray, label: Record, turn: int) -> int:
    """Returns the label's arrival by this turn, or -1. A greedy search can settle a link again, at a lower cost."""
    arrival = label.arrival + 0
    while arrival >= 0 and arrivals[arrival].turn != turn:
        arrival = arrivals[arrival].next
    return arrival


@subroutine
def _rate(settings: Record, query: Record) -> Rate:
    least = query.cost_factor * settings.least_cost_per_m
    return Rate(least, least * (settings.search_greed - 1), MAX_GREED_IN_BEAMS * query.beam)


@subroutine
def _heuristic(rate: Rate, to_go_m: float) -> float:
    """Returns A*'s estimate of the cost still to go.

    Its greedy part narrows the beam far from the fix, but never so much as to lose the best path.
    """
    extra = rate.extra_per_m * to_go_m
    return rate.least_per_m * to_go_m + (extra if extra < rate.most_extra else rate.most_extra)


@subroutine
def _queue_seeds(links: np.ndarray, costs: Costs, scratch: Scratch, reach_m: float) -> int:
    query, targets, size = scratch.query, scratch.targets, 0
    for i in range(query.seed_count):
        seed = scratch.seeds[i]
        label = scratch.labels[seed.label]
        target = label.target
        while target >= 0:
            _arrive(query, targets[target], direct_cost(costs, query, seed, targets[target].offset_m))
            target = targets[target].next
        length_m = links[seed.link].end_m - seed.offset_m
        cost = seed.cost + query.cost_factor * costs.links[seed.link].per_m * length_m
        if cost < label.cost and length_m + label.to_go_m <= reach_m:
            label.cost, label.way_in, label.length_m, label.key = cost, ~i, length_m, heap_key(cost + label.heuristic)
            size = push(scratch.heap, size, label.key, seed.label)
            prefetch(costs.arcs, label.first_turn)
    return size


@subroutine
def _enter_targets(costs: Costs, scratch: Scratch, label: Record, end_cost: float, end_length_m: float) -> bool:
    """Arrives at the targets on a link, whose end has this cost and length. Returns whether any got cheaper."""
    query, is_cheaper, number = scratch.query, False, label.target
    per_m = query.cost_factor * costs.links[label.link].per_m
    while number >= 0:
        target = scratch.targets[number]
        if end_length_m - target.short_of_end_m <= query.max_length_m:
            is_cheaper |= _arrive(query, target, end_cost - per_m * target.short_of_end_m)
        number = target.next
    return is_cheaper


@subroutine
def _island_mark(links: np.ndarray, scratch: Scratch) -> int:
    """Returns the mark of links that the main network does not lead to, if every target has it, or else 0.

    Only such links can lead to those targets, which saves searching the whole city.
    """
    mark = LENIENTLY_CUT_OFF if scratch.query.is_lenient else CUT_OFF
    for target in scratch.targets[: scratch.query.target_count]:
        mark &= links[target.link].marks
    return mark


@subroutine
def _begin(links: np.ndarray, costs: Costs, scratch: Scratch, rate: Rate) -> None:
    query, labels = scratch.query, scratch.labels
    query.label_count = 0
    for i in range(query.target_count):
        target = scratch.targets[i]
        target.label = _label_of(costs, scratch, rate, target.link)
        target.total, target.short_of_end_m = math.inf, links[target.link].end_m - target.offset_m
        target.next, labels[target.label].target = labels[target.label].target, i
    for i in range(query.seed_count):
        seed = scratch.seeds[i]
        seed.label = _label_of(costs, scratch, rate, seed.link)
        seed.next, labels[seed.label].seed = labels[seed.label].seed, i


@subroutine
def _arrive(query: Record, target: Record, cost: float) -> bool:
    if cost + target.cost >= target.total:
        return False
    target.total = cost + target.cost
    query.best_total = min(query.best_total, target.total)
    return True


@subroutine
def _cost_limit(settings: Record, query: Record, targets: np.ndarray) -> float:
    worst = 0.0
    for i in range(query.target_count):
        worst = max(worst, targets[i].total)
    return min(query.best_total + query.beam, worst + settings.path_beam)
