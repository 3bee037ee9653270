"""Complete a half, a quarter or an eighth of a body by its mirror images."""

from typing import NamedTuple

import numpy as np

from .._base.errors import BnmError, argument
from .._base.wording import cell_noun, counted, place
from .draft import orient
from .geometry.lagrange import reverse
from .geometry.measures import plane_tolerance
from .geometry.topology import rim_points, sides_of
from .mesh import Mesh, draft_of, redrafted


class Unfolded(NamedTuple):
    """The whole `mesh`, and the original of each of its points and cells.

    With M original cells, cell `i * M + c` is cell `c` mirrored in the planes whose bits are set in `i`; the
    lowest bit is the first plane in the order x, y, z.
    """

    mesh: Mesh
    point_source: np.ndarray
    cell_source: np.ndarray


def mirror_axes(planes: str, dim: int) -> list[int]:
    """The axes, in rising order, of planes such as "xy": x=0 and y=0."""
    letters = "xyz"[:dim]
    if not isinstance(planes, str) or len(set(planes.lower()) & set(letters)) != len(planes):
        raise BnmError(
            f'The symmetry planes are {planes!r}; give letters from "{letters}", each at most once: "xy" '
            "means x=0 and y=0."
        )
    return sorted(letters.index(letter) for letter in planes.lower())


def cutting_planes(mesh: Mesh, cells: np.ndarray, planes: str) -> list[int]:
    """The axes of those `planes` in which the masked `cells` join their own image, along an edge."""
    if not (axes := mirror_axes(planes, mesh.dim)):
        return []
    in_plane = (abs(mesh.points[mesh.cells[cells, : mesh.dim]]) <= plane_tolerance(mesh.points)).sum(axis=1)
    return [axis for axis in axes if (in_plane[:, axis] == mesh.dim - 1).any()]


def _on_plane(mesh: Mesh, axis: int) -> np.ndarray:
    return np.abs(mesh.points[:, axis]) <= plane_tolerance(mesh.points)


def open_on_planes(mesh: Mesh, planes: str) -> Mesh:
    """`mesh` without the cells that lie in `planes`, such as the floor of a box that stands on the ground."""
    lying = np.zeros(len(mesh.cells), bool)
    for axis in mirror_axes(planes, mesh.dim):
        lying |= _on_plane(mesh, axis)[mesh.cells].all(axis=1)
    if not lying.any():
        return mesh
    if lying.all():
        raise BnmError(f"The whole mesh lies in the planes {planes!r}, so opening it there leaves nothing.")
    draft = draft_of(mesh)
    draft.take(~lying)
    draft.drop_unused_points()
    draft.repairs.append(f"dropped {counted(lying.sum(), cell_noun(mesh.dim))} in the symmetry planes")
    return redrafted(mesh, draft)


def _require_one_side(mesh: Mesh, axis: int) -> None:
    letter = "xyz"[axis]
    on_plane = _on_plane(mesh, axis)
    beside = mesh.points[~on_plane, axis]
    if len(beside) and beside.min() < 0 < beside.max():
        raise BnmError(
            f"The mesh crosses its symmetry plane {letter}=0: {letter} runs from {beside.min():.4g} to "
            f"{beside.max():.4g} m. Give only the part on one side, or leave {letter} out of "
            f"{argument('symmetry')}."
        )
    lying = on_plane[mesh.cells].all(axis=1)
    if lying.any():
        cure = "Remove them with " + argument("open_planes", f'"{letter}"')
        if lying.all():
            cure = f"Leave {letter} out of {argument('symmetry')}"
        raise BnmError(
            f"The symmetry plane {letter}=0 holds {counted(lying.sum(), cell_noun(mesh.dim))}, at "
            f"{place(mesh.points[mesh.cells[lying.argmax()]].mean(axis=0))}, which would coincide with their "
            f"mirror images. {cure}."
        )


def unfold(mesh: Mesh, planes: str, oriented: bool = True) -> Unfolded:
    """The whole body, welded along `planes`. Its first points and cells are those of `mesh`, in order.

    Rim points within rounding of a plane are moved onto it. If the whole is to be `oriented`, a shell that
    turns out to lie inside another one is turned inward.
    """
    axes = mirror_axes(planes, mesh.dim)
    point_source, cell_source = np.arange(len(mesh.points)), np.arange(len(mesh.cells))
    if not axes:
        return Unfolded(mesh, point_source, cell_source)
    draft, rim, seams = draft_of(mesh), rim_points(mesh), np.zeros(mesh.points.shape, bool)
    for axis in axes:
        _require_one_side(mesh, axis)
        seams[rim, axis] = _on_plane(mesh, axis)[rim]
    draft.points[seams] = 0.0
    for axis in axes:
        copied = np.flatnonzero(~seams[point_source, axis])
        image = np.arange(len(draft.points))
        image[copied] = len(image) + np.arange(len(copied))
        mirrored = draft.points[copied] * np.where(np.arange(mesh.dim) == axis, -1.0, 1.0)
        draft.points = np.vstack([draft.points, mirrored])
        cells = np.vstack([draft.cells, reverse(image[draft.cells], mesh.dim)])
        draft.take(np.tile(np.arange(len(draft.cells)), 2), cells)
        point_source, cell_source = np.append(point_source, point_source[copied]), np.tile(cell_source, 2)
    if oriented:
        orient(draft, sides_of(draft))
    return Unfolded(redrafted(mesh, draft, keeps_cells=False), point_source, cell_source)
