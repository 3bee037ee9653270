// One view of one frequency, as the controls have arranged it.
const THIN = 1.5, THICK = 3, COLOURED_LINE = 6, LINE_LIFT = 3; // In pixels.
const VECTOR_EDGE = 2.8, VECTOR_CORE = 1;
const GHOST_OPACITY = 0.16; // Of what a cutaway leaves out: enough to tell its shape.
const RIM_COLOUR = "#70757c";

class Scene {
  // `frame` is one of the views of `step`. Both are unpacked.
  constructor(step, frame, { dim, colours }) {
    Object.assign(this, { step, frame, dim, colours });
    for (const name of ["body", "scenery", "slice", "cap"]) {
      const isSurface = name === "slice" || name === "cap";
      this[name] = frame[name] && sheetOf(frame[name], isSurface ? 3 : dim);
    }
    this.floors = frame.floors.flatMap((floor, i) => (floor ? [{ ...sheetOf(floor, dim), colour: colours.floors[i] }] : []));
    this.marks = frame.marks.map((mark) => ({ ...mark, points: pointsOf(mark.points) }));
    for (const name of ["outlines", "vectors"]) {
      this[name] = frame[name].map((line) => ({ ...line, ends: pointsOf(line.ends) }));
    }
    this.isSummed = Boolean(frame.part && step.layers);
  }

  newCamera(isSliced) {
    const { body, scenery, floors, slice, step, frame } = this;
    const rim = isSliced && this.isSummed ? rimOf(step, step.box) : [];
    const sheets = [body, scenery, slice, ...floors].filter(Boolean).map((sheet) => sheet.nodes);
    const points = [...sheets, rim, ...this.marks.map((mark) => mark.points), ...this.outlines.map((line) => line.ends)];
    const pose = this.dim === 3 ? [frame.eye, frame.up] : [axisVector(2), axisVector(1)];
    return new Camera(points.flat(), ...pose);
  }

  // `sampled` is the slicer's last result, if it has one.
  arrange(plane, isSliced, isCutAway, sampled) {
    // A room is opened by leaving out the walls in front, wherever the slice is.
    this.isOpen = isCutAway && this.step.isRoom;
    isCutAway &&= !this.isOpen;
    Object.assign(this, { isSliced, isCutAway, sampled, plane: sampled?.plane ?? plane });
    this.rim = isSliced && this.isSummed ? rimOf(plane, this.step.box) : [];
    this.isCapped = this.dim === 2 || isCutAway; // Whether the slice is grey inside a solid.
    this.sections = [];
    if (this.isSummed && this.dim === 3 && (isSliced || isCutAway)) {
      const { kinds, kindOfPiece } = this.step, lists = sectionOf(this.body, this.plane, kindOfPiece, kinds.length);
      this.sections = kinds.map(([colour], i) => ({ colour, ends: lists[i] }));
    }
    const isCut = this.sections.some(({ ends }) => ends.length);
    this.isBodyOnTop = this.step.isRadiator && isCut && !isCutAway;
    this.showsVectors = isSliced && this.vectors.length > 0 && this.isInFirstPlane;
  }

  // Arrows and streamlines were computed for that plane alone.
  get isInFirstPlane() {
    const { plane, step } = this, gap = dot(step.normal, add(plane.origin, step.origin, -1));
    return Math.abs(dot(plane.normal, step.normal)) > 1 - 1e-9 && Math.abs(gap) < 1e-6 * distance(...step.box);
  }

  // The frame's own, less the kinds of face that have no line now, and with those that have one.
  get legend() {
    const lines = [...this.outlines, ...this.sections].filter(({ ends }) => ends.length);
    const kinds = this.isSummed ? this.step.kinds : [];
    const drawn = kinds.filter(([colour, meaning]) => meaning && lines.some((line) => line.colour === colour));
    const others = this.frame.legend.filter(([, text]) => kinds.every(([, meaning]) => meaning !== text));
    const isHidden = ([colour]) => colour === this.colours.vector && this.vectors.length && !this.showsVectors;
    const named = others.map((entry) => (isHidden(entry) ? [entry[0], "only on the first plane", entry[2]] : entry));
    return [...drawn.map((kind) => [...kind, "━"]), ...named];
  }

