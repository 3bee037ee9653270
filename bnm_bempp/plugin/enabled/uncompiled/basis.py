"""The shape functions of bempp-cl's scalar spaces, and the sparse operators made of them."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from bempp_cl.api.integration.triangle_gauss import rule
from bempp_cl.api.space import scalar_spaces
from bempp_cl.api.space import space as space_module

from ..patching import Replacement

_REFERENCE_GRADIENTS = np.array([[-1.0, 1.0, 0.0], [-1.0, 0.0, 1.0]])  # Of the three linear shape functions.


def is_scalar(space: Any) -> bool:
    """Whether its functions are constant or linear on each element of its grid, as dual spaces' are too."""
    return space.numba_evaluate is space_module._numba_evaluate and space.shapeset.identifier in (
        "p0_discontinuous",
        "p1_discontinuous",
    )


def linear_shapes(points: np.ndarray) -> np.ndarray:
    """The weight of each corner at (2, Q) points of the reference triangle: (3, Q)."""
    return np.array([1 - points[0] - points[1], points[0], points[1]])


def shapes_at(space: Any, points: np.ndarray) -> np.ndarray:
    """(shape functions, Q) at (2, Q) points of the reference triangle."""
    return linear_shapes(points) if space.number_of_shape_functions == 3 else np.ones_like(points[:1])


def for_scalar_spaces(stand_in: Callable[..., Any]) -> Callable[[Any], Any]:
    """Replace a method of a space or of a grid function, but leave vector spaces to the original."""

    def make(original: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(original)
        def method(self: Any, *arguments: Any, **keywords: Any) -> Any:
            chosen = stand_in if is_scalar(getattr(self, "space", self)) else original
            return chosen(self, *arguments, **keywords)

        return method

    return make


def _evaluate(space: Any, element_index: int, local_coordinates: np.ndarray) -> np.ndarray:
    return (space.local_multipliers[element_index, :, None] * shapes_at(space, local_coordinates))[None]


def _element_matrices(name: str, test: Any, trial: Any, elements: np.ndarray, order: int) -> Any:
    """(elements, test shapes, trial shapes) of a sparse operator, or None if it is not known here."""
    if not (is_scalar(test) and is_scalar(trial)):
        return None
    grid, (points, weights) = trial.grid, rule(order)
    if name == "l2_identity":
        products = (shapes_at(test, points) * weights) @ shapes_at(trial, points).T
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
        elements, order = np.flatnonzero(test.support & trial.support), parameters.quadrature.regular
        values = _element_matrices(descriptor.kernel_type, test, trial, elements, order)
        if values is None:
            return original(trial, test, parameters, descriptor, *kernels)
        which, row, column = np.indices(values.shape).reshape(3, -1)
        _, height, width = values.shape
        values = values.ravel().astype(complex if descriptor.is_complex else float)
        return elements[which] * height + row, elements[which] * width + column, values

    return assemble


REPLACEMENTS = [
    Replacement(
        space_module.__name__,
        "FunctionSpace.evaluate",
        for_scalar_spaces(_evaluate),
        "self element_index local_coordinates",
    ),
    Replacement(
        "bempp_cl.core.sparse_assembler",
        "assemble_sparse",
        _sparse_assembler,
        "domain dual_to_range parameters operator_descriptor numba_assembly_function numba_kernel_function",
    ),
]
