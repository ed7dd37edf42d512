// The selected vehicle's fixes, steps and trajectory ends.

const DIAMOND = [
  [7, 0],
  [0, 7],
  [-7, 0],
  [0, -7],
];
const MOST_BREAK_LABELS = 8;

// Every direction that these entries mention.
function directionsIn(events) {
  const paths = events.flatMap(({ path, alternatives }) => (path ? [path, ...alternatives.map(([, other]) => other)] : []));
  const ofPaths = paths.flat().map((piece) => (Array.isArray(piece) ? piece[0] : piece));
  return [...ofPaths, ...events.map(({ direction }) => direction ?? -1)];
}

class History {
  constructor(roads, events) {
    const ofKind = (kind) => events.filter((event) => event.kind === kind).sort((a, b) => a.time - b.time);
    this.fixes = ofKind("fix").map((fix) => ({
      ...fix,
      raw: roads.project(...fix.raw),
      estimate: fix.estimate && roads.project(...fix.estimate),
      road: fix.estimate && roads.of(fix.direction).name,
      alternatives: (fix.alternatives ?? []).map(([probability, ...place]) => [probability, roads.project(...place)]),
    }));
    this.steps = ofKind("step").map((step) => ({
      ...step,
      points: roads.pathPoints(step.path),
      broken: (step.broken ?? []).map(([rule, piece]) => ({ rule, points: roads.pathPoints([piece]) })),
      alternatives: step.alternatives.map(([probability, path]) => [probability, roads.pathPoints(path)]),
    }));
    // A fix can seem right when it arrives, and be left out once later ones have come.
    for (const step of this.steps.filter(({ left_out: count }) => count)) {
      const [first, end] = [step.start_time, step.time - 1e-4].map((time) => countUpTo(this.fixes, time));
      for (const fix of this.fixes.slice(first, end)) fix.isLeftOut = true;
    }
    const matched = this.fixes.filter((fix) => fix.estimate && !fix.isLeftOut);
    const lastSmoothed = Math.max(
      this.steps.at(-1)?.time ?? -Infinity,
      (ofKind("end").at(-1)?.time ?? -Infinity) + 1e-3,
    );
    this.unsmoothed = matched.filter((fix) => fix.time >= lastSmoothed).map((fix) => fix.estimate);
    this.ends = ofKind("end").map((end) => {
      const step = latestAt(this.steps, end.time);
      const point = step?.time === end.time ? step.points.at(-1) : latestAt(matched, end.time)?.estimate;
      return { ...end, points: point ? [point] : [] };
    });
  }

  // What is worth framing: a wild fix on the other side of the world is not.
  points() {
    const matched = [
      ...this.steps.flatMap((step) => step.points),
      ...this.fixes.map((fix) => fix.estimate).filter(Boolean),
    ];
    const [raw, box] = [this.fixes.map((fix) => fix.raw), boxOf(matched)];
    if (!matched.length) return raw;
    const nearby = growBox(box, Math.max(box[2] - box[0], box[3] - box[1]) / 2);
    return [...matched, ...raw.filter((point) => isInBox(point, nearby))];
  }

  // The place on the smoothed path at a time, if a step covers it.
  placeAt(time) {
    const step = this.steps[countUpTo(this.steps, time)];
    if (!step || step.start_time > time || step.metres < 1 || step.points.length < 2) return null;
    return alongLine(step.points, (time - step.start_time) / (step.time - step.start_time));
  }

  paint(frame) {
    const { context } = frame;
    const width = Math.min(Math.max(frame.zoom - 9.5, 3), 5);
    const path = this.steps.map((step) => step.points);
    for (const [probability, points] of this.steps.flatMap((step) => step.alternatives)) {
      context.globalAlpha = shade(probability);
      frame.strokeLines([points], COLOURS.alternative, width);
    }
    context.globalAlpha = 1;
    context.setLineDash([1, 6]);
    frame.strokeLines([this.unsmoothed], COLOURS.estimate, 2);
    context.setLineDash([]);
    frame.strokeLines(path, COLOURS.ground, width + 3);
    frame.strokeLines(path, COLOURS.path, width);
    const broken = this.steps.flatMap((step) => step.broken.map(({ points }) => points));
    frame.strokeLines(broken, COLOURS.broken, width);
    this.paintFixes(frame);
    this.paintBreaks(frame);
  }

  paintFixes(frame) {
    const { context } = frame;
    let previous = null;
    for (const fix of this.fixes) {
      // Fixes a few pixels apart would hide the path. They appear as the user zooms in.
      const isAlike = previous?.status === fix.status && previous.isLeftOut === fix.isLeftOut;
      const isCrowded = isAlike && distance(previous.raw, fix.raw) * frame.scale < 22;
      if (isCrowded && fix !== this.fixes.at(-1)) continue;
      previous = fix;
      for (const [probability, point] of fix.alternatives) {
        context.globalAlpha = shade(probability);
        frame.dot(point, 3, COLOURS.alternative, COLOURS.ground, 0.5);
      }
      context.globalAlpha = 1;
      const isUsed = fix.estimate && !fix.isLeftOut;
      if (isUsed) frame.strokeLines([[fix.raw, fix.estimate]], COLOURS.muted, 1);
      frame.dot(fix.raw, 3.4, COLOURS.ground, isUsed ? COLOURS.raw : COLOURS.unmatched, 1.6);
      if (isUsed) frame.dot(fix.estimate, 2.8, COLOURS.estimate, COLOURS.ground, 1);
    }
  }

  paintBreaks(frame) {
    const isVisible = (point) => isInBox(point, frame.box);
    const breaks = this.ends.filter((end) => end.reason !== "quiet" && end.points.some(isVisible));
    for (const { points, reason } of breaks) {
      frame.polygon(points[0], 0, DIAMOND, COLOURS.break, COLOURS.ground);
      if (breaks.length > MOST_BREAK_LABELS) continue;
      frame.badge(points[0], reasonText(reason), COLOURS.break);
    }
  }
}

// The square root keeps an alternative of a few percent visible.
const shade = (probability) => Math.min(0.1 + 1.2 * Math.sqrt(probability), 1);

// How many of these items, which are in time order, are no later than `time`.
function countUpTo(items, time) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (items[middle].time <= time) low = middle + 1;
    else high = middle;
  }
  return low;
}

const latestAt = (items, time) => items[countUpTo(items, time) - 1];
