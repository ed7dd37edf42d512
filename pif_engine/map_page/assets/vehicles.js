// The vehicles' markers. A vehicle is {id, point, heading, state}, where state is matched, off_road or quiet.

const ARROW = [
  [6, 0],
  [-4.5, 4.2],
  [-2.2, 0],
  [-4.5, -4.2],
];
const HEADINGS = 48;
const CLICK_REACH_PIXELS = 14;

function paintVehicles(frame, vehicles, selectedId) {
  const visible = frame.boxWithMargin(20);
  const size = Math.min(Math.max(0.75 + 0.15 * Math.round(frame.zoom - 12), 0.6), 1.2);
  const sprites = spritesOfSize(size);
  let selected = null;
  frame.context.globalAlpha = selectedId === null ? 1 : 0.55;
  for (const vehicle of vehicles) {
    const { point } = vehicle;
    if (!point || !isInBox(point, visible)) continue;
    if (vehicle.id === selectedId) selected = vehicle;
    else if (vehicle.state !== "matched") frame.stamp(point, sprites[vehicle.state]);
    else frame.stamp(point, sprites.arrows.at(Math.round((HEADINGS * vehicle.heading) / (2 * Math.PI))));
  }
  frame.context.globalAlpha = 1;
  if (selected) {
    frame.dot(selected.point, 12, COLOURS.path, COLOURS.text, 2);
    if (selected.state === "matched")
      frame.polygon(selected.point, selected.heading, arrow(1.3), COLOURS.text, COLOURS.path);
  }
}

const arrow = (size) => ARROW.map((corner) => corner.map((side) => side * size));
const spriteSheets = new Map();

// Copying a small picture costs far less than drawing its shape again in each frame.
function spritesOfSize(size) {
  const key = `${size} ${devicePixelRatio}`;
  if (!spriteSheets.has(key)) {
    const dot = (colour) => sprite((frame) => frame.dot([0, 0], 3 * size, colour, COLOURS.ground));
    const arrows = Array.from({ length: HEADINGS }, (_, i) =>
      sprite((frame) => frame.polygon([0, 0], (2 * Math.PI * i) / HEADINGS, arrow(size), COLOURS.text, COLOURS.ground)),
    );
    spriteSheets.set(key, { arrows, quiet: dot(COLOURS.muted), off_road: dot(COLOURS.unmatched) });
  }
  return spriteSheets.get(key);
}

function sprite(paint) {
  const canvas = document.createElement("canvas");
  paint(new Frame(canvas, [-10, -10, 10, 10], 1));
  return canvas;
}

function nearestVehicle(vehicles, point, reach) {
  let best = null;
  for (const vehicle of vehicles) {
    const gap = vehicle.point ? distance(vehicle.point, point) : Infinity;
    if (gap < reach) [best, reach] = [vehicle, gap];
  }
  return best;
}

// A marker is [time, lon, lat, direction, fraction], as entries.py makes it.
function readMarker(roads, [time, lon, lat, direction, fraction]) {
  const [isMatched, line] = [direction >= 0, roads.points(direction)];
  return {
    time,
    point: roads.project(lon, lat),
    heading: line.length ? alongLine(line, fraction).heading : 0,
    state: isMatched ? "matched" : "off_road",
    road: roads.of(direction).name,
  };
}
