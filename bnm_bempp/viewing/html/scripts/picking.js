// What lies under a pixel. A hit has a `point` and its `height` toward the eye. One on a sheet also has that
// `sheet`, its `cell` and the nearest `corner`.

// `cut` is a plane in front of which nothing is drawn. An open sheet shows only the backs of its triangles.
function* hitsOnTriangles(sheet, camera, x, y, cut, isOpen) {
  const places = sheet.nodes.map((node) => camera.onScreen(node));
  for (let i = 0; i < sheet.cells.length; i += 3) {
    const corners = [0, 1, 2].map((j) => places[sheet.cells[i + j]]);
    const areas = cross(corners.map((c) => c[0] - x), corners.map((c) => c[1] - y));
    const area = areas[0] + areas[1] + areas[2], weights = scaled(areas, 1 / area);
    if (!weights.every((weight) => weight >= 0) || (isOpen && area < 0)) continue;
    const height = dot(weights, corners.map((c) => c[2])), point = add(camera.pointAt(x, y), camera.eye, height);
    if (cut && dot(cut.normal, add(point, cut.origin, -1)) > 0) continue;
    yield { sheet, point, height, cell: i / 3, corner: i + weights.indexOf(Math.max(...weights)) };
  }
}

// Of a 2D body, within so many `pixels`. The nearest hit is the highest.
function* hitsOnSegments(sheet, camera, x, y, pixels) {
  const start = camera.pointAt(x, y);
  for (const [cell, [a, b]] of inGroups(sheet.corners, 2).entries()) {
    const along = add(b, a, -1), share = clamp(dot(add(start, a, -1), along) / dot(along, along), 0, 1);
    const point = add(a, along, share), height = pixels * camera.metresPerPixel - distance(point, start);
    if (height > 0) yield { sheet, point, height, cell, corner: 2 * cell + Math.round(share) };
  }
}

// Where the summed slice is not drawn, it gives way to any other hit.
function* hitsOnSlice({ plane: { origin, normal }, step, sampled, isCapped }, camera, x, y) {
  const start = camera.pointAt(x, y), height = dot(add(origin, start, -1), normal) / dot(camera.eye, normal);
  const point = add(start, camera.eye, height), [low, high] = step.box, slack = 1e-6 * camera.size;
  if (!point.every((along, i) => along > low[i] - slack && along < high[i] + slack)) return;
  let isDrawn = true;
  if (sampled) {
    const [i, j] = placeInGrid(sampled.grid, point).map(Math.round);
    const state = sampled.grid.values[3 * (j * sampled.grid.width + i) + 2];
    isDrawn = state === 1 || (state === SOLID && isCapped);
  }
  yield { point, height: isDrawn ? height - slack : -Infinity };
}

const highest = (hits) => hits.reduce((best, hit) => (best && best.height >= hit.height ? best : hit), null);

// The hit that is nearest to the eye, or null. A floor has no values, so the field is read just above it.
function pick(scene, camera, x, y) {
  const { body, floors, slice, isSliced } = scene, cuts = scene.cuts(camera), hits = [];
  if (scene.dim === 2) hits.push(...hitsOnSegments(body, camera, x, y, isSliced ? THIN : COLOURED_LINE));
  else hits.push(...hitsOnTriangles(body, camera, x, y, cuts.body, scene.isOpen));
  if (scene.isBodyOnTop && hits.length) return highest(hits);
  for (const floor of scene.dim === 3 ? floors : []) {
    for (const { point, height } of hitsOnTriangles(floor, camera, x, y, cuts.floor)) {
      hits.push({ point: add(point, camera.eye, camera.metresPerPixel), height: height - camera.metresPerPixel });
    }
  }
  if (isSliced && slice) hits.push(...hitsOnTriangles(slice, camera, x, y));
  if (scene.rim.length) hits.push(...hitsOnSlice(scene, camera, x, y));
  return highest(hits);
}

// Where a hit on a sheet of one scene lies in another, or null: at the nearest node, or on a balloon in the
// nearest direction. `hit.anchor` is the node that was first picked, so that the place does not wander.
function hitAgain(hit, scene, isBalloon) {
  const sheet = scene[hit.sheetName], { centre } = scene.frame;
  if (!sheet || isBalloon !== hit.isBalloon) return null;
  const placeOf = (point) => (isBalloon ? unit(add(point, centre, -1)) : point), wanted = placeOf(hit.anchor);
  const gaps = sheet.corners.map((point) => distance(placeOf(point), wanted));
  const corner = gaps.indexOf(extremes(gaps)[0]), cell = Math.floor(corner / (hit.sheetName === "body" ? scene.dim : 3));
  return { ...hit, sheet, corner, cell, point: sheet.corners[corner] };
}