  // The complex values in view, in arrays with so many numbers to each.
  get values() {
    const all = [[this.body.values, 2], [this.isSliced && this.slice?.values, 2], [this.sampled?.grid.values, 3]];
    return all.filter(([values]) => values);
  }

  // The planes in front of which the body and the floors are left out. Floors are cut to show a recess.
  cuts(camera) {
    if (!this.isCutAway) return {};
    const { origin, normal } = this.plane, body = { origin, normal: scaled(normal, dot(normal, camera.eye) < 0 ? -1 : 1) };
    return { body, floor: this.step.isRecessed && body };
  }

  drawLine(painter, camera, ends, colour, width, lift = LINE_LIFT) {
    painter.draw(ribbonOf(ends, camera.eye, width * camera.metresPerPixel), { colour, lift });
  }

  // What a cutaway leaves out. It is drawn before the field, so that it tints none of its colours.
  drawGhosts(painter, cuts) {
    const cut = { ...cuts.body, normal: scaled(cuts.body.normal, -1) };
    for (const { shape, colour } of cuts.floor ? this.floors : []) painter.draw(shape, { colour, opacity: 2 * GHOST_OPACITY, cut });
    painter.draw(this.body.shape, { colour: this.colours.solid, shaded: true, opacity: GHOST_OPACITY, culled: "BACK", cut });
  }

  drawCurves(painter, camera) {
    const { body, colours } = this, width = COLOURED_LINE * camera.metresPerPixel;
    for (const { corners, colour } of this.floors) this.drawLine(painter, camera, corners, colour, COLOURED_LINE);
    if (this.isSliced) this.drawLine(painter, camera, body.corners, colours.ink, THIN);
    else painter.draw(ribbonOf(body.corners, camera.eye, width, body.paintOf, Boolean(body.values)), { lift: LINE_LIFT });
  }

  // The ends of a wave's arrows swing with it.
  drawVectors(painter, camera) {
    const [re, im] = [Math.cos(painter.angle) - 1, Math.sin(painter.angle)];
    for (const { ends, swing, colour } of this.vectors) {
      const moved = (point, n) => point.map((x, i) => x + re * swing[6 * n + 2 * i] + im * swing[6 * n + 2 * i + 1]);
      const now = swing ? ends.map(moved) : ends;
      this.drawLine(painter, camera, now, colour, VECTOR_EDGE);
      this.drawLine(painter, camera, now, "#ffffff", VECTOR_CORE, LINE_LIFT + 1);
    }
  }

  draw(painter, camera) {
    const { dim, colours, sampled, body } = this, solid = this.isCapped && colours.solid, cuts = this.cuts(camera);
    if (cuts.body) this.drawGhosts(painter, cuts);
    for (const { shape, colour } of dim === 3 ? this.floors : []) painter.draw(shape, { colour, cut: cuts.floor, lift: -1 });
    if (sampled) painter.draw(sampled.shape, { solid, lift: -0.5 });
    if (this.isSliced && this.slice) painter.draw(this.slice.shape);
    if (this.isSliced && this.cap && solid) painter.draw(this.cap.shape, { colour: solid });
    if (dim === 2) this.drawCurves(painter, camera);
    if (this.showsVectors) this.drawVectors(painter, camera);
    this.drawLine(painter, camera, edgesOf(this.rim), RIM_COLOUR, THIN);
    if (this.isBodyOnTop) painter.forgetDepths();
    for (const { colour, ends } of [...this.sections, ...this.outlines]) {
      this.drawLine(painter, camera, ends, colour, colour === colours.ink ? THIN : THICK);
    }
    if (dim === 2) return;
    const culled = this.isOpen ? "FRONT" : undefined;
    painter.draw(body.shape, { shaded: true, edged: this.frame.isMeshed, culled, cut: cuts.body });
    if (this.scenery) painter.draw(this.scenery.shape, { shaded: true });
  }
}
