"""Sums of the Galerkin integrand over flat elements, in two orders.

`add_pairs` takes any rule, and another pair of elements in each lane. `add_rows` takes a product of Gauss
rules, and one test element against a trial element in each lane. Most of assembly is spent there, so it uses
that (x - y) . n_x does not depend on x, nor (x - y) . n_y on y, and is cut into short loops that each fit in
the registers of AVX2. They pass results on in `pairs`, with a row for each pair of points, and `points`, with
a row for each point.
"""

from typing import Any

from ..._base.compile import helper, inline
from .green import NORMALISATION, distance, gradient_factor, spherical_wave
from .integrand import (
    FIRST_TANGENT,
    NORMAL,
    POSITION,
    SECOND_TANGENT,
    WEIGHT,
    add_complex,
    at_pair,
    layer_terms,
    partners,
    shape_factor,
    times,
    value_term,
)
from .lanes import get, put, spread
from .vectors import along, dot, minus, vector


@inline
def _curls(by_u: Any, by_v: Any) -> Any:
    """The surface curls of the three linear shape functions, from an element's placed tangents."""
    return minus(by_u, by_v), by_v, (-by_u[0], -by_u[1], -by_u[2])


@helper
def add_pairs(
    test: Any, x_table: Any, trial: Any, y_table: Any, groups: Any, form: Any, skip: Any, out: Any
) -> None:
    """As `curved.add_pairs`, for flat elements."""
    nx, ny = vector(test, 0, NORMAL), vector(trial, 0, NORMAL)
    zero = spread(test, 0)
    total_r = total_i = zero
    for p in range(len(x_table)):
        real = imaginary = (zero, zero, zero)
        start, stop = partners(groups, p, len(y_table))
        for q in range(start, stop):
            vr, vi, gr, gi = at_pair(test, p, nx, trial, q, ny, form, skip)
            shapes = (y_table[q, 0, 0], y_table[q, 0, 1], y_table[q, 0, 2])
            real, imaginary = along(real, vr, shapes), along(imaginary, vi, shapes)
            total_r, total_i = total_r + gr, total_i + gi
        for a in range(3):
            add_complex(out, a, 0, x_table[p, 0, a], real[0], imaginary[0])
            add_complex(out, a, 1, x_table[p, 0, a], real[1], imaginary[1])
            add_complex(out, a, 2, x_table[p, 0, a], real[2], imaginary[2])
    weight = form[4]
    if weight != 0:
        wr, wi = times(weight, total_r, total_i)
        first, second, third = _curls(vector(trial, 0, FIRST_TANGENT), vector(trial, 0, SECOND_TANGENT))
        for a, curl in enumerate(_curls(vector(test, 0, FIRST_TANGENT), vector(test, 0, SECOND_TANGENT))):
            add_complex(out, a, 0, dot(curl, first), wr, wi)
            add_complex(out, a, 1, dot(curl, second), wr, wi)
            add_complex(out, a, 2, dot(curl, third), wr, wi)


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
def _fill_waves(m: int, n: int, test: Any, lane: int, trial: Any, form: Any, skip: Any, work: Any) -> None:
    """Leave exp(ikr) / r and 1 / r in `pairs`, and the `layer_terms` in `points`."""
    points, pairs = work
    for p in range(m):
        x = _in_lane(test, p, POSITION, lane)
        for q in range(n):
            d = minus(x, vector(trial, q, POSITION))
            r, inverse = distance(d[0] * d[0] + (d[1] * d[1] + (d[2] * d[2] + skip)))
            put(pairs, (p * n + q, 0), r)
            put(pairs, (p * n + q, 2), inverse)
    for p in range(max(m, n)):
        d = minus(_in_lane(test, min(p, m - 1), POSITION, lane), vector(trial, min(p, n - 1), POSITION))
        adjoint, double = layer_terms(form, d, _in_lane(test, 0, NORMAL, lane), vector(trial, 0, NORMAL))
        put(points, (p, 0), adjoint[0])
        put(points, (p, 1), adjoint[1])
        put(points, (p, 2), double[0])
        put(points, (p, 3), double[1])
    for i in range(m * n):
        real, imaginary = spherical_wave(get(pairs, (i, 0)), get(pairs, (i, 2)), form[0])
        put(pairs, (i, 0), real)
        put(pairs, (i, 1), imaginary)


