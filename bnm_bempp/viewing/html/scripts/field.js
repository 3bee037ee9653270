// The field of a solution at a point, as formulation/representation.py gives it, from page.py's data.
const PROBE = { rule: "high", separation: 4, phase: 1 };
const PROBE_CLEARANCE = 1e-7; // Of the scene's size: the smallest panel, beside a point near the boundary.
const OUTSIDE = "outside the domain", ON_BOUNDARY = "on a boundary, where the page cannot sum the field";

const isBehind = (floors, point) => floors.some(({ axis, at }) => point[axis] < at);

function incidentField(dim, { k, sources }, point) {
  let sum = [0, 0];
  for (const { isPlane, vector, amplitude } of sources) {
    const path = dot(vector, point);
    if (!isPlane) (dim === 2 ? green2d : green3d)(k[0], k[1], distance(vector, point), 1);
    const wave = isPlane ? scaled([Math.cos(k[0] * path), Math.sin(k[0] * path)], Math.exp(-k[1] * path)) : GREEN;
    sum = add(sum, product(amplitude, wave));
  }
  return sum;
}

// The complex field, or the words for why there is none. `sumsIn(number)` gives that region's three sums.
function fieldFromSums({ dim, regions, floors, constant }, part, point, sumsIn) {
  const behind = isBehind(floors, point);
  for (const [number, region] of regions.entries()) {
    if (behind && region.stands) continue;
    const [re, im, share] = sumsIn(number);
    if (Number.isNaN(share)) return ON_BOUNDARY;
    if (region.share + share < 0.5) continue;
    const value = add([re, im], constant);
    if (part === "total") return add(value, incidentField(dim, region, point));
    return number ? add(value, incidentField(dim, regions[0], point), -1) : value;
  }
  return OUTSIDE;
}

function fieldAt(layers, part, point, size) {
  return fieldFromSums(layers, part, point, (number) => {
    const quadrature = new Quadrature(layers, layers.regions[number], PROBE);
    const points = Float64Array.from(point), sums = new Float64Array(3), panels = quadrature.panels();
    while (panels.length) quadrature.addAny(panels.pop(), points, sums, 0, PROBE_CLEARANCE * size);
    return sums;
  });
}
