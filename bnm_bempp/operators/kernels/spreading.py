"""Spread charges and dipoles from points onto a grid, and interpolate values and gradients back.

`cells` is (x, y, z and part), with complex numbers interleaved, so one set of lanes holds a window's whole
extent in z. `coordinates` are in cells, and in the grid's order of the axes; `axes` says which axis of space
each of those is. Each point has four complex numbers: a charge and a dipole, or a value and a gradient.

`window` holds the weights of the cells as polynomials in the point's offset, highest power first:
(degree + 1, 3, lanes). Its first row is the weights and then those for a derivative, each in half of the
lanes. The other two rows are the same two, with each weight repeated for the real and the imaginary part.
"""

from typing import Any

from ..._base.compile import inline, kernel
from .lanes import WIDTH, get, put, spread
from .shuffles import even_numbers, get_from, odd_numbers, put_from, repeated_number

WIDEST_WINDOW = WIDTH // 2


@inline
def _locate(coordinates: Any, point: int, window: Any, cells: Any, weights: Any) -> Any:
    """The window's first place in `cells.flat`, and its two rows for z. `weights` gets those for x and y."""
    x, y, z = coordinates[point, 0], coordinates[point, 1], coordinates[point, 2]
    i, j, m = int(x), int(y), int(z)
    x_offset = spread(window, x - i - 0.5)
    y_offset = spread(window, y - j - 0.5)
    z_offset = spread(window, z - m - 0.5)
    along_x = along_y = get(window, (0, 0))
    values, slopes = get(window, (0, 1)), get(window, (0, 2))
    for power in range(1, len(window)):
        along_x = along_x * x_offset + get(window, (power, 0))
        along_y = along_y * y_offset + get(window, (power, 0))
        values = values * z_offset + get(window, (power, 1))
        slopes = slopes * z_offset + get(window, (power, 2))
    put(weights, 0, along_x)
    put(weights, 1, along_y)
    return (i * cells.shape[1] + j) * cells.shape[2] + 2 * m, values, slopes


@inline
def _spread(width: int, sites: Any, window: Any, strengths: Any, cells: Any, weights: Any) -> None:
    coordinates, points, axes = sites
    row = cells.shape[2]
    plane = cells.shape[1] * row
    for point in points:
        first, values, slopes = _locate(coordinates, point, window, cells, weights)
        dipole = 8 * point + 2
        plain = values * repeated_number(strengths, 8 * point)
        plain += slopes * repeated_number(strengths, dipole + 2 * axes[2])
        by_x = values * repeated_number(strengths, dipole + 2 * axes[0])
        by_y = values * repeated_number(strengths, dipole + 2 * axes[1])
        for i in range(width):
            with_value = plain * weights[0, i] + by_x * weights[0, WIDEST_WINDOW + i]
            with_slope = by_y * weights[0, i]
            for j in range(width):
                place = first + i * plane + j * row
                total = get_from(cells, place) + with_value * weights[1, j]
                put_from(cells, place, total + with_slope * weights[1, WIDEST_WINDOW + j])


@kernel
def spread_points(sites: Any, window: Any, width: int, strengths: Any, cells: Any, weights: Any) -> None:
    """Add `strengths` (points, 8) to `cells`. `sites` is (coordinates, the points to take, axes).

    `weights` (2, lanes) is scratch. A constant `width` unrolls the loops, so the usual ones are spelt out.
    """
    if width == 5:
        _spread(5, sites, window, strengths, cells, weights)
    elif width == 6:
        _spread(6, sites, window, strengths, cells, weights)
    elif width == 7:
        _spread(7, sites, window, strengths, cells, weights)
    else:
        _spread(width, sites, window, strengths, cells, weights)


@inline
def _fold(a: Any, b: Any) -> Any:
    """The sums of neighbouring complex numbers: those of `a`, and then those of `b`."""
    return even_numbers(a, b) + odd_numbers(a, b)


@inline
def _interpolate(width: int, sites: Any, window: Any, cells: Any, out: Any, weights: Any) -> None:
    coordinates, points, axes = sites
    row = cells.shape[2]
    plane = cells.shape[1] * row
    zero = spread(cells, 0)
    for point in points:
        first, values, slopes = _locate(coordinates, point, window, cells, weights)
        plain = by_x = by_y = zero
        for i in range(width):
            with_value = with_slope = zero
            for j in range(width):
                lanes = get_from(cells, first + i * plane + j * row)
                with_value += lanes * weights[1, j]
                with_slope += lanes * weights[1, WIDEST_WINDOW + j]
            plain += with_value * weights[0, i]
            by_x += with_value * weights[0, WIDEST_WINDOW + i]
            by_y += with_slope * weights[0, i]
        halves = _fold(_fold(plain * values, by_x * values), _fold(by_y * values, plain * slopes))
        put(weights, 2, _fold(halves, halves))
        for part in range(2):
            out[point, part] = weights[2, part]
            for axis in range(3):
                out[point, 2 + 2 * axes[axis] + part] = weights[2, 2 + 2 * axis + part]


@kernel
def interpolate_points(sites: Any, window: Any, width: int, cells: Any, out: Any, weights: Any) -> None:
    """The transpose of `spread_points`, into `out` (points, 8). `weights` (3, lanes) is scratch."""
    if width == 5:
        _interpolate(5, sites, window, cells, out, weights)
    elif width == 6:
        _interpolate(6, sites, window, cells, out, weights)
    elif width == 7:
        _interpolate(7, sites, window, cells, out, weights)
    else:
        _interpolate(width, sites, window, cells, out, weights)
