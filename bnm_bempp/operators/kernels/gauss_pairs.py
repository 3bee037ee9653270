"""Products of Gauss rules between one test element and a trial element in each lane.

Most of assembly is spent here, so the sums are cut into short loops that each fit in the registers of AVX2.
They pass their results on in the arrays of `work`, which is a `strips.Scratch`. `options` is the split, whose
squared radius may be zero, whether the exchange term is wanted, and lanes that are 0 for close pairs and else
1.
"""

from typing import Any

from ..._base.compile import helper, inline
from .green import distance
from .integrand import combined, exchange_term, linear_curls, shape_factor, three_shapes, value_term
from .lanes import WIDTH, add, along, dot, get, minus, put, put_vector, scaled, spread, vector
from .placing import FIRST_TANGENT, NORMAL, POSITION, SECOND_TANGENT, WEIGHT, frame_at, place
from .radial import green_and_slope, less_smooth

_TINY = 1e-20  # Added to r^2, so that G and its slope stay finite on a close pair's common points.

# A placed test point has the first rows of a trial point. Then come each function's weighted value and curl.
FUNCTIONS = FIRST_TANGENT
# The rows of `Scratch.pairs`, each followed by its imaginary part. The last two replace the two before them.
_KERNEL = 0
_SLOPE = _FACTOR = 2
_SOURCE = _EXCHANGE = 4
PAIR_ROWS = 6


@inline
def _three(row: Any, first: int) -> Any:
    return row[first], row[first + 1], row[first + 2]


@inline
def get_pair(pairs: Any, i: int, row: int) -> Any:
    return get(pairs, (i, row)), get(pairs, (i, row + 1))


@inline
def put_pair(pairs: Any, i: int, row: int, value: Any) -> None:
    put(pairs, (i, row), value[0])
    put(pairs, (i, row + 1), value[1])


@helper
def place_test(nodes: Any, sign: float, origin: Any, table: Any, weights: Any, out: Any) -> None:
    """Place a rule on one element, with its positions measured from `origin`."""
    for p in range(len(table)):
        position, normal, jacobian, by_u, by_v = frame_at(table[p], nodes, sign)
        by_u, by_v = scaled(by_u, sign * weights[p]), scaled(by_v, sign * weights[p])
        out[p, WEIGHT] = jacobian * weights[p]
        for axis in range(3):
            out[p, POSITION + axis] = position[axis] - origin[axis]
            out[p, NORMAL + axis] = normal[axis]
        for a in range(len(nodes)):
            out[p, FUNCTIONS + 4 * a] = table[p, 0, a] * jacobian * weights[p]
            for axis in range(3):
                out[p, FUNCTIONS + 4 * a + 1 + axis] = (
                    table[p, 1, a] * by_v[axis] - table[p, 2, a] * by_u[axis]
                )


@inline
def _fill_kernel(m: int, n: int, test: Any, trial: Any, form: Any, split: Any, kept: Any, pairs: Any) -> None:
    """Leave the kernel, its slope and any source in `pairs`. Test point p meets trial point q in q m + p."""
    tiny = spread(kept, _TINY)
    for q in range(n):
        y = vector(trial, q, POSITION)
        for p in range(m):
            d = minus(_three(test[p], POSITION), y)
            put_pair(pairs, q * m + p, 0, distance(d[0] * d[0] + (d[1] * d[1] + (d[2] * d[2] + tiny))))
    if split[0] == 0:
        for i in range(m * n):
            g, h = green_and_slope(get(pairs, (i, 0)), get(pairs, (i, 1)), form.k, kept)
            put_pair(pairs, i, _KERNEL, g)
            put_pair(pairs, i, _SLOPE, h)
    else:
        _fill_rest(m * n, form, split, kept, pairs)


@helper
def _fill_rest(count: int, form: Any, split: Any, kept: Any, pairs: Any) -> None:
    """The second half of `_fill_kernel`, for a split."""
    for i in range(count):
        r = get(pairs, (i, 0))
        g, h = green_and_slope(r, get(pairs, (i, 1)), form.k, 1.0)
        put_pair(pairs, i, _KERNEL, g)
        put_pair(pairs, i, _SLOPE, h)
        put_pair(pairs, i, _SOURCE, (r * r, r * r))
    for part in range(form.parts):
        for i in range(count):
            given = (
                get(pairs, (i, _SOURCE + part)),
                get(pairs, (i, _KERNEL + part)),
                get(pairs, (i, _SLOPE + part)),
            )
            g, h, source = less_smooth(*given, kept, split, part)
            put(pairs, (i, _KERNEL + part), g)
            put(pairs, (i, _SLOPE + part), h)
            put(pairs, (i, _SOURCE + part), source)


@inline
def _with_source(factor: Any, form: Any, normals: Any, pairs: Any, i: int) -> Any:
    weight = normals * form.hypersingular
    real = factor[0] + weight * get(pairs, (i, _SOURCE))
    return real, factor[1] + weight * get(pairs, (i, _SOURCE + 1)) if form.parts == 2 else factor[1]


