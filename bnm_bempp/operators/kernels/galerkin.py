"""The Galerkin integrand of a V + b K + c K' + d W, for one pair of elements in each lane.

W is in its integrated-by-parts form, G (curl . curl - k^2 n . n). A flat element is the case of three
nodes, whose normal and tangents are the same at every point and are stored for the first point only.

`form` is (k, a, b, c, d). A `table` holds shape functions and their two derivatives: (points, 3, nodes).
"""

from typing import Any

from ..._base.compile import helper, inline
from .green import along, cross, dot, green, minus, vector
from .lanes import add, get, put, root, spread

# The rows of a placed point. The tangents carry the orientation, divided by the Jacobian.
POSITION, WEIGHT, NORMAL, FIRST_TANGENT, SECOND_TANGENT, POINT_ROWS = 0, 3, 4, 7, 10, 13


@inline
def _put_scaled(placed: Any, index: int, first: int, value: Any, scale: Any) -> None:
    put(placed, (index, first), value[0] * scale)
    put(placed, (index, first + 1), value[1] * scale)
    put(placed, (index, first + 2), value[2] * scale)


@inline
def _put_frame(placed: Any, index: int, by_u: Any, by_v: Any, sign: Any) -> Any:
    normal = cross(by_u, by_v)
    squared = dot(normal, normal)
    inverse = 1.0 / root(squared)
    _put_scaled(placed, index, NORMAL, normal, sign * inverse)
    _put_scaled(placed, index, FIRST_TANGENT, by_u, sign * inverse)
    _put_scaled(placed, index, SECOND_TANGENT, by_v, sign * inverse)
    return squared * inverse


@helper
def place(nodes: Any, sign: Any, table: Any, weights: Any, placed: Any) -> None:
    """Map a rule onto elements with `nodes` (nodes, 3, lanes), into `placed` (points, POINT_ROWS, lanes)."""
    if len(nodes) == 3:
        origin = vector(nodes, 0, 0)
        by_u, by_v = minus(vector(nodes, 1, 0), origin), minus(vector(nodes, 2, 0), origin)
        jacobian = _put_frame(placed, 0, by_u, by_v, sign)
        for q in range(len(table)):
            _put_scaled(
                placed, q, POSITION, along(along(origin, table[q, 0, 1], by_u), table[q, 0, 2], by_v), 1
            )
            put(placed, (q, WEIGHT), jacobian * weights[q])
        return
    zero = spread(nodes, 0)
    for q in range(len(table)):
        x = by_u = by_v = (zero, zero, zero)
        for b in range(len(nodes)):
            node = vector(nodes, b, 0)
            x = along(x, table[q, 0, b], node)
            by_u, by_v = along(by_u, table[q, 1, b], node), along(by_v, table[q, 2, b], node)
        _put_scaled(placed, q, POSITION, x, 1)
        put(placed, (q, WEIGHT), _put_frame(placed, q, by_u, by_v, sign) * weights[q])


@inline
def _integrand(test: Any, p: int, nx: Any, trial: Any, q: int, ny: Any, form: Any, skip: Any) -> Any:
    """The weighted factor of the two shape functions, then the weighted G, which the curls multiply."""
    k, single, double, adjoint, hypersingular = form
    d = minus(vector(test, p, POSITION), vector(trial, q, POSITION))
    weight = get(test, (p, WEIGHT)) * (1 - skip) * get(trial, (q, WEIGHT))
    gr, gi, fr, fi = green(dot(d, d) + skip, k, weight)
    dx, dy, facing = dot(d, nx), dot(d, ny), dot(nx, ny)
    tr, ti = adjoint.real * dx - double.real * dy, adjoint.imag * dx - double.imag * dy
    inertia = hypersingular * k * k
    cr = single.real - inertia.real * facing + fr * tr - fi * ti
    ci = single.imag - inertia.imag * facing + fr * ti + fi * tr
    return gr * cr - gi * ci, gr * ci + gi * cr, gr, gi


@inline
def _partners(groups: Any, p: int, count: int) -> Any:
    starts, offset = groups
    return (max(starts[p] - offset, 0), min(starts[p + 1] - offset, count)) if len(starts) else (0, count)


@inline
def _add_complex(out: Any, a: int, b: int, scale: Any, real: Any, imaginary: Any) -> None:
    add(out, (a, b, 0), scale * real)
    add(out, (a, b, 1), scale * imaginary)


@inline
def _flat_curls(placed: Any) -> Any:
    by_u, by_v = vector(placed, 0, FIRST_TANGENT), vector(placed, 0, SECOND_TANGENT)
    return minus(by_u, by_v), by_v, (0 - by_u[0], 0 - by_u[1], 0 - by_u[2])


