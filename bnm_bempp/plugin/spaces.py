"""bempp-cl's spaces, mass matrices and grid functions, read without changing or compiling anything."""

import threading
from collections.abc import Iterable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._base.errors import BnmError
from ..neurons.system import Field, field_of
from ..operators.algebra import Matrix, Operator, Product
from ..operators.space import Space, mass
from . import internals
from .grids import checked_points

_SCALAR_KINDS = ("p0_discontinuous", "p1_discontinuous", "p1_continuous")
# For each grid still in use: its points when it was last read, and the spaces on them with their caches.
_GRIDS: WeakKeyDictionary[Any, tuple[np.ndarray, dict[object, Space]]] = WeakKeyDictionary()


def _is_scalar(space: Any) -> bool:
    """Whether its functions are constant or linear on each element of its grid, as dual spaces' are too."""
    return space.identifier.removesuffix("_localised") in _SCALAR_KINDS


def _converted(space: Any, points: np.ndarray) -> Space:
    ids = space.support_elements.astype(np.int64)
    cells = space.grid.elements.T[ids].astype(np.int64)
    signs = space.normal_multipliers[ids].astype(float)
    multipliers = space.local_multipliers[ids]
    # A constant is the linear function that has one unknown at all three corners.
    dofs = np.where(multipliers != 0, space.local2global[ids].astype(np.int64), -1) * np.ones(3, np.int64)
    nodal = Space(points, cells, ids, dofs, int(space.grid_dof_count), signs)
    if not np.isin(multipliers, (0, 1)).all():
        local = sparse.csr_array(space.map_to_localised_space @ space.dof_transformation)
        return nodal.with_local(local, order=int(space.number_of_shape_functions == 3))
    return nodal.combined(space.dof_transformation) if space.requires_dof_transformation else nodal


def space_of(space: Any) -> Space | None:
    """`space` as a `Space` on its grid's present vertices, with the same numbering; None unless scalar."""
    if not space.number_of_support_elements:
        raise BnmError(
            "A space has no functions; check its segments against grid.domain_indices, and give P1 on a "
            "narrow segment include_boundary_dofs=True."
        )
    if not _is_scalar(space):
        return None
    points = checked_points(space.grid)
    if space.grid not in _GRIDS or not np.array_equal(points, _GRIDS[space.grid][0]):
        _GRIDS[space.grid] = points, {}
    points, known = _GRIDS[space.grid]
    key = space.hash, space.normal_multipliers.tobytes()
    if key not in known:
        known[key] = _converted(space, points)
    return known[key]


def scalar_space(space: Any) -> Space:
    """`space_of` a space that has to be scalar."""
    if (own := space_of(space)) is None:
        raise BnmError("A space is not scalar; use bempp-cl's own potential operators for it.")
    return own


def pair_of(dual: Any, space: Any) -> tuple[Space, Space] | None:
    """The test and trial space of an operator, or None unless both are scalar.

    If one is on the barycentric refinement of the other's grid, then both are written on that.
    """
    if dual.is_barycentric != space.is_barycentric and share_grid(dual, space):
        dual, space = (
            side if side.is_barycentric else side.barycentric_representation() for side in (dual, space)
        )
    test, trial = (None if side is None else space_of(side) for side in (dual, space))
    return None if test is None or trial is None else (test, trial)


def field_for(space: Any) -> Field:
    """Where the unknowns of any space live, with weights that make their norm about that of L2."""
    if (own := space_of(space)) is not None:
        return field_of(own, own.weights)
    grid = space.grid
    shapes = space.number_of_shape_functions
    local = sparse.coo_array(space.map_to_full_grid @ space.dof_transformation)
    cells = local.row // shapes
    areas = sparse.csr_array(
        (local.data**2 * grid.volumes[cells] / shapes, (local.col, cells)),
        (space.global_dof_count, grid.number_of_elements),
    )
    weights = areas.sum(axis=1)
    on_points = areas @ grid.element_to_vertex_matrix.T
    return Field(
        areas @ grid.centroids / weights[:, None], weights, sparse.csr_array(on_points @ on_points.T)
    )


class _Inverse(Operator):
    """The inverse of a real sparse matrix, by its LU factors."""

    def __init__(self, matrix: Any) -> None:
        self.shape = matrix.shape
        self.dtype = np.dtype(float)
        self._lock = threading.Lock()
        try:
            self._factors = splu(sparse.csc_array(matrix))
        except RuntimeError:
            raise BnmError(
                "The mass matrix between a space and its dual space is singular, so projections give no "
                "coefficients; choose a range and a dual_to_range that cover the same elements."
            ) from None

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        if columns.dtype.kind == "c":
            return self.apply(columns.real, transposed) + 1j * self.apply(columns.imag, transposed)
        with self._lock:
            return self._factors.solve(columns.astype(float), "T" if transposed else "N")


