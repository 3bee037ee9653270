"""What a grid leaves out at field points: the rest of the split, from the sources within its radius.

Sources are the sites and strengths of `fields.place_charges`. Outputs are (packs, 4 columns, 2, lanes), as
those of `fields.sum_gradients`. A `tree` is each cluster's range of members, its children, its centre, and
the distance from there beyond which it has no rest.
"""

from typing import Any

from ..._base.compile import helper, inline, kernel
from .fields import _TINY, add_element, add_with_gradient, radial_derivatives
from .lanes import dot, least, minus, smaller, spread, vector
from .shuffles import where_negative
from .triangles import point


@inline
def _smooth_derivatives(squared: Any, split: Any, part: int) -> Any:
    """One `part` of the `radial_derivatives` of the smooth kernel within the radius, by Horner's rule."""
    squared_radius, table = split
    u = smaller(squared * (2 / squared_radius) - 1, 1)
    value = spread(u, table[0, part, 0])
    first = second = spread(u, 0)
    for power in range(1, len(table)):
        second = second * u + first
        first = first * u + value
        value = value * u + table[power, part, 0]
    return value, first * (4 / squared_radius), second * (32 / squared_radius**2)


@inline
def _less_smooth(beyond: Any, whole: Any, kept: float, real: Any, imaginary: Any) -> Any:
    """`kept` times a `whole` derivative of G, less the smooth kernel's, which is G's `beyond` the radius."""
    return (
        whole[0] * kept - where_negative(beyond, real, whole[0]),
        whole[1] * kept - where_negative(beyond, imaginary, whole[1]),
    )


@helper
def _add_sites(
    sites: Any, strengths: Any, start: int, stop: int, x: Any, k: complex, split: Any, kept: float, out: Any
) -> None:  # fmt: skip
    """Add the fields of a range of sources for the kernel `kept` G less its smooth part."""
    for j in range(start, stop):
        d = minus(x, point(sites, j))
        squared = dot(d, d) + _TINY
        beyond = squared - split[0]
        if kept and least(beyond) >= 0:
            continue
        whole = radial_derivatives(squared, k)
        real, imaginary = _smooth_derivatives(squared, split, 0), _smooth_derivatives(squared, split, 1)
        radial = (
            _less_smooth(beyond, whole[0], kept, real[0], imaginary[0]),
            _less_smooth(beyond, whole[1], kept, real[1], imaginary[1]),
            _less_smooth(beyond, whole[2], kept, real[2], imaginary[2]),
        )
        normal = sites[j, 3], sites[j, 4], sites[j, 5]
        for column in range(strengths.shape[1]):
            charge = complex(strengths[0, column, j, 0], strengths[0, column, j, 1])
            dipole = complex(strengths[1, column, j, 0], strengths[1, column, j, 1])
            add_with_gradient(out, 4 * column, d, radial, charge, dipole, normal)


@inline
def _next_leaf(tree: Any, x: Any, pending: Any, top: int) -> Any:
    """The next leaf that reaches any of the points `x`, or -1, and the new `top` of the stack `pending`."""
    _, children, centres, reaches = tree
    while top:
        cluster = pending[top]
        top -= 1
        d = minus(x, point(centres, cluster))
        if least(dot(d, d)) < reaches[cluster] ** 2:
            if children[cluster] < 0:
                return cluster, top
            pending[top + 1], pending[top + 2] = children[cluster], children[cluster] + 1
            top += 2
    return -1, top


@kernel
def add_point_rests(
    tree: Any, sites: Any, strengths: Any, packs: Any, k: complex, split: Any, out: Any, pending: Any
) -> None:  # fmt: skip
    """The members of the `tree` are the sources themselves."""
    spans = tree[0]
    for pack in range(len(packs)):
        x = vector(packs, pack, 0)
        pending[1] = 0
        leaf, top = _next_leaf(tree, x, pending, 1)
        while leaf >= 0:
            _add_sites(sites, strengths, spans[leaf, 0], spans[leaf, 1], x, k, split, 1.0, out[pack])
            leaf, top = _next_leaf(tree, x, pending, top)


@kernel
def add_element_rests(
    tree: Any, sites: Any, strengths: Any, packs: Any, k: complex, split: Any, out: Any, pending: Any,
    elements: Any, starts: Any, clearances: Any, densities: Any, gradient: bool, gauss: Any, work: Any,
) -> None:  # fmt: skip
    """The members are `elements`, whose sources are the Gauss points from `starts` on.

    Within its clearance, an element's Gauss rule does not hold. There the smooth part of its sources is taken
    away, and its `densities` (columns, elements, nodes, 2) are integrated adaptively.
    """
    spans = tree[0]
    row = pending[:1]
    for pack in range(len(packs)):
        x = vector(packs, pack, 0)
        pending[1] = 0
        leaf, top = _next_leaf(tree, x, pending, 1)
        while leaf >= 0:
            for e in range(spans[leaf, 0], spans[leaf, 1]):
                d = minus(x, point(elements.centres, e))
                gap = least(dot(d, d)) ** 0.5
                is_close = gap < clearances[e]
                if is_close or gap < split[0] ** 0.5 + elements.radii[e]:
                    kept = 0.0 if is_close else 1.0
                    _add_sites(sites, strengths, starts[e], starts[e + 1], x, k, split, kept, out[pack])
                for column in range(len(densities) if is_close else 0):
                    row[0] = 4 * column
                    own = densities[column, e]
                    add_element(elements, e, x, False, gradient, k, gauss, own, row, out[pack], work)
            leaf, top = _next_leaf(tree, x, pending, top)
