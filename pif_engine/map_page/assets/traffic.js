// The traffic at the chosen time: the roads' colours, the corridors, and the day of a road or a corridor.

const COMPASS = ["east", "south", "west", "north"];

class TrafficView {
  constructor(view, outline) {
    const { roads, roadLayers } = view;
    Object.assign(this, { view, roads, subject: null, lines: null, period: null, periodText: "" });
    this.scale = outline.has_history ? USUAL_SCALE : SPEED_SCALE;
    this.corridors = outline.corridors.map(({ name, line }) => ({
      name,
      points: line.map((lonLat) => roads.project(...lonLat)),
    }));
    this.canvas = new ViewportCanvas(
      roadLayers,
      (frame) => this.paint(frame),
      () => this.subject,
    );
    byId("scales").hidden = !outline.has_history;
    byId("scale-speed").onclick = () => this.setScale(SPEED_SCALE);
    byId("scale-usual").onclick = () => this.setScale(USUAL_SCALE);
    byId("day-close").onclick = () => this.choose(null);
    byId("day-turn").onclick = () => this.choose({ direction: this.subject.direction ^ 1 });
  }

  setScale(scale) {
    this.scale = scale;
    this.show(this.period, this.periodText);
  }

  // `periodText` says which stretch of time the colours stand for.
  show(period, periodText) {
    Object.assign(this, { period, periodText });
    this.view.roadLayers.setTraffic(period, this.scale);
    showLegend(this.scale, periodText);
    showCorridors(this.corridors, period, this.scale, (subject) => this.choose(subject));
    this.showDay();
  }

  // A two-way road's directions are drawn to the right of their travel, so the side of the click tells which.
  async chooseRoad(road, point) {
    if (road === null) return this.choose(null);
    await this.roads.load([2 * road]);
    const points = this.roads.points(2 * road);
    const gaps = points.slice(1).map((end, i) => distance(point, points[i]) + distance(point, end) - distance(points[i], end));
    const nearest = gaps.indexOf(Math.min(...gaps));
    const isOnLeft = Math.sin(heading(points[nearest], point) - heading(points[nearest], points[nearest + 1])) < 0;
    const { two_way: isTwoWay, reversed } = this.roads.of(2 * road);
    const isReversed = isTwoWay ? isOnLeft : reversed;
    return this.choose({ direction: 2 * road + +isReversed });
  }

  async choose(subject) {
    Object.assign(this, { subject, lines: null });
    this.canvas.repaint();
    this.showDay();
    if (subject?.name !== undefined) this.view.frame(this.points());
    await Promise.all([this.loadDay(), this.view.source.loadTraffic?.(this.view)]);
  }

  async loadDay() {
    const { subject } = this;
    const day = subject && (await this.view.source.day(subject));
    if (!day || subject !== this.subject) return;
    Object.assign(this, { lines: dayLines(day, subject), stepSeconds: day.step_s });
    this.showDay();
  }

  points() {
    return this.corridors[this.subject.corridor]?.points ?? this.roads.points(this.subject.direction);
  }

  showDay() {
    const { subject, roads, view } = this;
    byId("day").hidden = !subject;
    if (!subject) return;
    const [isCorridor, road, points] = [subject.name !== undefined, roads.of(subject.direction), this.points()];
    const bound = COMPASS.at(Math.round(heading(points[0], points.at(-1)) / (Math.PI / 2)));
    setText("day-name", subject.name ?? `${road.name || "An unnamed road"}, going ${bound}`);
    const state = isCorridor
      ? corridorText(corridorIn(this.period, subject.name))
      : view.roadLayers.describeDirection(subject.direction);
    setText("day-state", state || "Not driven from end to end");
    setText("day-unit", isCorridor ? "Minutes" : "km/h");
    byId("day-turn").hidden = isCorridor || !road.two_way;
    const { firstTime, lastTime, trafficTime } = view.source;
    if (this.lines && lastTime) showChart(this.lines, this.stepSeconds, trafficTime, [firstTime, lastTime]);
    else byId("day-chart").replaceChildren();
  }

  paint(frame) {
    const points = this.points();
    // An outline, so that the road's own colour shows.
    frame.strokeLines([points], COLOURS.path, 17);
    frame.context.globalCompositeOperation = "destination-out";
    frame.strokeLines([points], COLOURS.path, 14);
    frame.context.globalCompositeOperation = "source-over";
    const end = alongLine(points, 1);
    frame.polygon(end.point, end.heading, arrow(1.8), COLOURS.path, COLOURS.ground);
  }
}
