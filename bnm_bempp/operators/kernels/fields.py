"""Integrals over elements of the field of a point source or of a plane wave, one in each lane.

These give potentials, far fields and right-hand sides alike. `add_integrals` and `sum_tree` bisect an element
until every lane's point is far enough from each piece, so they hold right up to the surface.

Far from the boundary, an element's Gauss rule does not depend on the field point. So `place_charges` turns
its points into charges and dipoles once, and `sum_charges` shares them among all points and densities.

A potential with its gradient takes four rows of an output: the value, and the derivatives along x, y and z.
"""

from typing import Any

from ..._base.compile import helper, inline, kernel
from .green import distance, gradient_factor, green, spherical_wave, wave
from .lanes import WIDTH, add, cross, dot, get, least, minus, put, root, scaled, spread, vector
from .placing import choose_rule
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

# Bisections of an element: down to about 1e-8 of its size.
DEPTH = 54
# Added to r^2, so that a point which falls on a quadrature point gives no division by zero.
_TINY = 1e-60
# The gradient of a double layer is a sum of terms that grow as the pieces shrink. This many bisections make
# a piece four times smaller, and the next Gauss rule is at least four times more exact.
_BISECTIONS_PER_RULE = 4
BLOCK = 64  # `sum_charges` keeps the fields of this many sources at once, which stay in the first cache.


@inline
def _field(x: Any, y: Any, normal: Any, k: complex, weight: float, plane: bool) -> Any:
    """`weight` times the field at y, then times its normal derivative, as real and imaginary parts."""
    if plane:
        real, imaginary = wave(dot(x, y), k)
        real, imaginary = real * weight, imaginary * weight
        rate = dot(x, normal)
        fr, fi = rate * -k.imag, rate * k.real
    else:
        d = minus(y, x)
        real, imaginary, fr, fi = green(dot(d, d) + _TINY, k, weight)
        fr, fi = fr * dot(d, normal), fi * dot(d, normal)
    return real, imaginary, real * fr - imaginary * fi, real * fi + imaginary * fr


@inline
def _product(a: Any, b: Any) -> Any:
    """Of two complex numbers, each a pair of real and imaginary parts."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def radial_derivatives(squared: Any, k: complex) -> Any:
    """G, and the operator (1 / r) d/dr applied to it once and twice: three complex pairs.

    The third follows from Helmholtz's equation.
    """
    gr, gi, fr, fi = green(squared, k, 1.0)
    first = _product((gr, gi), (fr, fi))
    wave_term = _product((gr, gi), ((k * k).real, (k * k).imag))
    factor = -1.0 / squared
    return (gr, gi), first, ((wave_term[0] + first[0] * 3) * factor, (wave_term[1] + first[1] * 3) * factor)


@inline
def add_with_gradient(
    out: Any, row: int, offset: Any, radial: Any, charge: complex, dipole: complex, normal: Any
) -> None:  # fmt: skip
    """Add the field of a charge and a dipole, and its gradient, to four rows of `out` (rows, 2, lanes).

    `offset` leads from them to the field points, and `radial` is the kernel's `radial_derivatives` there.
    """
    value = _product(radial[0], (charge.real, charge.imag))
    outward = _product(radial[1], (charge.real, charge.imag))
    if dipole == 0:
        for part in range(2):
            add(out, (row, part), value[part])
            for axis in range(3):
                add(out, (row + 1 + axis, part), outward[part] * offset[axis])
        return
    height = dot(offset, normal)
    first = _product(radial[1], (dipole.real, dipole.imag))
    second = _product(radial[2], (dipole.real, dipole.imag))
    for part in range(2):
        add(out, (row, part), value[part] - first[part] * height)
        along_offset = outward[part] - second[part] * height
        for axis in range(3):
            add(out, (row + 1 + axis, part), along_offset * offset[axis] - first[part] * normal[axis])


@inline
def _densities_at(shapes: Any, densities: Any) -> Any:
    """The single and the double layer's density, from their values (nodes, 2) at the nodes."""
    f = g = 0j
    for node in range(len(densities)):
        single, double = densities[node, 0], densities[node, 1]
        f += complex(shapes[node] * single.real, shapes[node] * single.imag)
        g += complex(shapes[node] * double.real, shapes[node] * double.imag)
    return f, g


