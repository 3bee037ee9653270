"""The shape functions of bempp-cl's spaces, which are all constant or linear on each element."""

from typing import Any

import numpy as np

from ..operators.sampled.basis import current_shapes

_SCALAR_KINDS = ("p0_discontinuous", "p1_discontinuous", "p1_continuous")
_CURRENT = "rwg0"  # RWG and BC.
_ROTATED_CURRENT = "snc0"  # SNC and RBC, whose functions are n x those.


def _kind(space: Any) -> str:
    return space.identifier.removesuffix("_localised")


def is_scalar(space: Any) -> bool:
    return _kind(space) in _SCALAR_KINDS


def is_vector(space: Any) -> bool:
    return _kind(space) in (_CURRENT, _ROTATED_CURRENT)


def is_rotated(space: Any) -> bool:
    return _kind(space) == _ROTATED_CURRENT


def corner_values(space: Any, elements: np.ndarray) -> np.ndarray:
    """The shape functions at the corners of `elements`: (elements, shapes, components, corners)."""
    if is_scalar(space):
        values = np.eye(3) if space.number_of_shape_functions == 3 else np.ones((1, 3))
        return np.broadcast_to(values[:, None], (len(elements), len(values), 1, 3))
    grid = space.grid
    values = current_shapes(grid.vertices.T[grid.elements.T[elements]])[:, :, :3]
    if is_rotated(space):
        normals = grid.normals[elements] * space.normal_multipliers[elements, None]
        return np.cross(normals[:, None, :, None], values, axis=2)
    return values


def element_masses(test: Any, trial: Any, elements: np.ndarray, corner_mass: np.ndarray) -> np.ndarray:
    """The integrals (elements, test shapes, trial shapes) of products of shape functions.

    `corner_mass` holds those of the corners' linear functions on the reference triangle.
    """
    x = corner_values(test, elements) @ corner_mass
    products = np.einsum("eiac,ejac->eij", x, corner_values(trial, elements))
    return products * trial.grid.integration_elements[elements, None, None]
