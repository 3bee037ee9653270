// The layer potentials of one region, by Gauss rules on panels that are halved until they are far enough.
const NODE_COLUMNS = 7; // A position, and the complex densities of the single and the double layer.
const CHARGE_COLUMNS = 10; // A position, the weighted normal, the weighted single density and the double one.
const WHOLE_CELL = { 2: [[1, 0], [0, 1]], 3: [[1, 0, 0], [0, 1, 0], [0, 0, 1]] }; // Barycentric corners.

// The Lagrange shape functions at the barycentric point `at`, and their derivatives along the reference axes.
function shapeFunctions({ order, lattice }, at) {
  const silvester = at.map((x) => {
    const rows = [[1, 0]];
    for (let m = 1; m <= order; m++) {
      const [value, slope] = rows[m - 1], factor = order * x - m + 1;
      rows.push([(value * factor) / m, (slope * factor + order * value) / m]);
    }
    return rows;
  });
  return lattice.map((steps) => {
    const term = (varied) => steps.reduce((all, m, i) => all * silvester[i][m][+(i === varied)], 1);
    return [term(-1), term(1) - term(0), at.length > 2 ? term(2) - term(0) : 0];
  });
}

function halvesOf([a, b, c]) {
  const middle = (p, q) => scaled(add(p, q), 0.5), ab = middle(a, b);
  if (!c) return [[a, ab], [ab, b]];
  const bc = middle(b, c), ca = middle(c, a);
  return [[a, ab, ca], [ab, b, bc], [ca, bc, c], [bc, ca, ab]];
}

// `rows` (count, nodes), each times the values `nodes` (nodes, NODE_COLUMNS).
function combined(rows, nodes) {
  const out = [];
  for (const row of rows) {
    for (let column = 0; column < NODE_COLUMNS; column++) {
      let sum = 0;
      for (let n = 0; n < row.length; n++) sum += row[n] * nodes[n * NODE_COLUMNS + column];
      out.push(sum);
    }
  }
  return out;
}

// `quality` names a rule of `layers`, and says which panels it serves: those at least `separation` radii
// away, across whose radius the wave turns by at most `phase`.
class Quadrature {
  constructor(layers, region, quality) {
    const { dim, order, lattice } = layers, rule = layers.rules[quality.rule];
    const values = (at) => shapeFunctions(layers, at).map((shape) => shape[0]);
    const within = (corners, steps) => range(dim).map((i) => steps.reduce((x, m, j) => x + (m / order) * corners[j][i], 0));
    const shapes = rule.map(([, ...at]) => shapeFunctions(layers, at));
    Object.assign(this, { dim, region, quality, count: lattice.length, wavenumber: Math.hypot(...region.k) });
    this.weights = rule.map(([weight]) => weight);
    this.tables = range(3).map((i) => shapes.map((row) => row.map((shape) => shape[i])));
    this.middle = [values(Array(dim).fill(1 / dim))];
    // A part of a cell is a cell of the same order, whose nodes these tables give.
    this.splits = halvesOf(WHOLE_CELL[dim]).map((corners) => lattice.map((steps) => values(within(corners, steps))));
  }

  panel(nodes, winding) {
    const centre = combined(this.middle, nodes).slice(0, 3);
    let radius = 0;
    for (let i = 0; i < nodes.length; i += NODE_COLUMNS) {
      radius = Math.max(radius, distance(centre, [nodes[i], nodes[i + 1], nodes[i + 2]]));
    }
    const reach = radius * this.wavenumber > this.quality.phase ? Infinity : radius * this.quality.separation;
    return { nodes, winding, centre, radius, reach, charges: null, parts: null };
  }

  // One for each cell of the region.
  panels() {
    const { points, cells, single, double, winding } = this.region;
    return Array.from(winding, (weight, cell) => {
      const nodes = [];
      for (let i = cell * this.count; i < (cell + 1) * this.count; i++) {
        const p = 3 * cells[i], s = 2 * single.places[i], d = 2 * double.places[i];
        nodes.push(points[p], points[p + 1], points[p + 2]);
        nodes.push(single.values[s], single.values[s + 1], double.values[d], double.values[d + 1]);
      }
      return this.panel(nodes, weight);
    });
  }

