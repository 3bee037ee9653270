// What lies flat over the scene: marks with their words, and the axes or, in 2D, a ruler.
const AXIS_COLOURS = ["#c0392b", "#1e8449", "#1f5fbf"];
const SYMBOL_SIZES = { "●": 13, "•": 11 };
const AXES_MARGIN = 60, AXIS_LENGTH = 36, LONGEST_RULER = 110; // In pixels.

function lettered(pen, text, [x, y], colour, size = 14, textAlign = "center") {
  Object.assign(pen, { font: `${size}px sans-serif`, textAlign, fillStyle: colour, strokeStyle: "white", lineWidth: 3 });
  if (text !== "•") pen.strokeText(text, x, y); // The rims of many dots would cover one another.
  pen.fillText(text, x, y);
}

function stroked(pen, from, to, colour) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: 2 });
  pen.stroke(new Path2D(`M ${from.join(" ")} L ${to.join(" ")}`));
}

function drawAxes(pen, camera, dim) {
  const centre = [AXES_MARGIN, innerHeight - AXES_MARGIN];
  AXIS_COLOURS.slice(0, dim).forEach((colour, i) => {
    const tip = (length) => add(centre, [camera.axes[0][i], -camera.axes[1][i]], length);
    stroked(pen, centre, tip(AXIS_LENGTH), colour);
    lettered(pen, "xyz"[i], tip(AXIS_LENGTH + 12), colour);
  });
}

function drawRuler(pen, camera, colour) {
  const longest = LONGEST_RULER * camera.metresPerPixel, decade = 10 ** Math.floor(Math.log10(longest));
  const length = decade * [5, 2, 1].find((factor) => factor * decade <= longest * 1.001);
  const start = [20, innerHeight - 12], pixels = length / camera.metresPerPixel;
  stroked(pen, start, add(start, [pixels, 0]), colour);
  lettered(pen, `${Number(length.toPrecision(1))} m`, add(start, [pixels / 2, -10]), colour);
}

// Each of `marks` has `points`, a `symbol`, a `colour` and a `text`. Without a camera, it is left empty.
function drawOverlay(canvas, camera, marks, dim, ink) {
  Object.assign(canvas, { width: innerWidth * devicePixelRatio, height: innerHeight * devicePixelRatio });
  if (!camera) return;
  const pen = Object.assign(canvas.getContext("2d"), { textBaseline: "middle", lineJoin: "round" });
  pen.scale(devicePixelRatio, devicePixelRatio);
  for (const { points, symbol, colour, text } of marks) {
    const places = points.map((point) => camera.onScreen(point).slice(0, 2));
    for (const place of places) lettered(pen, symbol, place, colour, SYMBOL_SIZES[symbol] ?? 20);
    if (text && !symbol) lettered(pen, text, places[0], colour);
    else if (text) lettered(pen, text, add(places[0], [8, -14]), colour, 14, "left");
  }
  drawAxes(pen, camera, dim);
  if (dim === 2) drawRuler(pen, camera, ink);
}
