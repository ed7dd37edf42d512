// The map, and its layers of roads, speeds and names. MapLibre draws them, from a server's tiles or from a file's roads.

// These are by road class, from motorway to service road.
const ROAD_WIDTHS = [3.4, 3.0, 2.5, 2.1, 1.7, 1.3, 0.8];
const ROAD_COLOURS = ["#46546a", "#46546a", "#3d4a5e", "#374356", "#313c4d", "#2a3443", "#232c39"];
const MARGIN_PIXELS = 40;
const ROAD_REACH_PIXELS = 8;
const CROWDED_ROADS = 10_000; // A file with more roads hides its minor ones in a wide view, as the tiles do.

const byClass = (values) => ["match", ["get", "class"], ...values.flatMap((value, i) => [i, value]), values.at(-1)];

// A width in pixels, which grows with the zoom from half of its value to five times it.
const widening = (value, least = 0) => [
  ...["interpolate", ["exponential", 1.45], ["zoom"]],
  ...[11, ["max", ["*", 0.5, value], least], 17.3, ["*", 5, value]],
];

const lineFeatures = (items) => ({
  type: "FeatureCollection",
  features: items.map(([coordinates, properties]) => ({
    type: "Feature",
    geometry: { type: "LineString", coordinates },
    properties,
  })),
});

class RoadLayers {
  // `facts` is what roads.py says of the map. `tileAddress` is null in a file.
  constructor(roads, facts, tileAddress) {
    Object.assign(this, { roads, facts, tileAddress, period: null, time: null });
    this.map = new maplibregl.Map({
      container: "map",
      style: { version: 8, sources: this.sources(), layers: this.layers() },
      maxZoom: 19,
      maxPitch: 0,
      dragRotate: false,
      fadeDuration: 0,
      attributionControl: false,
      canvasContextAttributes: { preserveDrawingBuffer: true }, // This lets the user save the map as a picture.
      transformRequest: (url) => ({ url: this.time && url.includes("/traffic/") ? `${url}?time=${this.time}` : url }),
    });
    this.map.touchZoomRotate.disableRotation();
    this.map.keyboard.disableRotation();
    this.map.addControl(new maplibregl.NavigationControl({ showCompass: false }));
    this.map.addControl(new maplibregl.ScaleControl());
    // The page's notice already says when the server does not answer.
    this.map.on("error", ({ error, tile }) => (tile ? console.warn : console.error)(error));
    for (const [event, isBusy] of Object.entries({ dataloading: true, movestart: true, idle: false })) {
      this.map.on(event, () => (byId("map").ariaBusy = isBusy));
    }
    this.ready = this.map.once("style.load");
    setText("credit", ["MapLibre", facts.credit].filter(Boolean).join(" | "));
  }

  sources() {
    const tiled = (name) => ({
      type: "vector",
      tiles: [`${this.tileAddress}/${name}/{z}/{x}/{y}`],
      maxzoom: this.facts.max_zoom,
    });
    if (this.tileAddress) return { roads: tiled("roads"), traffic: tiled("traffic") };
    const own = (items) => ({ type: "geojson", data: lineFeatures(items), maxzoom: 16, tolerance: 0.1 });
    const roads = [...this.roads.known.values()].map(({ lonLats, ...properties }) => [lonLats, properties]);
    return { roads: own(roads), traffic: own([]) };
  }

  layers() {
    const from = (source) => (this.tileAddress ? { source, "source-layer": source } : { source });
    const isCrowded = !this.tileAddress && this.roads.known.size > CROWDED_ROADS;
    const speedWidth = ["*", 0.55, byClass(ROAD_WIDTHS)];
    return [
      {
        ...{ id: "roads", type: "line", ...from("roads") },
        filter: [">=", ["zoom"], isCrowded ? byClass(this.facts.from_zooms) : 0],
        layout: { "line-sort-key": ["-", ["get", "class"]] },
        paint: { "line-color": byClass(ROAD_COLOURS), "line-width": widening(byClass(ROAD_WIDTHS)) },
      },
      {
        ...{ id: "traffic", type: "line", ...from("traffic") },
        // Slow roads go on top: where the two directions overlap, the jam is what matters.
        layout: { "line-sort-key": ["-", ["get", "kmh"]] },
        paint: {
          "line-width": widening(speedWidth, 0.9),
          "line-offset": widening(["*", 0.6, ["get", "two_way"], speedWidth]),
          "line-color-transition": { duration: 0 },
        },
      },
      {
        ...{ id: "names", type: "symbol", ...from("roads"), minzoom: this.facts.max_zoom },
        layout: {
          "symbol-placement": "line",
          "symbol-spacing": 600,
          "text-field": ["coalesce", ["get", "name"], ""],
          "text-font": ["sans-serif"],
          "text-size": 11,
          "text-offset": [0, -1.2], // Beside its road, a name hides none of the traffic.
        },
        paint: { "text-color": COLOURS.muted, "text-halo-color": COLOURS.ground, "text-halo-width": 2 },
      },
    ];
  }

