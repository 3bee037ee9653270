"""The Galerkin integrand of a V + b K + c K' + d W, and its sums over pairs of points.

For a test function v at x and a trial function u at y, with W integrated by parts (Maue's formula), it is

    G [a - d k^2 n_x . n_y + f (c (x - y) . n_x - b (x - y) . n_y)] u v  +  d G curl u . curl v,

where f is `green.gradient_factor`. `form` is (k, a, b, c, d). Complex numbers are pairs of real and imaginary
parts. A `table` holds shape functions and their two derivatives: (points, 3, nodes). A flat element is the
case of three nodes; its normal and tangents are stored for its first point only.

The sums come in two arrangements. The `_pairs` functions take any rule, with another pair of elements in each
lane. The `_rows` functions take a product of Gauss rules, with one test element against a trial element in
each lane. Most of assembly is spent in these, so they are cut into short loops that each fit in the registers
of AVX2. The loops pass results on in the scratch arrays `pairs`, which has a row for each pair of points, and
`points`, which has a row for each point.

Exchanging the two elements of a pair exchanges b and c. That adds (b - c) G f (x - y) . (n_x + n_y) u v to
the integrand, so the `_pairs` functions can find the matrix of the exchanged pair at little further cost.
"""

from typing import Any

from ..._base.compile import helper, inline
from .green import NORMALISATION, distance, gradient_factor, green, spherical_wave
from .lanes import add, along, cross, dot, get, minus, put, put_vector, root, scaled, spread, vector

# The rows of a placed point. The tangents are divided by the Jacobian, and reversed with the normal.
POSITION = 0
WEIGHT = 3
NORMAL = 4
FIRST_TANGENT = 7
SECOND_TANGENT = 10
POINT_ROWS = 13


@inline
def _put_frame(placed: Any, index: int, by_u: Any, by_v: Any, sign: Any) -> Any:
    """Store the normal and the tangents, and return the Jacobian."""
    normal = cross(by_u, by_v)
    squared = dot(normal, normal)
    inverse = 1.0 / root(squared)
    put_vector(placed, index, NORMAL, scaled(normal, sign * inverse))
    put_vector(placed, index, FIRST_TANGENT, scaled(by_u, sign * inverse))
    put_vector(placed, index, SECOND_TANGENT, scaled(by_v, sign * inverse))
    return squared * inverse


@helper
def place(nodes: Any, sign: Any, table: Any, weights: Any, placed: Any) -> None:
    """Map a rule onto elements with `nodes` (nodes, 3, lanes), into `placed` (points, POINT_ROWS, lanes)."""
    if len(nodes) == 3:
        origin = vector(nodes, 0, 0)
        by_u, by_v = minus(vector(nodes, 1, 0), origin), minus(vector(nodes, 2, 0), origin)
        jacobian = _put_frame(placed, 0, by_u, by_v, sign)
        for q in range(len(table)):
            put_vector(placed, q, POSITION, along(along(origin, table[q, 0, 1], by_u), table[q, 0, 2], by_v))
            put(placed, (q, WEIGHT), jacobian * weights[q])
        return
    zero = spread(nodes, 0)
    for q in range(len(table)):
        x = by_u = by_v = (zero, zero, zero)
        for b in range(len(nodes)):
            node = vector(nodes, b, 0)
            x = along(x, table[q, 0, b], node)
            by_u, by_v = along(by_u, table[q, 1, b], node), along(by_v, table[q, 2, b], node)
        put_vector(placed, q, POSITION, x)
        put(placed, (q, WEIGHT), _put_frame(placed, q, by_u, by_v, sign) * weights[q])


@inline
def times(weight: complex, real: Any, imaginary: Any) -> Any:
    """The product of a complex number and complex lanes."""
    return weight.real * real - weight.imag * imaginary, weight.real * imaginary + weight.imag * real