  parts(panel) {
    return (panel.parts ??= this.splits.map((rows) => this.panel(combined(rows, panel.nodes), panel.winding)));
  }

  charges(panel) {
    const [at, first, second] = this.tables.map((rows) => combined(rows, panel.nodes)), out = [];
    this.weights.forEach((weight, q) => {
      const i = q * NODE_COLUMNS, other = this.dim === 2 ? [0, 0, 1] : second.slice(i, i + 3);
      const normal = cross(first.slice(i, i + 3), other), area = weight * norm(normal);
      out.push(at[i], at[i + 1], at[i + 2], weight * normal[0], weight * normal[1], weight * normal[2]);
      out.push(area * at[i + 3], area * at[i + 4], at[i + 5], at[i + 6]);
    });
    return out;
  }

  // `points` and `sums` have three numbers for each target. The sums are the complex potential and the
  // share of the solid angle. This adds the panel's Gauss rule to the targets `from` to `to`.
  addFar(panel, points, sums, from, to) {
    const charges = (panel.charges ??= this.charges(panel)), { k, logScale } = this.region;
    const kr = k[0], ki = k[1], flat = this.dim === 2, winding = panel.winding;
    for (let q = 0; q < charges.length; q += CHARGE_COLUMNS) {
      const x = charges[q], y = charges[q + 1], z = charges[q + 2];
      const nx = charges[q + 3], ny = charges[q + 4], nz = charges[q + 5];
      const sr = charges[q + 6], si = charges[q + 7], dr = charges[q + 8], di = charges[q + 9];
      for (let i = 3 * from; i < 3 * to; i += 3) {
        const dx = x - points[i], dy = y - points[i + 1], dz = z - points[i + 2];
        const r = Math.sqrt(dx * dx + dy * dy + dz * dz), along = dx * nx + dy * ny + dz * nz;
        if (flat) green2d(kr, ki, r, logScale);
        else green3d(kr, ki, r);
        sums[i] += GREEN[0] * sr - GREEN[1] * si + along * (GREEN[2] * dr - GREEN[3] * di);
        sums[i + 1] += GREEN[0] * si + GREEN[1] * sr + along * (GREEN[2] * di + GREEN[3] * dr);
        sums[i + 2] += winding * along * GREEN[4];
      }
    }
  }

  // The same for the target `i` at any distance. Its sums become NaN if a panel would have to be split that
  // has a radius under `least`: the target is then on the boundary, or nearly.
  addAny(panel, points, sums, i, least) {
    if (Number.isNaN(sums[3 * i])) return;
    if (distance(panel.centre, triple(points, i)) > panel.reach) this.addFar(panel, points, sums, i, i + 1);
    else if (panel.radius < least && panel.reach < Infinity) sums.fill(NaN, 3 * i, 3 * i + 3);
    else for (const part of this.parts(panel)) this.addAny(part, points, sums, i, least);
  }
}

const SOURCE_COLUMNS = 5; // A position or a direction, and a complex amplitude.

// The monopoles of a region, as panels without a size.
class Monopoles extends Quadrature {
  panels() {
    return inGroups(this.region.monopoles, SOURCE_COLUMNS).map(([x, y, z, re, im]) => (
      { winding: 0, centre: [x, y, z], radius: 0, reach: 0, charges: [x, y, z, 0, 0, 0, re, im, 0, 0] }));
  }
}

// Those whose sums add up to the field of a region's sources, but for its plane waves.
function sourceQuadratures(layers, region, quality) {
  const faces = region.faces.map((face) => new Quadrature(face, face, quality));
  return region.monopoles.length ? [new Monopoles(layers, region, quality), ...faces] : faces;
}
