// The field of a solution at a point, as formulation/representation.py gives it, from layers.py's data.
const PROBE = { rule: "high", separation: 4, phase: 1 };
const PROBE_CLEARANCE = 1e-7; // Of the scene's size: the smallest panel, beside a point near the boundary.
const OUTSIDE = "outside the domain", ON_BOUNDARY = "on a boundary, where the page cannot sum the field";

const isBehind = (floors, point) => floors.some(({ axis, at }) => point[axis] < at);

function planeWavesAt({ k, planeWaves }, point) {
  let sum = [0, 0];
  for (let i = 0; i < planeWaves.length; i += SOURCE_COLUMNS) {
    const path = planeWaves[i] * point[0] + planeWaves[i + 1] * point[1] + planeWaves[i + 2] * point[2];
    const wave = scaled([Math.cos(k[0] * path), Math.sin(k[0] * path)], Math.exp(-k[1] * path));
    sum = add(sum, product([planeWaves[i + 3], planeWaves[i + 4]], wave));
  }
  return sum;
}

// The complex field, or the words for why there is none. `sumsIn(number)` gives the three sums over that
// region's boundary, and `sourcesIn(number)` those over its sources.
function fieldFromSums({ regions, floors, constant }, part, point, sumsIn, sourcesIn) {
  const behind = isBehind(floors, point), incident = (number) => add(planeWavesAt(regions[number], point), sourcesIn(number));
  for (const [number, region] of regions.entries()) {
    if (behind && region.stands) continue;
    const [re, im, share] = sumsIn(number);
    if (Number.isNaN(share)) return ON_BOUNDARY;
    if (region.share + share < 0.5) continue;
    const value = add([re, im], constant);
    if (part === "total") return add(value, incident(number));
    return number ? add(value, incident(0), -1) : value;
  }
  return OUTSIDE;
}

function fieldAt(layers, part, point, size) {
  const sumOver = (quadratures) => {
    const points = Float64Array.from(point), sums = new Float64Array(3);
    for (const quadrature of quadratures) {
      for (const panel of quadrature.panels()) quadrature.addAny(panel, points, sums, 0, PROBE_CLEARANCE * size);
    }
    return sums;
  };
  const sumsIn = (number) => sumOver([new Quadrature(layers, layers.regions[number], PROBE)]);
  return fieldFromSums(layers, part, point, sumsIn, (number) => sumOver(sourceQuadratures(layers, layers.regions[number], PROBE)));
}
