"""The surface of a finite-element model, with the values that the model has at its points."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .boundary import boundary_of
from .elements import Elements, Malformed


class ValuedSkin(NamedTuple):
    """A surface that is not mended. `transfer` gives the values at its points from those at the model's."""

    points: np.ndarray
    cells: np.ndarray
    patches: dict[str, np.ndarray]
    transfer: sparse.csr_array


def elements_of(model: Any) -> Elements | None:
    """Those of a meshio or PyVista mesh, or None for any other object."""
    if hasattr(model, "cell_sets"):
        from .readers.meshio_formats import from_meshio

        return from_meshio(model)
    if hasattr(model, "GetCellData"):
        from .readers.vtk import from_dataset

        return from_dataset(model)
    return None


def _with_added_points(cells: np.ndarray, given: int, count: int) -> sparse.csr_array:
    """From values at the `given` points to those at all `count`, of which `boundary_of` added the rest.

    An added node of two quadratic triangles is the centre of a serendipity quadrilateral. That of one
    triangle is the middle of a side that was linear.
    """
    identity = sparse.eye_array(count, given, format="csr")
    if count == given:
        return identity
    if cells.shape[1] != 6:
        raise Malformed("it mixes elements of several orders; use linear and quadratic ones alone")
    owners, sides = np.nonzero(cells[:, 3:] >= given)
    added = cells[owners, 3 + sides]
    # The side's two ends, the opposite corner, and the middles of the other two sides.
    local = np.array([[0, 1, 2, 4, 5], [1, 2, 0, 5, 3], [2, 0, 1, 3, 4]])[sides]
    is_centre = np.bincount(added)[added] == 2
    weights = np.where(is_centre[:, None], [-1 / 8, -1 / 8, -1 / 4, 1 / 2, 1 / 2], [1 / 2, 1 / 2, 0, 0, 0])
    columns = np.minimum(cells[owners[:, None], local], given - 1)
    sums = sparse.csr_array((weights.ravel(), (added.repeat(5), columns.ravel())), (count, given))
    sums.eliminate_zeros()
    return identity + sums


def skin_with_values(elements: Elements, is_known: np.ndarray | None = None) -> ValuedSkin:
    """The skin of the solids, with the shells. Faces with a point whose value is not known are left out."""
    given, dim = np.shape(elements.points)
    has_faces = any(block.shape not in ("point", "line") for block in elements.blocks)
    boundary = boundary_of(elements, dim=dim if has_faces else 2)
    transfer = _with_added_points(boundary.cells, given, len(boundary.points))
    is_kept = np.ones(len(boundary.cells), bool)
    if is_known is not None:
        is_kept = ~(abs(transfer) @ (1.0 - is_known))[boundary.cells].any(axis=1)
        if not is_kept.any():
            raise Malformed("no face has results at all its nodes; ask for them on the whole surface")
    used, cells = np.unique(boundary.cells[is_kept], return_inverse=True)
    numbers = np.cumsum(is_kept) - 1
    patches = {
        name: numbers[own[is_kept[own]]] for name, own in boundary.patches.items() if is_kept[own].any()
    }
    return ValuedSkin(boundary.points[used], cells.reshape(is_kept.sum(), -1), patches, transfer[used])
