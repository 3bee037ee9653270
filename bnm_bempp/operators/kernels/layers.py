"""Between the unknowns of a space and the charges and dipoles at its Gauss points, for the grid.

Element e has the rule `rules[e]` of a `rules.GaussRules`, and the points `starts[e]:starts[e + 1]`. Vectors
are those of `products`: (tiles, columns, 2, lanes). Points have four complex numbers, as in `spreading`.
"""

from typing import Any, NamedTuple

from ..._base.compile import kernel
from .lanes import WIDTH, dot, minus
from .placing import frame_at
from .triangles import point


class Sampling(NamedTuple):
    """The Gauss points of a layout."""

    rules: Any
    starts: Any
    weights: Any  # (points, 4): each point's weight, and that times its normal.


@kernel
def sample(elements: Any, gauss: Any, sampling: Any, start: int, stop: int, positions: Any) -> None:
    """Fill in the weights and the `positions` of the points on the elements `start:stop`."""
    for element in range(start, stop):
        shift = gauss.starts[sampling.rules[element]] - sampling.starts[element]
        for p in range(sampling.starts[element], sampling.starts[element + 1]):
            frame = frame_at(gauss.table[p + shift], elements.nodes[element], elements.signs[element])
            position, normal, jacobian = frame[0], frame[1], frame[2]
            weight = jacobian * gauss.weights[p + shift]
            sampling.weights[p, 0] = weight
            for axis in range(3):
                positions[p, axis] = position[axis]
                sampling.weights[p, 1 + axis] = weight * normal[axis]


@kernel
def to_points(
    gauss: Any, sampling: Any, slots: Any, start: int, stop: int,
    x: Any, column: int, functional: Any, strengths: Any,
) -> None:  # fmt: skip
    """The `strengths` of a layer whose density is one `column` of `x`, on the elements `start:stop`.

    `functional` is the weights of the charges and of the normal dipoles, in the precision of `strengths`.
    """
    for element in range(start, stop):
        first, last = sampling.starts[element], sampling.starts[element + 1]
        shift = gauss.starts[sampling.rules[element]] - first
        for p in range(first, last):
            strengths[p, 0] = 0
        for node in range(slots.shape[1]):
            slot = slots[element, node]
            if slot >= 0:
                real, imaginary = (
                    x[slot // WIDTH, column, 0, slot % WIDTH],
                    x[slot // WIDTH, column, 1, slot % WIDTH],
                )
                for p in range(first, last):
                    shape = gauss.table[p + shift, 0, node]
                    strengths[p, 0] += complex(shape * real, shape * imaginary)
        for p in range(first, last):
            charge, dipole = functional[0] * strengths[p, 0], functional[1] * strengths[p, 0]
            for i in range(4):
                own, weight = dipole if i else charge, sampling.weights[p, i]
                strengths[p, i] = complex(weight * own.real, weight * own.imag)


@kernel
def from_points(
    gauss: Any, sampling: Any, start: int, stop: int, fields: Any, functional: Any, integrals: Any
) -> None:
    """The `integrals` (elements, nodes) of a `functional` of `fields` against the local polynomials."""
    for element in range(start, stop):
        shift = gauss.starts[sampling.rules[element]] - sampling.starts[element]
        for node in range(integrals.shape[1]):
            integrals[element, node] = 0
        for p in range(sampling.starts[element], sampling.starts[element + 1]):
            weight = sampling.weights[p, 0]
            normal = sampling.weights[p, 1], sampling.weights[p, 2], sampling.weights[p, 3]
            real = dot(normal, (fields[p, 1].real, fields[p, 2].real, fields[p, 3].real))
            imaginary = dot(normal, (fields[p, 1].imag, fields[p, 2].imag, fields[p, 3].imag))
            value = functional[0] * complex(weight * fields[p, 0].real, weight * fields[p, 0].imag)
            value += functional[1] * complex(real, imaginary)
            for node in range(integrals.shape[1]):
                shape = gauss.table[p + shift, 0, node]
                integrals[element, node] += complex(shape * value.real, shape * value.imag)


@kernel
def add_integrals(integrals: Any, slots: Any, y: Any, column: int) -> None:
    """Add the `integrals` of `from_points` to one `column` of `y`."""
    for element in range(len(slots)):
        for node in range(slots.shape[1]):
            slot = slots[element, node]
            if slot >= 0:
                y[slot // WIDTH, column, 0, slot % WIDTH] += integrals[element, node].real
                y[slot // WIDTH, column, 1, slot % WIDTH] += integrals[element, node].imag


@kernel
def reach_each_other(
    first: Any, second: Any, spans: Any, squared_radius: float, reach: float, out: Any
) -> None:
    """For each row of `spans`, whether a ball in one range of `first` reaches one in a range of `second`.

    Two balls do if their squared distance is under `squared_radius` plus `reach` times their squared radii.
    """
    for pair in range(len(spans)):
        out[pair] = False
        for i in range(spans[pair, 0], spans[pair, 1]):
            centre = point(first.centres, i)
            limit = squared_radius + reach * first.radii[i] ** 2
            for j in range(spans[pair, 2], spans[pair, 3]):
                d = minus(centre, point(second.centres, j))
                out[pair] |= dot(d, d) < limit + reach * second.radii[j] ** 2
            if out[pair]:
                break