  // In a file the period has every direction. A live page gets them in tiles, which `loadTiles` asks for.
  setTraffic(period, scale) {
    if (scale !== this.scale) this.map.setPaintProperty("traffic", "line-color", colourExpression(scale));
    if (!this.tileAddress && period !== this.period) {
      const lines = (period?.directions ?? []).map((direction, i) => {
        const { road, class: roadClass, two_way } = this.roads.of(direction);
        const speeds = { kmh: period.kmh[i], percents: period.percents?.[i] };
        return [this.roads.lonLats(direction), { road, direction, class: roadClass, two_way, ...speeds }];
      });
      this.map.getSource("traffic").setData(lineFeatures(lines));
    }
    Object.assign(this, { period, scale });
  }

  // `time` is null for the latest traffic, and `version` changes whenever the traffic of that time does.
  loadTiles(time, version) {
    const isBusy = time === this.time && !this.map.isSourceLoaded("traffic");
    if (isBusy || version === this.version) return;
    Object.assign(this, { time, version });
    this.map.refreshTiles("traffic");
  }

  fadeSpeeds(isFaded) {
    this.map.setPaintProperty("traffic", "line-opacity", isFaded ? 0.45 : 1);
  }

  // Returns the number of the road nearest to a place on the screen, or null.
  roadAt(pixel) {
    for (const reach of [1, ROAD_REACH_PIXELS / 2, ROAD_REACH_PIXELS]) {
      const [found] = this.featuresAt(pixel, reach, ["traffic", "roads"]);
      if (found) return found.road;
    }
    return null;
  }

  featuresAt({ x, y }, reach, layers) {
    const box = [-reach, reach].map((step) => [x + step, y + step]);
    return this.map.queryRenderedFeatures(box, { layers }).map(({ properties }) => properties);
  }

  describe(road, pixel) {
    const near = this.featuresAt(pixel, 3 * ROAD_REACH_PIXELS, ["traffic"]);
    const both = [2 * road, 2 * road + 1].map((wanted) => near.find(({ direction }) => direction === wanted));
    const speeds = both.filter(Boolean).map(({ kmh, percents }) => speedText(kmh, percents));
    return [this.roads.of(2 * road).name, speeds.join("\nThe other way: ")].filter(Boolean).join("\n");
  }

  describeDirection(direction) {
    const i = this.period?.directions.indexOf(direction) ?? -1;
    return i < 0 ? "" : speedText(this.period.kmh[i], this.period.percents?.[i]);
  }

  frame(points, maxZoom, animate) {
    if (!points.length) return;
    const box = boxOf(points);
    const corners = [box.slice(0, 2), box.slice(2)].map(toLngLat);
    this.map.fitBounds(new maplibregl.LngLatBounds().extend(corners[0]).extend(corners[1]), {
      ...{ padding: MARGIN_PIXELS, maxZoom },
      ...{ animate, linear: true, duration: 300 },
    });
  }
}

const speedText = (kmh, percent) => `${kmh} km/h${percent ? `, ${(percent / 100).toFixed(1)}× the usual time` : ""}`;

function colourExpression({ field, limits, bands, bandOf }) {
  const colourFrom = (value) => bands[bandOf(value)].colour;
  return ["step", ["coalesce", ["get", field], 0], colourFrom(0), ...limits.flatMap((each) => [each, colourFrom(each)])];
}

const failureText = ({ message }) => (message.includes("WebGL") ? "this browser has no WebGL" : message);
