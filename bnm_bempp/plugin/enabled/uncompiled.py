"""Stand-ins in NumPy for bempp-cl's sparse operators and grid functions, which it compiles in every process.

They give the same values to rounding.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from bempp_cl.api import assign_parameters
from bempp_cl.api.integration.triangle_gauss import rule
from bempp_cl.api.space import maxwell_spaces, scalar_spaces
from bempp_cl.api.space import space as space_module
from bempp_cl.api.space.space import return_compatible_representation

from ...operators.sampled.basis import edge_lengths
from ..shapes import corner_values, element_masses, is_rotated, is_scalar, is_vector
from .callables import values_of
from .patching import Replacement

_REFERENCE_GRADIENTS = np.array([[-1.0, 1.0, 0.0], [-1.0, 0.0, 1.0]])  # Of the three linear shape functions.
_GRID_FUNCTION = "bempp_cl.api.assembly.grid_function"
_CENTRE = np.full(3, 1 / 3)  # The weight of each corner there.


def _is_known(space: Any) -> bool:
    """Whether its functions are evaluated as in one of bempp-cl's own spaces."""
    if is_rotated(space):
        return space.numba_evaluate is maxwell_spaces._numba_snc0_evaluate
    if is_vector(space):
        return space.numba_evaluate is maxwell_spaces._numba_rwg0_evaluate
    return is_scalar(space) and space.numba_evaluate is space_module._numba_evaluate


def _linear_shapes(points: np.ndarray) -> np.ndarray:
    """The weight of each corner at (2, Q) points of the reference triangle: (3, Q)."""
    return np.array([1 - points[0] - points[1], points[0], points[1]])


def _for_known_spaces(stand_in: Callable[..., Any]) -> Callable[[Any], Any]:
    """Replace a method of a space or of a grid function, but leave a script's own spaces to the original."""

    def make(original: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(original)
        def method(self: Any, *arguments: Any, **keywords: Any) -> Any:
            chosen = stand_in if _is_known(getattr(self, "space", self)) else original
            return chosen(self, *arguments, **keywords)

        return method

    return make


def _evaluate(space: Any, element_index: int, local_coordinates: np.ndarray) -> np.ndarray:
    values = corner_values(space, np.array([element_index]))[0] @ _linear_shapes(local_coordinates)
    return space.local_multipliers[element_index, :, None] * values.transpose(1, 0, 2)


def _gradients(space: Any, elements: np.ndarray) -> np.ndarray | None:
    """(elements, components, shapes) of a space of linear functions, or None for another."""
    if space._numba_surface_gradient is not scalar_spaces._numba_p1_surface_gradient:
        return None
    return space.grid.jacobian_inverse_transposed[elements] @ _REFERENCE_GRADIENTS


def _curls(space: Any, elements: np.ndarray) -> np.ndarray | None:
    """(elements, 1, shapes) of SNC, or None for another space."""
    if space._numba_surface_curl is not maxwell_spaces._numba_snc0_surface_curl:
        return None
    grid = space.grid
    lengths = edge_lengths(grid.vertices.T[grid.elements.T[elements]])
    return (lengths * (space.normal_multipliers / grid.volumes)[elements, None])[:, None]


def _element_matrices(name: str, test: Any, trial: Any, elements: np.ndarray, order: int) -> Any:
    """(elements, test shapes, trial shapes) of a sparse operator, or None if it is not known here."""
    if not (_is_known(test) and _is_known(trial)):
        return None
    points, weights = rule(order)
    if name == "l2_identity" and test.codomain_dimension == trial.codomain_dimension:
        corners = _linear_shapes(points)
        return element_masses(test, trial, elements, corners * weights @ corners.T)
    # In the others, one factor is constant on each element.
    x = y = None
    if name == "laplace_beltrami":
        x, y = _gradients(test, elements), _gradients(trial, elements)
    elif name == "_curl_curl_product":
        x, y = _curls(test, elements), _curls(trial, elements)
    elif name == "_vector_grad_product" and is_vector(test):
        x, y = (corner_values(test, elements) @ _CENTRE).transpose(0, 2, 1), _gradients(trial, elements)
    if x is None or y is None:
        return None
    return weights.sum() * trial.grid.integration_elements[elements, None, None] * (x.transpose(0, 2, 1) @ y)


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
    places = points.reshape(-1, 3), normals, grid.domain_indices[owners]
    values = values_of(function, *places, parameters, dual.codomain_dimension)
    at_corners = (_linear_shapes(local) * weights) @ values.reshape(len(elements), len(weights), -1)
    integrals = np.einsum("esac,eca->es", corner_values(dual, elements), at_corners)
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
            if all(map(_is_known, pair)) and is_vector(pair[0]) == is_vector(pair[1]):
                order = assign_parameters(parameters).quadrature.regular
                projections = _projections(fun, pair[1], order, function_parameters)
                fun = None
        original(self, space, dual_space, fun, coefficients, projections, parameters, function_parameters)

    return initialise


def _at_corners(function: Any, factors: Any = 1) -> np.ndarray:
    """(components, support elements, corners), with `factors` on the coefficients of the shapes."""
    space = function.space
    local = (space.map_to_localised_space @ function.grid_coefficients).reshape(
        -1, space.number_of_shape_functions
    )
    return np.einsum("es,esac->aec", local * factors, corner_values(space, space.support_elements))


def _integrate(function: Any) -> np.ndarray:
    """bempp-cl applies the multipliers twice here, which drops the signs of RWG's."""
    space = function.space
    elements = space.support_elements
    return _at_corners(function, space.local_multipliers[elements]) @ _CENTRE @ space.grid.volumes[elements]


def _on_centres(function: Any) -> np.ndarray:
    space = function.space
    centres = _at_corners(function) @ _CENTRE
    values = np.zeros((len(centres), space.grid.number_of_elements), centres.dtype)
    values[:, space.support_elements] = centres
    return values


def _on_vertices(function: Any) -> np.ndarray:
    """The mean over the support's elements at each vertex, weighted by their areas."""
    grid = function.space.grid
    elements = function.space.support_elements
    vertices = grid.elements.T[elements].ravel()
    areas = np.repeat(grid.volumes[elements], 3)
    shares = areas / np.bincount(vertices, areas)[vertices]
    corners = _at_corners(function).reshape(-1, len(vertices))
    values = np.zeros((len(corners), grid.number_of_vertices), corners.dtype)
    np.add.at(values.T, vertices, (shares * corners).T)
    return values


REPLACEMENTS = [
    Replacement(
        space_module.__name__,
        "FunctionSpace.evaluate",
        _for_known_spaces(_evaluate),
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
    Replacement(_GRID_FUNCTION, "GridFunction.integrate", _for_known_spaces(_integrate), "self"),
    Replacement(
        _GRID_FUNCTION, "GridFunction.evaluate_on_element_centers", _for_known_spaces(_on_centres), "self"
    ),
    Replacement(_GRID_FUNCTION, "GridFunction.evaluate_on_vertices", _for_known_spaces(_on_vertices), "self"),
]
