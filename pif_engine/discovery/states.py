"""Candidate states of a fix: the likeliest offset of each link or a grid, with the treatment of backward motion."""

import math
from typing import NamedTuple

import numpy as np

from pif_engine.discovery.geometry import Chart, Place, along_road_m, find_segment, on_chart_m
from pif_engine.discovery.projections import project
from pif_engine.discovery.scratch import Scratch
from pif_engine.jit import Record, subroutine
from pif_engine.jit.memory import prefetch
from pif_engine.model.costs import MONOTONE, Costs
from pif_engine.model.observation import (
    beyond_the_road_m,
    distance_log_weight,
    heading_log_weight,
    new_share_of,
    speed_log_weight,
)
from pif_engine.model.thresholds import (
    AT_THE_END_M,
    MAX_RADIUS_M,
    RADIUS_IN_SIGMAS,
    SMALL_RETREAT_M,
)
from pif_engine.network.arrays import HAS_WAY_IN, Graph


class Observation(NamedTuple):
    """A fix as the observation model sees it."""

    place: Place
    chart: Chart
    sigma_m: float
    weight: float  # The weight is below 1 where the fix mostly repeats the error of the one before.
    heading_deg: float  # This is NaN if the fix has no usable heading.
    speed_mps: float
    heading_weight: float
    speed_weight: float
    offset_weight: float  # This is the share of the receiver's steady offset that is new since the last fix.


@subroutine
def find_roads(graph: Graph, settings: Record, scratch: Scratch, observation: Observation) -> None:
    """Project the fix onto the lawful roads near it, further out if it is noisy or there are none."""
    radius_m = settings.radius_m
    if settings.max_sigma_m > 0:
        radius_m = max(radius_m, min(RADIUS_IN_SIGMAS * observation.sigma_m, MAX_RADIUS_M))
    count = project(graph, graph.tree, observation.place, observation.chart, radius_m, scratch, 0)
    if count == 0 and settings.off_road_m > radius_m:
        radius_m = settings.off_road_m
        count = project(graph, graph.tree, observation.place, observation.chart, radius_m, scratch, 0)
    scratch.query.radius_m, scratch.query.projection_count = radius_m, count


@subroutine
def find_states(graph: Graph, costs: Costs, scratch: Scratch, observation: Observation, live: np.ndarray) -> int:
    """Fill `scratch.targets` from the projections, and return their number. `live` is the states of the fix before."""
    found = scratch.projections
    radius_m, found_count = scratch.query.radius_m, scratch.query.projection_count
    if scratch.query.is_lenient:
        found_count = project(
            graph, graph.extra_tree, observation.place, observation.chart, radius_m, scratch, found_count
        )

    for i in range(found_count):
        first_link = graph.roads[found[i].road].first_link
        prefetch(costs.links, first_link)
        prefetch(costs.links, first_link + 1)

    scratch.query.target_count = 0
    for i in range(found_count):
        road = graph.roads[found[i].road]
        for index in range(road.first_link, road.first_link + road.link_count):
            _add_link(graph, costs, scratch, observation, live, index, found[i].along_m, radius_m)
        wrong_way = graph.links[road.first_link].wrong_way
        if scratch.query.is_lenient and wrong_way >= 0:
            _add_link(graph, costs, scratch, observation, live, wrong_way, found[i].along_m, radius_m)

    least = math.inf
    for i in range(scratch.query.target_count):
        least = min(least, scratch.targets[i].cost)
    for i in range(scratch.query.target_count):
        scratch.targets[i].cost -= least
    scratch.query.least_target_cost = least if scratch.query.target_count else 0.0
    return scratch.query.target_count


@subroutine
def _add_link(
    graph: Graph,
    costs: Costs,
    scratch: Scratch,
    observation: Observation,
    live: np.ndarray,
    index: int,
    along_m: float,
    radius_m: float,
) -> None:
    link, settings = graph.links[index], costs.settings
    offset_m = _stored_offset_m(link, along_road_m(link, along_m))
    if settings.grid_m > 0:
        _add_grid(graph, costs, scratch, observation, index, offset_m, radius_m)
        return
    # The paper's answer to a fix that falls behind is to offer the place where the vehicle already was, too.
    held_m = _offset_ahead(live, index, offset_m) if settings.backward == MONOTONE else -1.0
    if held_m >= 0:
        _add(graph, costs, scratch, observation, index, held_m, radius_m, settings.has_doubts != 0)
    # A link's very start is the same place as the end of the links before it, which have their own states.
    is_covered = offset_m == 0 and link.marks & HAS_WAY_IN != 0 and len(live) > 0
    # If the fix is a long way behind the held state, the vehicle may really have come round again.
    if not is_covered and (held_m < 0 or held_m - offset_m > SMALL_RETREAT_M):
        _add(graph, costs, scratch, observation, index, offset_m, math.inf, False)


