"""The window: the layers of a vehicle's lattice whose steps have not been given out yet."""

from typing import NamedTuple

import numpy as np

from pif_engine.discovery.scratch import Scratch
from pif_engine.filter.records import LAYER, OFF_MAP, PATH, PENDING_FIX, STATE, TRACK
from pif_engine.jit import BufferFull, Record, new_record, subroutine
from pif_engine.jit.memory import drop_front, move_rows
from pif_engine.model.costs import Costs
from pif_engine.network.arrays import MISSING_ROAD, Graph

MODE = np.dtype([(name, "i8") for name in ("lag", "is_viterbi", "has_probabilities", "keeps_lattices")])
WHOLE_TRAJECTORY = -1
"""The lag of Viterbi and of offline smoothing."""

PIECE = np.dtype(
    [("enter_ms", "i8"), ("exit_ms", "i8"), ("link", "i4"), ("start_m", "f4"), ("end_m", "f4"), ("broken_rule", "i4")],
    align=True,
)
"""The part of one link that a step covers."""


class Window(NamedTuple):
    track: Record
    layers: np.ndarray
    states: np.ndarray
    paths: np.ndarray
    route_links: np.ndarray
    pending: np.ndarray
    # The arrays below are working memory, and are not stored.
    chosen: np.ndarray  # This has a path for each layer.
    backward: np.ndarray  # This has a backward value for each state.
    shares: np.ndarray  # This has a probability for each path.
    route: np.ndarray  # These are the pieces of the step that is being given out.


SCRATCH_OF = {"layers": "chosen", "states": "backward", "paths": "shares"}


class Context(NamedTuple):
    """What the filter works with: the map, the model, working memory, and the vehicle in hand."""

    graph: Graph
    costs: Costs
    mode: Record
    scratch: Scratch
    window: Window


def new_window() -> Window:
    layers, states, paths = 1 << 11, 1 << 14, 1 << 15
    return Window(
        new_record(TRACK),
        np.zeros(layers, LAYER),
        np.zeros(states, STATE),
        np.zeros(paths, PATH),
        np.zeros(1 << 18, np.int32),
        np.zeros(64, PENDING_FIX),
        np.zeros(layers, np.int64),
        np.zeros(states),
        np.zeros(paths),
        np.zeros(1 << 9, PIECE),
    )


@subroutine
def follows_first_fix(window: Window, index: int) -> bool:
    """Whether the layer before this one is the first since a gap, so that no step leads to it."""
    return index == 1 and window.track.emitted_state < 0 and window.track.emitted_link < 0


@subroutine
def newest_layer(window: Window) -> Record:
    return window.layers[window.track.layer_count - 1]


@subroutine
def state_span(window: Window, index: int) -> slice:
    """Returns the slice of `window.states` that holds a layer's states."""
    layer = window.layers[index]
    return slice(layer.first_state, layer.first_state + layer.state_count)


@subroutine
def state_at(window: Window, index: int, number: int) -> Record:
    return window.states[window.layers[index].first_state + number]


@subroutine
def keep_first_layers(window: Window, count: int) -> None:
    """Drops the later layers, and one that has been begun after them."""
    track = window.track
    track.layer_count, track.state_count, track.path_count, track.link_count = count, 0, 0, 0
    if count > 0:
        kept = window.layers[count - 1]
        track.state_count, track.path_count = kept.first_state + kept.state_count, kept.first_path + kept.path_count
    if track.path_count > 0:
        last = window.paths[track.path_count - 1]
        track.link_count = last.first_link + last.link_count


@subroutine
def add_state(window: Window, layer: Record, link: int, offset_m: float, log_weight: float) -> Record:
    """Adds a state to the layer whose states are the window's last.

    The paths into the state must have been added first.
    """
    if window.track.state_count == len(window.states):
        raise BufferFull("states")
    state = window.states[window.track.state_count]
    window.track.state_count += 1
    layer.state_count += 1
    state.link, state.offset_m, state.log_weight = link, offset_m, log_weight
    state.forward = state.east_m = state.north_m = state.prepaid = 0.0
    state.age_ms = state.wrong_count = 0
    return state


@subroutine
def add_path(window: Window, layer: Record, source: int, log_weight: float, link_count: int) -> Record:
    """Adds a path into the state that will be added next. Its links must already be at the end of `route_links`."""
    track = window.track
    if track.path_count + 1 >= len(window.paths):  # Joining routes needs one spare row.
        raise BufferFull("paths")
    path = window.paths[track.path_count]
    path.source, path.target, path.log_weight = source, layer.state_count, log_weight
    path.has_turned = path.is_lenient = False
    path.first_link, path.link_count = track.link_count, link_count
    track.path_count += 1
    track.link_count += link_count
    layer.path_count += 1
    return path


@subroutine
def move_new_layer(window: Window, first_link: int, link_count: int, shift: int) -> None:
    """Move the states, paths and links of the layer after the window's last, each by so many rows."""
    track, layer = window.track, window.layers[window.track.layer_count]
    track.state_count = layer.first_state + layer.state_count + shift
    track.path_count, track.link_count = layer.first_path + layer.path_count + shift, first_link + link_count + shift
    if track.state_count > len(window.states):
        raise BufferFull("states")
    if track.path_count >= len(window.paths):
        raise BufferFull("paths")
    if track.link_count > len(window.route_links):
        raise BufferFull("route_links")
    move_rows(window.states, layer.first_state, layer.state_count, shift)
    move_rows(window.paths, layer.first_path, layer.path_count, shift)
    move_rows(window.route_links, first_link, link_count, shift)
    layer.first_state, layer.first_path = layer.first_state + shift, layer.first_path + shift
    for path in window.paths[layer.first_path : track.path_count]:
        path.first_link += shift


@subroutine
def drop_first_layer(window: Window) -> None:
    """The second layer becomes the first, and loses the paths that led to it."""
    track, layers, paths = window.track, window.layers, window.paths
    state_count, path_count = layers[0].state_count, layers[1].path_count
    link_count = paths[path_count].first_link if path_count < track.path_count else track.link_count
    track.layer_count = drop_front(layers, 1, track.layer_count)
    track.state_count = drop_front(window.states, state_count, track.state_count)
    track.path_count = drop_front(paths, path_count, track.path_count)
    track.link_count = drop_front(window.route_links, link_count, track.link_count)
    for i in range(track.layer_count):
        layers[i].first_state -= state_count
        layers[i].first_path -= path_count
    layers[0].first_path = layers[0].path_count = 0
    for j in range(track.path_count):
        paths[j].first_link -= link_count


@subroutine
def span_of(path: Record) -> slice:
    """Returns the slice of `route_links` that holds the path's links."""
    return slice(path.first_link, path.first_link + path.link_count)


@subroutine
def offsets_of(
    links: np.ndarray, layers: np.ndarray, states: np.ndarray, index: int, path: Record
) -> tuple[float, float]:
    """Returns where a path into a layer starts on its first link, and where it ends on its last."""
    source, target = (
        states[layers[index - 1].first_state + path.source],
        states[layers[index].first_state + path.target],
    )
    start_m = links[source.link].length_m - source.offset_m if path.has_turned else source.offset_m
    return np.float64(start_m), np.float64(target.offset_m)


@subroutine
def is_off_road(links: np.ndarray, state: Record) -> bool:
    """Whether the state is on no mapped road: either at its fix, or on a guess at a missing road."""
    return state.link == OFF_MAP or links[state.link].broken_rule == MISSING_ROAD
