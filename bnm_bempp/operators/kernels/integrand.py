"""The Galerkin integrand of a V + b K + c K' + d W, which `flat` and `curved` sum over pairs of points.

For a test function v at x and a trial function u at y, with W integrated by parts (Maue's formula), it is

    G [a - d k^2 n_x . n_y + f (c (x - y) . n_x - b (x - y) . n_y)] u v  +  d G curl u . curl v,

where f is `green.gradient_factor`. `form` is (k, a, b, c, d). Complex numbers are pairs of real and imaginary
parts. A `table` holds shape functions and their two derivatives: (points, 3, nodes). A flat element is the
case of three nodes; its normal and tangents are stored for its first point only.
"""

from typing import Any

from ..._base.compile import helper, inline
from .green import green
from .lanes import add, get, put, root, spread
from .vectors import along, cross, dot, minus, put_scaled, vector

# The rows of a placed point. The tangents are divided by the Jacobian, and reversed with the normal.
POSITION, WEIGHT, NORMAL, FIRST_TANGENT, SECOND_TANGENT, POINT_ROWS = 0, 3, 4, 7, 10, 13


@inline
def _put_frame(placed: Any, index: int, by_u: Any, by_v: Any, sign: Any) -> Any:
    normal = cross(by_u, by_v)
    squared = dot(normal, normal)
    inverse = 1.0 / root(squared)
    put_scaled(placed, index, NORMAL, normal, sign * inverse)
    put_scaled(placed, index, FIRST_TANGENT, by_u, sign * inverse)
    put_scaled(placed, index, SECOND_TANGENT, by_v, sign * inverse)
    return squared * inverse


@helper
def place(nodes: Any, sign: Any, table: Any, weights: Any, placed: Any) -> None:
    """Map a rule onto elements with `nodes` (nodes, 3, lanes), into `placed` (points, POINT_ROWS, lanes)."""
    if len(nodes) == 3:
        origin = vector(nodes, 0, 0)
        by_u, by_v = minus(vector(nodes, 1, 0), origin), minus(vector(nodes, 2, 0), origin)
        jacobian = _put_frame(placed, 0, by_u, by_v, sign)
        for q in range(len(table)):
            put_scaled(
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
        put_scaled(placed, q, POSITION, x, 1)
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
def at_pair(test: Any, p: int, nx: Any, trial: Any, q: int, ny: Any, form: Any, skip: Any) -> Any:
    """The `shape_factor` and G between the placed points p and q, each times their quadrature weights."""
    d = minus(vector(test, p, POSITION), vector(trial, q, POSITION))
    weight = get(test, (p, WEIGHT)) * (1 - skip) * get(trial, (q, WEIGHT))
    gr, gi, fr, fi = green(dot(d, d) + skip, form[0], weight)
    adjoint, double = layer_terms(form, d, nx, ny)
    real, imaginary = shape_factor((gr, gi), (fr, fi), value_term(form, dot(nx, ny)), adjoint, double)
    return real, imaginary, gr, gi


@inline
def partners(groups: Any, p: int, count: int) -> Any:
    """The range of the `count` trial points that test point p meets.

    `groups` is (starts, offset). The range runs from `starts[p] - offset` to the next such start, or over
    all points if `starts` is empty.
    """
    starts, offset = groups
    return (max(starts[p] - offset, 0), min(starts[p + 1] - offset, count)) if len(starts) else (0, count)


@inline
def add_complex(out: Any, a: int, b: int, scale: Any, real: Any, imaginary: Any) -> None:
    add(out, (a, b, 0), scale * real)
    add(out, (a, b, 1), scale * imaginary)


@inline
def clear(out: Any) -> None:
    """Zero an array of four axes whose third is the real and imaginary parts."""
    for a in range(out.shape[0]):
        for b in range(out.shape[1]):
            put(out, (a, b, 0), 0)
            put(out, (a, b, 1), 0)