@inline
def _add_three(work: Any, row: int, first: int, kind: int, values: Any) -> None:
    """Add to the sums of a row against three trial nodes from `first` on, as far as there are any."""
    block, offset = row // WIDTH * len(work.rows) + first, row % WIDTH
    add(work.sums, (block, offset, kind), values[0])
    if first + 1 < len(work.rows):
        add(work.sums, (block + 1, offset, kind), values[1])
    if first + 2 < len(work.rows):
        add(work.sums, (block + 2, offset, kind), values[2])


@inline
def add_flat(m: int, n: int, test: Any, trial: Any, rule: Any, form: Any, options: Any, work: Any) -> None:
    """Add a flat test element with `m` points against flat trial elements with `n`, whose `rule` this is.

    Where `m` and `n` are constants, the loops are unrolled. On flat elements, (x - y) . n_x does not depend
    on x, nor (x - y) . n_y on y, so each is found once for each point. The curls are constant.
    """
    table, weights = rule
    split, exchange, kept = options
    pairs, points = work.pairs, work.points
    _fill_kernel(m, n, test, trial, form, split, kept, pairs)
    nx, ny = _three(test[0], NORMAL), vector(trial, 0, NORMAL)
    normals = dot(ny, nx)
    value = value_term(form, normals)
    jacobians = get(trial, (0, WEIGHT)) * (1 / weights[0])
    zero = spread(pairs, 0)
    total_r = total_i = zero
    x_heights = points[len(points) - n :]
    for q in range(n):
        put(x_heights, (q, 0), dot(minus(_three(test[0], POSITION), vector(trial, q, POSITION)), nx))
    for p in range(m):
        y_height = dot(minus(_three(test[p], POSITION), vector(trial, 0, POSITION)), ny)
        double = form.double.real * y_height, form.double.imag * y_height
        real = imaginary = exchange_r = exchange_i = (zero, zero, zero)
        for q in range(n):
            i = q * m + p
            g, h = get_pair(pairs, i, _KERNEL), get_pair(pairs, i, _SLOPE)
            x_height = get(x_heights, (q, 0))
            layers = form.adjoint.real * x_height - double[0], form.adjoint.imag * x_height - double[1]
            factor = combined(form, g, h, value, layers)
            if split[0] > 0:
                factor = _with_source(factor, form, normals, pairs, i)
            shapes = scaled(_three(table[q, 0], 0), weights[q])
            real, imaginary = along(real, factor[0], shapes), along(imaginary, factor[1], shapes)
            weight = weights[q] * test[p, WEIGHT]
            total_r, total_i = total_r + g[0] * weight, total_i + g[1] * weight
            if exchange:
                change = exchange_term(h, x_height, y_height)
                exchange_r, exchange_i = (
                    along(exchange_r, change[0], shapes),
                    along(exchange_i, change[1], shapes),
                )
        put_vector(points, p, 0, real)
        put_vector(points, p, 3, imaginary)
        if exchange:
            put_vector(points, p, 6, exchange_r)
            put_vector(points, p, 9, exchange_i)

    scale = form.hypersingular / test[0, WEIGHT]
    totals = total_r * scale, total_i * (scale * (form.parts - 1))
    first, second, _ = linear_curls(vector(trial, 0, FIRST_TANGENT), vector(trial, 0, SECOND_TANGENT))
    for a in range(3):
        row = work.rows[a]
        if row < 0:
            continue
        curl = _three(test[0], FUNCTIONS + 4 * a + 1)
        with_first, with_second = dot(first, curl), dot(second, curl)
        curls = with_first, with_second, -with_first - with_second
        for kind in range(2 + form.parts * exchange):
            sums = scaled(curls, totals[kind]) if kind < 2 else (zero, zero, zero)
            for p in range(m):
                sums = along(sums, test[p, FUNCTIONS + 4 * a], vector(points, p, 3 * kind))
            _add_three(work, row, 0, kind, scaled(sums, jacobians))


@inline
def _fill_curved_factors(test: Any, trial: Any, form: Any, options: Any, pairs: Any) -> None:
    """Turn the slopes and sources in `pairs` into the factor of u v and the exchange term."""
    split, exchange, _ = options
    for q in range(len(trial)):
        y, ny = vector(trial, q, POSITION), vector(trial, q, NORMAL)
        for p in range(len(test)):
            i = q * len(test) + p
            d, nx = minus(_three(test[p], POSITION), y), _three(test[p], NORMAL)
            x_height, y_height, normals = dot(d, nx), dot(d, ny), dot(ny, nx)
            h = get_pair(pairs, i, _SLOPE)
            factor = shape_factor(form, get_pair(pairs, i, _KERNEL), h, x_height, y_height, normals)
            if split[0] > 0:
                factor = _with_source(factor, form, normals, pairs, i)
            put_pair(pairs, i, _FACTOR, factor)
            if exchange:
                put_pair(pairs, i, _EXCHANGE, exchange_term(h, x_height, y_height))


