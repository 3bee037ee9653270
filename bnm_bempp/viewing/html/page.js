"use strict";
// Draws the frames that page.py describes. Text from the data only ever goes into textContent.
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const array = (number, Type) => new Type(Uint8Array.from(atob(data.arrays[number]), (c) => c.charCodeAt(0)).buffer);
const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
const rounded = (x, digits = 3) => String(Number(x.toPrecision(digits)));

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const add = (a, b, times) => a.map((x, i) => x + times * b[i]);
const unit = (a) => a.map((x) => x / Math.hypot(...a));
const triple = (values, i) => [values[3 * i], values[3 * i + 1], values[3 * i + 2]];

const VERTEX = `#version 300 es
  uniform mat3 axes;
  uniform vec3 focus, reach;
  layout(location = 0) in vec3 point;
  layout(location = 1) in vec3 paint;  // A complex value, or a colour.
  out vec3 seen, painted, corner;
  void main() {
    seen = (point - focus) * axes / reach.z;
    painted = paint;
    corner = vec3(equal(ivec3(gl_VertexID % 3), ivec3(0, 1, 2)));
    gl_Position = vec4(seen.xy * reach.z / reach.xy, -seen.z, 1);
    gl_PointSize = 9.0;
  }`;
const FRAGMENT = `#version 300 es
  precision highp float;
  uniform sampler2D colours;
  uniform int quantity;  // Magnitude, level, real part or phase; -1 for given colours.
  uniform vec3 scale;  // The limits, and the amplitude of 0 dB.
  uniform vec3 finish;  // Shading, edges, opacity.
  uniform float angle;
  in vec3 seen, painted, corner;
  out vec4 colour;
  void main() {
    vec2 v = mat2(cos(angle), -sin(angle), sin(angle), cos(angle)) * painted.xy;
    float x = quantity == 0 ? length(v) : quantity == 1 ? 8.68589 * log(max(length(v) / scale.z, 1e-30))
      : quantity == 2 ? v.x : degrees(atan(v.y, v.x));
    vec3 rgb = quantity < 0 ? painted : texture(colours, vec2((x - scale.x) / (scale.y - scale.x), 0.5)).rgb;
    vec3 normal = normalize(cross(dFdx(seen), dFdy(seen))), inset = corner / fwidth(corner);
    if (finish.x > 0.0) rgb *= 0.45 + 0.55 * abs(dot(normal, vec3(-0.27, 0.36, 0.89)));
    if (finish.y > 0.0) rgb *= 0.75 + 0.25 * smoothstep(0.0, 1.0, min(inset.x, min(inset.y, inset.z)));
    if (finish.y > 0.0 && !gl_FrontFacing) rgb *= 0.4;  // The inside, seen through a hole.
    colour = vec4(rgb, finish.z);
  }`;

const canvas = $("scene");
const gl = canvas.getContext("webgl2", { alpha: false });
let program, frame, scale, camera, sheets = {}, dots = [], pending = false;
const uniform = (name) => gl.getUniformLocation(program, name);

function startGl() {
  program = gl.createProgram();
  for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX], [gl.FRAGMENT_SHADER, FRAGMENT]]) {
    const shader = gl.createShader(kind);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  gl.useProgram(program);
  gl.bindTexture(gl.TEXTURE_2D, gl.createTexture());
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.LINEAR);
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_S, gl.CLAMP_TO_EDGE);
  gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, 256, 1, 0, gl.RGBA, gl.UNSIGNED_BYTE, null);
  [gl.DEPTH_TEST, gl.BLEND].forEach((feature) => gl.enable(feature));
  gl.blendFunc(gl.SRC_ALPHA, gl.ONE_MINUS_SRC_ALPHA);
  gl.cullFace(gl.FRONT);
  gl.clearColor(1, 1, 1, 1);
}

