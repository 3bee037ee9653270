// Joins the controls to the scene that page.py describes. The body is `aria-busy` until all is drawn.
const PERIOD_MS = 1500, CLICK_PIXELS = 4, PROBE_COLOUR = "#00b050";
const FEWEST_SAMPLES = 4; // To a wavelength. With fewer, the picture of a slice shows false waves.
const NORMALS = { first: "the first plane", 0: "x", 1: "y", 2: "z", eye: "the line of sight" };

const data = JSON.parse($("data").textContent);
const slicer = new Slicer(() => arrange());
let painter, camera, scene, normal, probed, reading = {};
let loaded = {}, loading = 0, isLoading = true, isDrawPending = false;

function draw(now) {
  isDrawPending = false;
  if (painter.gl.isContextLost()) return;
  painter.begin(camera, $("play").checked ? 2 * Math.PI * ((now / PERIOD_MS) % 1) : 0);
  scene?.draw(painter, camera);
  const probe = { points: reading.point ? [reading.point] : [], symbol: "●", colour: PROBE_COLOUR };
  drawOverlay($("overlay"), scene && camera, [...(scene?.marks ?? []), probe], data.dim, data.colours.ink);
  document.body.ariaBusy = isLoading || slicer.busy;
  if ($("play").checked) redraw();
}

function redraw() {
  if (!isDrawPending) requestAnimationFrame(draw);
  isDrawPending = true;
  if (!$("play").checked) document.body.ariaBusy = true;
}

function read() {
  const view = $("view").value, isStale = probed?.sheet && scene && probed.sheet !== scene[probed.sheetName];
  const hit = isStale ? hitAgain(probed, scene, view === "directivity") : probed;
  reading = hit && scene ? readingOf(hit, scene, camera, view, data.units) : {};
  $("reading").textContent = reading.text ?? "";
  redraw();
}

// Turns the slice about the middle of the picture, and lets its slider reach across the box.
function turnPlane({ origin, normal: first, box }) {
  const choice = $("normal").value;
  normal = choice === "first" ? first : choice === "eye" ? camera.eye : axisVector(Number(choice));
  const [min, max] = extremes([origin, ...cornersOf(box)].map((corner) => dot(corner, normal)));
  Object.assign($("offset"), { min, max, value: dot(origin, normal) });
}

function planeNow() {
  const offset = $("offset").valueAsNumber, axis = normal.findIndex((x) => Math.abs(x) > 1 - 1e-9);
  const [place] = roundedPoint([offset * (normal[axis] ?? 1)], camera), along = normal.map((x) => +x.toFixed(2));
  $("place").textContent = axis < 0 ? `${place} m along (${along.join(", ")})` : `${"xyz"[axis]} = ${place} m`;
  return { normal, origin: scaled(normal, offset) };
}

function showScale(wanted) {
  const { scales } = scene.frame;
  offer("quantity", Object.keys(scales), wanted, data.quantities);
  const scale = scales[$("quantity").value];
  $("bar").hidden = !scale;
  reveal("play", scales.db && scales.real);
  $("play").checked &&= Boolean(scales.db) && ["real", "phase"].includes(scale.quantity);
  if (!scale) return;
  painter.useScale(scale);
  showBar(scale, scene.values, "phase" in scales || $("view").value === "directivity");
}

function warningsOf({ step, frame, sampled }) {
  const density = sampled && !sampled.isDraft ? sampled.grid.density : Infinity;
  return [
    ...step.faults.filter((fault) => !frame.caption.includes(fault)),
    density < FEWEST_SAMPLES && `The slice has only ${rounded(density, 2)} samples to a wavelength: trust the probe alone`,
    frame.slice && !step.layers && "The page cannot call the function of this source, so its slice is fixed",
  ].filter(Boolean);
}

// Brings the scene and the panels in line with the controls.
function arrange(quantity = $("quantity").value) {
  if (scene) {
    const { step, frame, isSummed } = scene, canSlice = isSummed || Boolean(frame.slice);
    const canCut = data.dim === 3 && step.box && $("view").value !== "directivity";
    const isSliced = canSlice && $("slice").checked, isCutAway = canCut && $("cutaway").checked;
    const plane = normal && planeNow();
    slicer.ask(isSliced && isSummed ? { layers: step.layers, part: frame.part, plane, box: step.box } : null);
    scene.arrange(frame.slice ? step : plane, isSliced, isCutAway, slicer.shown);
    reveal("slice", canSlice);
    reveal("cutaway", canCut);
    reveal("point", isSummed);
    $("plane").hidden = !canCut || Boolean(frame.slice) || !(isSliced || scene.isCutAway);
    $("warning").textContent = warningsOf(scene).join("; ");
    showLegend(scene.legend);
    showScale(quantity);
  }
  $("progress").textContent = slicer.busy ? "a draft; summing…" : "";
  redraw();
}

