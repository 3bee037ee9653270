"""Patches as whole numbers, for programs that know only one tag for each cell, and bempp-cl's `Grid`.

`patches` holds cell indices by name, and `numbers` the names of the numbers that patches had in their file.
"""

import contextlib
import io
import itertools
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import BnmError, warn
from .draft import Draft
from .geometry.lagrange import child_cells, flat_cells, order_of

_TAG_LIMIT = 2**31  # Other programs hold a tag in a signed integer of 32 bits.
_MOST_DIGITS = 9  # Every number of this length is under that limit.


if TYPE_CHECKING:
    from bempp_cl.api import Grid

# A grid has one index a cell and no names, so the patches travel with it in this attribute.
_PATCHES = "_bnm_patches"


def own_numbers(patches: Mapping[str, np.ndarray], numbers: Mapping[int, str]) -> dict[str, int]:
    """The numbers of those patches that have one, from their file or as their name."""
    spelled = {int(name): name for name in patches if name.isdecimal() and len(name) <= _MOST_DIGITS}
    names = {**numbers, **{number: name for number, name in spelled.items() if str(number) == name}}
    return {name: number for number, name in names.items()}


def without_face_numbers(
    patches: Mapping[str, np.ndarray], numbers: Mapping[int, str]
) -> Mapping[str, np.ndarray]:
    """The named patches of a CAD model, if it has any. Merging may have given a face's number a suffix."""
    faces = set(numbers.values())
    named = {name: cells for name, cells in patches.items() if re.sub(r"(_\d+)+$", "", name) not in faces}
    return named or patches


def assign_numbers(patches: Mapping[str, np.ndarray], numbers: Mapping[int, str]) -> dict[str, int]:
    """A number for every patch: its own, or else the lowest positive one that is free."""
    own = {name: number for name, number in own_numbers(patches, numbers).items() if 0 <= number < _TAG_LIMIT}
    taken = set(own.values())
    free = (number for number in itertools.count(1) if number not in taken)
    return {name: own[name] if name in own else next(free) for name in patches}


def tag_cells(draft: Draft, assigned: Mapping[str, int]) -> np.ndarray:
    """One tag a cell: its patch's number, 0 for no patch, and a new number for each overlap of patches."""
    numbers = [assigned[name] for name in draft.names]
    spare = itertools.count(max(numbers, default=0) + 1)
    tags = np.zeros(len(draft.groups), np.int64)
    for group in np.unique(draft.group):
        inside = draft.groups[group]
        if inside or 0 in numbers:
            tags[group] = numbers[inside[0]] if len(inside) == 1 else next(spare)
    return tags[draft.group]


def to_grid(
    points: np.ndarray, cells: np.ndarray, patches: Mapping[str, np.ndarray], numbers: Mapping[int, str]
) -> "Grid":
    """The grid on the same points. `numbers` names the numbers that patches had in their file."""
    if points.shape[1] != 3:
        raise BnmError("bempp-cl has no 2D grids; use the mesh's points and cells instead.")
    order = order_of(3, cells.shape[1]) or 1
    if order > 1:
        warn(
            f"bempp-cl has flat triangles only, so each triangle of order {order} becomes "
            f"{order**2} flat ones on the same points."
        )
        cells = flat_cells(cells, 3)
        patches = {name: child_cells(own, order**2) for name, own in patches.items()}
    with contextlib.redirect_stdout(io.StringIO()):  # It prints when it finds no `gmsh` program.
        from bempp_cl.api import Grid

    assigned = assign_numbers(patches, numbers)
    tags = tag_cells(Draft.of(points, cells, patches), assigned)
    grid = Grid(points.T.copy(), cells.T.astype(np.uint32), tags.astype(np.uint32))
    setattr(grid, _PATCHES, (dict(patches), {number: name for name, number in assigned.items()}))
    return grid


def grid_patches(grid: "Grid") -> tuple[dict[str, np.ndarray], dict[int, str]]:
    """The patches of a grid, and the names of their numbers."""
    if hasattr(grid, _PATCHES):
        return getattr(grid, _PATCHES)
    tags = np.asarray(grid.domain_indices)
    return {str(tag): np.flatnonzero(tags == tag) for tag in np.unique(tags) if tags.any()}, {}
