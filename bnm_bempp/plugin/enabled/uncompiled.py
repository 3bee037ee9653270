"""Stand-ins in NumPy for the steps that bempp-cl compiles again in every process.

They cover grids, the P1 space, and the sparse operators and grid functions of scalar spaces. They give
the same numbering as bempp-cl, and the same values to rounding.
"""

from collections.abc import Callable
from functools import partial, wraps
from inspect import unwrap
from types import FunctionType
from typing import Any

import numpy as np
from bempp_cl.api import assign_parameters
from bempp_cl.api.integration.triangle_gauss import rule
from bempp_cl.api.space import scalar_spaces
from bempp_cl.api.space import space as space_module
from bempp_cl.api.space.space import return_compatible_representation

from .callables import values_of
from .patching import Replacement

_GRID = "bempp_cl.api.grid.grid"
_EDGE_CORNERS = [[0, 1], [2, 0], [1, 2]]  # bempp-cl's order of a triangle's edges.
_REFERENCE_GRADIENTS = np.array([[-1.0, 1.0, 0.0], [-1.0, 0.0, 1.0]])  # Of the three linear shape functions.
_GRID_FUNCTION = "bempp_cl.api.assembly.grid_function"
_CORNERS = np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])  # Of the reference triangle.
_CENTRE = np.full((2, 1), 1 / 3)


def _enumerate_edges(grid: Any) -> None:
    """Edges are numbered in the order in which the elements first meet them."""
    ends = np.sort(grid.elements.T[:, _EDGE_CORNERS].reshape(-1, 2), axis=1).astype(np.int64)
    keys = ends[:, 0] * grid.number_of_vertices + ends[:, 1]
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    grid._edges = ends[np.sort(first)].astype(np.int32).T
    numbers = first.argsort().argsort()
    grid._element_edges = np.ascontiguousarray(numbers[which].reshape(-1, 3).T, np.int32)