// `count` vertices, each with a point and a paint from `vertex(i)`.
function drawable(count, vertex) {
  const rows = new Float32Array(6 * count), buffer = gl.createBuffer();
  for (let i = 0; i < count; i++) rows.set(vertex(i), 6 * i);
  gl.bindBuffer(gl.ARRAY_BUFFER, buffer);
  gl.bufferData(gl.ARRAY_BUFFER, rows, gl.STATIC_DRAW);
  return { rows, buffer, count, point: (i) => triple(rows, 2 * i), paint: (i) => triple(rows, 2 * i + 1) };
}

function sheetOf(sheet) {
  const points = array(sheet.points, Float32Array), cells = array(sheet.cells, Uint32Array);
  const labels = "labels" in sheet && array(sheet.labels, Int32Array);
  const paints = labels ? array(sheet.colours, Uint8Array) : array(sheet.values, Float32Array);
  const paint = (i) => labels
    ? triple(paints, Math.floor(i / 3)).map((x) => x / 255)
    : [paints[2 * cells[i]], paints[2 * cells[i] + 1], 0];
  return { labels, ...drawable(cells.length, (i) => [...triple(points, cells[i]), ...paint(i)]) };
}

function dotsOf(points, colour, text) {
  const rgb = [1, 3, 5].map((i) => parseInt(colour.substr(i, 2), 16) / 255), tag = element("div", text);
  Object.assign(tag, { hidden: !text }).style.color = colour;
  $("marks").append(tag);
  return { tag, ...drawable(points.length / 3, (i) => [...triple(points, i), ...rgb]) };
}

const shownSheets = () => Object.entries(sheets).filter(([name]) => name === "body" || $("slice").checked);

function lookFrom(eye, up) {
  const right = unit(cross(up, eye));
  camera.axes = [right, cross(unit(eye), right), unit(eye)];
}

function aim() {
  const low = [Infinity, Infinity, Infinity], high = low.map((x) => -x);
  for (const [, sheet] of shownSheets()) {
    for (let i = 0; i < sheet.count; i++) {
      sheet.point(i).forEach((x, j) => ([low[j], high[j]] = [Math.min(low[j], x), Math.max(high[j], x)]));
    }
  }
  const radius = Math.hypot(...add(high, low, -1)) / 2;
  camera = { focus: add(low, add(high, low, -1), 0.5), radius, half: 1.15 * radius };
  lookFrom(frame.eye, frame.up);
}

const metresPerPixel = () => (2 * camera.half) / Math.min(innerWidth, innerHeight);

// In pixels from the upper left, and the height toward the eye.
function onScreen(point) {
  const [x, y, z] = camera.axes.map((axis) => dot(axis, add(point, camera.focus, -1)) / metresPerPixel());
  return [innerWidth / 2 + x, innerHeight / 2 - y, z];
}

function drawAxes() {
  const pen = $("axes").getContext("2d");
  pen.clearRect(0, 0, 120, 120);
  Object.assign(pen, { font: "14px sans-serif", textAlign: "center", textBaseline: "middle", lineWidth: 2 });
  ["#c0392b", "#1e8449", "#1f5fbf"].forEach((colour, i) => {
    const tip = (length) => [60 + length * camera.axes[0][i], 60 - length * camera.axes[1][i]];
    pen.strokeStyle = pen.fillStyle = colour;
    pen.stroke(new Path2D(`M 60 60 L ${tip(36).join(" ")}`));
    pen.fillText("xyz"[i], ...tip(48));
  });
}

function drawOne(thing, mode, quantity, finish) {
  gl.bindBuffer(gl.ARRAY_BUFFER, thing.buffer);
  for (const slot of [0, 1]) {
    gl.enableVertexAttribArray(slot);
    gl.vertexAttribPointer(slot, 3, gl.FLOAT, false, 24, 12 * slot);
  }
  gl.uniform1i(uniform("quantity"), quantity);
  gl.uniform3fv(uniform("finish"), finish);
  gl.drawArrays(mode, 0, thing.count);
}