@inline
def _sum_over_test(
    test: Any, a: int, trial: Any, form: Any, curl_parts: int, exchange_parts: int, pairs: Any, points: Any
) -> None:
    """Integrate `pairs` against the test function `a`.

    At each trial point, this leaves in `points` the factors of a trial function and of its two derivatives,
    and the exchange term: four real parts, and then four imaginary parts.
    """
    m = len(test)
    first = FUNCTIONS + 4 * a
    zero = spread(pairs, 0)
    for q in range(len(trial)):
        real = imaginary = exchange_r = exchange_i = zero
        curl_r = curl_i = (zero, zero, zero)
        for p in range(m):
            i = q * m + p
            value = test[p, first]
            real += get(pairs, (i, _FACTOR)) * value
            imaginary += get(pairs, (i, _FACTOR + 1)) * value
            if exchange_parts > 0:
                exchange_r += get(pairs, (i, _EXCHANGE)) * value
            if exchange_parts > 1:
                exchange_i += get(pairs, (i, _EXCHANGE + 1)) * value
            if curl_parts > 0:
                curl_r = along(curl_r, get(pairs, (i, _KERNEL)), _three(test[p], first + 1))
            if curl_parts > 1:
                curl_i = along(curl_i, get(pairs, (i, _KERNEL + 1)), _three(test[p], first + 1))
        weight = get(trial, (q, WEIGHT))
        yu, yv = vector(trial, q, FIRST_TANGENT), vector(trial, q, SECOND_TANGENT)
        put(points, (q, 0), real * weight)
        put(points, (q, 4), imaginary * weight)
        if exchange_parts > 0:
            put(points, (q, 3), exchange_r * weight)
        if exchange_parts > 1:
            put(points, (q, 7), exchange_i * weight)
        if curl_parts > 0:
            put_pair(points, q, 1, (dot(curl_r, yv), dot(curl_r, yu)))
        if curl_parts > 1:
            put_pair(points, q, 5, (dot(curl_i, yv), dot(curl_i, yu)))


@inline
def _sum_over_trial(table: Any, row: int, curl_parts: int, exchange_parts: int, work: Any) -> None:
    """Integrate `work.points` against the trial functions, of which three at a time share each load."""
    points = work.points
    zero = spread(points, 0)
    for b in range(0, table.shape[2], 3):
        real = imaginary = exchange_r = exchange_i = (zero, zero, zero)
        for q in range(len(table)):
            shapes = three_shapes(table, q, 0, b)
            real = along(real, get(points, (q, 0)), shapes)
            imaginary = along(imaginary, get(points, (q, 4)), shapes)
            if exchange_parts > 0:
                exchange_r = along(exchange_r, get(points, (q, 3)), shapes)
            if exchange_parts > 1:
                exchange_i = along(exchange_i, get(points, (q, 7)), shapes)
            for derivative in range(1, 3):
                slopes = three_shapes(table, q, derivative, b)
                if curl_parts > 0:
                    real = along(real, get(points, (q, derivative)), slopes)
                if curl_parts > 1:
                    imaginary = along(imaginary, get(points, (q, 4 + derivative)), slopes)
        _add_three(work, row, b, 0, real)
        _add_three(work, row, b, 1, imaginary)
        if exchange_parts > 0:
            _add_three(work, row, b, 2, exchange_r)
        if exchange_parts > 1:
            _add_three(work, row, b, 3, exchange_i)


@inline
def _contract(
    test: Any, trial: Any, table: Any, form: Any, curl_parts: int, exchange_parts: int, work: Any
) -> None:
    for a in range(len(work.rows)):
        if work.rows[a] >= 0:
            _sum_over_test(test, a, trial, form, curl_parts, exchange_parts, work.pairs, work.points)
            _sum_over_trial(table, work.rows[a], curl_parts, exchange_parts, work)


@helper
def add_curved(test: Any, trial: Any, table: Any, form: Any, options: Any, work: Any) -> None:
    """As `add_flat`, for elements of a higher order. Test functions that have no row cost nothing."""
    split, exchange, kept = options
    _fill_kernel(len(test), len(trial), test, trial, form, split, kept, work.pairs)
    _fill_curved_factors(test, trial, form, options, work.pairs)
    curl_parts = form.parts if form.hypersingular != 0 else 0
    exchange_parts = form.parts if exchange else 0
    # The loops have no branches where these counts are constants, so the usual ones are spelt out.
    if curl_parts == exchange_parts == 1:
        _contract(test, trial, table, form, 1, 1, work)
    elif curl_parts == exchange_parts == 2:
        _contract(test, trial, table, form, 2, 2, work)
    else:
        _contract(test, trial, table, form, curl_parts, exchange_parts, work)


@helper
def place_trial(table: Any, weights: Any, form: Any, signs: Any, work: Any, out: Any) -> None:
    """Place a rule on the pack. Curved elements' tangents also get the weights and signs of their curls."""
    place(work.nodes, signs, table, weights, out)
    if len(work.nodes) > 3:
        for q in range(len(table)):
            weight = get(out, (q, WEIGHT)) * form.hypersingular
            put_vector(out, q, FIRST_TANGENT, scaled(vector(out, q, FIRST_TANGENT), -weight))
            put_vector(out, q, SECOND_TANGENT, scaled(vector(out, q, SECOND_TANGENT), weight))
