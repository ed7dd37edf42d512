// Puts the map, the panel and a source of data together.

const PANEL_REFRESH_MS = 250;
const CLOSEST_FRAMING_ZOOM = 16;

class View {
  constructor(roadLayers, outline, source) {
    const { roads, map } = roadLayers;
    Object.assign(this, { roads, map, roadLayers, source, selectedId: null, history: null, historyText: "" });
    this.traffic = new TrafficView(this, outline);
    this.historyCanvas = new ViewportCanvas(
      roadLayers,
      (frame) => this.history.paint(frame),
      () => this.history,
    );
    this.vehicleCanvas = new ViewportCanvas(roadLayers, (frame) =>
      paintVehicles(frame, source.isInPast ? [] : source.vehicles, this.selectedId),
    );
    this.listen();
    requestAnimationFrame((now) => this.animate(now));
  }

  listen() {
    this.map.on("click", (event) => this.pick(event));
    this.map.on("mousemove", (event) => this.showTip(event));
    this.map.on("dragstart", () => (this.isFollowing = false));
    for (const event of ["mouseout", "movestart"]) this.map.on(event, () => this.hideTip());
    byId("deselect").onclick = () => this.select(null);
    byId("search").oninput = () => this.refresh();
    byId("search").onkeydown = ({ key, target }) => {
      const [first] = key === "Enter" ? findVehicles(this.source.vehicles, target.value) : [];
      if (first) this.select(first.id);
    };
    addEventListener("keydown", ({ key }) => {
      if (key !== "Escape") return;
      this.select(null);
      this.traffic.choose(null);
    });
  }

  // A click on a road keeps the selected vehicle, whose path may lie on it.
  pick(event) {
    const { vehicle, road } = this.thingsAt(event);
    if (road === null) this.select(vehicle?.id ?? null);
    this.traffic.chooseRoad(road, this.roads.project(...event.lngLat.toArray()));
  }

  animate(now) {
    requestAnimationFrame((next) => this.animate(next));
    if (this.source.advance(now, this) || this.markersAreStale) this.vehicleCanvas.repaint();
    this.markersAreStale = false;
  }

  frame(points, animate = true) {
    this.roadLayers.frame(points, CLOSEST_FRAMING_ZOOM, animate);
  }

  // Returns the vehicle under the pointer, or else the road.
  thingsAt({ point, lngLat }) {
    const road = this.roadLayers.roadAt(point);
    // A jam is full of vehicles, and its road must still be within reach.
    const reach = (road === null ? CLICK_REACH_PIXELS : CLICK_REACH_PIXELS / 2) / viewportOf(this).scale;
    const vehicles = this.source.isInPast ? [] : this.source.vehicles;
    const vehicle = nearestVehicle(vehicles, this.roads.project(...lngLat.toArray()), reach);
    return { vehicle, road: vehicle ? null : road };
  }

  async showTip(event) {
    if (this.map.isMoving()) return;
    const { vehicle, road } = this.thingsAt((this.pointed = event));
    if (road !== null) await this.roads.load([2 * road]).catch(console.warn);
    if (this.pointed !== event) return;
    const text = vehicle?.id ?? (road === null ? "" : this.roadLayers.describe(road, event.point));
    const tip = Object.assign(byId("tip"), { hidden: !text, textContent: text });
    Object.assign(tip.style, {
      left: `${Math.min(event.point.x + 14, byId("map").clientWidth - tip.offsetWidth)}px`,
      top: `${event.point.y + 14}px`,
    });
    byId("map").classList.toggle("pointing", vehicle !== null || road !== null);
  }

  hideTip() {
    this.pointed = null;
    byId("tip").hidden = true;
  }

  async select(id) {
    Object.assign(this, { selectedId: id, history: null, historyText: "", isFollowing: true, followed: null });
    byId("search").value = "";
    setText("vehicle-id", id ?? "");
    setText("vehicle-state", "");
    byId("steps").replaceChildren();
    this.roadLayers.fadeSpeeds(id !== null);
    this.historyCanvas.repaint();
    this.refresh();
    await this.loadHistory();
    if (!this.history || id !== this.selectedId) return;
    this.source.reveal(this);
    this.frame(this.history.points());
  }

  async loadHistory() {
    const id = this.selectedId;
    if (id === null) return;
    const events = await this.source.history(id);
    await this.roads.load(directionsIn(events));
    const text = JSON.stringify(events);
    if (id !== this.selectedId || text === this.historyText) return;
    Object.assign(this, { history: new History(this.roads, events), historyText: text });
    this.historyCanvas.repaint();
    this.refresh();
  }

  refresh() {
    const isListing = this.selectedId === null || byId("search").value !== "";
    byId("matches").hidden = !isListing;
    byId("vehicle").hidden = isListing;
    if (isListing) showMatches(this.source.vehicles, (id) => this.select(id));
    else if (this.history) {
      showVehicleState(this.history, this.source.time);
      showSteps(this.history, this.source.time, (points) => this.frame(points));
    }
    this.markersAreStale = true;
    this.follow();
  }

  // Brings the selected vehicle back when it drives to the edge, but not if the user went to look elsewhere.
  follow() {
    const point = this.history && this.source.vehicles.find(({ id }) => id === this.selectedId)?.point;
    if (!point || !this.isFollowing) return;
    const [before, { box }] = [this.followed, viewportOf(this)];
    const isAtEdge = !isInBox(point, growBox(box, -0.04 * (box[3] - box[1])));
    const isLeaving = before && distance(before, point) > 0 && isInBox(before, box) && isAtEdge;
    if (isLeaving) this.map.panTo(toLngLat(point), { duration: 800 });
    this.followed = point;
  }

  refreshSoon() {
    this.markersAreStale = true;
    this.refreshTimer ??= setTimeout(() => {
      this.refreshTimer = null;
      this.refresh();
    }, PANEL_REFRESH_MS);
  }
}

try {
  const Source = byId("data-roads") ? FileSource : LiveSource;
  const outline = await Source.document("outline");
  useZone(outline.timezone);
  const roads = await Source.roads(outline.extent);
  const [source, roadLayers] = [new Source(roads), new RoadLayers(roads, outline, Source.tileAddress())];
  roadLayers.frame(roads.corners, CLOSEST_FRAMING_ZOOM, false);
  await roadLayers.ready;
  await source.start(new View(roadLayers, outline, source));
} catch (error) {
  setText("notice", `The map could not be shown: ${failureText(error)}`);
  throw error;
}
