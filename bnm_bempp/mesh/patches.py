"""Find patches by name or number."""

from numbers import Integral

import numpy as np

from .._base.errors import BnmError, argument
from .._base.wording import place
from .draft import Draft
from .geometry.measures import plane_tolerance
from .mesh import Mesh, file_numbers
from .tags import assign_numbers, own_numbers, tag_cells

_MOST_LISTED = 60  # Patches in one message; a CAD file may have thousands.
_MOST_NAMED = 6  # The same, where they only say which faces are meant.


def patch_numbers(mesh: Mesh) -> dict[str, int]:
    """The numbers of those patches that have one, from their file or as their name."""
    return own_numbers(mesh.patches, file_numbers(mesh))


def patch_name(mesh: Mesh, key: str | int) -> str:
    """The key in `mesh.patches` of the patch with this name or number."""
    if isinstance(key, str | Integral) and not isinstance(key, bool):
        if str(key) in mesh.patches:
            return str(key)
        for number, name in file_numbers(mesh).items():
            if str(number) == str(key):
                return name
    is_flat = mesh.dim == 3 and np.ptp(mesh.points[:, 2]) <= plane_tolerance(mesh.points)
    hint = f" If it is a curve of a 2D domain, load the mesh with {argument('dim', '2')}." if is_flat else ""
    if not mesh.patches:
        raise BnmError(
            f"There is no patch {key!r}: the mesh has none. Name its faces where it was made.{hint}"
        )
    numbers = {name: f" ({number})" for number, name in file_numbers(mesh).items() if name != str(number)}
    known = [repr(name) + numbers.get(name, "") for name in mesh.patches]
    more = f" and {len(known) - _MOST_LISTED} more" if len(known) > _MOST_LISTED else ""
    raise BnmError(f"There is no patch {key!r}; the mesh has {', '.join(known[:_MOST_LISTED])}{more}.{hint}")


def patch_cells(mesh: Mesh, key: str | int) -> np.ndarray:
    """The sorted cells of the patch with this name or number."""
    return mesh.patches[patch_name(mesh, key)]


def named(mesh: Mesh, cells: np.ndarray) -> str:
    """The patches that hold the masked `cells`, in words."""
    names = [repr(name) for name, own in mesh.patches.items() if cells[own].any()]
    if not names:
        return "a face in no patch"
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"the patch{'es' * (len(names) > 1)} {', '.join(names[:_MOST_NAMED])}{more}"


def described(mesh: Mesh, cells: np.ndarray) -> str:
    """The same, with a place on them."""
    return f"{named(mesh, cells)} at {place(mesh.points[mesh.cells[cells.argmax()]].mean(axis=0))}"


def all_numbers(mesh: Mesh) -> dict[str, int]:
    """A number for every patch: its own, or else the lowest positive one that is free."""
    return assign_numbers(mesh.patches, file_numbers(mesh))


def cell_tags(mesh: Mesh) -> np.ndarray:
    """One tag a cell: its patch's number, 0 for no patch, and a new number for each overlap of patches."""
    return tag_cells(Draft.of(mesh.points, mesh.cells, mesh.patches), all_numbers(mesh))