@inline
def _flat(
    test: Any, x_table: Any, trial: Any, y_table: Any, groups: Any, form: Any, skip: Any, out: Any
) -> None:
    nx, ny = vector(test, 0, NORMAL), vector(trial, 0, NORMAL)
    zero = spread(test, 0)
    total_r = total_i = zero
    for p in range(len(x_table)):
        real = imaginary = (zero, zero, zero)
        start, stop = _partners(groups, p, len(y_table))
        for q in range(start, stop):
            vr, vi, gr, gi = _integrand(test, p, nx, trial, q, ny, form, skip)
            shapes = (y_table[q, 0, 0], y_table[q, 0, 1], y_table[q, 0, 2])
            real, imaginary = along(real, vr, shapes), along(imaginary, vi, shapes)
            total_r, total_i = total_r + gr, total_i + gi
        for a in range(3):
            _add_complex(out, a, 0, x_table[p, 0, a], real[0], imaginary[0])
            _add_complex(out, a, 1, x_table[p, 0, a], real[1], imaginary[1])
            _add_complex(out, a, 2, x_table[p, 0, a], real[2], imaginary[2])
    weight = form[4]
    if weight != 0:
        wr, wi = weight.real * total_r - weight.imag * total_i, weight.real * total_i + weight.imag * total_r
        first, second, third = _flat_curls(trial)
        for a, curl in enumerate(_flat_curls(test)):
            _add_complex(out, a, 0, dot(curl, first), wr, wi)
            _add_complex(out, a, 1, dot(curl, second), wr, wi)
            _add_complex(out, a, 2, dot(curl, third), wr, wi)


@helper
def _curved(
    test: Any, x_table: Any, trial: Any, y_table: Any, groups: Any, form: Any, skip: Any, out: Any, work: Any
) -> None:
    values, sums = work
    nodes, weight, zero = x_table.shape[2], form[4], spread(test, 0)
    for p in range(len(x_table)):
        nx, xu, xv = vector(test, p, NORMAL), vector(test, p, FIRST_TANGENT), vector(test, p, SECOND_TANGENT)
        start, stop = _partners(groups, p, len(y_table))
        for q in range(start, stop):
            vr, vi, gr, gi = _integrand(test, p, nx, trial, q, vector(trial, q, NORMAL), form, skip)
            _put_scaled(values, q, 0, (vr, vi, zero), 1)
            if weight == 0:
                continue
            wr, wi = weight.real * gr - weight.imag * gi, weight.real * gi + weight.imag * gr
            yu, yv = vector(trial, q, FIRST_TANGENT), vector(trial, q, SECOND_TANGENT)
            _put_scaled(values, q, 2, (wr, wi, zero), dot(xv, yv))
            _put_scaled(values, q, 4, (wr, wi, zero), dot(xv, yu))
            _put_scaled(values, q, 6, (wr, wi, zero), dot(xu, yv))
            _put_scaled(values, q, 8, (wr, wi, zero), dot(xu, yu))
        for b in range(nodes):
            for part in range(2):
                plain = by_u = by_v = zero
                for q in range(start, stop):
                    plain += y_table[q, 0, b] * get(values, (q, part))
                    if weight == 0:
                        continue
                    su, sv = y_table[q, 1, b], y_table[q, 2, b]
                    by_u += su * get(values, (q, 2 + part)) - sv * get(values, (q, 4 + part))
                    by_v += sv * get(values, (q, 8 + part)) - su * get(values, (q, 6 + part))
                _put_scaled(sums, b * len(x_table) + p, 3 * part, (plain, by_u, by_v), 1)
    # Three test functions at a time share each load; a short last group repeats its final function.
    for b in range(nodes):
        for a in range(0, nodes, 3):
            a1, a2 = min(a + 1, nodes - 1), min(a + 2, nodes - 1)
            real = imaginary = (zero, zero, zero)
            for p in range(len(x_table)):
                for row in range(3 if weight else 1):
                    shapes = (x_table[p, row, a], x_table[p, row, a1], x_table[p, row, a2])
                    real = along(real, get(sums, (b * len(x_table) + p, row)), shapes)
                    imaginary = along(imaginary, get(sums, (b * len(x_table) + p, 3 + row)), shapes)
            for i in range(min(3, nodes - a)):
                _add_complex(out, a + i, b, 1, real[i], imaginary[i])


@helper
def integrate(
    test: Any, x_table: Any, trial: Any, y_table: Any, groups: Any, form: Any, skip: Any, out: Any, work: Any
) -> None:
    """Add the element matrices to `out` (nodes, nodes, 2, lanes), except in lanes where `skip` is 1.

    `groups` is (starts, offset): test point p meets the trial points from `starts[p] - offset` to the next
    such start, or all of them if `starts` is empty.
    `work` is two arrays: (points, 11, lanes) and (nodes * points, 6, lanes).
    """
    if x_table.shape[2] == 3:
        _flat(test, x_table, trial, y_table, groups, form, skip, out)
    else:
        _curved(test, x_table, trial, y_table, groups, form, skip, out, work)


@inline
def clear(out: Any) -> None:
    """Zero an array of four axes whose third is the real and imaginary parts."""
    for a in range(out.shape[0]):
        for b in range(out.shape[1]):
            put(out, (a, b, 0), 0)
            put(out, (a, b, 1), 0)