def _shared_corners(elements: np.ndarray, first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """The rows of an adjacency table, for pairs of elements with `count` vertices in common.

    They are the two elements, the common corners of the first, and those of the second, which rise.
    """
    same = elements.T[second][:, :, None] == elements.T[first][:, None, :]
    _, in_second, in_first = np.nonzero(same)
    corners = [local.reshape(-1, count).T for local in (in_first, in_second)]
    return np.ascontiguousarray(np.vstack([first, second, *corners]), np.int32)


class _DeferredData:
    """`Grid.data`. Its Numba containers take seconds to compile, so each is made when first asked for.

    It is set on the grid itself, and so outlasts `disable`.
    """

    def __init__(self, **makers: Callable[[], Any]) -> None:
        self._makers = makers
        self._made: dict[str, Any] = {}

    def __call__(self, precision: str = "double") -> Any:
        if precision not in self._makers:
            raise ValueError("precision must be one of 'single', 'double'")
        if precision not in self._made:
            self._made[precision] = self._makers[precision]()
        return self._made[precision]


def _with_deferred_data(original: Callable[..., None]) -> Callable[..., None]:
    # Only this copy of the constructor sees deferred classes: Numba's cache finds the real ones by name.
    plain: Any = unwrap(original)
    names = plain.__globals__
    deferred = {name: partial(partial, names[name]) for name in ("GridDataDouble", "GridDataFloat")}
    construct = FunctionType(plain.__code__, names | deferred, argdefs=plain.__defaults__)

    @wraps(original)
    def initialise(grid: Any, *arguments: Any, **keywords: Any) -> None:
        construct(grid, *arguments, **keywords)
        grid.data = _DeferredData(double=grid._grid_data_double, single=grid._grid_data_single)

    return initialise


def _p1_space(
    grid: Any,
    support_elements: Any = None,
    segments: Any = None,
    swapped_normals: Any = None,
    include_boundary_dofs: bool = False,
    truncate_at_segment_edge: bool = True,
) -> Any:
    """One unknown for each vertex that has a function, in the order of the vertices."""
    chosen, signs = space_module._process_segments(grid, support_elements, segments, swapped_normals)
    cells = grid.elements.T
    has_function = np.zeros(grid.number_of_vertices, bool)
    has_function[cells[chosen]] = True
    if not include_boundary_dofs:
        has_function[cells[~chosen]] = has_function[grid.vertex_on_boundary] = False
    active = np.ascontiguousarray(has_function[cells])
    if truncate_at_segment_edge:
        active[~chosen] = False
    dofs = np.where(active, (np.cumsum(has_function) - 1)[cells], 0)
    # A corner without a function has the multiplier 0, and the largest unknown of its element.
    dofs = np.where(active, dofs, dofs.max(axis=1, keepdims=True))
    settings = {
        "identifier": "p1_continuous",
        "shapeset": "p1_discontinuous",
        "order": 1,
        "codomain_dimension": 1,
        "is_localised": False,
        "support": active.any(axis=1),
        "local2global": np.ascontiguousarray(dofs, np.uint32),
        "local_multipliers": active.astype(float),
        "normal_multipliers": signs,
        "numba_surface_gradient": scalar_spaces._numba_p1_surface_gradient,
        "barycentric_representation": scalar_spaces.p1_barycentric_continuous_function_space,
    }
    builder = space_module.SpaceBuilder(grid)
    for name, value in settings.items():
        getattr(builder, f"set_{name}")(value)
    return builder.build()


def _is_scalar(space: Any) -> bool:
    """Whether its functions are constant or linear on each element of its grid, as dual spaces' are too."""
    return space.numba_evaluate is space_module._numba_evaluate and space.shapeset.identifier in (
        "p0_discontinuous",
        "p1_discontinuous",
    )


def _linear_shapes(points: np.ndarray) -> np.ndarray:
    """The weight of each corner at (2, Q) points of the reference triangle: (3, Q)."""
    return np.array([1 - points[0] - points[1], points[0], points[1]])


def _shapes_at(space: Any, points: np.ndarray) -> np.ndarray:
    """(shape functions, Q) at (2, Q) points of the reference triangle."""
    return _linear_shapes(points) if space.number_of_shape_functions == 3 else np.ones_like(points[:1])


def _for_scalar_spaces(stand_in: Callable[..., Any]) -> Callable[[Any], Any]:
    """Replace a method of a space or of a grid function, but leave vector spaces to the original."""

    def make(original: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(original)
        def method(self: Any, *arguments: Any, **keywords: Any) -> Any:
            chosen = stand_in if _is_scalar(getattr(self, "space", self)) else original
            return chosen(self, *arguments, **keywords)

        return method

    return make


def _evaluate(space: Any, element_index: int, local_coordinates: np.ndarray) -> np.ndarray:
    return (space.local_multipliers[element_index, :, None] * _shapes_at(space, local_coordinates))[None]


def _element_matrices(name: str, test: Any, trial: Any, elements: np.ndarray, order: int) -> Any:
    """(elements, test shapes, trial shapes) of a sparse operator, or None if it is not known here."""
    if not (_is_scalar(test) and _is_scalar(trial)):
        return None
    grid = trial.grid
    points, weights = rule(order)
    if name == "l2_identity":
        products = (_shapes_at(test, points) * weights) @ _shapes_at(trial, points).T
    elif name == "laplace_beltrami" and all(
        space._numba_surface_gradient is scalar_spaces._numba_p1_surface_gradient for space in (test, trial)
    ):
        gradients = grid.jacobian_inverse_transposed[elements] @ _REFERENCE_GRADIENTS
        products = weights.sum() * gradients.transpose(0, 2, 1) @ gradients
    else:
        return None
    return grid.integration_elements[elements, None, None] * products


def _sparse_assembler(original: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(original)
    def assemble(trial: Any, test: Any, parameters: Any, descriptor: Any, *kernels: Any) -> Any:
        """Rows, columns and values, for localised spaces: each shape function is an unknown of its own."""
        elements = np.flatnonzero(test.support & trial.support)
        order = parameters.quadrature.regular
        values = _element_matrices(descriptor.kernel_type, test, trial, elements, order)
        if values is None:
            return original(trial, test, parameters, descriptor, *kernels)
        which, row, column = np.indices(values.shape).reshape(3, -1)
        _, height, width = values.shape
        values = values.ravel().astype(complex if descriptor.is_complex else float)
        return elements[which] * height + row, elements[which] * width + column, values

    return assemble


def _projections(function: Any, dual: Any, order: int, parameters: Any) -> np.ndarray:
    """The integrals of a callable times each function of `dual`, by bempp-cl's rule of this `order`."""
    grid = dual.grid
    elements = dual.support_elements
    local, weights = rule(order)
    points = _linear_shapes(local).T @ grid.vertices.T[grid.elements.T[elements]]
    owners = np.repeat(elements, len(weights))
    normals = grid.normals[owners] * dual.normal_multipliers[owners, None]
    values = values_of(function, points.reshape(-1, 3), normals, grid.domain_indices[owners], parameters)
    integrals = values.reshape(-1, len(weights)) @ (_shapes_at(dual, local) * weights).T
    integrals *= grid.integration_elements[elements, None]
    return dual.dof_transformation.T @ (dual.map_to_localised_space.T @ integrals.ravel())


def _projecting(original: Callable[..., None]) -> Callable[..., None]:
    @wraps(original)
    def initialise(
        self: Any,
        space: Any,
        dual_space: Any = None,
        fun: Any = None,
        coefficients: Any = None,
        projections: Any = None,
        parameters: Any = None,
        function_parameters: Any = None,
    ) -> None:
        if fun is not None and coefficients is None and projections is None:
            pair = return_compatible_representation(space, space if dual_space is None else dual_space)
            if all(map(_is_scalar, pair)):
                order = assign_parameters(parameters).quadrature.regular
                projections = _projections(fun, pair[1], order, function_parameters)
                fun = None
        original(self, space, dual_space, fun, coefficients, projections, parameters, function_parameters)

    return initialise


def _values_at(function: Any, points: np.ndarray) -> np.ndarray:
    """(support elements, Q) at (2, Q) points of the reference triangle."""
    space = function.space
    local = space.map_to_localised_space @ function.grid_coefficients
    return local.reshape(-1, space.number_of_shape_functions) @ _shapes_at(space, points)


def _integrate(function: Any) -> np.ndarray:
    space = function.space
    means = _values_at(function, _CENTRE)  # The functions are linear on each element.
    return space.grid.volumes[space.support_elements] @ means


def _on_centres(function: Any) -> np.ndarray:
    space = function.space
    centres = _values_at(function, _CENTRE)
    values = np.zeros((1, space.grid.number_of_elements), centres.dtype)
    values[:, space.support_elements] = centres.T
    return values


def _on_vertices(function: Any) -> np.ndarray:
    """The mean over the support's elements at each vertex, weighted by their areas."""
    grid = function.space.grid
    elements = function.space.support_elements
    vertices = grid.elements.T[elements].ravel()
    areas = np.repeat(grid.volumes[elements], 3)
    shares = areas / np.bincount(vertices, areas)[vertices]
    corners = _values_at(function, _CORNERS).ravel()
    values = np.zeros((1, grid.number_of_vertices), corners.dtype)
    np.add.at(values[0], vertices, shares * corners)
    return values


REPLACEMENTS = [
    Replacement(
        _GRID, "Grid.__init__", _with_deferred_data, "self vertices elements domain_indices grid_id scatter"
    ),
    Replacement(_GRID, "Grid._enumerate_edges", lambda _: _enumerate_edges, "self"),
    Replacement(_GRID, "_find_vertex_adjacency", lambda _: partial(_shared_corners, count=1)),
    Replacement(_GRID, "_find_edge_adjacency", lambda _: partial(_shared_corners, count=2)),
    Replacement(
        scalar_spaces.__name__,
        "p1_continuous_function_space",
        lambda _: _p1_space,
        "grid support_elements segments swapped_normals include_boundary_dofs truncate_at_segment_edge",
    ),
    Replacement(
        space_module.__name__,
        "FunctionSpace.evaluate",
        _for_scalar_spaces(_evaluate),
        "self element_index local_coordinates",
    ),
    Replacement(
        "bempp_cl.core.sparse_assembler",
        "assemble_sparse",
        _sparse_assembler,
        "domain dual_to_range parameters operator_descriptor numba_assembly_function numba_kernel_function",
    ),
    Replacement(
        _GRID_FUNCTION,
        "GridFunction.__init__",
        _projecting,
        "self space dual_space fun coefficients projections parameters function_parameters",
    ),
    Replacement(_GRID_FUNCTION, "GridFunction.integrate", _for_scalar_spaces(_integrate), "self"),
    Replacement(
        _GRID_FUNCTION, "GridFunction.evaluate_on_element_centers", _for_scalar_spaces(_on_centres), "self"
    ),
    Replacement(
        _GRID_FUNCTION, "GridFunction.evaluate_on_vertices", _for_scalar_spaces(_on_vertices), "self"
    ),
]
