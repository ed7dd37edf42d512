"""The probability of a step's route, and its alternatives.

Many paths of the lattice are one route, and differ only in which side of a junction a fix fell on. They are counted
together: two paths are the same route if each passes along all the links of the other, its very ends aside.
"""

import numpy as np

from pif_engine.filter.records import OFF_MAP
from pif_engine.filter.window import Window, offsets_of, span_of
from pif_engine.jit import BufferFull, Record, subroutine
from pif_engine.model.thresholds import MAX_ALTERNATIVES, MIN_ALTERNATIVE_PROBABILITY, SAME_ROUTE_END_M
from pif_engine.network.arrays import MISSING_ROAD
from pif_engine.results.outputs import Outputs


@subroutine
def collect_share(
    links: np.ndarray, window: Window, index: int, route: np.ndarray, start_m: float, end_m: float
) -> float:
    """Returns the summed probability of the paths into a layer that are this route, and removes them from
    `window.shares`.
    """
    layer, total = window.layers[index], 0.0
    core = route[_core(links, route, start_m, end_m)]
    for j in range(layer.first_path, layer.first_path + layer.path_count):
        if window.shares[j] > 0 and window.paths[j].link_count > 0:
            other = window.route_links[span_of(window.paths[j])]
            other_start_m, other_end_m = offsets_of(links, window.layers, window.states, index, window.paths[j])
            other_core = other[_core(links, other, other_start_m, other_end_m)]
            if _follows(links, other, core) and _follows(links, route, other_core):
                total += window.shares[j]
                window.shares[j] = 0.0
    return total


@subroutine
def end_link_share(links: np.ndarray, window: Window, index: int, path: Record) -> float:
    """Returns the probability that the vehicle was on the link where a path ends."""
    layer, total = window.layers[index], 0.0
    link = links[window.states[layer.first_state + path.target].link].original
    for j in range(layer.first_path, layer.first_path + layer.path_count):
        state = window.states[layer.first_state + window.paths[j].target]
        if state.link != OFF_MAP and state.wrong_count == 0 and links[state.link].original == link:
            total += window.shares[j]
    return total


@subroutine
def write_alternatives(links: np.ndarray, window: Window, index: int, out: Outputs, step: Record, scale: float) -> None:
    """Group what is left in `window.shares` into routes, and write the likeliest ones in order."""
    layer, counts = window.layers[index], out.counts
    if counts.alternatives + MAX_ALTERNATIVES > len(out.alternatives):
        raise BufferFull("alternatives")
    for j in range(layer.first_path, layer.first_path + layer.path_count):
        if window.shares[j] > 0 and not _is_route(links, window, layer, window.paths[j]):
            window.shares[j] = 0.0
    for _ in range(MAX_ALTERNATIVES):
        shares = window.shares[layer.first_path : layer.first_path + layer.path_count]
        top = 0
        for j in range(len(shares)):
            if shares[j] > shares[top]:
                top = j
        if shares[top] < MIN_ALTERNATIVE_PROBABILITY:
            break
        path = window.paths[layer.first_path + top]
        route = window.route_links[span_of(path)]
        start_m, end_m = offsets_of(links, window.layers, window.states, index, path)
        probability = scale * collect_share(links, window, index, route, start_m, end_m)
        if counts.alternative_links + len(route) > len(out.alternative_links):
            raise BufferFull("alternative_links")

        slot = counts.alternatives
        while slot > step.first_alternative and out.alternatives[slot - 1].probability < probability:
            out.alternatives[slot] = out.alternatives[slot - 1]
            slot -= 1
        row = out.alternatives[slot]
        row.probability, row.start_m, row.end_m = probability, start_m, end_m
        row.first_link, row.link_count = counts.alternative_links, len(route)
        for i in range(len(route)):
            out.alternative_links[counts.alternative_links + i] = links[route[i]].original
        counts.alternative_links += len(route)
        counts.alternatives += 1
        step.alternative_count += 1


@subroutine
def _is_route(links: np.ndarray, window: Window, layer: Record, path: Record) -> bool:
    """Whether a path can be given as a list of links. A break, a skip and a guess at a missing road cannot."""
    is_route = path.link_count > 0 and window.states[layer.first_state + path.target].age_ms == 0
    for link in window.route_links[span_of(path)]:
        is_route &= links[link].broken_rule != MISSING_ROAD
    return is_route


@subroutine
def _core(links: np.ndarray, route: np.ndarray, start_m: float, end_m: float) -> slice:
    """Returns the links that are left when the tolerance is taken off both ends of a route. At least one is left."""
    first, last = 0, len(route) - 1
    head_m, tail_m = links[route[first]].end_m - start_m, end_m
    while first < last and min(head_m, tail_m) < SAME_ROUTE_END_M:
        if head_m < tail_m:
            first += 1
            head_m += links[route[first]].length_m
        else:
            last -= 1
            tail_m += links[route[last]].length_m
    return slice(first, last + 1)


@subroutine
def _follows(links: np.ndarray, route: np.ndarray, core: np.ndarray) -> bool:
    matched = 0
    for i in range(len(route)):
        if matched < len(core) and links[route[i]].original == links[core[matched]].original:
            matched += 1
    return matched == len(core)
