// The field on a grid in a plane. Each tile of the grid sums its distant panels at a few Chebyshev points
// and interpolates, and hands the near panels on to its quarters.
//
// Beside what `Quadrature` reads, a quality has the Chebyshev `nodes` along a tile, the most that the wave
// may turn across a tile, and the samples to a wavelength, with their least and greatest count `across`.
const DRAFT = { rule: "centroid", separation: 2.2, phase: 1.2, nodes: 5, turn: 5.5, density: 4, across: [64, 128] };
const FINE = { rule: "low", separation: 2.2, phase: 1.2, nodes: 8, turn: 7.5, density: 12, across: [256, 768] };
const TILE_SEPARATION = 0.5; // A panel is distant from a tile beyond this share of the tile's longer side.
const SMALLEST_PANEL = 0.3; // In steps of the grid. Samples that would need smaller ones are left out.
const PANELS_AT_ONCE = 256; // Between two chances for the browser to draw.

// The grid that covers the cut of `plane` through `box`. Sample (i, j) is at corner + step (i u + j v).
function gridOf({ origin, normal }, box, wavenumber, quality) {
  const sizes = normal.map(Math.abs), least = sizes.indexOf(Math.min(...sizes));
  const u = unit(add(axisVector(least), normal, -normal[least])), v = cross(normal, u);
  const [[left, right], [bottom, top]] = [u, v].map((axis) => {
    const places = cornersOf(box).map((corner) => dot(axis, add(corner, origin, -1)));
    return [Math.min(...places), Math.max(...places)];
  });
  const side = Math.max(right - left, top - bottom), wavelength = (2 * Math.PI) / wavenumber;
  const step = side / clamp((quality.density * side) / wavelength, ...quality.across);
  const [width, height] = [right - left, top - bottom].map((length) => Math.ceil(length / step) + 1);
  const corner = add(add(origin, u, left), v, bottom);
  const point = (i, j) => corner.map((x, axis) => x + step * (i * u[axis] + j * v[axis]));
  return { corner, u, v, normal, step, width, height, point, density: wavelength / step };
}

const placeInGrid = ({ u, v, corner, step }, point) => [u, v].map((axis) => dot(axis, add(point, corner, -1)) / step);

// Cuts the samples `from` to `to` into at most `count` spans.
function spansOf([from, to], count) {
  const ends = range(count + 1).map((i) => from + Math.round(((to - from) * i) / count));
  return range(count).map((i) => [ends[i], ends[i + 1]]).filter(([a, b]) => a < b);
}

// `count` Chebyshev points in a span, or its own samples if those are as few.
function nodesOf([from, to], count) {
  if (to - from <= count) return range(to - from).map((i) => from + i);
  return range(count).map((i) => (from + to - 1 - (to - 1 - from) * Math.cos((Math.PI * (i + 0.5)) / count)) / 2);
}

// From `sums` on the product of the two lists of `nodes` to the product of the two lists `wanted`.
function interpolated(sums, nodes, wanted) {
  const [across, down] = nodes.map((own, axis) => wanted[axis].map((x) =>
    own.map((node) => own.reduce((all, other) => (other === node ? all : (all * (x - other)) / (node - other)), 1))));
  const out = new Float64Array(3 * across.length * down.length), row = new Float64Array(3 * nodes[0].length);
  down.forEach((downWeights, j) => {
    row.fill(0);
    downWeights.forEach((weight, b) => {
      for (let a = 0; a < row.length; a++) row[a] += weight * sums[b * row.length + a];
    });
    across.forEach((weights, i) => {
      const start = 3 * (j * across.length + i);
      for (let a = 0; a < row.length; a++) out[start + (a % 3)] += weights[(a / 3) | 0] * row[a];
    });
  });
  return out;
}

