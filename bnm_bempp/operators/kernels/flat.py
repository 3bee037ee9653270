"""The integrand of `galerkin`, for one flat test element against a flat trial element in each lane.

Most of assembly is spent here. On flat elements, (x - y) . n_x does not depend on x, nor (x - y) . n_y on y.
The work is cut into short loops, each of which fits in the registers of AVX2. They hand on through `pairs`,
with a row for each pair of points, and `points`, with a row for each point.
"""

from typing import Any

import numpy as np

from ..._base.compile import inline
from .galerkin import FIRST_TANGENT, NORMAL, POSITION, SECOND_TANGENT, WEIGHT
from .green import along, dot, minus, vector, wave
from .lanes import get, put, root, spread


@inline
def _in_lane(placed: Any, index: int, first: int, lane: int) -> Any:
    return placed[index, first, lane], placed[index, first + 1, lane], placed[index, first + 2, lane]


@inline
def _row(out: Any, row: int, part: int) -> Any:
    return get(out, (0, row, part)), get(out, (1, row, part)), get(out, (2, row, part))


@inline
def _put_row(out: Any, row: int, part: int, values: Any) -> None:
    for b in range(3):
        put(out, (b, row, part), values[b])


@inline
def _measure(count: int, test: Any, lane: int, trial: Any, form: Any, skip: Any, work: Any) -> None:
    """Leave exp(ikr) / r and 1 / r in `pairs`, and the heights that K' and K feel in `points`."""
    (k, _, double, adjoint, _), (points, pairs) = form, work
    for p in range(count):
        x = _in_lane(test, p, POSITION, lane)
        for q in range(count):
            d = minus(x, vector(trial, q, POSITION))
            squared = dot(d, d) + skip
            inverse = 1.0 / root(squared)
            put(pairs, (p * count + q, 0), squared * inverse)
            put(pairs, (p * count + q, 2), inverse)
        d = minus(x, vector(trial, p, POSITION))
        dx, dy = dot(d, _in_lane(test, 0, NORMAL, lane)), dot(d, vector(trial, 0, NORMAL))
        put(points, (p, 0), adjoint.real * dx)
        put(points, (p, 1), adjoint.imag * dx)
        put(points, (p, 2), double.real * dy)
        put(points, (p, 3), double.imag * dy)
    for i in range(count * count):
        (real, imaginary), inverse = wave(get(pairs, (i, 0)), k), get(pairs, (i, 2))
        put(pairs, (i, 0), real * inverse)
        put(pairs, (i, 1), imaginary * inverse)


@inline
def _weigh(count: int, weights: Any, scale: Any, facing: Any, form: Any, work: Any) -> Any:
    """Leave the weighted factor of the shape functions in `pairs`, and return that of the curls."""
    (k, single, _, _, hypersingular), (points, pairs) = form, work
    inertia = hypersingular * k * k
    base_r, base_i = single.real - inertia.real * facing, single.imag - inertia.imag * facing
    total_r = total_i = spread(scale, 0)
    for p in range(count):
        for q in range(count):
            i = p * count + q
            size, inverse = scale * (weights[p] * weights[q]), get(pairs, (i, 2))
            gr, gi = get(pairs, (i, 0)) * size, get(pairs, (i, 1)) * size
            fr, fi = (-k.imag - inverse) * inverse, k.real * inverse
            tr, ti = get(points, (q, 0)) - get(points, (p, 2)), get(points, (q, 1)) - get(points, (p, 3))
            cr, ci = base_r + fr * tr - fi * ti, base_i + fr * ti + fi * tr
            put(pairs, (i, 0), gr * cr - gi * ci)
            put(pairs, (i, 1), gr * ci + gi * cr)
            total_r, total_i = total_r + gr, total_i + gi
    wr, wi = hypersingular.real, hypersingular.imag
    return wr * total_r - wi * total_i, wr * total_i + wi * total_r


@inline
def _sum_over_trial(count: int, table: Any, work: Any) -> None:
    """Leave in `points` the integrals against the three trial functions: real parts, then imaginary."""
    points, pairs = work
    zero = spread(pairs, 0)
    for p in range(count):
        real = imaginary = (zero, zero, zero)
        for q in range(count):
            shapes = table[q, 0, 0], table[q, 0, 1], table[q, 0, 2]
            real = along(real, get(pairs, (p * count + q, 0)), shapes)
            imaginary = along(imaginary, get(pairs, (p * count + q, 1)), shapes)
        for b in range(3):
            put(points, (p, b), real[b])
            put(points, (p, 3 + b), imaginary[b])


@inline
def add_rows(
    count: int, test: Any, lane: int, trial: Any, table: Any, weights: Any, form: Any, skip: Any,
    rows: Any, out: Any, work: Any,
) -> None:  # fmt: skip
    """Add the element in `lane` of `test` to the `rows` of `out` (3, rows, 2, lanes), where `skip` is 0.

    The rule has `count` points; a constant there unrolls the loops. `work` is `points` and `pairs`.
    """
    _measure(count, test, lane, trial, form, skip, work)
    scale = (1 - skip) * get(trial, (0, WEIGHT)) * (test[0, WEIGHT, lane] * 0.25 / np.pi / weights[0] ** 2)
    facing = dot(vector(trial, 0, NORMAL), _in_lane(test, 0, NORMAL, lane))
    (wr, wi), points = _weigh(count, weights, scale, facing, form, work), work[0]
    _sum_over_trial(count, table, work)
    xu, xv = _in_lane(test, 0, FIRST_TANGENT, lane), _in_lane(test, 0, SECOND_TANGENT, lane)
    for a in range(3):
        row = rows[a]
        if row < 0:
            continue
        curl = minus(xu, xv) if a == 0 else xv if a == 1 else (-xu[0], -xu[1], -xu[2])
        by_u, by_v = dot(vector(trial, 0, FIRST_TANGENT), curl), dot(vector(trial, 0, SECOND_TANGENT), curl)
        curls = by_u - by_v, by_v, 0 - by_u
        real, imaginary = along(_row(out, row, 0), wr, curls), along(_row(out, row, 1), wi, curls)
        for p in range(count):
            real = along(real, table[p, 0, a], vector(points, p, 0))
            imaginary = along(imaginary, table[p, 0, a], vector(points, p, 3))
        _put_row(out, row, 0, real)
        _put_row(out, row, 1, imaginary)