@helper
def add_element(
    elements: Any, element: int, x: Any, plane: bool, gradient: bool, k: complex, gauss: Any,
    factors: Any, rows: Any, out: Any, work: Any,
) -> None:  # fmt: skip
    """Add to `out[rows[b]]` the integral of shape function b times `factors[b]` . (field, its derivative).

    A single row takes the sum over all shape functions. With `gradient`, the next three take its gradient.
    """
    stack, depths, shapes = work
    nodes = elements.nodes[element]
    is_flat = len(nodes) == 3
    centre = point(elements.centres, element)
    radius = elements.radii[element]
    top = depths[0] = 0
    whole(stack[0], 0, 1)
    while top >= 0:
        piece = stack[top]
        apex = -1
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
        if gradient:
            rule = min(rule + depths[top + 1] // _BISECTIONS_PER_RULE, len(gauss.radii) - 1)
        share = signed_share(piece)
        area = 0.0
        normal = (0.0, 0.0, 0.0)
        total_r = total_i = spread(out, 0)
        for q in range(gauss.starts[rule], gauss.starts[rule + 1]):
            table = gauss.table[q]
            if depths[top + 1]:
                u, v = within(piece, gauss.points[q, 0], gauss.points[q, 1])
                shapes_at(elements.lattice, u, v, shapes)
                table = shapes
            if not is_flat or area == 0:
                normal = cross(combine(table[1], nodes), combine(table[2], nodes))
                area = length(normal)
                normal = scaled(normal, elements.signs[element] / area)
            y = combine(table[0], nodes)
            weight = gauss.weights[q] * share * area
            if gradient:
                f, g = _densities_at(table[0], factors)
                d = minus(x, y)
                radial = radial_derivatives(dot(d, d) + _TINY, k)
                add_with_gradient(out, rows[0], d, radial, f * weight, g * weight, normal)
                continue
            gr, gi, nr, ni = _field(x, y, normal, k, weight, plane)
            if len(rows) == 1:
                f, g = _densities_at(table[0], factors)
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
    elements: Any, chosen: Any, factors: Any, rows: Any, packs: Any, plane: bool, gradient: bool,
    k: complex, gauss: Any, out: Any, work: Any,
) -> None:  # fmt: skip
    """Add the elements `chosen` to `out` (packs, rows, 2, lanes), for points or directions (packs, 3, lanes).

    Either `rows` is (chosen, nodes), and `factors` (1, 1, 2) holds the weights of the field and of its
    normal derivative; or `rows` is (chosen, 1), and `factors` (elements, nodes, 2) holds two densities.
    Only the second form has a `gradient`.
    """
    for pack in range(len(packs)):
        x = vector(packs, pack, 0)
        for i in range(len(chosen)):
            own = factors[chosen[i] if rows.shape[1] == 1 else 0]
            add_element(elements, chosen[i], x, plane, gradient, k, gauss, own, rows[i], out[pack], work)


@kernel
def sum_tree(
    elements: Any, densities: Any, tree: Any, sources: Any, packs: Any, k: complex,
    gauss: Any, out: Any, work: Any, pending: Any,
) -> None:  # fmt: skip
    """Add the potential to `out` (packs, 1 or 4, 2, lanes), with far clusters as their equivalent charges.

    `tree` is each cluster's elements, children, centre and the distance beyond which its charges hold.
    `sources` is each cluster's range of tiles, and the tiles' origins, offsets and charges.
    `pending` is a stack of clusters. Its first entry must be 0, and serves as the row of `out`.
    """
    spans, children, centres, reaches = tree
    tiles, origins, offsets, charges = sources
    gradient = out.shape[1] > 1
    row = pending[:1]
    for pack in range(len(packs)):
        x = vector(packs, pack, 0)
        total_r = total_i = spread(out, 0)
        top = 1
        pending[top] = 0  # The root.
        while top:
            cluster = pending[top]
            top -= 1
            d = minus(x, point(centres, cluster))
            if least(dot(d, d)) > reaches[cluster] ** 2:
                for tile in range(tiles[cluster, 0], tiles[cluster, 1]):
                    shifted = minus(x, point(origins, tile))
                    for j in range(WIDTH):
                        d = minus(shifted, (offsets[tile, 0, j], offsets[tile, 1, j], offsets[tile, 2, j]))
                        if gradient:
                            charge = complex(charges[tile, 0, 0, j], charges[tile, 0, 1, j])
                            radial = radial_derivatives(dot(d, d), k)
                            add_with_gradient(out[pack], 0, d, radial, charge, 0j, (0.0, 0.0, 0.0))
                            continue
                        gr, gi, _, _ = green(dot(d, d), k, 1.0)
                        total_r += gr * charges[tile, 0, 0, j] - gi * charges[tile, 0, 1, j]
                        total_i += gr * charges[tile, 0, 1, j] + gi * charges[tile, 0, 0, j]
            elif children[cluster] >= 0:
                pending[top + 1], pending[top + 2] = children[cluster], children[cluster] + 1
                top += 2
            else:
                for e in range(spans[cluster, 0], spans[cluster, 1]):
                    add_element(elements, e, x, False, gradient, k, gauss, densities[e], row, out[pack], work)
        add(out, (pack, 0, 0), total_r)
        add(out, (pack, 0, 1), total_i)


