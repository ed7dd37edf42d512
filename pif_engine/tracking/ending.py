"""Giving out all that a vehicle's window holds."""

from pif_engine.crf.recursions import best_state
from pif_engine.filter.smoothing import smooth
from pif_engine.filter.window import Context, keep_first_layers
from pif_engine.jit import BufferFull, subroutine
from pif_engine.jit.memory import copy_bytes
from pif_engine.results.outputs import Outputs
from pif_engine.results.steps import emit_steps
from pif_engine.results.trajectories import end_at_state, write_end
from pif_engine.state.packing import pack, packed_size

VEHICLE_NUMBER_BYTES = 8


@subroutine
def flush_window(context: Context, out: Outputs, reason: int) -> None:
    """Give out every pending step and then the trajectory's end, and leave the window empty."""
    window, counts = context.window, out.counts
    track, last = window.track, window.track.layer_count - 1
    if last < 0:
        # A trajectory can be under way with no layer, if a new model has found no state for its pending fixes.
        write_end(context.graph.links, out, track, reason)
        return
    if context.mode.keeps_lattices:
        if counts.lattice_bytes + VEHICLE_NUMBER_BYTES + packed_size(track) > len(out.lattice_bytes):
            raise BufferFull("lattice_bytes")
        copy_bytes(out.lattice_bytes, counts.lattice_bytes, counts, 0, VEHICLE_NUMBER_BYTES)
        counts.lattice_bytes = pack(window, out.lattice_bytes, counts.lattice_bytes + VEHICLE_NUMBER_BYTES)
    final_state = best_state(window.layers, window.states, last)
    if last > 0:
        smooth(context, last, False)
        emit_steps(context, out, last)
        final_state = track.emitted_state
    end_at_state(context.graph.links, window, out, last, final_state, reason)
    track.emitted_state = -1
    keep_first_layers(window, 0)
