// Vectors as plain arrays of three numbers, and complex numbers as arrays of two.
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const add = (a, b, times = 1) => a.map((x, i) => x + times * b[i]);
const scaled = (a, times) => a.map((x) => x * times);
const norm = (a) => Math.sqrt(dot(a, a));
const unit = (a) => scaled(a, 1 / norm(a));
const distance = (a, b) => Math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2);
const triple = (values, i) => [values[3 * i], values[3 * i + 1], values[3 * i + 2]];
const product = (a, b) => [a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]];
const clamp = (x, low, high) => Math.min(Math.max(x, low), high);
const range = (count) => Array.from({ length: count }, (_, i) => i);
const inGroups = (list, size) => range(list.length / size).map((i) => list.slice(size * i, size * (i + 1)));
const cornersOf = (box) => range(8).map((bits) => range(3).map((axis) => box[(bits >> axis) & 1][axis]));
const axisVector = (axis) => range(3).map((i) => +(i === axis));
const extremes = (numbers) =>
  numbers.reduce(([low, high], x) => [Math.min(low, x), Math.max(high, x)], [Infinity, -Infinity]);
