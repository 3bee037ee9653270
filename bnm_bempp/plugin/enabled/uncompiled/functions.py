"""Scalar grid functions: projecting a callable, integrating, and values on the whole grid."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from bempp_cl.api import assign_parameters
from bempp_cl.api.integration.triangle_gauss import rule
from bempp_cl.api.space.space import return_compatible_representation

from ..patching import Replacement
from .basis import for_scalar_spaces, is_scalar, linear_shapes, shapes_at
from .callables import values_of

_MODULE = "bempp_cl.api.assembly.grid_function"
_CORNERS = np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])  # Of the reference triangle.
_CENTRE = np.full((2, 1), 1 / 3)


def _projections(function: Any, dual: Any, order: int, parameters: Any) -> np.ndarray:
    """The integrals of a callable times each function of `dual`, by bempp-cl's rule of this `order`."""
    grid, elements, (local, weights) = dual.grid, dual.support_elements, rule(order)
    points = linear_shapes(local).T @ grid.vertices.T[grid.elements.T[elements]]
    owners = np.repeat(elements, len(weights))
    normals = grid.normals[owners] * dual.normal_multipliers[owners, None]
    values = values_of(function, points.reshape(-1, 3), normals, grid.domain_indices[owners], parameters)
    integrals = values.reshape(-1, len(weights)) @ (shapes_at(dual, local) * weights).T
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
            if all(map(is_scalar, pair)):
                order = assign_parameters(parameters).quadrature.regular
                fun, projections = None, _projections(fun, pair[1], order, function_parameters)
        original(self, space, dual_space, fun, coefficients, projections, parameters, function_parameters)

    return initialise


def _values_at(function: Any, points: np.ndarray) -> np.ndarray:
    """(support elements, Q) at (2, Q) points of the reference triangle."""
    space = function.space
    local = space.map_to_localised_space @ function.grid_coefficients
    return local.reshape(-1, space.number_of_shape_functions) @ shapes_at(space, points)


def _integrate(function: Any) -> np.ndarray:
    space = function.space
    means = _values_at(function, _CENTRE)  # The functions are linear on each element.
    return space.grid.volumes[space.support_elements] @ means


def _on_centres(function: Any) -> np.ndarray:
    space, centres = function.space, _values_at(function, _CENTRE)
    values = np.zeros((1, space.grid.number_of_elements), centres.dtype)
    values[:, space.support_elements] = centres.T
    return values


def _on_vertices(function: Any) -> np.ndarray:
    """The mean over the support's elements at each vertex, weighted by their areas."""
    grid, elements = function.space.grid, function.space.support_elements
    vertices, areas = grid.elements.T[elements].ravel(), np.repeat(grid.volumes[elements], 3)
    shares = areas / np.bincount(vertices, areas)[vertices]
    corners = _values_at(function, _CORNERS).ravel()
    values = np.zeros((1, grid.number_of_vertices), corners.dtype)
    np.add.at(values[0], vertices, shares * corners)
    return values


REPLACEMENTS = [
    Replacement(
        _MODULE,
        "GridFunction.__init__",
        _projecting,
        "self space dual_space fun coefficients projections parameters function_parameters",
    ),
    Replacement(_MODULE, "GridFunction.integrate", for_scalar_spaces(_integrate), "self"),
    Replacement(_MODULE, "GridFunction.evaluate_on_element_centers", for_scalar_spaces(_on_centres), "self"),
    Replacement(_MODULE, "GridFunction.evaluate_on_vertices", for_scalar_spaces(_on_vertices), "self"),
]
