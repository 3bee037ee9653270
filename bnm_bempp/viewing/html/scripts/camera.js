// A camera with parallel rays. Its `axes` point right, up and toward the eye.
const CAMERA_FILL = 0.72; // The share of the window's height that the scene takes at first, between the panels.
const CONTROLS_WIDTH = 225; // In pixels.
const TURN_PER_PIXEL = 0.008;
const ZOOM_LIMITS = [1 / 200, 5]; // Of the size of a pixel, over that at which the whole scene is seen.

class Camera {
  constructor(points, eye, up) {
    this.lookFrom(eye, up);
    const spans = this.axes.map((axis) => extremes(points.map((point) => dot(axis, point))));
    this.focus = spans.reduce((sum, [low, high], i) => add(sum, this.axes[i], (low + high) / 2), [0, 0, 0]);
    this.centre = this.focus;
    const sizes = spans.map(([low, high]) => high - low);
    const width = Math.max(innerWidth - 2 * CONTROLS_WIDTH, innerWidth / 2);
    this.size = norm(sizes);
    this.metresPerPixel = Math.max(sizes[0] / width, sizes[1] / (CAMERA_FILL * innerHeight));
    this.pixelLimits = scaled(ZOOM_LIMITS, this.metresPerPixel);
  }

  get eye() {
    return this.axes[2];
  }

  lookFrom(eye, up) {
    const right = unit(cross(up, eye));
    this.axes = [right, cross(unit(eye), right), unit(eye)];
  }

  // The direction in space of so many pixels to the right and down.
  way(x, y) {
    return add(scaled(this.axes[0], x), this.axes[1], -y);
  }

  turn(x, y) {
    this.lookFrom(add(this.eye, this.way(x, y), -TURN_PER_PIXEL), this.axes[1]);
  }

  move(x, y) {
    this.focus = add(this.focus, this.way(x, y), -this.metresPerPixel);
  }

  // The point under the pixel stays there.
  zoom(wanted, x, y) {
    const factor = clamp(wanted * this.metresPerPixel, ...this.pixelLimits) / this.metresPerPixel;
    this.focus = add(this.focus, add(this.pointAt(x, y), this.focus, -1), 1 - factor);
    this.metresPerPixel *= factor;
  }

  // In pixels from the upper left, and the height toward the eye in metres.
  onScreen(point) {
    const offset = add(point, this.focus, -1), [x, y, z] = this.axes.map((axis) => dot(axis, offset));
    return [innerWidth / 2 + x / this.metresPerPixel, innerHeight / 2 - y / this.metresPerPixel, z];
  }

  // At the height of the focus.
  pointAt(x, y) {
    return add(this.focus, this.way(x - innerWidth / 2, y - innerHeight / 2), this.metresPerPixel);
  }
}