@inline
def value_term(form: Any, normals: Any) -> Any:
    """a - d k^2 n_x . n_y, given the product of the `normals`."""
    k, single, _, _, hypersingular = form
    weight = hypersingular * k * k
    return single.real - weight.real * normals, single.imag - weight.imag * normals


@inline
def layer_terms(form: Any, d: Any, nx: Any, ny: Any) -> Any:
    """c (x - y) . n_x, of K', and b (x - y) . n_y, of K, given `d` = x - y."""
    _, _, double, adjoint, _ = form
    dx, dy = dot(d, nx), dot(d, ny)
    return (adjoint.real * dx, adjoint.imag * dx), (double.real * dy, double.imag * dy)


@inline
def shape_factor(g: Any, f: Any, value: Any, adjoint: Any, double: Any) -> Any:
    """The factor of u v, from G, f, the `value_term` and the two `layer_terms`."""
    tr, ti = adjoint[0] - double[0], adjoint[1] - double[1]
    cr, ci = value[0] + f[0] * tr - f[1] * ti, value[1] + f[0] * ti + f[1] * tr
    return g[0] * cr - g[1] * ci, g[0] * ci + g[1] * cr


@inline
def at_pair(test: Any, p: int, nx: Any, trial: Any, q: int, ny: Any, form: Any) -> Any:
    """The `shape_factor`, G and the exchange term, between the placed points p and q, times their weights."""
    d = minus(vector(test, p, POSITION), vector(trial, q, POSITION))
    weight = get(test, (p, WEIGHT)) * get(trial, (q, WEIGHT))
    gr, gi, fr, fi = green(dot(d, d), form[0], weight)
    adjoint, double = layer_terms(form, d, nx, ny)
    real, imaginary = shape_factor((gr, gi), (fr, fi), value_term(form, dot(nx, ny)), adjoint, double)
    heights = dot(d, nx) + dot(d, ny)
    return real, imaginary, gr, gi, (gr * fr - gi * fi) * heights, (gr * fi + gi * fr) * heights


@inline
def partners(groups: Any, p: int, count: int) -> Any:
    """The range of the `count` trial points that test point p meets.

    `groups` is (starts, offset). The range runs from `starts[p] - offset` to the next such start, or over
    all points if `starts` is empty.
    """
    starts, offset = groups
    if len(starts) == 0:
        return 0, count
    return max(starts[p] - offset, 0), min(starts[p + 1] - offset, count)


@inline
def add_complex(out: Any, a: int, b: int, scale: Any, real: Any, imaginary: Any) -> None:
    add(out, (a, b, 0), scale * real)
    add(out, (a, b, 1), scale * imaginary)


@inline
def _put_complex(array: Any, row: int, first: int, scale: Any, real: Any, imaginary: Any) -> None:
    put(array, (row, first), scale * real)
    put(array, (row, first + 1), scale * imaginary)


@inline
def clear(out: Any) -> None:
    """Zero an array of four axes whose third is the real and imaginary parts."""
    for a in range(out.shape[0]):
        for b in range(out.shape[1]):
            put(out, (a, b, 0), 0)
            put(out, (a, b, 1), 0)


@inline
def _curls(by_u: Any, by_v: Any) -> Any:
    """The surface curls of the three linear shape functions, from an element's placed tangents."""
    return minus(by_u, by_v), by_v, (-by_u[0], -by_u[1], -by_u[2])


@inline
def _add_outer_product(out: Any, shapes: Any, real: Any, imaginary: Any) -> None:
    for a in range(3):
        add_complex(out, a, 0, shapes[a], real[0], imaginary[0])
        add_complex(out, a, 1, shapes[a], real[1], imaginary[1])
        add_complex(out, a, 2, shapes[a], real[2], imaginary[2])


