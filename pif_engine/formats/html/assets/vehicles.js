// The vehicles' markers. A vehicle is {id, point, heading, state}, where state is matched, off_road or quiet.

const ARROW = [[6, 0], [-4.5, 4.2], [-2.2, 0], [-4.5, -4.2]];
const CLICK_REACH_PIXELS = 14;

function paintVehicles(frame, vehicles, selectedId) {
  const [left, top, right, bottom] = frame.boxWithMargin(20);
  const size = Math.min(Math.max(0.75 + 0.15 * (frame.zoom - 13), 0.6), 1.2);
  const arrow = (scale) => ARROW.map((corner) => corner.map((side) => side * scale));
  const usualArrow = arrow(size);
  let selected = null;
  frame.context.globalAlpha = selectedId === null ? 1 : 0.55;
  for (const vehicle of vehicles) {
    const { point, state } = vehicle;
    if (!point || point[0] < left || point[0] > right || point[1] < top || point[1] > bottom) continue;
    if (vehicle.id === selectedId) selected = vehicle;
    else if (state === "matched") frame.polygon(point, vehicle.heading, usualArrow, COLOURS.text, COLOURS.ground);
    else frame.dot(point, 3 * size, state === "quiet" ? COLOURS.muted : COLOURS.unmatched, COLOURS.ground);
  }
  frame.context.globalAlpha = 1;
  if (selected) {
    frame.dot(selected.point, 12, COLOURS.path, COLOURS.text, 2);
    if (selected.state === "matched") frame.polygon(selected.point, selected.heading, arrow(1.3), COLOURS.text, COLOURS.path);
  }
}

function nearestVehicle(vehicles, point, reach) {
  let best = null;
  for (const vehicle of vehicles) {
    const gap = vehicle.point ? distance(vehicle.point, point) : Infinity;
    if (gap < reach) [best, reach] = [vehicle, gap];
  }
  return best;
}

// A marker is [time, lon, lat, direction, fraction], as events.py makes it.
function readMarker(roads, [time, lon, lat, direction, fraction]) {
  const isMatched = direction >= 0;
  return {
    time,
    point: roads.project(lon, lat),
    heading: isMatched ? alongLine(roads.points(direction), fraction).heading : 0,
    state: isMatched ? "matched" : "off_road",
    road: isMatched ? roads.names[direction >> 1] : "",
  };
}