@inline
def _fill_factors(m: int, n: int, weights: Any, scale: Any, normals: Any, form: Any, work: Any) -> Any:
    """Leave the weighted `shape_factor` in `pairs`, and return the integral that multiplies the curls."""
    (k, _, _, _, hypersingular), (points, pairs) = form, work
    value = value_term(form, normals)
    total_r = total_i = spread(scale, 0)
    for p in range(m):
        row_scale = scale * weights[0][p]
        for q in range(n):
            i = p * n + q
            size, f = row_scale * weights[1][q], gradient_factor(get(pairs, (i, 2)), k)
            g = get(pairs, (i, 0)) * size, get(pairs, (i, 1)) * size
            adjoint = get(points, (q, 0)), get(points, (q, 1))
            double = get(points, (p, 2)), get(points, (p, 3))
            real, imaginary = shape_factor(g, f, value, adjoint, double)
            put(pairs, (i, 0), real)
            put(pairs, (i, 1), imaginary)
            total_r, total_i = total_r + g[0], total_i + g[1]
    return times(hypersingular, total_r, total_i)


@inline
def _sum_over_trial(m: int, n: int, table: Any, work: Any) -> None:
    """Leave in `points` the integrals against the three trial functions: real parts, then imaginary."""
    points, pairs = work
    zero = spread(pairs, 0)
    for p in range(m):
        real = imaginary = (zero, zero, zero)
        for q in range(n):
            shapes = table[q, 0, 0], table[q, 0, 1], table[q, 0, 2]
            real = along(real, get(pairs, (p * n + q, 0)), shapes)
            imaginary = along(imaginary, get(pairs, (p * n + q, 1)), shapes)
        for b in range(3):
            put(points, (p, b), real[b])
            put(points, (p, 3 + b), imaginary[b])


@inline
def add_rows(
    m: int, n: int, test: Any, lane: int, trial: Any, tables: Any, weights: Any, form: Any, skip: Any,
    rows: Any, out: Any, work: Any,
) -> None:  # fmt: skip
    """Add the element in `lane` of `test` to the `rows` of `out` (3, rows, 2, lanes), where `skip` is 0.

    `tables` and `weights` are those of the test rule, with `m` points, and of the trial rule, with `n`.
    Constants there unroll the loops. `work` is `points` and `pairs`.
    """
    _fill_waves(m, n, test, lane, trial, form, skip, work)
    jacobian = test[0, WEIGHT, lane] * NORMALISATION / (weights[0][0] * weights[1][0])
    scale, table = (1 - skip) * get(trial, (0, WEIGHT)) * jacobian, tables[0]
    normals = dot(vector(trial, 0, NORMAL), _in_lane(test, 0, NORMAL, lane))
    (wr, wi), points = _fill_factors(m, n, weights, scale, normals, form, work), work[0]
    _sum_over_trial(m, n, tables[1], work)
    first, second, third = _curls(
        _in_lane(test, 0, FIRST_TANGENT, lane), _in_lane(test, 0, SECOND_TANGENT, lane)
    )
    for a in range(3):
        row = rows[a]
        if row < 0:
            continue
        curl = first if a == 0 else second if a == 1 else third
        by_u, by_v = dot(vector(trial, 0, FIRST_TANGENT), curl), dot(vector(trial, 0, SECOND_TANGENT), curl)
        curls = by_u - by_v, by_v, -by_u  # The trial `_curls`, dotted with `curl`.
        real, imaginary = along(_row(out, row, 0), wr, curls), along(_row(out, row, 1), wi, curls)
        for p in range(m):
            real = along(real, table[p, 0, a], vector(points, p, 0))
            imaginary = along(imaginary, table[p, 0, a], vector(points, p, 3))
        _put_row(out, row, 0, real)
        _put_row(out, row, 1, imaginary)