@helper
def add_flat_pairs(x_table: Any, y_table: Any, groups: Any, form: Any, exchange: bool, work: Any) -> None:
    """As `add_curved_pairs`, for elements of order 1."""
    test, trial = work.test, work.trial
    out = work.matrices
    nx, ny = vector(test, 0, NORMAL), vector(trial, 0, NORMAL)
    zero = spread(test, 0)
    total_r = total_i = zero
    for p in range(len(x_table)):
        real = imaginary = exchange_r = exchange_i = (zero, zero, zero)
        start, stop = partners(groups, p, len(y_table))
        for q in range(start, stop):
            vr, vi, gr, gi, er, ei = at_pair(test, p, nx, trial, q, ny, form)
            shapes = (y_table[q, 0, 0], y_table[q, 0, 1], y_table[q, 0, 2])
            real, imaginary = along(real, vr, shapes), along(imaginary, vi, shapes)
            total_r, total_i = total_r + gr, total_i + gi
            if exchange:
                exchange_r, exchange_i = along(exchange_r, er, shapes), along(exchange_i, ei, shapes)
        _add_outer_product(out, x_table[p, 0], real, imaginary)
        if exchange:
            _add_outer_product(work.exchanges, x_table[p, 0], exchange_r, exchange_i)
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
    points, pairs = work.points, work.pairs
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
    k, _, _, _, hypersingular = form
    points, pairs = work.points, work.pairs
    value = value_term(form, normals)
    total_r = total_i = spread(scale, 0)
    for p in range(m):
        row_scale = scale * weights[0][p]
        for q in range(n):
            i = p * n + q
            size = row_scale * weights[1][q]
            f = gradient_factor(get(pairs, (i, 2)), k)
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
    points, pairs = work.points, work.pairs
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
def add_flat_rows(
    m: int, n: int, test: Any, lane: int, trial: Any, tables: Any, weights: Any, form: Any, skip: Any,
    rows: Any, out: Any, work: Any,
) -> None:  # fmt: skip
    """Add the element in `lane` of `test` to the `rows` of `out` (3, rows, 2, lanes), where `skip` is 0.

    `tables` and `weights` are those of the test rule, with `m` points, and of the trial rule, with `n`.
    Where those are constants, the loops are unrolled. On flat elements, (x - y) . n_x does not depend on x,
    nor (x - y) . n_y on y, so each is found once for each point.
    """
    _fill_waves(m, n, test, lane, trial, form, skip, work)
    jacobian = test[0, WEIGHT, lane] * NORMALISATION / (weights[0][0] * weights[1][0])
    scale = (1 - skip) * get(trial, (0, WEIGHT)) * jacobian
    normals = dot(vector(trial, 0, NORMAL), _in_lane(test, 0, NORMAL, lane))
    wr, wi = _fill_factors(m, n, weights, scale, normals, form, work)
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
            real = along(real, tables[0][p, 0, a], vector(work.points, p, 0))
            imaginary = along(imaginary, tables[0][p, 0, a], vector(work.points, p, 3))
        _put_row(out, row, 0, real)
        _put_row(out, row, 1, imaginary)