@kernel
def place_charges(
    elements: Any, first: int, rules: Any, gauss: Any, densities: Any, origin: Any,
    sites: Any, strengths: Any,
) -> None:  # fmt: skip
    """Turn the elements from `first` on into sources, each by its own of the Gauss `rules`.

    `densities` is (elements, nodes, layers, columns), the single layer first. It sets `sites` (sources, 7) to
    the position y from `origin`, the unit normal and |y|^2, and `strengths` (layers, columns, sources, 2).
    """
    source = 0
    is_flat = len(elements.lattice) == 3
    for i in range(len(rules)):
        element = first + i
        nodes = elements.nodes[element]
        area = 0.0
        normal = (0.0, 0.0, 0.0)
        for q in range(gauss.starts[rules[i]], gauss.starts[rules[i] + 1]):
            table = gauss.table[q]
            if not is_flat or area == 0:
                normal = cross(combine(table[1], nodes), combine(table[2], nodes))
                area = length(normal)
            y = minus(combine(table[0], nodes), (origin[0], origin[1], origin[2]))
            scale = elements.signs[element] / area
            for axis in range(3):
                sites[source, axis] = y[axis]
                sites[source, 3 + axis] = normal[axis] * scale
            sites[source, 6] = dot(y, y)
            weight = gauss.weights[q] * area
            for layer in range(2):
                for column in range(densities.shape[3]):
                    real = imaginary = 0.0
                    for node in range(len(nodes)):
                        value = densities[element, node, layer, column]
                        real += table[0, node] * value.real
                        imaginary += table[0, node] * value.imag
                    strengths[layer, column, source, 0] = real * weight
                    strengths[layer, column, source, 1] = imaginary * weight
            source += 1


@inline
def _plane_waves(x: Any, sites: Any, k: complex, fields: Any) -> None:
    """Set `fields` (sources, layers, 2, lanes) to exp(ik x . y) and its normal derivative."""
    for j in range(len(sites)):
        real, imaginary = wave(dot(x, (sites[j, 0], sites[j, 1], sites[j, 2])), k)
        rate = dot(x, (sites[j, 3], sites[j, 4], sites[j, 5]))
        _put_fields(fields, j, real, imaginary, rate * -k.imag, rate * k.real)


@inline
def _spherical_waves(x: Any, sites: Any, k: complex, fields: Any) -> None:
    """As `_plane_waves`, for exp(ikr) / r with the phase of |x| taken out.

    r - |x| is (r^2 - |x|^2) / (r + |x|), which keeps its digits at any distance. Two short loops overlap
    their steps better than one long one.
    """
    radius = root(dot(x, x))
    twice = scaled(x, -2.0)
    for j in range(len(sites)):
        y = sites[j, 0], sites[j, 1], sites[j, 2]
        d = minus(y, x)
        r, inverse = distance(dot(d, d))
        squares = sites[j, 6] + twice[0] * y[0] + twice[1] * y[1] + twice[2] * y[2]
        put(fields, (j, 0, 0), squares / (r + radius))
        put(fields, (j, 0, 1), inverse)
        put(fields, (j, 1, 0), dot(d, (sites[j, 3], sites[j, 4], sites[j, 5])))
        put(fields, (j, 1, 1), inverse * wave(r, complex(0, k.imag))[0] if k.imag != 0 else inverse)
    for j in range(len(sites)):
        height = get(fields, (j, 1, 0))
        real, imaginary = spherical_wave(get(fields, (j, 0, 0)), get(fields, (j, 1, 1)), complex(k.real, 0))
        fr, fi = gradient_factor(get(fields, (j, 0, 1)), k)
        _put_fields(fields, j, real, imaginary, fr * height, fi * height)


