// Draws triangles with WebGL 2. Each vertex has a point and a paint: a colour, a complex value, or its place
// in the slice's grid of samples.
const VERTEX_SHADER = `#version 300 es
  uniform mat3 axes;
  uniform vec3 shift, reach;  // From the focus to the shape's origin; half the view's width, height and depth.
  uniform float lift;  // Toward the eye.
  layout(location = 0) in vec3 point;
  layout(location = 1) in vec3 paint;
  out vec3 place, painted, corner;
  void main() {
    place = point + shift;
    painted = paint;
    corner = vec3(equal(ivec3(gl_VertexID % 3), ivec3(0, 1, 2)));
    gl_Position = vec4((place * axes + vec3(0, 0, lift)) / reach * vec3(1, 1, -1), 1);
  }`;
const FRAGMENT_SHADER = `#version 300 es
  precision highp float;
  uniform sampler2D colours;
  uniform highp sampler2D samples;
  uniform mat3 axes;
  uniform float quantity;  // Magnitude, level, real part or phase; -1 for given colours.
  uniform vec4 scale;  // The limits, the amplitude of 0 dB, and the knee of a compressed scale or 0.
  uniform vec3 below, above;  // The colours beyond the limits.
  uniform vec4 cut;  // A plane. What lies in front of it is left out.
  uniform vec4 solid;  // The colour of a slice inside a body, if its last part is 1.
  uniform float shaded, edged, sampled, opacity, angle;
  in vec3 place, painted, corner;
  out vec4 colour;

  // The sum of the four nearest values by their weights; the sum of those weights; and that of solid samples.
  vec4 blend() {
    vec4 sum = vec4(0);
    for (int n = 0; n < 4; n++) {
      ivec2 at = ivec2(painted.xy) + ivec2(n % 2, n / 2);
      vec2 share = max(1.0 - abs(painted.xy - vec2(at)), 0.0);
      vec3 found = texelFetch(samples, min(at, textureSize(samples, 0) - 1), 0).xyz;
      sum += share.x * share.y * vec4(found.xy, found.z > 0.0, found.z < 0.0);
    }
    return sum;
  }

  vec3 colourOf(vec2 value) {
    vec2 v = mat2(cos(angle), -sin(angle), sin(angle), cos(angle)) * value;
    float x = quantity < 0.5 ? length(v) : quantity < 1.5 ? 8.68589 * log(max(length(v / scale.z), 1e-18))
      : quantity < 2.5 ? v.x : degrees(atan(v.y, v.x));
    vec3 places = vec3(x, scale.xy);
    if (scale.w > 0.0) places = sign(places) * asinh(abs(places) / scale.w);
    x = (places.x - places.y) / (places.z - places.y);
    return x < -1e-3 ? below : x > 1.001 ? above : textureLod(colours, vec2(x, 0.5), 0.0).rgb;
  }

  void main() {
    vec3 normal = cross(normalize(dFdx(place)), normalize(dFdy(place))), inset = corner / fwidth(corner), rgb;
    if (dot(cut, vec4(place, 1)) > 0.0) discard;
    if (sampled > 0.0) {
      vec4 sum = blend();
      if (sum.w * solid.a > sum.z) rgb = solid.rgb;
      else if (sum.z > 0.0) rgb = colourOf(sum.xy / sum.z);
      else discard;
    } else rgb = quantity < 0.0 ? painted : colourOf(painted.xy);
    if (shaded > 0.0) rgb *= 0.6 + 0.4 * abs(dot(normalize(normal) * axes, vec3(-0.27, 0.36, 0.89)));
    if (edged > 0.0) rgb *= 0.75 + 0.25 * smoothstep(0.0, 1.0, min(inset.x, min(inset.y, inset.z)));
    if (edged > 0.0 && !gl_FrontFacing) rgb *= 0.4;  // The inside, seen through a hole.
    colour = vec4(rgb, opacity);
  }`;
const QUANTITY_NUMBERS = { magnitude: 0, db: 1, real: 2, phase: 3 };

const rgbOf = (colour) => [1, 3, 5].map((i) => parseInt(colour.slice(i, i + 2), 16) / 255);

