"""Extends a vehicle's lattice by one fix. These are the first three stages of the paper's step."""

from pif_engine.filter.candidates import close_layer, find_paths, open_layer, project_fix
from pif_engine.filter.doubts.weighing import fits_badly, weigh_doubts
from pif_engine.filter.forward import run_forward
from pif_engine.filter.records import MATCHED, TimedFix, load_fix
from pif_engine.filter.stops import Stop, apart_m, load_stop
from pif_engine.filter.window import Context, keep_first_layers
from pif_engine.jit import subroutine
from pif_engine.model.features import likely_reach_m
from pif_engine.model.thresholds import SECOND_LOOK_MS


@subroutine
def build_layer(context: Context, fix: TimedFix, stop: Stop) -> tuple[bool, bool]:
    """Builds the fix's layer just after the window's last. It joins the window only with `close_layer`.

    Returns whether any road is near the fix, and whether the fix is stranded: on a road that no likely path reaches.
    """
    open_layer(context, fix, stop)
    # 1. Project the fix onto the roads near it: the candidate states x, each weighed by ω(g|x).
    has_road = project_fix(context)
    # 2. Find the candidate paths p from the last fix's states to these, each weighed by η(p).
    find_paths(context)
    # 3. Run the forward recursion, which gives each state's probability from the fixes so far.
    run_forward(context)
    # Beyond the paper: where those fit badly, add the states and paths of a wrong fix or a wrong map.
    is_stranded = fits_badly(context) and weigh_doubts(context)
    return has_road, is_stranded


@subroutine
def extend(context: Context, fix: TimedFix, stop: Stop) -> bool:
    """Adds the fix to the window. Returns False, and adds nothing, if the fix has no state."""
    build_layer(context, fix, stop)
    return close_layer(context.window)


@subroutine
def look_again(context: Context) -> None:
    """Matches the last two minutes again with a wider beam, and then builds the new layer again.

    When a fix is stranded, the fault may lie with the layers before it. The beam may have dropped their true states,
    or the receiver may have coasted on in a tunnel.
    """
    window, query, end = context.window, context.scratch.query, context.window.track.layer_count
    layer = window.layers[end]
    # A receiver that reports more than once a second gets no more layers than one that does not, which bounds the work.
    first, earliest = end, max(end - SECOND_LOOK_MS // 1000, 1)
    while first > earliest and layer.time_ms - window.layers[first - 1].time_ms <= SECOND_LOOK_MS:
        first -= 1
    # Later in a run of stranded fixes, the layers before the run have had their second look.
    if first == end or (window.layers[end - 1].status != MATCHED and window.layers[end - 2].status != MATCHED):
        return
    keep_first_layers(window, first)
    query.is_wide, query.has_snapped = True, _is_snap(context, end) or _is_snap(context, end - 1)
    for index in range(first, end):
        extend(context, load_fix(window.layers[index]), load_stop(window.layers[index]))
    query.is_wide = False
    build_layer(context, load_fix(layer), load_stop(layer))
    query.has_snapped = False


@subroutine
def _is_snap(context: Context, index: int) -> bool:
    """Whether a layer's fix lies further from the one before than the vehicle could well have driven."""
    layer, before = context.window.layers[index], context.window.layers[max(index - 1, 0)]
    seconds = (layer.time_ms - before.time_ms) / 1000
    return apart_m(layer, before) > likely_reach_m(context.costs.settings, before.recent_speed_mps, seconds)
