"""bempp-cl's spaces, mass matrices and grid functions, read without changing or compiling anything."""

import threading
from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._base.errors import BnmError
from ..neurons.system import Field, field_of
from ..operators.algebra import Matrix, Operator, Product
from ..operators.sampled.basis import Basis
from ..operators.space import Space, mass
from . import internals
from .currents import current_field
from .grids import checked_points
from .shapes import element_masses, is_rotated, is_scalar, is_vector

# For each grid still in use: its points when it was last read, and the spaces on them with their caches.
_GRIDS: WeakKeyDictionary[Any, tuple[np.ndarray, dict[object, Any]]] = WeakKeyDictionary()
_CORNER_MASS = (1 + np.eye(3)) / 24  # Of the linear functions on the reference triangle.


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


def _as_basis(space: Any, points: np.ndarray) -> Basis:
    ids = space.support_elements.astype(np.int64)
    cells = space.grid.elements.T[ids].astype(np.int64)
    dofs = np.arange(cells.size).reshape(cells.shape)
    triangles = Space(points, cells, ids, dofs, dofs.size, space.normal_multipliers[ids].astype(float))
    matrix = sparse.csr_array(space.map_to_localised_space @ space.dof_transformation)
    if space.number_of_shape_functions == 1:
        matrix = matrix[np.arange(len(ids)).repeat(3)]
    matrix.eliminate_zeros()
    return Basis(triangles, matrix, is_vector(space), space.is_barycentric)


def _kept(space: Any, convert: Callable[[Any, np.ndarray], Any]) -> Any:
    """`convert(space, points)` for the grid's present vertices, made once for all equal spaces."""
    if not space.number_of_support_elements:
        raise BnmError(
            "A space has no functions; check its segments against grid.domain_indices, and give P1 on a "
            "narrow segment include_boundary_dofs=True."
        )
    points = checked_points(space.grid)
    if space.grid not in _GRIDS or not np.array_equal(points, _GRIDS[space.grid][0]):
        _GRIDS[space.grid] = points, {}
    points, known = _GRIDS[space.grid]
    # A space of currents and its rotation have the same `Basis`.
    contents = space.hash.removeprefix(space.identifier) if is_vector(space) else space.hash
    key = convert, contents, space.normal_multipliers.tobytes()
    if key not in known:
        known[key] = convert(space, points)
    return known[key]


def space_of(space: Any) -> Space | None:
    """`space` as a `Space` on its grid's present vertices, with the same numbering; None unless scalar."""
    return _kept(space, _converted) if is_scalar(space) else None


def basis_of(space: Any) -> Basis:
    """A scalar or vector `space` as a `Basis`. That of SNC or RBC holds the unrotated currents."""
    return _kept(space, _as_basis)


def functions_of(space: Any) -> Space | Basis | None:
    """`space_of` a scalar space and `basis_of` a vector space; None for a script's own kind."""
    return basis_of(space) if is_vector(space) else space_of(space)


def triangles_of(functions: Space | Basis) -> Space:
    return functions.space if isinstance(functions, Basis) else functions


def scalar_space(space: Any) -> Space:
    """`space_of` a space that has to be scalar."""
    if (own := space_of(space)) is None:
        raise BnmError("A space is not scalar; give a current in RWG or BC as electric= or as magnetic=.")
    return own


def on_one_grid(dual: Any, space: Any) -> tuple[Any, Any]:
    """If one space is on the barycentric refinement of the other's grid, both as they are written on that."""
    if dual.is_barycentric == space.is_barycentric or not share_grid(dual, space):
        return dual, space
    test, trial = (
        side if side.is_barycentric else side.barycentric_representation() for side in (dual, space)
    )
    if test is None or trial is None:
        raise BnmError("bempp-cl cannot write a space on the barycentric grid of its partner; use P1 or DP0.")
    return test, trial


def pair_of(dual: Any, space: Any) -> tuple[Space, Space] | tuple[Basis, Basis] | None:
    """The test and trial functions of a layer operator, or None unless both are scalar or both vectors."""
    dual, space = on_one_grid(dual, space)
    are_scalar = is_scalar(dual) and is_scalar(space)
    if are_scalar and not (dual.is_barycentric or space.is_barycentric):
        return scalar_space(dual), scalar_space(space)
    return (basis_of(dual), basis_of(space)) if are_scalar or (is_vector(dual) and is_vector(space)) else None


def field_for(space: Any) -> Field:
    """Where the unknowns of a space live, with weights that make their norm about that of L2."""
    if is_vector(space):
        basis = basis_of(space)
        return basis.space.cached("field", lambda: current_field(basis, mass_between(space, space)))
    own = scalar_space(space)
    return field_of(own, own.weights)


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
    dual, space = on_one_grid(dual, space)
    if is_vector(dual):
        return _kept_with_pair("mass", dual, space, lambda: _vector_mass(dual, space))
    return _kept_with_pair("mass", dual, space, lambda: mass(scalar_space(dual), scalar_space(space)))


def _vector_mass(dual: Any, space: Any) -> sparse.csr_array:
    elements = np.flatnonzero(dual.support & space.support)
    local = element_masses(dual, space, elements, _CORNER_MASS)
    starts = np.arange(len(elements) + 1)
    shapes = (3 * elements[:, None] + np.arange(3)).ravel()
    test, trial = (
        sparse.csr_array(side.map_to_full_grid @ side.dof_transformation)[shapes] for side in (dual, space)
    )
    return sparse.csr_array(
        test.T @ sparse.bsr_array((local, starts[:-1], starts), (len(shapes),) * 2).tocsr() @ trial
    )


def _kept_with_pair(name: str, dual: Any, space: Any, make: Callable[[], Any]) -> Any:
    """`make()`, kept for as long as the two spaces and their grid stay as they are."""
    test = basis_of(dual).space if is_vector(dual) else scalar_space(dual)
    return test.cached((name, is_rotated(dual), is_rotated(space), functions_of(space)), make)


def inverse_mass(dual: Any, space: Any) -> Operator:
    """Takes projections on `dual` to coefficients in `space`: the pseudo-inverse, as in bempp-cl."""

    def make() -> Operator:
        matrix = mass_between(dual, space)
        if matrix.shape[0] > matrix.shape[1]:
            return Product(_Inverse(matrix.T @ matrix), Matrix(matrix.T))
        if matrix.shape[0] < matrix.shape[1]:
            return Product(Matrix(matrix.T), _Inverse(matrix @ matrix.T))
        return _Inverse(matrix)

    return _kept_with_pair("inverse mass", dual, space, make)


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