@inline
def _put_fields(fields: Any, j: int, real: Any, imaginary: Any, fr: Any, fi: Any) -> None:
    """A wave, and its normal derivative, which is the wave times fr + i fi."""
    put(fields, (j, 0, 0), real)
    put(fields, (j, 0, 1), imaginary)
    put(fields, (j, 1, 0), real * fr - imaginary * fi)
    put(fields, (j, 1, 1), real * fi + imaginary * fr)


@inline
def _add_layer(fields: Any, layer: int, strengths: Any, start: int, stop: int, out: Any) -> None:
    """Add `fields` times `strengths[:, start:stop]` to `out`, two columns at once for speed."""
    for column in range(0, len(strengths), 2):
        other = min(column + 1, len(strengths) - 1)
        a, b = strengths[column, start:stop], strengths[other, start:stop]
        a_rr = a_ii = a_ri = a_ir = b_rr = b_ii = b_ri = b_ir = spread(out, 0)
        for j in range(len(a)):
            real, imaginary = get(fields, (j, layer, 0)), get(fields, (j, layer, 1))
            a_rr, a_ii = a_rr + real * a[j, 0], a_ii + imaginary * a[j, 1]
            a_ri, a_ir = a_ri + real * a[j, 1], a_ir + imaginary * a[j, 0]
            b_rr, b_ii = b_rr + real * b[j, 0], b_ii + imaginary * b[j, 1]
            b_ri, b_ir = b_ri + real * b[j, 1], b_ir + imaginary * b[j, 0]
        add(out, (column, 0), a_rr - a_ii)
        add(out, (column, 1), a_ri + a_ir)
        if other > column:
            add(out, (other, 0), b_rr - b_ii)
            add(out, (other, 1), b_ri + b_ir)


@inline
def _any_nonzero(strengths: Any, start: int, stop: int) -> bool:
    for column in range(len(strengths)):
        for j in range(start, stop):
            if strengths[column, j, 0] != 0 or strengths[column, j, 1] != 0:
                return True
    return False


@kernel
def sum_charges(
    sites: Any, strengths: Any, packs: Any, plane: bool, k: complex, out: Any, fields: Any
) -> None:  # fmt: skip
    """Add the sources of `place_charges` to `out` (packs, columns, 2, lanes), at `packs` (packs, 3, lanes).

    Their fields are exp(ikr - i Re(k) |x|) / r, or exp(ik x . y) if `plane`. `fields` is scratch:
    (BLOCK, 2, 2, lanes).
    """
    for start in range(0, len(sites), BLOCK):
        stop = min(start + BLOCK, len(sites))
        used = _any_nonzero(strengths[0], start, stop), _any_nonzero(strengths[1], start, stop)
        if not (used[0] or used[1]):
            continue
        for pack in range(len(packs)):
            if plane:
                _plane_waves(vector(packs, pack, 0), sites[start:stop], k, fields)
            else:
                _spherical_waves(vector(packs, pack, 0), sites[start:stop], k, fields)
            for layer in range(2):
                if used[layer]:
                    _add_layer(fields, layer, strengths[layer], start, stop, out[pack])


@kernel
def sum_gradients(sites: Any, strengths: Any, packs: Any, k: complex, out: Any) -> None:
    """Add the potentials of the same sources, with their gradients, to `out` (packs, 4 columns, 2, lanes)."""
    for pack in range(len(packs)):
        x = vector(packs, pack, 0)
        for j in range(len(sites)):
            d = minus(x, point(sites, j))
            radial = radial_derivatives(dot(d, d), k)
            normal = sites[j, 3], sites[j, 4], sites[j, 5]
            for column in range(strengths.shape[1]):
                charge = complex(strengths[0, column, j, 0], strengths[0, column, j, 1])
                dipole = complex(strengths[1, column, j, 0], strengths[1, column, j, 1])
                add_with_gradient(out[pack], 4 * column, d, radial, charge, dipole, normal)