function showFailure({ label, faults, reason }) {
  scene = null;
  slicer.ask(null);
  document.title = $("title").textContent = label;
  $("caption").textContent = reason;
  $("warning").textContent = `${faults[0]}: there is no result at this frequency`;
  $("bar").hidden = true;
  showLegend([]);
}

// Shows the chosen view of the chosen frequency. A later call overtakes one that is still unpacking.
async function load(quantity = $("quantity").value) {
  const ticket = ++loading, stored = data.steps[$("step").value], { views, ...rest } = stored, view = $("view").value;
  $("frequency").textContent = $("frequency").title = $("step").ariaValueText = [stored.label, ...stored.faults].join(", ");
  document.body.ariaBusy = isLoading = true;
  const [step, frame] = await unpacked([rest, views?.[view] ?? null], data.arrays);
  if (ticket !== loading) return;
  if (frame) {
    scene = new Scene(step, frame, data);
    const cameraFor = view === "directivity" ? view : `${Boolean(frame.part)} ${step.box}`;
    if (cameraFor !== loaded.cameraFor) camera = scene.newCamera($("slice").checked);
    if (step.box && String(step.box) !== loaded.box) turnPlane(step);
    loaded = { cameraFor, box: String(step.box), step };
    document.title = $("title").textContent = frame.title;
    $("caption").textContent = frame.caption;
  } else showFailure(stored);
  isLoading = false;
  arrange(quantity);
  read();
}

function probeAt(x, y) {
  probed = scene && pick(scene, camera, x, y);
  if (probed?.sheet) {
    const sheetName = probed.sheet === scene.body ? "body" : "slice", isBalloon = $("view").value === "directivity";
    Object.assign(probed, { sheetName, isBalloon, anchor: probed.sheet.corners[probed.corner] });
  } else if (probed) probed = { point: roundedPoint(probed.point, camera) };
  if (probed?.point && !probed.sheet) $("point").value = probed.point.slice(0, data.dim).join(", ");
  read();
}

function listenToControls() {
  $("view").onchange = $("step").oninput = () => load();
  $("quantity").onchange = $("slice").onchange = $("cutaway").onchange = $("offset").oninput = () => arrange();
  $("play").onchange = () => arrange($("quantity").value === "phase" ? "phase" : "real");
  $("normal").onchange = () => {
    turnPlane(loaded.step);
    arrange();
  };
  $("point").onchange = ({ target: { value } }) => {
    const point = typedPoint(value, data.dim);
    probed = point && { point };
    read();
    if (!point && value) $("reading").textContent = `Give ${data.dim} numbers, such as ${$("point").placeholder}`;
  };
  $("resetView").onclick = () => {
    if (scene) camera = scene.newCamera($("slice").checked);
    redraw();
  };
  $("controls").onsubmit = (event) => event.preventDefault();
  window.onresize = redraw;
}

// The browser may take the context away, and gives it back empty, and only if it is asked to.
function listenToContext(gl) {
  gl.canvas.addEventListener("webglcontextlost", (event) => event.preventDefault());
  gl.canvas.addEventListener("webglcontextrestored", () => {
    painter = new Painter(gl);
    arrange();
  });
}

function listenToPointer(canvas) {
  let travelled = 0;
  canvas.onpointerdown = (event) => {
    travelled = 0;
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = ({ pointerId, shiftKey, movementX, movementY }) => {
    if (!canvas.hasPointerCapture(pointerId)) return;
    travelled += Math.hypot(movementX, movementY);
    camera[shiftKey || data.dim === 2 ? "move" : "turn"](movementX, movementY);
    redraw();
  };
  canvas.onpointerup = ({ clientX, clientY }) => {
    if (travelled < CLICK_PIXELS) probeAt(clientX, clientY);
  };
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    camera.zoom(Math.exp(0.001 * event.deltaY), event.clientX, event.clientY);
    redraw();
  }, { passive: false });
}

async function start(gl) {
  const { steps, dim, start: first } = data, { views } = steps[first.step];
  painter = new Painter(gl);
  listenToContext(gl);
  $("stepName").textContent = data.stepName;
  Object.assign($("step"), { max: steps.length - 1, value: first.step });
  $("band").hidden = steps.length < 2;
  showFaults(steps, data.faultMarks);
  offer("view", Object.keys(views), first.view);
  offer("normal", ["first", "0", "1", "2", "eye"], "first", NORMALS);
  $("slice").checked = first.slice;
  $("cutaway").checked = views[$("view").value].cutaway;
  $("point").placeholder = ["0.5", "0", "1"].slice(0, dim).join(", ");
  $("help").textContent = `Drag to ${dim === 3 ? "turn, Shift-drag to " : ""}move, scroll to zoom, click to read.`;
  await load(first.quantity);
  listenToControls();
  listenToPointer(gl.canvas);
}

{
  const gl = window.DecompressionStream && $("scene").getContext("webgl2", { alpha: false });
  if (gl) start(gl);
  else $("title").textContent = "This page needs a browser of 2023 or later, with WebGL 2 switched on.";
}
