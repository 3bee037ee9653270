"""Make a compressed W exact on constants.

On a closed surface of size L, W maps a constant to O(k^2), since its surface curl is zero. A far field has an
error that does not vanish with k, so for kL < 1 it would swamp that small result. An update of low rank
replaces the products with constants, from either side, by those of plain quadrature.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..mesh.geometry.topology import connect, members
from .algebra import Matrix, Operator, Product, Sum
from .space import Space


def small_parts(space: Space, k: complex) -> np.ndarray:
    """For each unknown of a conforming nodal space, the number of its closed part if kL < 1, or else -1."""
    dofs = np.where(space.dofs < 0, space.size, space.dofs)  # The absent unknown joins all open parts.
    labels = connect(space.size + 1, dofs[:, :-1].ravel(), dofs[:, 1:].ravel())[0]
    parts = np.full(space.size, -1)
    count = 0
    for unknowns in members(labels):
        is_closed = unknowns[-1] < space.size
        if is_closed and abs(k) * np.linalg.norm(np.ptp(space.positions[unknowns], axis=0)) < 1:
            parts[unknowns] = count
            count += 1
    return parts


def constants_on(space: Space, parts: np.ndarray) -> Space:
    """The nodal space with one constant function on each of the `parts`."""

    def make() -> Space:
        own = space.restrict(parts >= 0)
        return replace(own, dofs=parts[parts >= 0][own.dofs], size=int(parts.max()) + 1)

    return space.cached(("constants", parts.tobytes()), make)


def _exact_from_the_right(operator: Operator, exact: np.ndarray, space: Space, parts: np.ndarray) -> Operator:
    """`operator`, changed so that it maps the constants on the `parts` of `space` to the columns `exact`."""
    constants = (parts[:, None] == np.arange(exact.shape[1])).astype(float)
    means = constants.T * space.weights
    means /= means.sum(axis=1, keepdims=True)
    return Sum([operator, Product(Matrix(exact - operator.apply(constants)), Matrix(means))])


def exact_on_constants(
    operator: Operator,
    spaces: tuple[Space, Space],
    parts: tuple[np.ndarray, np.ndarray],
    integrate: Callable[[int, int], np.ndarray],
) -> Operator:
    """A compressed W between the test and trial `spaces`, made exact on the constants of their `parts`.

    `integrate(i, j)` is the uncompressed W between space i and the constants on space j. Since W is
    symmetric, that serves for both sides.
    """
    test, trial = spaces
    test_parts, trial_parts = parts
    if trial_parts.max() >= 0:
        exact = integrate(0, 1)
        operator = _exact_from_the_right(operator, exact, trial, trial_parts)
    if test_parts.max() >= 0:
        if test is not trial:
            exact = integrate(1, 0)
        operator = _exact_from_the_right(operator.T, exact, test, test_parts).T
    return operator