@subroutine
def _stored_offset_m(link: Record, offset_m: float) -> float:
    """Returns the offset rounded as a state holds it, so that a stored state equals a new one at the same place."""
    if offset_m > link.length_m - AT_THE_END_M:
        return np.float64(link.length_m)
    return np.float64(np.float32(offset_m)) if offset_m > AT_THE_END_M else 0.0


@subroutine
def _offset_ahead(live: np.ndarray, link: int, offset_m: float) -> float:
    """Returns the offset of the likeliest live state that is on the link and not behind `offset_m`, or -1."""
    ahead_m, top = -1.0, -math.inf
    for i in range(len(live)):
        if live[i].link == link and live[i].offset_m >= offset_m and live[i].best > top:
            ahead_m, top = live[i].offset_m, live[i].best
    return ahead_m


@subroutine
def _add_grid(
    graph: Graph, costs: Costs, scratch: Scratch, observation: Observation, link: int, near_m: float, radius_m: float
) -> None:
    grid_m, length_m = costs.settings.grid_m, graph.links[link].length_m
    first, last = int(max(near_m - radius_m, 0.0) / grid_m), math.ceil(min(near_m + radius_m, length_m) / grid_m)
    for i in range(first, last + 1):
        offset_m = _stored_offset_m(graph.links[link], i * grid_m)
        _add(graph, costs, scratch, observation, link, offset_m, radius_m + grid_m, False)


@subroutine
def _add(
    graph: Graph,
    costs: Costs,
    scratch: Scratch,
    observation: Observation,
    index: int,
    offset_m: float,
    radius_m: float,
    is_held: bool,
) -> None:
    link, settings, targets, count = graph.links[index], costs.settings, scratch.targets, scratch.query.target_count
    point, share = find_segment(graph.points, graph.roads[link.road], along_road_m(link, offset_m))
    east, north = on_chart_m(observation.chart, graph.points[point])
    next_east, next_north = on_chart_m(observation.chart, graph.points[point + 1])
    run_east, run_north = next_east - east, next_north - north
    east, north = east + share * run_east, north + share * run_north
    distance_m = math.sqrt(east**2 + north**2)
    if is_held:
        # The held place came from a fix too, so half of the squared distance along the road is that fix's error.
        along_m2 = (east * run_east + north * run_north) ** 2 / max(run_east**2 + run_north**2, 1e-12)
        distance_m = math.sqrt(distance_m**2 - observation.offset_weight * along_m2 / 2)
        radius_m = max(radius_m, settings.off_road_m)
    if distance_m > radius_m:
        return
    cost = _observation_cost(costs, index, link, observation, distance_m, run_east, run_north)

    slot = count
    for i in range(count):
        if targets[i].link == index and targets[i].offset_m == offset_m:
            return
    if count == settings.max_states:
        slot = 0
        for i in range(count):
            if targets[i].cost > targets[slot].cost:
                slot = i
        if cost >= targets[slot].cost:
            return
    target = targets[slot]
    target.link, target.offset_m, target.east_m, target.north_m, target.cost = index, offset_m, east, north, cost
    scratch.query.target_count = max(count, slot + 1)


@subroutine
def _observation_cost(
    costs: Costs,
    index: int,
    link: Record,
    observation: Observation,
    distance_m: float,
    east: float,
    north: float,
) -> float:
    settings, sigma_factor = costs.settings, costs.sigma_factors[index] if len(costs.sigma_factors) else 1.0
    beyond_m = beyond_the_road_m(settings, link, distance_m)
    log_weight = distance_log_weight(beyond_m, observation.sigma_m * sigma_factor, settings.tail_dof)
    log_weight = costs.links[index].log_prior - new_share_of(-log_weight, observation.offset_weight)
    if sigma_factor != 1:
        log_weight -= math.log(sigma_factor)
    if not math.isnan(observation.heading_deg):
        scale = (-1.0 if link.is_reversed else 1.0) / max(math.hypot(east, north), 1e-9)
        log_weight += observation.heading_weight * heading_log_weight(
            settings, observation.heading_deg, east * scale, north * scale
        )
    if not math.isnan(observation.speed_mps):
        log_weight += observation.speed_weight * speed_log_weight(settings, observation.speed_mps, link.speed_mps)
    return -observation.weight * log_weight
