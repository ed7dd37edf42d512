"""The feature vector of each path of a trellis, and how much paths use each link and turn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pif_engine.discovery.scratch import QUERY
from pif_engine.discovery.search import turns_after_stop
from pif_engine.filter.candidates import aim_search, error_drift_m
from pif_engine.filter.window import offsets_of, span_of
from pif_engine.jit import Record, kernel, new_record, subroutine
from pif_engine.learning.trellis import Trellis
from pif_engine.model.features import FEATURES, LINK_FEATURES, SCALING, TURN_FEATURES, whole_path_features
from pif_engine.network.arrays import Graph
from pif_engine.network.turns import every_turn
from pif_engine.tracking.matcher import Matcher

_SCALINGS = ("by_interval", "by_speed", "unscaled")
_U_TURNS, _U_TURNS_AFTER_STOP = FEATURES.index("u_turns"), FEATURES.index("u_turns_after_stop")


class Usage(NamedTuple):
    """How much each path uses each link and turn, multiplied by its step's interval factor."""

    link_metres: np.ndarray
    turns: np.ndarray


def link_feature_table(graph: Graph) -> np.ndarray:
    return np.column_stack([feature(graph.links) for feature in LINK_FEATURES.values()]).astype(np.float32)


def path_features(matcher: Matcher, trellis: Trellis, names: Sequence[str], is_scaled: bool = True) -> np.ndarray:
    """Returns a row of features for each path.

    If it is scaled for its step, its dot product with the weights is the path's log weight.
    """
    graph, settings = matcher.network.lenient, matcher.costs.settings
    turns = every_turn(graph)
    of_turns = np.column_stack([feature(graph.links, turns) for feature in TURN_FEATURES.values()]).astype(np.float32)
    scalings = np.array([_SCALINGS.index(SCALING.get(name, "by_interval")) for name in FEATURES])
    if not is_scaled:
        scalings[:] = _SCALINGS.index("unscaled")
    columns = np.array([FEATURES.index(name) for name in names], np.int64)
    out, sums = np.zeros((len(trellis.paths), len(names))), np.zeros(len(FEATURES))
    tables = link_feature_table(graph), of_turns, scalings, columns
    _fill_features(graph, settings, new_record(QUERY), trellis, tables, sums, out)
    return out


def usage(matcher: Matcher, trellis: Trellis, path_shares: np.ndarray) -> Usage:
    graph = matcher.network.lenient
    out = Usage(np.zeros(len(graph.links)), np.zeros(len(graph.turns)))
    _add_usage(graph, matcher.costs.settings, new_record(QUERY), trellis, path_shares, out)
    return out


@subroutine
def _turn_onto(graph: Graph, link: int, onto: int) -> int:
    """Returns the turn from a link onto another, or onto a copy of the other. Returns -1 if there is no such turn."""
    row = graph.links[link]
    for turn in range(row.first_turn, row.first_turn + row.turn_count + row.extra_turn_count):
        if graph.links[graph.turns[turn].to_link].original == graph.links[onto].original:
            return turn
    return -1


@subroutine
def _covered_m(links: np.ndarray, route: np.ndarray, i: int, start_m: float, end_m: float) -> float:
    return abs(
        (end_m if i == len(route) - 1 else links[route[i]].end_m) - (start_m if i == 0 else links[route[i]].start_m)
    )


@kernel
def _fill_features(
    graph: Graph,
    settings: Record,
    query: Record,
    trellis: Trellis,
    tables: tuple[np.ndarray, ...],
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    of_links, of_turns, scalings, columns = tables
    layers, states, first_of_turns = trellis.layers, trellis.states, of_links.shape[1]
    for index in range(1, len(layers)):
        layer = layers[index]
        for j in range(layer.first_path, layer.first_path + layer.path_count):
            path = trellis.paths[j]
            source = states[layers[index - 1].first_state + path.source]
            target = states[layer.first_state + path.target]
            if path.link_count == 0 or target.age_ms > 0:
                continue
            aim_search(query, settings, layers, index, source.age_ms, source.wrong_count)
            route, factors = trellis.route_links[span_of(path)], (query.cost_factor, query.speed_factor, 1.0)
            start_m, end_m = offsets_of(graph.links, layers, states, index, path)
            for k in range(len(sums)):
                sums[k] = 0.0
            sums[_U_TURNS], sums[_U_TURNS_AFTER_STOP] = (
                path.has_turned,
                path.has_turned and turns_after_stop(query, source.offset_m),
            )
            for i in range(len(route)):
                covered_m = _covered_m(graph.links, route, i, start_m, end_m)
                for k in range(first_of_turns):
                    sums[k] += covered_m * of_links[route[i], k]
                turn = _turn_onto(graph, route[i - 1], route[i]) if i else -1
                for k in range(of_turns.shape[1] if turn >= 0 else 0):
                    sums[first_of_turns + k] += of_turns[turn, k]
            drift_m = error_drift_m(source, target)
            whole = whole_path_features(graph.links, query, route, start_m, end_m, drift_m)
            for k in range(len(whole)):
                sums[len(sums) - len(whole) + k] = whole[k]
            for k in range(len(columns)):
                out[j, k] = sums[columns[k]] * factors[scalings[columns[k]]]


@kernel
def _add_usage(graph: Graph, settings: Record, query: Record, trellis: Trellis, shares: np.ndarray, out: Usage) -> None:
    for index in range(1, len(trellis.layers)):
        layer = trellis.layers[index]
        aim_search(query, settings, trellis.layers, index, 0, 0)
        for j in range(layer.first_path, layer.first_path + layer.path_count):
            route, share = trellis.route_links[span_of(trellis.paths[j])], shares[j] * query.cost_factor
            start_m, end_m = offsets_of(graph.links, trellis.layers, trellis.states, index, trellis.paths[j])
            for i in range(len(route)):
                out.link_metres[route[i]] += share * _covered_m(graph.links, route, i, start_m, end_m)
                turn = _turn_onto(graph, route[i - 1], route[i]) if i else -1
                if turn >= 0:
                    out.turns[turn] += share
