"""Layer potentials far from the boundary, as sums over the quadrature points: one field point in each lane.

The Gauss rule of an element then does not depend on the field point. So its points become charges and
dipoles once, and all field points and all columns of densities share them.
"""

from typing import Any

from ..._base.compile import inline, kernel
from .green import distance, gradient_factor, spherical_wave, wave
from .lanes import add, get, put, root, spread
from .triangles import combine, length
from .vectors import cross, dot, minus, vector

BLOCK = 64  # Sources whose fields are kept at once: they stay in the first cache.


@kernel
def place_charges(
    elements: Any, first: int, rules: Any, gauss: Any, densities: Any, origin: Any,
    sites: Any, strengths: Any,
) -> None:  # fmt: skip
    """Turn the elements from `first` on into sources, each by its own of the Gauss `rules`.

    `densities` is (elements, nodes, layers, columns), the single layer first. It sets `sites` (sources, 7) to
    the position y from `origin`, the unit normal and |y|^2, and `strengths` (layers, columns, sources, 2).
    """
    source, flat = 0, len(elements.lattice) == 3
    for i in range(len(rules)):
        element = first + i
        nodes, area, normal = elements.nodes[element], 0.0, (0.0, 0.0, 0.0)
        for q in range(gauss.starts[rules[i]], gauss.starts[rules[i] + 1]):
            table = gauss.table[q]
            if not flat or area == 0:
                normal = cross(combine(table[1], nodes), combine(table[2], nodes))
                area = length(normal)
            y, scale = (
                minus(combine(table[0], nodes), (origin[0], origin[1], origin[2])),
                elements.signs[element] / area,
            )
            for axis in range(3):
                sites[source, axis], sites[source, 3 + axis] = y[axis], normal[axis] * scale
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
    radius, twice = root(dot(x, x)), (x[0] * -2.0, x[1] * -2.0, x[2] * -2.0)
    for j in range(len(sites)):
        y = sites[j, 0], sites[j, 1], sites[j, 2]
        d = minus(y, x)
        r, inverse = distance(dot(d, d))
        put(
            fields,
            (j, 0, 0),
            (sites[j, 6] + twice[0] * y[0] + twice[1] * y[1] + twice[2] * y[2]) / (r + radius),
        )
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
        for pack in range(len(packs) if used[0] or used[1] else 0):
            if plane:
                _plane_waves(vector(packs, pack, 0), sites[start:stop], k, fields)
            else:
                _spherical_waves(vector(packs, pack, 0), sites[start:stop], k, fields)
            for layer in range(2):
                if used[layer]:
                    _add_layer(fields, layer, strengths[layer], start, stop, out[pack])