@helper
def add_curved_pairs(x_table: Any, y_table: Any, groups: Any, form: Any, exchange: bool, work: Any) -> None:
    """Add the element matrices of the placed rules to `work.matrices`. `groups` is as in `partners`.

    With `exchange`, add the integrals of the exchange term, without its factor b - c, to `work.exchanges`.
    """
    test, trial = work.test, work.trial
    values, sums = work.points, work.pairs
    nodes = x_table.shape[2]
    weight = form[4]
    zero = spread(test, 0)
    for p in range(len(x_table)):
        nx, xu, xv = vector(test, p, NORMAL), vector(test, p, FIRST_TANGENT), vector(test, p, SECOND_TANGENT)
        start, stop = partners(groups, p, len(y_table))
        # The factors of the two functions' values, and of each product of their derivatives.
        for q in range(start, stop):
            vr, vi, gr, gi, er, ei = at_pair(test, p, nx, trial, q, vector(trial, q, NORMAL), form)
            _put_complex(values, q, 0, 1, vr, vi)
            if exchange:
                _put_complex(values, q, 10, 1, er, ei)
            if weight == 0:
                continue
            wr, wi = times(weight, gr, gi)
            yu, yv = vector(trial, q, FIRST_TANGENT), vector(trial, q, SECOND_TANGENT)
            _put_complex(values, q, 2, dot(xv, yv), wr, wi)
            _put_complex(values, q, 4, -dot(xv, yu), wr, wi)
            _put_complex(values, q, 6, -dot(xu, yv), wr, wi)
            _put_complex(values, q, 8, dot(xu, yu), wr, wi)
        # Their sums against the trial functions, of which three at a time share each load.
        for b in range(0, nodes, 3):
            for part in range(2):
                plain = by_u = by_v = exchanged = (zero, zero, zero)
                for q in range(start, stop):
                    shapes = _three_shapes(y_table, q, 0, b)
                    plain = along(plain, get(values, (q, part)), shapes)
                    if exchange:
                        exchanged = along(exchanged, get(values, (q, 10 + part)), shapes)
                    if weight == 0:
                        continue
                    su, sv = _three_shapes(y_table, q, 1, b), _three_shapes(y_table, q, 2, b)
                    by_u = along(along(by_u, get(values, (q, 2 + part)), su), get(values, (q, 4 + part)), sv)
                    by_v = along(along(by_v, get(values, (q, 6 + part)), su), get(values, (q, 8 + part)), sv)
                for i in range(min(3, nodes - b)):
                    row = 2 * ((b + i) * len(x_table) + p) + part
                    put_vector(sums, row, 0, (plain[i], by_u[i], by_v[i]))
                    put(sums, (row, 3), exchanged[i])
    _add_test_sums(sums, 0, 3 if weight else 1, x_table, work.matrices)
    if exchange:
        _add_test_sums(sums, 3, 1, x_table, work.exchanges)


@helper
def _add_test_sums(sums: Any, first: int, count: int, table: Any, out: Any) -> None:
    """Add `count` columns of `sums`, from `first` on, times the test functions and their derivatives."""
    nodes = table.shape[2]
    zero = spread(sums, 0)
    for b in range(nodes):
        for a in range(0, nodes, 3):
            real = imaginary = (zero, zero, zero)
            for p in range(len(table)):
                row = 2 * (b * len(table) + p)
                for derivative in range(count):
                    shapes = _three_shapes(table, p, derivative, a)
                    real = along(real, get(sums, (row, first + derivative)), shapes)
                    imaginary = along(imaginary, get(sums, (row + 1, first + derivative)), shapes)
            for i in range(min(3, nodes - a)):
                add_complex(out, a + i, b, 1, real[i], imaginary[i])


@inline
def _fill_curved_factors(test: Any, lane: int, trial: Any, form: Any, skip: Any, pairs: Any) -> None:
    """Leave in `pairs` the weighted `shape_factor` and the weighted factor of the curls, d G."""
    m, n = len(test), len(trial)
    for p in range(m):
        x = _in_lane(test, p, POSITION, lane)
        for q in range(n):
            d = minus(x, vector(trial, q, POSITION))
            r, inverse = distance(dot(d, d) + skip)
            put(pairs, (q * m + p, 0), r)
            put(pairs, (q * m + p, 2), inverse)
    for i in range(m * n):
        real, imaginary = spherical_wave(get(pairs, (i, 0)), get(pairs, (i, 2)), form[0])
        put(pairs, (i, 0), real)
        put(pairs, (i, 1), imaginary)
    for p in range(m):
        x = _in_lane(test, p, POSITION, lane)
        nx = _in_lane(test, p, NORMAL, lane)
        row_scale = (1 - skip) * (test[p, WEIGHT, lane] * NORMALISATION)
        for q in range(n):
            i = q * m + p
            ny = vector(trial, q, NORMAL)
            size = row_scale * get(trial, (q, WEIGHT))
            g = get(pairs, (i, 0)) * size, get(pairs, (i, 1)) * size
            f = gradient_factor(get(pairs, (i, 2)), form[0])
            adjoint, double = layer_terms(form, minus(x, vector(trial, q, POSITION)), nx, ny)
            real, imaginary = shape_factor(g, f, value_term(form, dot(ny, nx)), adjoint, double)
            curl_real, curl_imaginary = times(form[4], g[0], g[1])
            put(pairs, (i, 0), real)
            put(pairs, (i, 1), imaginary)
            put(pairs, (i, 2), curl_real)
            put(pairs, (i, 3), curl_imaginary)


