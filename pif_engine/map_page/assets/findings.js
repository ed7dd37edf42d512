// The report of `pif map check`: the ranked list, and the same findings on the map.

const KINDS = new Map([
  ["one_way_reversed", { name: "One-way street reversed", colour: COLOURS.break }],
  ["one_way_both_ways", { name: "One-way street driven both ways", colour: COLOURS.unmatched }],
  ["forbidden_turn", { name: "Forbidden turn made", colour: COLOURS.broken }],
  ["closed_road", { name: "Closed road used", colour: COLOURS.alternative }],
  ["missing_road", { name: "Missing road", colour: COLOURS.estimate }],
  ["avoided_road", { name: "Road that traffic goes round", colour: COLOURS.path }],
]);
const ARROW_CORNERS = [[7, 0], [-7, 8], [-3, 0], [-7, -8]];
const LINES_FROM_ZOOM = 14;
const FINDING_ZOOM = 17;
const CLICK_PIXELS = 18;

const counted = (count, one, many = `${one}s`) => `${countText(count)} ${count === 1 ? one : many}`;
const sideText = (vehicles, passes) => `${counted(vehicles, "vehicle")}, ${counted(passes, "pass", "passes")}`;

function evidenceText(facts) {
  return [
    `For: ${sideText(facts.vehicles_for, facts.passes_for)}`,
    `Against: ${sideText(facts.vehicles_against, facts.passes_against)}`,
    `Seen from ${dateText(facts.first_seen).slice(0, -3)} to ${dateText(facts.last_seen).slice(0, -3)} UTC`,
  ].join("\n");
}

class Report {
  constructor(roads, { map: facts, vehicles, findings }) {
    const project = (points) => points.map((point) => roads.project(...point));
    this.findings = findings.map(({ properties, geometry, fixes }) => ({
      ...KINDS.get(properties.kind),
      facts: properties,
      line: project(geometry.coordinates),
      fixes: project(fixes),
    }));
    this.roadLayers = new RoadLayers(roads, facts, null);
    this.frame(findings.length ? this.findings.flatMap(({ line }) => line) : roads.corners);
    this.canvas = new ViewportCanvas(this.roadLayers, (frame) => this.paint(frame));
    this.roadLayers.map.on("click", ({ lngLat }) => this.select(this.findingAt(roads.project(...lngLat.toArray()))));
    this.list();
    setText("summary", `${counted(findings.length, "finding")} from ${counted(vehicles, "vehicle")}, the surest first`);
  }

  list() {
    byId("kind").append(new Option("All kinds", ""));
    for (const [kind, { name }] of KINDS) {
      const count = this.findings.filter(({ facts }) => facts.kind === kind).length;
      if (count) byId("kind").append(new Option(`${name} (${count})`, kind));
    }
    byId("kind").onchange = ({ target }) => {
      for (const { item, facts } of this.findings) item.hidden = !["", facts.kind].includes(target.value);
      this.canvas.repaint();
    };
    for (const finding of this.findings) {
      const { facts } = finding;
      const [button, link] = [element("button"), element("a", "Open on openstreetmap.org")];
      button.append(element("span", `${facts.rank}. ${finding.name}`), element("span", percentText(facts.confidence)));
      button.title = "Show on the map. The percentage is the confidence.";
      Object.assign(link, { href: facts.osm_url, target: "_blank", rel: "noreferrer" });
      finding.item = byId("findings").appendChild(element("li"));
      finding.item.style.color = finding.colour;
      finding.item.append(button, element("p", facts.message), element("p", evidenceText(facts), "muted"), link);
      finding.item.onclick = () => this.select(finding);
    }
  }

  get shown() {
    return this.findings.filter(({ item }) => !item?.hidden);
  }

  findingAt(point) {
    const gap = ({ line }) => Math.min(...[...line, alongLine(line, 0.5).point].map((each) => distance(each, point)));
    const reach = CLICK_PIXELS / viewportOf(this.roadLayers).scale;
    return this.shown.filter((each) => gap(each) < reach).sort((a, b) => gap(a) - gap(b))[0];
  }

  select(finding) {
    this.selected = finding;
    for (const each of this.findings) each.item.setAttribute("aria-current", each === finding);
    if (finding) {
      finding.item.scrollIntoView({ block: "nearest" });
      this.frame(finding.line);
    }
    this.canvas.repaint();
  }

  frame(points) {
    this.roadLayers.frame(points, FINDING_ZOOM, false);
  }

  paint(frame) {
    for (const fix of this.selected?.fixes ?? []) frame.dot(fix, 1.5, COLOURS.raw, COLOURS.ground, 0.5);
    // The surest are painted last, and so on top.
    for (const { line, colour } of this.shown.reverse()) {
      const { point, heading } = alongLine(line, 0.5);
      frame.strokeLines([line], colour, 4);
      if (frame.zoom >= LINES_FROM_ZOOM) frame.polygon(point, heading, ARROW_CORNERS, colour, COLOURS.ground);
      else frame.dot(point, 5, colour, COLOURS.ground);
    }
    if (this.selected) {
      const { line, facts, name, colour } = this.selected;
      frame.badge(alongLine(line, 0.5).point, `${facts.rank}. ${name}`, colour);
    }
  }
}

const [roadData, reportData] = await Promise.all(["roads", "findings"].map(embeddedJson));
try {
  new Report(new Roads(reportData.map.extent).add(roadData), reportData);
} catch (error) {
  setText("summary", `The map could not be shown: ${failureText(error)}`);
  throw error;
}
