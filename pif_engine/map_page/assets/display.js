// Words, colours and elements. The scripts of this folder are joined into one module, in the order that page.py gives.
// Text from data reaches the page only through textContent or a canvas, never as markup.

const byId = (id) => document.getElementById(id);
const pageStyle = getComputedStyle(document.documentElement);
const COLOURS = Object.fromEntries(
  ["ground", "text", "muted", "raw", "path", "estimate", "alternative", "unmatched", "break", "broken"].map(
    (name) => [name, pageStyle.getPropertyValue(`--${name}`).trim()],
  ),
);

// The ways to colour a road. Bands go from the worst to the best, and `field` names the values in a period.
const BAND_COLOURS = ["#e5484d", "#f08c3a", "#e9cf5a", "#4fbf8b", "#3fb6d9"];
const bandsOf = (labels) => labels.map((label, band) => ({ label, colour: BAND_COLOURS[band] }));
const SPEED_LIMITS_KMH = [10, 20, 30, 50];
const USUAL_LIMITS_PERCENT = [80, 120, 150, 200];
const SPEED_SCALE = {
  title: "Speed in km/h",
  field: "kmh",
  bands: bandsOf(["< 10", "10–20", "20–30", "30–50", "50 +"]),
  limits: SPEED_LIMITS_KMH,
  bandOf: (kmh) => SPEED_LIMITS_KMH.filter((least) => kmh >= least).length,
};
const USUAL_SCALE = {
  title: "Time against the usual",
  field: "percents",
  bands: bandsOf(["2× +", "1.5×", "1.2×", "usual", "faster"]),
  limits: USUAL_LIMITS_PERCENT,
  bandOf: (percent) => USUAL_LIMITS_PERCENT.filter((least) => percent < least).length,
};

const END_REASONS = new Map([
  ["quiet", "no more fixes"],
  ["off_road", "left the mapped roads"],
  ["unreachable", "no route to the next fix"],
  ["revised", "later fixes ruled out this path"],
  ["map_changed", "the map changed"],
  ["model_changed", "the model changed"],
]);

const BROKEN_RULES = new Map([
  ["one_way", "against a one-way street"],
  ["turn", "a forbidden turn"],
  ["closed", "a closed road"],
]);

const reasonText = (reason) => END_REASONS.get(reason) ?? reason;
const endText = (reason) => `${reason === "quiet" ? "End" : "Break"}: ${reasonText(reason)}`;
const percentText = (probability) => `${Math.round(100 * probability)}%`;
const countText = (count) => count.toLocaleString("en", { maximumFractionDigits: count < 10 ? 1 : 0 });
const dateText = (seconds) => clock.format(1000 * seconds);
const timeText = (seconds) => dateText(seconds).slice(-8);

// Swedish dates are written as ISO's are.
const clockIn = (timeZone) => new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "medium" });
let [clock, zoneName] = [clockIn("UTC"), "UTC"];

function useZone(name) {
  try {
    [clock, zoneName] = [clockIn(name), name];
  } catch (error) {
    console.warn(error); // The browser does not know the zone, and the page goes on saying UTC.
  }
}

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function embeddedJson(name) {
  const text = atob(byId(`data-${name}`).textContent);
  const bytes = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}
