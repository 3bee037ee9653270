"""The Galerkin integrand of a V + b K + c K' + d W, for any radial kernel.

For a test function v at x and a trial function u at y, with W integrated by parts (Maue's formula), it is

    [g (a - d k^2 n_x . n_y) + h (c (x - y) . n_x - b (x - y) . n_y) + d s n_x . n_y] u v
        + d g curl u . curl v.

The kernel g, its slope h and its source s are those of `radial`; for Green's function, s is zero. Complex
numbers are pairs of real and imaginary parts.

Exchanging the two elements of a pair exchanges b and c. That adds (b - c) h (x - y) . (n_x + n_y) u v to the
integrand, so the matrix of the exchanged pair costs little more.
"""

from typing import Any, NamedTuple

from ..._base.compile import inline
from .lanes import add, minus, put


class Integrand(NamedTuple):
    """`phase` times a form whose weight of W is real, which halves the work on a real kernel's curls."""

    k: complex
    single: complex
    double: complex
    adjoint: complex
    hypersingular: float
    phase: complex
    parts: int  # 2, or 1 to take only the real part of the kernel.


@inline
def value_term(form: Any, normals: Any) -> Any:
    """a - d k^2 n_x . n_y, given the product of the `normals`."""
    weight = form.hypersingular * form.k * form.k
    return form.single.real - weight.real * normals, form.single.imag - weight.imag * normals


@inline
def combined(form: Any, g: Any, h: Any, value: Any, layers: Any) -> Any:
    """g `value` + h `layers`."""
    real, imaginary = g[0] * value[0] + h[0] * layers[0], g[0] * value[1] + h[0] * layers[1]
    if form.parts == 2:
        real = real - g[1] * value[1] - h[1] * layers[1]
        imaginary = imaginary + g[1] * value[0] + h[1] * layers[0]
    return real, imaginary


@inline
def shape_factor(form: Any, g: Any, h: Any, x_height: Any, y_height: Any, normals: Any) -> Any:
    """The factor of u v, without the source. The heights are (x - y) . n_x and (x - y) . n_y."""
    b, c = form.double, form.adjoint
    layers = c.real * x_height - b.real * y_height, c.imag * x_height - b.imag * y_height
    return combined(form, g, h, value_term(form, normals), layers)


@inline
def exchange_term(h: Any, x_height: Any, y_height: Any) -> Any:
    """What exchanging the elements adds to the `shape_factor`, over b - c."""
    heights = x_height + y_height
    return h[0] * heights, h[1] * heights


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


@inline
def linear_curls(by_u: Any, by_v: Any) -> Any:
    """The surface curls of the three linear shape functions, from an element's placed tangents."""
    return minus(by_u, by_v), by_v, (-by_u[0], -by_u[1], -by_u[2])


@inline
def three_shapes(table: Any, q: int, derivative: int, first: int) -> Any:
    """Three shape functions from `first` on. Past the last one, it is repeated."""
    last = table.shape[2] - 1
    second, third = min(first + 1, last), min(first + 2, last)
    return table[q, derivative, first], table[q, derivative, second], table[q, derivative, third]
