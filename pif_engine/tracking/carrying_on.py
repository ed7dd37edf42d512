"""Carries a trajectory over to another model, or to a map where links have other numbers and may have been split.

A stored state says where its route ends and in which direction. The link that passes there on the new map takes over,
and the pending fixes are matched again from that place.
"""

from pif_engine.discovery.geometry import (
    Place,
    along_road_m,
    chart_at,
    distance_m,
    east_north_m,
    frame_at,
    place_on_link,
)
from pif_engine.discovery.projections import project
from pif_engine.filter.records import MATCHED, OUTLIER
from pif_engine.filter.window import Context, add_state
from pif_engine.jit import Record, subroutine
from pif_engine.model.thresholds import JOIN_NOISE_M
from pif_engine.network.arrays import LAWFUL, MISSING_ROAD, UNITS_PER_DEGREE, Graph


@subroutine
def note_emitted_place(graph: Graph, track: Record) -> None:
    """Notes where the route ends, for another map. The place is 0 if no trajectory is under way."""
    link, offset_m = track.emitted_link, track.emitted_offset_m + 0.0
    if link >= 0 and graph.links[link].broken_rule != MISSING_ROAD:
        track.emitted_x, track.emitted_y, track.emitted_z = place_on_link(graph, link, offset_m)
        track.emitted_dx, track.emitted_dy, track.emitted_dz = _direction(graph, link, offset_m)
    else:
        track.emitted_x = track.emitted_y = track.emitted_z = 0.0
        track.emitted_dx = track.emitted_dy = track.emitted_dz = 0.0


@subroutine
def find_emitted_link(context: Context, near_lon: float, near_lat: float) -> bool:
    """Moves the end of the route onto this map. Returns False, and changes nothing, if its road is gone."""
    graph, track, found = context.graph, context.window.track, context.scratch.projections
    end = Place(track.emitted_x + 0.0, track.emitted_y + 0.0, track.emitted_z + 0.0)
    chart = chart_at(near_lon, near_lat, frame_at(near_lon, near_lat), end)
    for _ in range(2):  # The fix may be kilometres away, so each chart only finds a better place for the next.
        lon, lat = chart.lon / UNITS_PER_DEGREE, chart.lat / UNITS_PER_DEGREE
        chart = chart_at(lon, lat, frame_at(lon, lat), end)
    count = project(graph, graph.tree, end, chart, JOIN_NOISE_M, context.scratch, 0)
    count = project(graph, graph.extra_tree, end, chart, JOIN_NOISE_M, context.scratch, count)
    least_m = JOIN_NOISE_M
    for i in range(count):
        road = graph.roads[found[i].road]
        wrong_way = graph.links[road.first_link].wrong_way
        for number in range(road.link_count + (wrong_way >= 0)):
            link = road.first_link + number if number < road.link_count else wrong_way
            if graph.links[link].original != link or graph.links[link].broken_rule == MISSING_ROAD:
                continue
            offset_m = min(
                max(along_road_m(graph.links[link], found[i].along_m), 0.0), graph.links[link].length_m + 0.0
            )
            x, y, z = _direction(graph, link, offset_m)
            turned = 1 - (x * track.emitted_dx + y * track.emitted_dy + z * track.emitted_dz)
            # A link at right angles counts as half the limit away, and one in the opposite direction is ruled out.
            away_m = distance_m(end, place_on_link(graph, link, offset_m)) + turned * JOIN_NOISE_M / 2
            if away_m < least_m:
                least_m, track.emitted_link, track.emitted_offset_m = away_m, link, offset_m
    return least_m < JOIN_NOISE_M


@subroutine
def start_at_route_end(context: Context) -> None:
    """Makes the end of the route the only state of a first layer that has just been built again.

    Without the fixes before it, that fix may seem to lie on another road or on none, which would break the trajectory.
    """
    graph, settings, window = context.graph, context.costs.settings, context.window
    track, layer = window.track, window.layers[0]
    if track.layer_count != 1 or track.emitted_link < 0 or track.emitted_state >= 0:
        return
    # The route ends before the fix if that was left out. No path leaves a state that the model cannot have.
    age_ms, broken_rule = layer.time_ms - track.emitted_ms, graph.links[track.emitted_link].broken_rule
    is_allowed = broken_rule == LAWFUL or (settings.allows_broken_rules and broken_rule != MISSING_ROAD)
    if not is_allowed or not 0 <= age_ms <= 1000 * settings.max_gap_seconds * settings.has_doubts:
        return
    track.state_count = layer.state_count = track.emitted_state = 0
    state = add_state(window, layer, track.emitted_link, track.emitted_offset_m, 0.0)
    state.best, layer.status = 0.0, MATCHED
    if age_ms > 0:
        state.age_ms, state.wrong_count, layer.status = age_ms, 1, OUTLIER
    else:
        end = place_on_link(graph, state.link, state.offset_m + 0.0)
        state.east_m, state.north_m = east_north_m(frame_at(layer.lon, layer.lat), end)


@subroutine
def _direction(graph: Graph, link: int, offset_m: float) -> Place:
    """Returns the unit vector of the last metre before an offset, or of the link's first metre."""
    from_m = max(offset_m - 1, 0.0)
    start, end = (
        place_on_link(graph, link, from_m),
        place_on_link(graph, link, min(from_m + 1, graph.links[link].length_m + 0.0)),
    )
    length_m = max(distance_m(start, end), 1e-9)
    return Place((end.x - start.x) / length_m, (end.y - start.y) / length_m, (end.z - start.z) / length_m)
