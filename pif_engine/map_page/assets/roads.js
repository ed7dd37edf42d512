// Road geometry in Web Mercator, where the world is one unit wide. A point is [x, y], with y growing southward.

const ROADS_IN_A_REQUEST = 1500;
const MOST_FETCHED_ROADS = 300_000;

// The roads that the scripts know by number. A file has them all from the start, and a live page fetches them by need.
class Roads {
  constructor([west, south, east, north], fetchRoads = null) {
    if (east < west) east += 360;
    Object.assign(this, { fetchRoads, known: new Map(), centralLon: (west + east) / 2 });
    this.corners = [this.project(west, north), this.project(east, south)];
  }

  add(data) {
    let [lon, lat, next] = [0, 0, 0];
    data.numbers.forEach((number, i) => {
      const lonLats = Array.from({ length: data.point_counts[i] }, () => {
        lon += data.lon_lat_changes[next++];
        lat += data.lon_lat_changes[next++];
        return [this.unwrapped(lon / data.units_per_degree), lat / data.units_per_degree];
      });
      const looks = { class: data.classes[i], two_way: data.two_way[i], reversed: data.reversed[i] };
      this.known.set(number, { road: number, lonLats, name: data.names[i], ...looks });
    });
    return this;
  }

  async load(directions) {
    const wanted = new Set(directions.filter((direction) => direction >= 0).map((direction) => direction >> 1));
    // The roads that were fetched first are forgotten first, so that a page can stay open for weeks.
    for (const road of this.fetchRoads ? this.known.keys() : []) {
      if (this.known.size <= MOST_FETCHED_ROADS) break;
      if (!wanted.has(road)) this.known.delete(road);
    }
    const missing = [...wanted].filter((road) => !this.known.has(road));
    while (this.fetchRoads && missing.length) this.add(await this.fetchRoads(missing.splice(0, ROADS_IN_A_REQUEST)));
  }

  // Longitudes are taken near the map's own, which keeps a map across the antimeridian in one piece.
  unwrapped(lon) {
    return lon - 360 * Math.round((lon - this.centralLon) / 360);
  }

  project(lon, lat) {
    const radians = (Math.max(-85, Math.min(85, lat)) * Math.PI) / 180;
    return [this.unwrapped(lon) / 360 + 0.5, 0.5 - Math.asinh(Math.tan(radians)) / (2 * Math.PI)];
  }

  of(direction) {
    return this.known.get(direction >> 1) ?? { lonLats: [], name: "" };
  }

  lonLats(direction) {
    const { lonLats } = this.of(direction);
    return direction & 1 ? lonLats.toReversed() : lonLats;
  }

  points(direction) {
    return this.lonLats(direction).map((lonLat) => this.project(...lonLat));
  }

  // Each piece of a path is a direction, or [direction, from, to] with fractions of its length.
  pathPoints(pieces) {
    return pieces.flatMap((piece) =>
      Array.isArray(piece) ? cutLine(this.points(piece[0]), piece[1], piece[2]) : this.points(piece),
    );
  }
}

const distance = (a, b) => Math.hypot(b[0] - a[0], b[1] - a[1]);
const heading = (a, b) => Math.atan2(b[1] - a[1], b[0] - a[0]);
const between = (a, b, share) => [a[0] + (b[0] - a[0]) * share, a[1] + (b[1] - a[1]) * share];
const growBox = ([left, top, right, bottom], margin) => [left - margin, top - margin, right + margin, bottom + margin];
const isInBox = ([x, y], [left, top, right, bottom]) => x >= left && x <= right && y >= top && y <= bottom;
const toLngLat = ([x, y]) => new maplibregl.MercatorCoordinate(x, y).toLngLat();

function boxOf(points) {
  let [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of points) {
    left = Math.min(left, x);
    top = Math.min(top, y);
    right = Math.max(right, x);
    bottom = Math.max(bottom, y);
  }
  return [left, top, right, bottom];
}

// The point a fraction of the way along a line, the line's heading there, and the number of the next corner.
function alongLine(points, fraction) {
  const lengths = points.slice(1).map((point, i) => distance(points[i], point));
  let left = fraction * lengths.reduce((sum, length) => sum + length, 0);
  let i = 0;
  while (i < lengths.length - 1 && left >= lengths[i]) left -= lengths[i++];
  const point = between(points[i], points[i + 1], lengths[i] ? left / lengths[i] : 0);
  return { point, heading: heading(points[i], points[i + 1]), next: i + 1 };
}

function cutLine(points, from, to) {
  if (points.length < 2) return [];
  const [start, end] = [alongLine(points, from), alongLine(points, to)];
  return [start.point, ...points.slice(start.next, end.next), end.point];
}
