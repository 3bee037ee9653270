// What the probe says of a place: the summed field at a point, or what a sheet holds at its nearest node.
const rounded = (x, digits) => String(Number(x.toPrecision(digits)));

// To four digits of the view's width. The field is summed at the rounded point, which the reading names.
function roundedPoint(point, camera) {
  const decimals = clamp(Math.ceil(-Math.log10(camera.metresPerPixel)) + 1, 0, 12);
  return point.map((x) => Number(x.toFixed(decimals)));
}

// The point that a user typed, or null.
function typedPoint(text, dim) {
  const numbers = text.replace(/[()[\]]/g, "").replaceAll("−", "-").trim().split(/\s*[,;]\s*|\s+/);
  const point = numbers.map((word) => (word ? Number(word) : NaN));
  return point.length === dim && point.every(Number.isFinite) ? [...point, 0].slice(0, 3) : null;
}

function valueInWords([re, im], { scales }, view, units) {
  if (!Number.isFinite(re + im)) return "infinite, at a source";
  const size = Math.hypot(re, im), [{ reference, levelUnit }] = Object.values(scales);
  const phase = `phase ${((Math.atan2(im, re) * 180) / Math.PI).toFixed(2)}°`;
  const level = `${(20 * Math.log10(size / reference)).toFixed(2)} ${levelUnit}`;
  if (reference !== 1) return `${rounded(size, 4)} Pa, ${level}, ${phase}`;
  if (view === "directivity") return `${rounded(size, 4)}, ${level}, ${phase}`;
  if (view in units) return `${rounded(re, 3)} ${units[view]}`;
  return scales.phase ? `${rounded(size, 4)}, ${phase}` : rounded(re, 5);
}

// `hit` is one of picking.js, or just a `point`. Returns the `text`, and the `point` to mark.
function readingOf(hit, scene, camera, view, units) {
  const { frame, step, dim } = scene, { sheet } = hit;
  const at = (point) => `at (${point.slice(0, dim).join(", ")}) m`;
  if (sheet?.labels) {
    const label = sheet.labels[hit.cell];
    const name = label < 0 ? "no patch" : (frame.names[label] ?? `neuron patch ${label + 1}`);
    return { point: hit.point, text: `${name} ${at(roundedPoint(hit.point, camera))}` };
  }
  if (sheet) {
    const point = sheet.corners[hit.corner], value = valueInWords(sheet.paintOf(hit.corner), frame, view, units);
    if (view !== "directivity") return { point, text: `${value} ${at(roundedPoint(point, camera))}, the nearest node` };
    const way = unit(add(point, frame.centre, -1)).map((x) => Number(x.toFixed(3)));
    return { point, text: `${value} toward (${way.join(", ")})` };
  }
  if (!scene.isSummed) return { text: "" };
  const value = fieldAt(step.layers, frame.part, hit.point, distance(...step.box));
  return { point: hit.point, text: `${Array.isArray(value) ? valueInWords(value, frame, view, units) : value} ${at(hit.point)}` };
}
