"""One step of the path inference filter: a vehicle's next fix goes in, and its estimates come out."""

from pif_engine.filter.candidates import close_layer, is_repeat, open_layer, project_fix
from pif_engine.filter.extending import build_layer, extend, look_again
from pif_engine.filter.records import OFF_ROAD, OUTLIER, TimedFix
from pif_engine.filter.smoothing import is_step_due, smooth
from pif_engine.filter.stops import Stop
from pif_engine.filter.window import Context, drop_first_layer, keep_first_layers, newest_layer
from pif_engine.jit import subroutine
from pif_engine.model.thresholds import MIN_REPEAT_STEP_MS, NULL_ISLAND_DEG
from pif_engine.results.outputs import END_OFF_ROAD, END_UNREACHABLE, Outputs
from pif_engine.results.steps import emit_steps
from pif_engine.tracking.ending import flush_window
from pif_engine.tracking.standing import update_stop


@subroutine
def step(context: Context, out: Outputs, fix: TimedFix) -> int:
    """Runs the paper's algorithm for one fix, which is later than the window's last. Returns the fix's status."""
    window = context.window
    _merge_repeats(context, fix)
    stop = update_stop(context, fix)
    if _is_no_position(context, fix, stop):
        return OUTLIER
    # 1 to 3. Project the fix onto the roads, find the paths that lead there, and run the forward recursion.
    has_road, is_stranded = build_layer(context, fix, stop)
    if is_stranded:
        look_again(context)
    if not close_layer(window):
        # No state explains the fix. A model without doubts breaks the trajectory here, as the paper does.
        flush_window(context, out, END_UNREACHABLE if has_road else END_OFF_ROAD)
        if not extend(context, fix, update_stop(context, fix)):
            return OFF_ROAD
    while is_step_due(context):
        # 4. Smooth: the backward recursion brings the later fixes to bear on the oldest step.
        smooth(context, 1, True)
        # 5. Emit that step, and forget the layer that it started from.
        emit_steps(context, out, 1)
        drop_first_layer(window)
    return newest_layer(window).status


@subroutine
def _is_no_position(context: Context, fix: TimedFix, stop: Stop) -> bool:
    """Trackers write latitude and longitude 0 when they have no position. On a map with roads there, it is a place."""
    if max(abs(fix.lat), abs(fix.lon)) >= NULL_ISLAND_DEG:
        return False
    open_layer(context, fix, stop)
    return not project_fix(context)


@subroutine
def _merge_repeats(context: Context, fix: TimedFix) -> None:
    """Drops the window's last layer if the new fix repeats its position, and that layer is itself a recent repeat.

    A frozen tracker can repeat a position every second for hours. This keeps one layer for every 10 s of that.
    """
    window, count = context.window, context.window.track.layer_count
    if (
        count > 1
        and newest_layer(window).repeat_ms > 0
        and is_repeat(context.costs.settings, newest_layer(window), fix)
    ):
        is_short = newest_layer(window).time_ms - window.layers[count - 2].time_ms < MIN_REPEAT_STEP_MS
        keep_first_layers(window, count - is_short)