def share_grid(first: Any, second: Any) -> bool:
    """Whether two spaces lie on one grid, or on one and its barycentric refinement."""
    if first.is_barycentric == second.is_barycentric:
        return first.grid is second.grid
    fine, coarse = (first, second) if first.is_barycentric else (second, first)
    return fine.grid is coarse.grid.barycentric_refinement


def mass_between(dual: Any, space: Any) -> sparse.csr_array:
    """The matrix that takes coefficients in `space` to projections on `dual`."""
    if not share_grid(dual, space) or dual.codomain_dimension != space.codomain_dimension:
        raise BnmError(
            "An identity, or a range and its dual_to_range, joins spaces on two grids or a scalar space and "
            "a vector space; make both of one kind, on the same Grid object."
        )
    if (pair := pair_of(dual, space)) is None:
        identity = internals.api().operators.boundary.sparse.identity(space, space, dual)
        return sparse.csr_array(identity.weak_form().to_sparse())
    test, trial = pair
    return test.cached(("mass", trial), lambda: mass(test, trial))


def inverse_mass(dual: Any, space: Any) -> Operator:
    """Takes projections on `dual` to coefficients in `space`: the pseudo-inverse, as in bempp-cl."""

    def make() -> Operator:
        matrix = mass_between(dual, space)
        if matrix.shape[0] > matrix.shape[1]:
            return Product(_Inverse(matrix.T @ matrix), Matrix(matrix.T))
        if matrix.shape[0] < matrix.shape[1]:
            return Product(Matrix(matrix.T), _Inverse(matrix @ matrix.T))
        return _Inverse(matrix)

    pair = pair_of(dual, space)
    return make() if pair is None else pair[0].cached(("inverse mass", pair[1]), make)


def check_function(function: Any, name: str) -> None:
    if not internals.is_grid_function(function):
        raise BnmError(f"{name} is a {type(function).__name__}; give a bempp-cl GridFunction.")


def one_for_each(given: Any, count: int, blocked: bool, name: str) -> list[tuple[Any, str]]:
    """The grid functions for `count` blocks, each with its name."""
    named = [(given, name)]
    if blocked:
        items = list(given) if isinstance(given, Iterable) else [given]
        if len(items) != count or not isinstance(given, Iterable):
            raise BnmError(
                f"{name} has {len(items)} parts and the blocked operator needs {count}; "
                "give a list with one GridFunction for each block."
            )
        named = [(item, f"{name}[{number}]") for number, item in enumerate(items)]
    for pair in named:
        check_function(*pair)
    return named


def _checked(values: Any, space: Any, name: str) -> np.ndarray:
    array = np.asarray(values).ravel()
    if len(array) != space.global_dof_count or array.dtype.kind not in "biufc":
        raise BnmError(
            f"{name} holds {len(array)} values of type {array.dtype} and its space has "
            f"{space.global_dof_count} unknowns; give one number for each."
        )
    if not np.isfinite(array).all():
        raise BnmError(f"{name} holds NaN or infinity; make its data finite on the boundary.")
    return array.astype(np.result_type(array.dtype, np.float64), copy=False)


def coefficients_of(function: Any, name: str) -> np.ndarray:
    if function.representation == "primal":
        return _checked(function.coefficients, function.space, name)
    projections = _checked(function.projections(), function.dual_space, name)
    return inverse_mass(function.dual_space, function.space) @ projections


def projections_of(function: Any, dual: Any, name: str) -> np.ndarray:
    """As `function.projections(dual)`."""
    if internals.holds_projections(function) and function.dual_space == dual:
        return _checked(function.projections(), dual, name)
    if not share_grid(function.space, dual) or function.component_count != dual.codomain_dimension:
        raise BnmError(
            f"{name} is on another grid than its row of the operator, or has other components; "
            "make it in that row's range space."
        )
    coefficients = coefficients_of(function, name)
    overlap = mass_between(dual, function.space)
    if coefficients.any() and not overlap.nnz:
        raise BnmError(
            f"{name} shares no element with its row of the operator; "
            "check the segments and the order of the rows."
        )
    return overlap @ coefficients
