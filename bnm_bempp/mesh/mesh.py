"""The boundary mesh."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.errors import warn
from .._base.wording import cell_noun, counted, html_summary
from .arguments import Coordinates, checked_cells, checked_patches, checked_points, checked_switch
from .cad.assembly import moved_recipe
from .cad.recipe import Recipe
from .draft import Draft
from .faults import Fault, find_faults
from .geometry.lagrange import order_of
from .geometry.measures import bounds
from .geometry.motion import Motion, rotation, translation
from .mend import mend
from .tags import to_grid, without_face_numbers

if TYPE_CHECKING:
    from bempp_cl.api import Grid

# Keys are `str` or `int`. A mapping's key type is invariant, so naming them would refuse valid dictionaries.
Patches = Mapping[Any, ArrayLike] | ArrayLike


def _frozen(values: ArrayLike, dtype: type) -> np.ndarray:
    array: np.ndarray = np.array(values, dtype, order="C")
    array.flags.writeable = False
    return array


class Mesh:
    """A surface of triangles, or in 2D a curve of segments, mended and oriented. It never changes.

    Normals come out pointing out of the body. A clean mesh keeps its points, its cells and their order. Any
    repair other than turning cells round gives a `BnmWarning`.

    Args:
        points: Coordinates in metres, (N, 3) for a surface or (N, 2) for a curve.
        cells: Point indices from 0, (M, n): triangles of order 1 to 6 in the node order of Gmsh and VTK, or
            segments with their ends first.
        patches: A mapping from names or numbers to cell indices or to masks (M,); or one tag for each cell,
            (M,) integers or strings.
        smooth: Whether the cells may be samples of a smooth surface. False says that they are the true shape.

    Raises:
        BnmError: If the arrays do not describe such a mesh.
    """

    _points: np.ndarray
    _cells: np.ndarray
    _patches: dict[str, np.ndarray]
    _repairs: tuple[str, ...]
    _numbers: dict[int, str]
    _recipe: Recipe | None
    _faults: tuple[Fault, ...] | None
    _smooth: bool
    _parts: tuple[Mesh, ...]
    _original: Mesh | None
    __slots__ = (*__annotations__, "__weakref__")

    def __init__(
        self, points: ArrayLike, cells: ArrayLike, patches: Patches | None = None, smooth: bool = True
    ) -> None:
        smooth = checked_switch(smooth, "smooth")
        points = checked_points(points)
        cells = checked_cells(cells, points)
        draft = Draft.of(points, cells, checked_patches(patches, len(cells)))
        if mend(draft):
            warn(f"The mesh was mended: {'; '.join(draft.repairs)}.")
        self._fill(draft.points, draft.cells, draft.patches(), draft.repairs, {}, None, smooth, (), None)

    def _fill(
        self,
        points: np.ndarray,
        cells: np.ndarray,
        patches: Mapping[str, np.ndarray],
        repairs: Iterable[str],
        numbers: Mapping[int, str],
        recipe: Recipe | None,
        smooth: bool,
        parts: tuple[Mesh, ...],
        original: Mesh | None,
    ) -> None:
        self._points = _frozen(points, np.float64)
        self._cells = _frozen(cells, np.int64)
        self._patches = {name: _frozen(indices, np.int64) for name, indices in patches.items()}
        self._repairs = tuple(repairs)
        self._numbers = {number: name for number, name in numbers.items() if name in patches}
        self._recipe = recipe
        self._smooth = smooth
        self._parts = parts
        self._original = original
        self._faults = None

    def _fields(self) -> dict[str, Any]:
        """The arguments of `trusted_mesh` that make this mesh again, in their order."""
        return {
            "points": self._points,
            "cells": self._cells,
            "patches": self._patches,
            "repairs": self._repairs,
            "numbers": self._numbers,
            "recipe": self._recipe,
            "smooth": self._smooth,
            "parts": self._parts,
            "original": self._original,
        }

    @property
    def points(self) -> NDArray[np.float64]:
        """Coordinates in metres: (N, dim), read-only."""
        return self._points

    @property
    def cells(self) -> NDArray[np.int64]:
        """The point indices of each cell, corners first: (M, n), read-only."""
        return self._cells

    @property
    def dim(self) -> int:
        """3 for a surface, 2 for a curve."""
        return self._points.shape[1]

    @property
    def order(self) -> int:
        """The polynomial order of the cells; 1 is flat."""
        return order_of(self.dim, self._cells.shape[1]) or 1

    @property
    def patches(self) -> Mapping[str, NDArray[np.int64]]:
        """The sorted cell indices of each patch. A cell may be in several patches, or in none."""
        return MappingProxyType(self._patches)

    @property
    def smooth(self) -> bool:
        """Whether the cells may be samples of a smooth surface. If not, they are the true shape."""
        return self._smooth

    @property
    def repairs(self) -> tuple[str, ...]:
        """What was changed to make this mesh, in words."""
        return self._repairs

    @property
    def faults(self) -> tuple[Fault, ...]:
        """What was not safe to mend. Each has a `kind`, a `message` and the `points` (K, dim) where it is."""
        if self._faults is None:
            self._faults = find_faults(
                self._points, self._cells, self._patches, from_cad=self._recipe is not None
            )
        return self._faults

    def moved(self, offset: Coordinates) -> Mesh:
        """The same part in another place.

        Args:
            offset: (x, y, z), or in 2D (x, y), in metres.

        Returns:
            A `Mesh` with the same cells, patches, normals and CAD model.
        """
        return placed(self, translation(offset, self.dim))

    def rotated(self, axis: str | Coordinates, degrees: float, *, about: Coordinates | None = None) -> Mesh:
        """The same part, turned by the right-hand rule: 90° round "z" takes +x to +y.

        Args:
            axis: "x", "y", "z" or a vector (x, y, z). In 2D it is "z".
            degrees: The angle. Quarter turns round a coordinate axis are exact.
            about: A point on the axis, in metres; by default the origin.

        Returns:
            A `Mesh` with the same cells, patches and CAD model. Its normals turn with it.
        """
        return placed(self, rotation(axis, degrees, about, self.dim))

    def to_bempp(self) -> Grid:
        """Convert a surface for bempp-cl. A curved mesh gives its flat subdivision, with a warning.

        Returns:
            A `Grid` on the same points, in metres, with the patches as domain indices.

        Raises:
            BnmError: If the mesh is 2D.
        """
        patches = without_face_numbers(self._patches, self._numbers) if self._recipe else self._patches
        numbers = {number: name for number, name in self._numbers.items() if name in patches}
        return to_grid(self._points, self._cells, patches, numbers)

    def __reduce__(self) -> tuple[Any, ...]:
        return trusted_mesh, tuple(self._fields().values())

    def __repr__(self) -> str:
        return f"<Mesh: {cells_and_points(self)}, patches {list(self._patches)}>"

    def _repr_html_(self) -> str:
        (low, high), noun = bounds(self._points), cell_noun(self.dim)
        rows = {
            "Size": " × ".join(f"{side:.4g}" for side in high - low) + " m",
            "Patches": [f"{name}: {counted(len(cells), noun)}" for name, cells in self._patches.items()],
            "Repairs": self._repairs,
        }
        return html_summary(f"Mesh: {cells_and_points(self)}", rows, {"Faults": list(map(str, self.faults))})


def cells_and_points(mesh: Mesh) -> str:
    """'80 triangles of order 1, 42 points'."""
    cells = counted(len(mesh.cells), cell_noun(mesh.dim))
    return f"{cells} of order {mesh.order}, {counted(len(mesh.points), 'point')}"


def trusted_mesh(
    points: np.ndarray,
    cells: np.ndarray,
    patches: Mapping[str, np.ndarray] | None = None,
    repairs: Iterable[str] = (),
    numbers: Mapping[int, str] | None = None,
    recipe: Recipe | None = None,
    smooth: bool = True,
    parts: tuple[Mesh, ...] = (),
    original: Mesh | None = None,
) -> Mesh:
    """A `Mesh` of just these arrays, neither checked nor mended. `numbers` gives named patches a number.

    Users' pickles call this function, so its module, its name and its parameters must stay. A new parameter
    goes last, with a default.
    """
    mesh = Mesh.__new__(Mesh)
    mesh._fill(points, cells, patches or {}, repairs, numbers or {}, recipe, smooth, parts, original)
    return mesh


def rebuilt(mesh: Mesh, **changes: Any) -> Mesh:
    """`mesh` with some arguments of `trusted_mesh` changed. It is neither checked nor mended."""
    return trusted_mesh(**mesh._fields() | changes)


def recipe_of(mesh: Mesh) -> Recipe | None:
    """How to make `mesh` again, if it comes from a CAD file or a shape."""
    return mesh._recipe


def file_numbers(mesh: Mesh) -> Mapping[int, str]:
    """The names of the patches that had a number in their file, by that number."""
    return MappingProxyType(mesh._numbers)


def parts_of_merge(mesh: Mesh) -> tuple[Mesh, ...]:
    """The meshes that were merged into `mesh`, where they now stand. Each may have parts of its own.

    A mesh that lost its CAD model to a repair has one part, which is the mesh before that repair.
    """
    return mesh._parts


def original_of(mesh: Mesh) -> Mesh | None:
    """The flat mesh from which `mesh` was remeshed, where it now stands."""
    return mesh._original


def placed(mesh: Mesh, motion: Motion) -> Mesh:
    """`mesh` and its CAD model after a rigid motion."""
    recipe = None if mesh._recipe is None else moved_recipe(mesh._recipe, motion)
    parts = tuple(placed(part, motion) for part in mesh._parts)
    original = mesh._original and placed(mesh._original, motion)
    points = checked_points(motion.apply(mesh.points))
    return rebuilt(mesh, points=points, recipe=recipe, parts=parts, original=original)


def draft_of(mesh: Mesh) -> Draft:
    """A copy of `mesh` that may be changed."""
    draft = Draft.of(mesh.points.copy(), mesh.cells.copy(), mesh.patches)
    draft.repairs += mesh.repairs
    return draft


def finished(draft: Draft, **fields: Any) -> Mesh:
    """The `Mesh` of a draft as it stands, with any other arguments of `trusted_mesh`."""
    return trusted_mesh(draft.points, draft.cells, draft.patches(), draft.repairs, **fields)


def redrafted(mesh: Mesh, draft: Draft, keeps_cells: bool = True) -> Mesh:
    """`mesh` with the arrays of `draft`, which its CAD model no longer gives.

    If it `keeps_cells` of `mesh` in their places, its parts still say what those stand for.
    """
    parts = (mesh,) if mesh._recipe or mesh._original else mesh._parts
    return finished(draft, numbers=mesh._numbers, smooth=mesh.smooth, parts=parts if keeps_cells else ())
