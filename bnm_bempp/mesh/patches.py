"""Find patches by name or number."""

import itertools
from numbers import Integral

import numpy as np

from .._base.errors import BnmError
from .mending.draft import Draft
from .mesh import Mesh


def _own_numbers(mesh: Mesh) -> dict[int, str]:
    spelled = {int(name): name for name in mesh.patches if name.isdecimal() and len(name) < 10}
    return mesh._numbers | {number: name for number, name in spelled.items() if str(number) == name}


def patch_numbers(mesh: Mesh) -> dict[str, int]:
    """The numbers of those patches that have one, from their file or as their name."""
    return {name: number for number, name in _own_numbers(mesh).items()}


def patch_name(mesh: Mesh, key: str | int) -> str:
    """The key in `mesh.patches` of the patch with this name or number."""
    if isinstance(key, str | Integral) and not isinstance(key, bool):
        if str(key) in mesh.patches:
            return str(key)
        for number, name in mesh._numbers.items():
            if str(number) == str(key):
                return name
    if not mesh.patches:
        raise BnmError(f"There is no patch {key!r}: the mesh has none. Name its faces where it was made.")
    numbers = {name: f" ({number})" for number, name in mesh._numbers.items() if name != str(number)}
    known = [repr(name) + numbers.get(name, "") for name in mesh.patches]
    more = f" and {len(known) - 60} more" if len(known) > 60 else ""
    raise BnmError(f"There is no patch {key!r}; the mesh has {', '.join(known[:60])}{more}.")


def patch_cells(mesh: Mesh, key: str | int) -> np.ndarray:
    """The sorted cells of the patch with this name or number."""
    return mesh.patches[patch_name(mesh, key)]


def all_numbers(mesh: Mesh) -> dict[str, int]:
    """A number for every patch: its own, or else the lowest positive one that is free."""
    own = {name: number for name, number in patch_numbers(mesh).items() if 0 <= number < 2**31}
    taken = set(own.values())
    free = (number for number in itertools.count(1) if number not in taken)
    return {name: own[name] if name in own else next(free) for name in mesh.patches}


def cell_tags(mesh: Mesh) -> np.ndarray:
    """One tag a cell: its patch's number, 0 for no patch, and a new number for each overlap of patches."""
    draft, numbers = Draft.of(mesh.points, mesh.cells, mesh.patches), list(all_numbers(mesh).values())
    spare = itertools.count(max(numbers, default=0) + 1)
    tags = np.zeros(len(draft.groups), np.int64)
    for group in np.unique(draft.group):
        inside = draft.groups[group]
        if inside or 0 in numbers:
            tags[group] = numbers[inside[0]] if len(inside) == 1 else next(spare)
    return tags[draft.group]