@inline
def _sum_over_test(function: Any, trial: Any, has_curls: bool, pairs: Any, points: Any) -> None:
    """Integrate `pairs` against one test `function`, which is its value and curl at each point: (points, 4).

    This leaves in `points` the factors of a trial function and of its two derivatives, at each trial point:
    three real parts, and then three imaginary parts.
    """
    m = len(function)
    zero = spread(pairs, 0)
    for q in range(len(trial)):
        real = imaginary = zero
        curl_real = curl_imaginary = (zero, zero, zero)
        for p in range(m):
            i = q * m + p
            real += get(pairs, (i, 0)) * function[p, 0]
            imaginary += get(pairs, (i, 1)) * function[p, 0]
            if has_curls:
                curl = function[p, 1], function[p, 2], function[p, 3]
                curl_real = along(curl_real, get(pairs, (i, 2)), curl)
                curl_imaginary = along(curl_imaginary, get(pairs, (i, 3)), curl)
        yu, yv = vector(trial, q, FIRST_TANGENT), vector(trial, q, SECOND_TANGENT)
        put_vector(points, q, 0, (real, dot(curl_real, yv), -dot(curl_real, yu)))
        put_vector(points, q, 3, (imaginary, dot(curl_imaginary, yv), -dot(curl_imaginary, yu)))


@inline
def _three_shapes(table: Any, q: int, derivative: int, first: int) -> Any:
    """Three shape functions from `first` on. Past the last one, it is repeated."""
    last = table.shape[2] - 1
    second, third = min(first + 1, last), min(first + 2, last)
    return table[q, derivative, first], table[q, derivative, second], table[q, derivative, third]


@helper
def add_curved_rows(
    test: Any, lane: int, trial: Any, tables: Any, form: Any, skip: Any, rows: Any, out: Any, work: Any
) -> None:
    """As `add_flat_rows`, for elements of a higher order. Test functions that have no row cost nothing."""
    x_table, y_table = tables
    points, pairs = work.points, work.pairs
    function = work.function[: len(test)]
    has_curls = form[4] != 0
    zero = spread(pairs, 0)
    _fill_curved_factors(test, lane, trial, form, skip, pairs)
    for a in range(len(rows)):
        if rows[a] < 0:
            continue
        for p in range(len(test)):
            function[p, 0] = x_table[p, 0, a]
            for axis in range(3):
                xu, xv = test[p, FIRST_TANGENT + axis, lane], test[p, SECOND_TANGENT + axis, lane]
                function[p, 1 + axis] = x_table[p, 1, a] * xv - x_table[p, 2, a] * xu
        _sum_over_test(function, trial, has_curls, pairs, points)
        for b in range(0, len(rows), 3):  # Three trial functions at a time share each load.
            real = imaginary = (zero, zero, zero)
            for q in range(len(trial)):
                for derivative in range(3):
                    shapes = _three_shapes(y_table, q, derivative, b)
                    real = along(real, get(points, (q, derivative)), shapes)
                    imaginary = along(imaginary, get(points, (q, 3 + derivative)), shapes)
            for i in range(min(3, len(rows) - b)):
                add_complex(out, b + i, rows[a], 1, real[i], imaginary[i])
