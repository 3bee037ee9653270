"""The flags of conditions become a problem's `boundary`."""

from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._base.errors import BnmError
from ...mesh.mesh import Mesh, trusted_mesh
from ...mesh.patches import patch_name
from ...physics import conditions
from ...physics.conditions import Boundary, Condition, Fluid, Rigid, Screen, Soft
from .parsing import parse_complex, parse_numbers

_LONGEST_PATH = 4000  # Longer text is no path, and the system would raise an error on it.


def _patch_and_value(text: str) -> tuple[str, str]:
    """Split PATCH=VALUE. A patch's name and a file's path may hold an equals sign too."""
    splits = [(text[:i], text[i + 1 :]) for i, letter in enumerate(text) if letter == "="]
    files = [
        (patch, value) for patch, value in [("", text), *splits] if Path(value[:_LONGEST_PATH]).is_file()
    ]
    return (files or splits[-1:] or [("", text)])[0]


def _value(text: str, flag: str) -> Any:
    if (number := parse_complex(text)) is not None:
        return number
    if not Path(text).is_file():
        raise BnmError(
            f"{flag} has the value {text!r}, which is no number and no file; give PATCH=VALUE, with a value "
            "such as 0.5, 400+20j or table.csv."
        )
    from ...storage.lists import load_table

    return load_table(text)


def given_conditions(flags: SimpleNamespace) -> Iterator[tuple[str, Condition]]:
    yield from ((patch, Rigid()) for patch in flags.rigid)
    yield from ((patch, Soft()) for patch in flags.soft)
    for name in ("velocity", "impedance", "dirichlet", "neumann"):
        for patch, text in map(_patch_and_value, getattr(flags, name)):
            yield patch, getattr(conditions, name.title())(_value(text, f"--{name}"))
    for patch, text in map(_patch_and_value, flags.fluid):
        if len(numbers := parse_numbers(text) or []) not in (2, 3):
            raise BnmError(f"--fluid has {text!r}; give its sound speed and density, as PATCH=1480,1000.")
        yield patch, Fluid(*numbers)


def table_files(flags: SimpleNamespace) -> list[str]:
    texts = (*flags.velocity, *flags.impedance, *flags.dirichlet, *flags.neumann)
    return [_patch_and_value(text)[1] for text in texts]


def _remaining_patches(mesh: Mesh, named: list[str]) -> tuple[Mesh, list[str]]:
    """Patches that make up the faces outside the `named` ones. The mesh gets one more if it must."""
    free = np.ones(len(mesh.cells), bool)
    for name in named:
        free[mesh.patches[name]] = False
    names = [name for name, cells in mesh.patches.items() if free[cells].all()]
    for name in names:
        free[mesh.patches[name]] = False
    if not free.any():
        return mesh, names
    rest = "rest"
    while rest in mesh.patches:
        rest += "_"
    patches = {**mesh.patches, rest: np.flatnonzero(free)}
    return trusted_mesh(mesh.points, mesh.cells, patches, mesh.repairs, mesh._numbers), [*names, rest]


def boundary_of(
    mesh: Mesh, given: list[tuple[str, Condition]], screens: tuple[str, ...]
) -> tuple[Mesh, Boundary]:
    """The mesh, with a patch for the rest if one is needed, and its conditions."""

    def key(patch: str) -> str | None:
        return None if patch in ("", "all") and patch not in mesh.patches else patch_name(mesh, patch)

    found: dict[str | None, Condition] = {}
    for patch, condition in given:
        if found.setdefault(key(patch), condition) != condition:
            raise BnmError(f"The patch {patch or 'all'!r} is given two conditions; give each face one.")
    thin = [key(patch) for patch in screens]
    for name in thin:
        found.setdefault(name, found.get(None, Rigid()))
    found = {name: Screen(own) if name in thin or None in thin else own for name, own in found.items()}
    rest, named = found.get(None), {name: own for name, own in found.items() if name is not None}
    if rest is None or not named:
        return mesh, named or rest
    whole, others = _remaining_patches(mesh, list(named))
    return whole, named | dict.fromkeys(others, rest)
