// Canvases over the map, for what changes in every frame. Painters get a Frame, which turns world points into pixels.

const TILE_PIXELS = 512;
const PEN = {
  lineCap: "round",
  lineJoin: "round",
  font: `500 11px ${getComputedStyle(document.body).fontFamily}`,
  textAlign: "center",
  textBaseline: "middle",
};

class Frame {
  constructor(canvas, box, scale) {
    const density = devicePixelRatio;
    this.box = box;
    this.scale = scale;
    this.zoom = Math.log2(scale / TILE_PIXELS);
    const [width, height] = this.pixel(box.slice(2)).map((side) => Math.round(side * density));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    this.context = canvas.getContext("2d");
    this.context.resetTransform();
    this.context.clearRect(0, 0, width, height);
    this.context.scale(density, density);
    Object.assign(this.context, PEN);
  }

  pixel([x, y]) {
    return [(x - this.box[0]) * this.scale, (y - this.box[1]) * this.scale];
  }

  boxWithMargin(pixels) {
    return growBox(this.box, pixels / this.scale);
  }

  strokeLines(lines, colour, width) {
    const { context } = this;
    context.beginPath();
    for (const line of lines) line.forEach((point, i) => context[i ? "lineTo" : "moveTo"](...this.pixel(point)));
    Object.assign(context, { strokeStyle: colour, lineWidth: width });
    context.stroke();
  }

  dot(point, radius, fill, outline, outlineWidth = 1.5) {
    const { context } = this;
    context.beginPath();
    context.arc(...this.pixel(point), radius, 0, 2 * Math.PI);
    this.finishShape(fill, outline, outlineWidth);
  }

  // Corners are in pixels, around `point` and turned by `angle`.
  polygon(point, angle, corners, fill, outline) {
    const [x, y] = this.pixel(point);
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
    this.context.beginPath();
    for (const [ahead, aside] of corners)
      this.context.lineTo(x + ahead * cos - aside * sin, y + ahead * sin + aside * cos);
    this.context.closePath();
    this.finishShape(fill, outline, 1.5);
  }

  stamp(point, picture) {
    const side = picture.width / devicePixelRatio;
    const [x, y] = this.pixel(point).map(
      (centre) => Math.round((centre - side / 2) * devicePixelRatio) / devicePixelRatio,
    );
    this.context.drawImage(picture, x, y, side, side);
  }

  finishShape(fill, outline, outlineWidth) {
    Object.assign(this.context, { fillStyle: fill, strokeStyle: outline, lineWidth: 2 * outlineWidth });
    this.context.stroke();
    this.context.fill();
  }

  // Text on a plate above the point.
  badge(point, text, colour) {
    const { context } = this;
    const [x, y] = this.pixel(point);
    const width = context.measureText(text).width + 14;
    context.beginPath();
    context.roundRect(x - width / 2, y - 32, width, 19, 5);
    this.finishShape(COLOURS.ground, colour, 1);
    context.fillStyle = COLOURS.text;
    context.fillText(text, x, y - 22);
  }
}

// The part of the world that the map shows, and how many pixels wide the whole world then is.
function viewportOf({ map, roads }) {
  const scale = TILE_PIXELS * 2 ** map.getZoom();
  const [x, y] = roads.project(...map.getCenter().toArray());
  const [across, down] = [byId("map").clientWidth, byId("map").clientHeight].map((side) => side / 2 / scale);
  return { box: [x - across, y - down, x + across, y + down], scale };
}

class ViewportCanvas {
  constructor(roadLayers, paint, isWanted = () => true) {
    Object.assign(this, { roadLayers, paint, isWanted, canvas: element("canvas", "", "overlay") });
    roadLayers.map.getCanvasContainer().append(this.canvas);
    for (const event of ["move", "resize"]) roadLayers.map.on(event, () => this.repaint());
    this.repaint();
  }

  repaint() {
    // An empty canvas would still be blended into every frame.
    this.canvas.hidden = !this.isWanted();
    const { box, scale } = viewportOf(this.roadLayers);
    if (!this.canvas.hidden) this.paint(new Frame(this.canvas, box, scale));
  }
}