class Painter {
  constructor(gl) {
    Object.assign(this, { gl, program: gl.createProgram(), buffers: new Map(), drawn: new Set() });
    for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(this.program, shader);
    }
    gl.linkProgram(this.program);
    gl.useProgram(this.program);
    [["colours", gl.LINEAR], ["samples", gl.NEAREST]].forEach(([name, filter], slot) => {
      gl.activeTexture(gl.TEXTURE0 + slot);
      gl.bindTexture(gl.TEXTURE_2D, gl.createTexture());
      gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, 1, 1, 0, gl.RGBA, gl.UNSIGNED_BYTE, null);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, filter);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MAG_FILTER, filter);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_S, gl.CLAMP_TO_EDGE);
      gl.uniform1i(gl.getUniformLocation(this.program, name), slot);
      gl.enableVertexAttribArray(slot);
    });
    [gl.DEPTH_TEST, gl.BLEND].forEach((feature) => gl.enable(feature));
    gl.blendFunc(gl.SRC_ALPHA, gl.ONE_MINUS_SRC_ALPHA);
    gl.depthFunc(gl.LEQUAL);
    gl.clearColor(1, 1, 1, 1);
  }

  set(uniforms) {
    for (const [name, value] of Object.entries(uniforms)) {
      const numbers = [value].flat(2).map(Number), place = this.gl.getUniformLocation(this.program, name);
      if (numbers.length === 9) this.gl.uniformMatrix3fv(place, false, numbers);
      else this.gl[`uniform${numbers.length}fv`](place, numbers);
    }
  }

  useScale({ quantity, limits, reference, knee, colours, clipped }) {
    const { gl } = this;
    gl.activeTexture(gl.TEXTURE0);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, colours.length / 4, 1, 0, gl.RGBA, gl.UNSIGNED_BYTE, colours);
    this.set({ scale: [...limits, reference, knee], below: rgbOf(clipped[0]), above: rgbOf(clipped[1]) });
    this.quantity = QUANTITY_NUMBERS[quantity];
  }

  // Clears the picture, and frees the shapes that the last one did not hold. `angle` is the wave's phase.
  begin(camera, angle) {
    const { gl } = this, [width, height] = [innerWidth, innerHeight].map((x) => Math.round(x * devicePixelRatio));
    if (gl.canvas.width !== width || gl.canvas.height !== height) Object.assign(gl.canvas, { width, height });
    gl.viewport(0, 0, width, height);
    gl.depthMask(true);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    for (const [shape, buffer] of this.buffers) {
      if (!this.drawn.has(shape) && this.buffers.delete(shape)) gl.deleteBuffer(buffer);
    }
    this.drawn.clear();
    Object.assign(this, { camera, angle });
    const half = camera.metresPerPixel / 2, depth = 2 * camera.size + distance(camera.focus, camera.centre);
    this.set({ axes: camera.axes, reach: [half * innerWidth, half * innerHeight, depth], angle });
  }

  // What is drawn next covers all that was drawn before.
  forgetDepths() {
    this.gl.depthMask(true);
    this.gl.clear(this.gl.DEPTH_BUFFER_BIT);
  }

  // `shape` is one of shapes.js. `cut` is a plane, `culled` is "FRONT" or "BACK", and `lift` is in pixels.
  draw(shape, { shaded = false, edged = false, opacity = 1, lift = 0, cut, culled, colour, solid } = {}) {
    const { gl, camera } = this, { grid } = shape, isNew = !this.buffers.has(shape);
    if (isNew) this.buffers.set(shape, gl.createBuffer());
    this.drawn.add(shape);
    gl.bindBuffer(gl.ARRAY_BUFFER, this.buffers.get(shape));
    if (isNew) gl.bufferData(gl.ARRAY_BUFFER, shape.rows, gl.STATIC_DRAW);
    if (isNew && grid) {
      gl.activeTexture(gl.TEXTURE1);
      gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGB32F, grid.width, grid.height, 0, gl.RGB, gl.FLOAT, grid.values);
    }
    for (const slot of [0, 1]) gl.vertexAttribPointer(slot, 3, gl.FLOAT, false, 24, 12 * slot);
    gl[colour ? "disableVertexAttribArray" : "enableVertexAttribArray"](1);
    if (colour) gl.vertexAttrib3fv(1, rgbOf(colour));
    gl[culled ? "enable" : "disable"](gl.CULL_FACE);
    gl.cullFace(gl[culled ?? "BACK"]);
    gl.depthMask(opacity === 1);
    this.set({
      shaded, edged, opacity,
      lift: lift * camera.metresPerPixel,
      sampled: Boolean(grid),
      quantity: shape.hasValues && !colour ? this.quantity : -1,
      shift: add(shape.origin, camera.focus, -1),
      cut: cut ? [...cut.normal, dot(cut.normal, add(camera.focus, cut.origin, -1))] : [0, 0, 0, 0],
      solid: solid ? [...rgbOf(solid), 1] : [0, 0, 0, 0],
    });
    gl.drawArrays(gl.TRIANGLES, 0, shape.rows.length / 6);
  }
}
