// From the page's sheets, lines and grids to the triangles that the painter draws.
const NO_PAINT = [0, 0, 0];

const pointsOf = ({ first, offsets }) => range(offsets.length / 3).map((i) => add(first, triple(offsets, i)));

// Every three `points` are a triangle. They are kept about the first, for the sake of single precision.
function shapeOf(points, paintOf, hasValues = false) {
  const rows = new Float32Array(6 * points.length), origin = points[0] ?? [0, 0, 0];
  points.forEach((point, i) => {
    rows.set(add(point, origin, -1), 6 * i);
    rows.set(paintOf(i), 6 * i + 3);
  });
  return { rows, origin, hasValues };
}

// A sheet of page.py, with its `nodes` and the `corners` of its cells in turn as points.
function sheetOf(stored, dim) {
  const { cells, values, colours } = stored, nodes = pointsOf(stored.points);
  const valueAt = (i) => [values[2 * cells[i]], values[2 * cells[i] + 1]];
  const colourAt = (i) => (colours ? scaled(triple(colours, Math.floor(i / dim)), 1 / 255) : NO_PAINT);
  const corners = Array.from(cells, (node) => nodes[node]), paintOf = values ? valueAt : colourAt;
  const shape = dim === 3 && shapeOf(corners, paintOf, Boolean(values));
  return { ...stored, nodes, corners, paintOf, shape };
}

// Lines between every two `ends`, as strips of this `width` that face the `eye`.
function ribbonOf(ends, eye, width, paintOf = () => NO_PAINT, hasValues = false) {
  const strip = [[0, -1], [1, -1], [1, 1], [0, -1], [1, 1], [0, 1]]; // The end and the side of each corner.
  const points = inGroups(ends, 2).flatMap((pair) => {
    const side = cross(eye, add(pair[1], pair[0], -1)), across = scaled(side, width / 2 / (norm(side) || 1));
    const along = cross(across, eye); // Strips overlap a little, so that bends have no gaps.
    return strip.map(([end, sign]) => add(add(pair[end], across, sign), along, end - 0.5));
  });
  return shapeOf(points, (i) => paintOf(2 * Math.floor(i / 6) + strip[i % 6][0]), hasValues);
}

// The part of `polygon` where `heightOf` is not negative.
function clippedPolygon(polygon, heightOf) {
  return polygon.flatMap((a, i) => {
    const b = polygon[(i + 1) % polygon.length], from = heightOf(a), to = heightOf(b);
    const crossing = from < 0 !== to < 0 ? [add(a, add(b, a, -1), from / (from - to))] : [];
    return from < 0 ? crossing : [a, ...crossing];
  });
}

// The polygon in which a plane meets `box`.
function rimOf(plane, box) {
  const { point, width, height } = gridOf(plane, box, 0, DRAFT), slack = 1e-9 * distance(...box);
  let polygon = [[0, 0], [width, 0], [width, height], [0, height]].map((at) => point(...at));
  for (const axis of range(3)) {
    polygon = clippedPolygon(polygon, (x) => x[axis] - box[0][axis] + slack);
    polygon = clippedPolygon(polygon, (x) => box[1][axis] - x[axis] + slack);
  }
  return polygon;
}

const edgesOf = (polygon) => polygon.flatMap((point, i) => [point, polygon[(i + 1) % polygon.length]]);

function gridShapeOf(grid, rim) {
  const points = rim.slice(2).flatMap((point, i) => [rim[0], rim[i + 1], point]);
  return { ...shapeOf(points, (i) => placeInGrid(grid, points[i]), true), grid };
}

// The ends of the segments in which a plane meets triangles, in one list for each of `count` kinds.
function sectionOf({ corners }, { origin, normal }, kindOfPiece, count) {
  const level = dot(origin, normal), lists = range(count).map(() => []);
  for (let i = 0; i < corners.length; i++) {
    const a = corners[i], b = corners[i % 3 === 2 ? i - 2 : i + 1];
    const from = dot(a, normal) - level, to = dot(b, normal) - level;
    if (from > 0 !== to > 0) lists[kindOfPiece[Math.floor(i / 3)]].push(add(a, add(b, a, -1), from / (from - to)));
  }
  return lists;
}