function draw(now) {
  const [width, height] = [innerWidth, innerHeight].map((x) => Math.round(x * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  gl.viewport(0, 0, width, height);
  gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
  const half = metresPerPixel() / 2, depth = 4 * camera.radius + Math.hypot(...camera.focus);
  gl.uniformMatrix3fv(uniform("axes"), false, camera.axes.flat());
  gl.uniform3fv(uniform("focus"), camera.focus);
  gl.uniform3f(uniform("reach"), half * innerWidth, half * innerHeight, depth);
  gl.uniform1f(uniform("angle"), $("play").checked ? 2 * Math.PI * ((now / 1500) % 1) : 0);
  for (const [name, sheet] of shownSheets().reverse()) {
    const style = name === "body" ? frame.style : "flat";
    const quantity = sheet.labels ? -1 : Object.keys(data.quantities).indexOf(scale.quantity);
    const opacity = style === "clear" && $("slice").checked ? 0.25 : 1;
    if (style === "open") gl.enable(gl.CULL_FACE);
    drawOne(sheet, gl.TRIANGLES, quantity, [style !== "flat", style === "meshed", opacity]);
    gl.disable(gl.CULL_FACE);
  }
  gl.clear(gl.DEPTH_BUFFER_BIT);
  for (const mark of dots) {
    const [x, y] = onScreen(mark.point(0));
    drawOne(mark, gl.POINTS, -1, [0, 0, 1]);
    Object.assign(mark.tag.style, { left: `${x}px`, top: `${y}px` });
  }
  drawAxes();
  pending = false;
  if ($("play").checked) redraw();
}

function redraw() {
  if (!pending) requestAnimationFrame(draw);
  pending = true;
}

// The visible triangle under a pixel, and the weights of its corners there.
function pick(x, y) {
  let best = null;
  for (const [name, sheet] of shownSheets()) {
    const style = name === "body" ? frame.style : "flat";
    for (let i = 0; i < sheet.count && !(style === "clear" && $("slice").checked); i += 3) {
      const corners = [0, 1, 2].map((j) => onScreen(sheet.point(i + j)));
      const areas = cross(corners.map((c) => c[0] - x), corners.map((c) => c[1] - y));
      const area = areas[0] + areas[1] + areas[2], weights = areas.map((part) => part / area);
      if (!weights.every((weight) => weight >= 0) || (style === "open" && area < 0)) continue;
      const height = dot(weights, corners.map((c) => c[2]));
      if (!best || height > best.height) best = { sheet, i, weights, height };
    }
  }
  return best;
}

function forget(things) {
  for (const thing of things) {
    gl.deleteBuffer(thing.buffer);
    thing.tag?.remove();
  }
}

function probe(x, y) {
  const hit = pick(x, y);
  forget(dots.splice(frame.marks.length));
  $("reading").textContent = "";
  if (!hit) return;
  const blend = (of) => hit.weights.reduce((sum, weight, j) => add(sum, of(hit.i + j), weight), [0, 0, 0]);
  const point = blend(hit.sheet.point), [re, im] = blend(hit.sheet.paint), size = Math.hypot(re, im);
  const label = hit.sheet.labels[hit.i / 3], balloon = $("view").value === "directivity";
  const level = 20 * Math.log10(size / scale?.reference), phase = (Math.atan2(im, re) * 180) / Math.PI;
  let text = label < 0 ? "no patch" : (frame.names[label] ?? `neuron patch ${label + 1}`);
  if (scale) text = rounded(re) + ($("view").value === "residual" ? "%" : "");
  if (scale && "phase" in frame.scales) text = `${rounded(size)}, phase ${phase.toFixed(0)}°`;
  if (scale && scale.reference !== 1) text = `${rounded(size)} Pa, ${level.toFixed(1)} dB, phase ${phase.toFixed(0)}°`;
  const decimals = balloon ? 2 : Math.max(0, 3 - Math.floor(Math.log10(camera.radius)));
  const where = (balloon ? unit(point) : add(point, frame.centre, 1)).map((x) => +x.toFixed(decimals)).join(", ");
  $("reading").textContent = balloon ? `${text} toward (${where})` : `${text} at (${where}) m`;
  dots.push(dotsOf(point, "#00b050", ""));
}

function offer(id, names, wanted, wording = {}) {
  $(id).replaceChildren(...names.map((name) => new Option(wording[name] ?? name, name)));
  $(id).value = names.includes(wanted) ? wanted : names[0];
  $(id).parentElement.hidden = names.length < 2;
}

function showScale(wanted) {
  offer("quantity", Object.keys(frame.scales), wanted, data.quantities);
  scale = frame.scales[$("quantity").value];
  $("bar").hidden = !scale;
  $("play").checked &&= ["real", "phase"].includes(scale?.quantity) && "db" in frame.scales;
  if (scale) {
    const colours = array(scale.colours, Uint8ClampedArray), [low, high] = scale.limits;
    gl.texSubImage2D(gl.TEXTURE_2D, 0, 0, 0, 256, 1, gl.RGBA, gl.UNSIGNED_BYTE, colours);
    gl.uniform3f(uniform("scale"), low, high, scale.reference);
    $("colours").getContext("2d").putImageData(new ImageData(colours, 256), 0, 0);
    $("label").textContent = scale.label;
    $("ticks").replaceChildren(...scale.ticks.map((tick) => element("span", tick)));
  }
  redraw();
}

function showFrame(quantity, keepCamera) {
  frame = data.steps[$("step").value][$("view").value];
  forget([...Object.values(sheets), ...dots]);
  sheets = Object.fromEntries(Object.entries(frame.sheets).map(([name, sheet]) => [name, sheetOf(sheet)]));
  dots = frame.marks.map((mark) => dotsOf(array(mark.points, Float32Array), mark.colour, mark.text));
  document.title = $("title").textContent = frame.title;
  $("caption").textContent = frame.caption;
  $("reading").textContent = "";
  $("legend").replaceChildren(...frame.legend.map(([colour, meaning]) => {
    const item = element("li", meaning), swatch = element("span", "");
    swatch.style.background = colour;
    item.prepend(swatch);
    return item;
  }));
  $("slice").parentElement.hidden = !sheets.slice;
  $("play").parentElement.hidden = !("db" in frame.scales && "real" in frame.scales);
  if (!keepCamera) aim();
  showScale(quantity);
}

function listen() {
  let travelled = 0;
  $("view").onchange = () => showFrame($("quantity").value, false);
  $("step").oninput = () => showFrame($("quantity").value, true);
  $("quantity").onchange = () => showScale($("quantity").value);
  $("play").onchange = () => showScale(scale.quantity === "phase" ? "phase" : "real");
  $("slice").onchange = window.onresize = redraw;
  canvas.onpointerdown = (event) => {
    travelled = 0;
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = ({ pointerId, shiftKey, movementX, movementY }) => {
    if (!canvas.hasPointerCapture(pointerId)) return;
    const [right, up, eye] = camera.axes, way = add(add([0, 0, 0], right, -movementX), up, movementY);
    travelled += Math.hypot(movementX, movementY);
    if (shiftKey) camera.focus = add(camera.focus, way, metresPerPixel());
    else lookFrom(add(eye, way, 0.008), up);
    redraw();
  };
  canvas.onpointerup = (event) => {
    if (travelled < 4) probe(event.clientX, event.clientY);
    redraw();
  };
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    camera.half *= Math.exp(0.001 * event.deltaY);
    redraw();
  }, { passive: false });
}

if (gl) {
  startGl();
  Object.assign($("step"), { max: data.steps.length - 1, value: data.start.step });
  $("step").parentElement.hidden = data.steps.length < 2;
  offer("view", Object.keys(data.steps[0]), data.start.view);
  showFrame(data.start.quantity, false);
  listen();
} else {
  $("title").textContent = "This page needs WebGL 2, which this browser lacks or has switched off.";
}
