"""The hypothesis that a fix is wrong or stale: the last layer's states are carried past it, and paths leave later."""

import math

import numpy as np

from pif_engine.discovery.scratch import MAX_STATES
from pif_engine.filter.records import OFF_MAP
from pif_engine.filter.window import Context, add_path, add_state, state_span
from pif_engine.jit import BufferFull, Record, subroutine
from pif_engine.model.doubts import wrong_fix_cost
from pif_engine.model.thresholds import (
    COARSE_SIGMA_M,
    MAX_BURST_MS,
    MAX_LAG_FIXES,
    SHORT_STEP_BEAMS,
    SKIP_WITHIN,
)


@subroutine
def add_skips(context: Context, index: int, rival_total: float) -> bool:
    """Adds skips to a layer if the best of them costs little more than `rival_total`, and returns whether it did."""
    window, settings = context.window, context.costs.settings
    layer, before, sources = (
        window.layers[index],
        window.layers[index - 1],
        window.states[state_span(window, index - 1)],
    )
    least = math.inf
    for source in sources:
        least = min(least, _skip_cost(context, before, layer, source) - source.best)
    if least == math.inf or least - layer.nearest_cost > rival_total + SKIP_WITHIN:
        return False
    layer.has_skips, limit = True, least + settings.beam * SHORT_STEP_BEAMS
    for i in range(len(sources)):
        source, cost = sources[i], _skip_cost(context, before, layer, sources[i])
        if cost - source.best > limit or layer.state_count == MAX_STATES:
            continue
        if window.track.link_count == len(window.route_links):
            raise BufferFull("route_links")
        window.route_links[window.track.link_count] = source.link
        add_path(window, layer, i, -cost, 1)
        skip = add_state(window, layer, source.link, source.offset_m, np.float64(layer.nearest_cost))
        skip.east_m, skip.north_m, skip.prepaid = source.east_m, source.north_m, source.prepaid + _prepaid(layer)
        skip.age_ms = source.age_ms + layer.time_ms - before.time_ms
        skip.wrong_count = source.wrong_count + (layer.repeat_ms == 0)
    return True


@subroutine
def _skip_cost(context: Context, before: Record, layer: Record, source: Record) -> float:
    """Returns the cost of leaving this fix out.

    The cost includes a plain drive, or a skip would look good only because it has not yet paid for its metres.
    """
    settings, age_ms = context.costs.settings, source.age_ms + layer.time_ms - before.time_ms
    if source.link == OFF_MAP or age_ms > 1000 * settings.max_gap_seconds:
        return math.inf
    if layer.repeat_ms > 0:
        # A position is stale from its first repeat on, or not at all.
        return 0.0 if source.age_ms > 0 else settings.stale_fix if before.repeat_ms == 0 else math.inf
    # A receiver that coasts through a tunnel makes one mistake, however many fixes it gives before it snaps back.
    may_be_coasting = source.wrong_count > 0 and context.scratch.query.has_snapped
    is_burst = settings.max_outliers > 0 and (age_ms <= MAX_BURST_MS or may_be_coasting)
    is_burst &= source.wrong_count < MAX_LAG_FIXES
    # A fix that says that it is coarse is no surprise, so any number of those may be left out.
    is_coarse = settings.max_outliers > 0 and layer.sigma_m >= COARSE_SIGMA_M
    if source.wrong_count >= settings.max_outliers and not (is_burst or is_coarse):
        return math.inf
    cost = wrong_fix_cost(settings, before, layer, source.wrong_count > 0)
    if may_be_coasting:
        cost *= layer.offset_weight
    return cost + _prepaid(layer)


@subroutine
def _prepaid(layer: Record) -> float:
    """Returns the cost of driving that a skip pays in advance. A coarse fix says little of how far the vehicle went."""
    return layer.drive_cost if layer.sigma_m < COARSE_SIGMA_M else 0.0
