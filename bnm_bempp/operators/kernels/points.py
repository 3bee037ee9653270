"""Integrals over elements of the field of a point source or of a plane wave, one in each lane.

These give potentials, far fields and right-hand sides alike. An element is bisected until every lane's
point is far enough from each piece, so the result holds right up to the surface.
"""

from typing import Any

from ..._base.compile import helper, inline, kernel
from .green import green, wave
from .lanes import WIDTH, add, least, put, spread
from .regular import choose_rule
from .triangles import (
    bisect,
    combine,
    length,
    longest_edge,
    outline,
    point,
    shapes_at,
    signed_share,
    whole,
    within,
)
from .vectors import along, cross, dot, minus, vector

# Bisections of an element: down to about 1e-8 of its size.
DEPTH = 54
# Added to r^2, so that a point which falls on a quadrature point gives no division by zero.
_TINY = 1e-60


@inline
def _field(x: Any, y: Any, normal: Any, k: complex, weight: float, plane: bool) -> Any:
    """`weight` times the field at y, then times its normal derivative, as real and imaginary parts."""
    if plane:
        real, imaginary = wave(dot(x, y), k)
        real, imaginary, rate = real * weight, imaginary * weight, dot(x, normal)
        fr, fi = rate * -k.imag, rate * k.real
    else:
        d = minus(y, x)
        real, imaginary, fr, fi = green(dot(d, d) + _TINY, k, weight)
        fr, fi = fr * dot(d, normal), fi * dot(d, normal)
    return real, imaginary, real * fr - imaginary * fi, real * fi + imaginary * fr


@helper
def _add_element(
    elements: Any, element: int, x: Any, plane: bool, k: complex, gauss: Any,
    factors: Any, rows: Any, out: Any, work: Any,
) -> None:  # fmt: skip
    """Add to `out[rows[b]]` the integral of shape function b times `factors[b]` . (field, its derivative).

    A single row takes the sum over all shape functions.
    """
    stack, depths, shapes = work
    nodes, flat = elements.nodes[element], len(elements.lattice) == 3
    centre, radius = point(elements.centres, element), elements.radii[element]
    top, depths[0] = 0, 0
    whole(stack[0], 0, 1)
    while top >= 0:
        piece, apex = stack[top], -1
        if depths[top]:
            a, b, c, centre, bulge = outline(nodes, elements.lattice, piece, shapes)
            radius = max(length(minus(a, centre)), length(minus(b, centre)), length(minus(c, centre))) + bulge
            apex = longest_edge(a, b, c)[1]
        d = minus(x, centre)
        separation = 1e30 if plane else least(dot(d, d)) ** 0.5 / radius
        if separation < gauss.separations[-1] and depths[top] < DEPTH:
            if apex < 0:
                apex = longest_edge(point(nodes, 0), point(nodes, 1), point(nodes, 2))[1]
            bisect(piece, apex, stack[top + 1])
            depths[top] = depths[top + 1] = depths[top] + 1
            top += 1
            continue
        top -= 1
        if separation < 1:  # The point lies on this piece, whose share of the principal value is negligible.
            continue
        rule = choose_rule(gauss, separation, radius)
        share, area, normal = signed_share(piece), 0.0, (0.0, 0.0, 0.0)
        total_r = total_i = spread(out, 0)
        for q in range(gauss.starts[rule], gauss.starts[rule + 1]):
            table = gauss.table[q]
            if depths[top + 1]:
                u, v = within(piece, gauss.points[q, 0], gauss.points[q, 1])
                shapes_at(elements.lattice, u, v, shapes)
                table = shapes
            if not flat or area == 0:
                normal = cross(combine(table[1], nodes), combine(table[2], nodes))
                area = length(normal)
                normal = along((0.0, 0.0, 0.0), elements.signs[element] / area, normal)
            y = combine(table[0], nodes)
            gr, gi, nr, ni = _field(x, y, normal, k, gauss.weights[q] * share * area, plane)
            if len(rows) == 1:
                f = g = 0j
                for node in range(len(nodes)):
                    value, one, other = table[0, node], factors[node, 0], factors[node, 1]
                    f += complex(value * one.real, value * one.imag)
                    g += complex(value * other.real, value * other.imag)
                total_r += gr * f.real - gi * f.imag + nr * g.real - ni * g.imag
                total_i += gr * f.imag + gi * f.real + nr * g.imag + ni * g.real
                continue
            f, g = factors[0, 0], factors[0, 1]
            real = gr * f.real - gi * f.imag + nr * g.real - ni * g.imag
            imaginary = gr * f.imag + gi * f.real + nr * g.imag + ni * g.real
            for node in range(len(nodes)):
                if rows[node] >= 0:
                    add(out, (rows[node], 0), real * table[0, node])
                    add(out, (rows[node], 1), imaginary * table[0, node])
        if len(rows) == 1:
            add(out, (rows[0], 0), total_r)
            add(out, (rows[0], 1), total_i)