// Fills the tile `spans` of `out` with the sums over `panels`, plus those that `parent` has for the others.
function* sumTile(quadrature, grid, spans, panels, parent, out) {
  const count = quadrature.quality.nodes, nodes = spans.map((span) => nodesOf(span, count));
  const points = Float64Array.from(nodes[1].flatMap((j) => nodes[0].flatMap((i) => grid.point(i, j))));
  const sums = parent ? interpolated(parent.sums, parent.nodes, nodes) : new Float64Array(points.length);
  const sides = spans.map(([from, to]) => (to - 1 - from) * grid.step), side = Math.max(...sides);
  const middle = grid.point(...spans.map(([from, to]) => (from + to - 1) / 2));
  const isLeaf = spans.every(([from, to]) => to - from <= count), left = [...panels], near = [];
  for (let done = 1; left.length; done++) {
    const panel = left.pop(), { centre } = panel;
    const offset = [centre[0] - middle[0], centre[1] - middle[1], centre[2] - middle[2]];
    const beside = Math.max(0, Math.abs(dot(offset, grid.u)) - sides[0] / 2);
    const above = Math.max(0, Math.abs(dot(offset, grid.v)) - sides[1] / 2);
    const gap = norm([beside, above, dot(offset, grid.normal)]);
    if (gap > panel.reach && (isLeaf || gap > TILE_SEPARATION * side + panel.radius)) {
      quadrature.addFar(panel, points, sums, 0, points.length / 3);
    } else if (panel.reach > Math.max(side, grid.step)) left.push(...quadrature.parts(panel));
    else if (!isLeaf) near.push(panel);
    else for (let i = 0; 3 * i < sums.length; i++) quadrature.addAny(panel, points, sums, i, SMALLEST_PANEL * grid.step);
    if (done % PANELS_AT_ONCE === 0) yield;
  }
  if (near.length) {
    const [columns, rows] = spans.map((span) => spansOf(span, span[1] - span[0] > count ? 2 : 1));
    for (const row of rows) {
      for (const column of columns) yield* sumTile(quadrature, grid, [column, row], near, { nodes, sums }, out);
    }
    return;
  }
  const samples = spans.map((span) => nodesOf(span, Infinity)), length = 3 * samples[0].length;
  const found = isLeaf ? sums : interpolated(sums, nodes, samples);
  samples[1].forEach((j, row) => out.set(found.subarray(row * length, (row + 1) * length), 3 * (j * grid.width + spans[0][0])));
  yield;
}

// The three sums at each sample of the grid, over the panels of all `quadratures`.
function* summed(quadratures, grid) {
  const { width, height } = grid, total = new Float64Array(3 * width * height), own = total.slice();
  for (const quadrature of quadratures) {
    const { quality } = quadrature, panels = quadrature.panels();
    const [columns, rows] = [width, height].map((count) => {
      const tiles = Math.ceil(((count - 1) * grid.step * quadrature.wavenumber) / quality.turn);
      return spansOf([0, count], clamp(tiles, 1, Math.ceil(count / quality.nodes)));
    });
    for (const row of rows) {
      for (const column of columns) yield* sumTile(quadrature, grid, [column, row], panels, null, own);
    }
    for (let i = 0; i < total.length; i++) total[i] += own[i];
  }
  return total;
}

// Returns the grid with its `values`: for each sample the complex field and a 1, or three zeros without one.
// It yields now and then, so that its caller can let the browser draw, or give up.
function* sampled(layers, part, plane, box, quality) {
  const wavenumber = Math.max(...layers.regions.map(({ k }) => Math.hypot(...k)));
  const grid = gridOf(plane, box, wavenumber, quality), { width, height } = grid, sums = [], sources = [];
  for (const region of layers.regions) {
    sums.push(yield* summed([new Quadrature(layers, region, quality)], grid));
    const isNeeded = part === "total" || layers.regions.length > 1;
    sources.push(yield* summed(isNeeded ? sourceQuadratures(layers, region, quality) : [], grid));
  }
  const values = new Float32Array(3 * width * height);
  for (let j = 0; j < height; j++) {
    for (let i = 0, n = j * width; i < width; i++, n++) {
      const value = fieldFromSums(layers, part, grid.point(i, j), (m) => triple(sums[m], n), (m) => triple(sources[m], n));
      if (Array.isArray(value) && value.every(Number.isFinite)) values.set([...value, 1], 3 * n);
    }
    yield;
  }
  return { ...grid, values };
}