@kernel
def add_integrals(
    elements: Any, chosen: Any, factors: Any, rows: Any, packs: Any, plane: bool, k: complex,
    gauss: Any, out: Any, work: Any,
) -> None:  # fmt: skip
    """Add the elements `chosen` to `out` (packs, rows, 2, lanes), for points or directions (packs, 3, lanes).

    Either `rows` is (chosen, nodes), and `factors` (1, 1, 2) holds the weights of the field and of its
    normal derivative; or `rows` is (chosen, 1), and `factors` (elements, nodes, 2) holds two densities.
    """
    for pack in range(len(packs)):
        x = vector(packs, pack, 0)
        for i in range(len(chosen)):
            own = factors[chosen[i] if rows.shape[1] == 1 else 0]
            _add_element(elements, chosen[i], x, plane, k, gauss, own, rows[i], out[pack], work)


@kernel
def sum_tree(
    elements: Any, densities: Any, tree: Any, sources: Any, packs: Any, k: complex,
    gauss: Any, out: Any, work: Any, pending: Any,
) -> None:  # fmt: skip
    """Set `out` (packs, 1, 2, lanes) to the potential, taking far clusters from their equivalent charges.

    `tree` is each cluster's elements, children, centre and the distance beyond which its charges hold.
    `sources` is each cluster's range of tiles, and the tiles' origins, offsets and charges.
    `pending` is scratch whose first entry is 0.
    """
    spans, children, centres, reaches = tree
    tiles, origins, offsets, charges = sources
    for pack in range(len(packs)):
        x = vector(packs, pack, 0)
        put(out, (pack, 0, 0), 0)
        put(out, (pack, 0, 1), 0)
        total_r = total_i = spread(out, 0)
        top, pending[1] = 1, 0
        while top:
            cluster = pending[top]
            top -= 1
            d = minus(x, point(centres, cluster))
            if least(dot(d, d)) > reaches[cluster] ** 2:
                for tile in range(tiles[cluster, 0], tiles[cluster, 1]):
                    shifted = minus(x, point(origins, tile))
                    for j in range(WIDTH):
                        d = minus(shifted, (offsets[tile, 0, j], offsets[tile, 1, j], offsets[tile, 2, j]))
                        gr, gi, _, _ = green(dot(d, d), k, 1.0)
                        total_r += gr * charges[tile, 0, 0, j] - gi * charges[tile, 0, 1, j]
                        total_i += gr * charges[tile, 0, 1, j] + gi * charges[tile, 0, 0, j]
            elif children[cluster] >= 0:
                pending[top + 1], pending[top + 2] = children[cluster], children[cluster] + 1
                top += 2
            else:
                for e in range(spans[cluster, 0], spans[cluster, 1]):
                    _add_element(elements, e, x, False, k, gauss, densities[e], pending[:1], out[pack], work)
        add(out, (pack, 0, 0), total_r)
        add(out, (pack, 0, 1), total_i)
