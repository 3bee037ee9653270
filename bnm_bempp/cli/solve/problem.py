"""The flags of `bnm solve` become conditions, sources, a problem and options."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._base.arguments import positive_number
from ..._base.errors import BnmError
from ...mesh.load import is_cad
from ...mesh.mesh import Mesh, rebuilt
from ...mesh.patches import patch_name
from ...physics import conditions
from ...physics.conditions import Boundary, Condition, Fluid, Porous, Rigid, Screen, Soft, medium_behind
from ...physics.problems import Helmholtz, Laplace, Problem
from ...physics.sources import PlaneWave, PointSource, Source
from ...solver.options import Options
from ...studies.store import Store
from .meshing import new_mesh, started_mesh
from .parsing import half_space_of, parse_complex, parse_numbers, vector

_LONGEST_PATH = 4000  # Longer text is no path, and the system would raise an error on it.

_DRIVES = ("velocity", "dirichlet", "neumann")
# The flags of conditions: those without a value, those with a number or a table, and those with a list. For
# the last: the class, how many numbers it takes, what they are, and an example.
_BARE = {"rigid": Rigid, "soft": Soft}
_VALUED = ("velocity", "impedance", "dirichlet", "neumann")
_LISTED: dict[str, tuple[Callable[..., Condition], tuple[int, ...], str, str]] = {
    "fluid": (Fluid, (2, 3), "its sound speed and density", "1480,1000"),
    "porous": (Porous, (2,), "its flow resistivity in Pa s/m^2 and its thickness in metres", "10000,0.05"),
}
_BACK = re.compile(
    rf"((?P<patch>.*?)=)??((?P<bare>{'|'.join(_BARE)})|(?P<kind>{'|'.join(_VALUED)}|porous):(?P<value>.*))"
)

_MEDIUM = ("sound_speed", "density", "attenuation")

_OWN_SOURCES = ("plane_wave", "point_source", "points", "far_field")
# Each flag, with those that mean nothing beside it.
_EXCLUDES = {
    "laplace": (
        "frequency",
        "plane_wave",
        "point_source",
        "backscatter",
        "hrtf",
        "scheduler",
        "half_space",
        *_MEDIUM,
    ),
    "backscatter": ("hrtf", *_OWN_SOURCES),
    "hrtf": _OWN_SOURCES,
    "overwrite": ("resume",),
    "as_meshed": ("accuracy",),
}
# Each flag, with those of which it needs one.
_NEEDS = {
    **dict.fromkeys(("left_ear", "right_ear", "right_mesh", "distance"), ("hrtf",)),
    "points_unit": ("points", "hrtf"),
}


def _patch_and_value(text: str) -> tuple[str, str]:
    """Split PATCH=VALUE. A patch's name and a file's path may hold an equals sign too."""
    splits = [(text[:i], text[i + 1 :]) for i, letter in enumerate(text) if letter == "="]
    files = [
        (patch, value) for patch, value in [("", text), *splits] if Path(value[:_LONGEST_PATH]).is_file()
    ]
    return (files or splits[-1:] or [("", text)])[0]


def _value(text: str, flag: str, example: str) -> Any:
    if (number := parse_complex(text)) is not None:
        return number
    if not Path(text).is_file():
        raise BnmError(
            f"{flag} has the value {text!r}, which is no number and no file; give {example}VALUE, with a "
            "value such as 0.5, 400+20j or table.csv."
        )
    from ...storage.frequency_tables import load_table

    return load_table(text)


def _condition(kind: str, text: str, flag: str, example: str = "PATCH=") -> Condition:
    """The condition of the flag --`kind` with the value `text`. `example` goes before a value in a cure."""
    if kind in _BARE:
        return _BARE[kind]()
    if kind in _VALUED:
        return getattr(conditions, kind.title())(_value(text, flag, example))
    make, counts, meaning, numbers = _LISTED[kind]
    if len(found := parse_numbers(text) or []) not in counts:
        raise BnmError(f"{flag} has {text!r}; give {meaning}, as {example}{numbers}.")
    return make(*found)


def given_conditions(flags: SimpleNamespace) -> Iterator[tuple[str, Condition]]:
    for kind in (*_BARE, *_VALUED, *_LISTED):
        for text in getattr(flags, kind, ()):
            patch, value = (text, "") if kind in _BARE else _patch_and_value(text)
            yield patch, _condition(kind, value, f"--{kind}")


def _patch_kind_and_value(text: str) -> tuple[str, str, str]:
    """Split the PATCH=KIND:VALUE of --screen-back."""
    if not (found := _BACK.fullmatch(text)):
        raise BnmError(
            f"--screen-back is {text!r}; give a condition as PATCH=rigid, PATCH=soft, PATCH=impedance:400 or "
            "PATCH=porous:10000,0.05."
        )
    return found["patch"] or "", found["bare"] or found["kind"], found["value"] or ""


def _given_backs(flags: SimpleNamespace) -> Iterator[tuple[str, Condition]]:
    for patch, kind, value in map(_patch_kind_and_value, flags.screen_back):
        yield patch, _condition(kind, value, "--screen-back", f"PATCH={kind}:")


def table_files(flags: SimpleNamespace) -> list[str]:
    fronts = [_patch_and_value(text)[1] for kind in _VALUED for text in getattr(flags, kind)]
    return fronts + [_patch_kind_and_value(text)[2] for text in flags.screen_back]


def _drives_a_back(flags: SimpleNamespace) -> bool:
    return any(_patch_kind_and_value(text)[1] in _DRIVES for text in flags.screen_back)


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
    return rebuilt(mesh, patches=patches), [*names, rest]


def boundary_of(
    mesh: Mesh,
    given: list[tuple[str, Condition]],
    screens: tuple[str, ...],
    backs: list[tuple[str, Condition]],
) -> tuple[Mesh, Boundary]:
    """The mesh, with a patch for the rest if one is needed, and its conditions."""

    def key(patch: str) -> str | None:
        return None if patch in ("", "all") and patch not in mesh.patches else patch_name(mesh, patch)

    def by_patch(pairs: list[tuple[str, Condition]], where: str = "") -> dict[str | None, Condition]:
        found: dict[str | None, Condition] = {}
        for patch, condition in pairs:
            if found.setdefault(key(patch), condition) != condition:
                raise BnmError(
                    f"The patch {patch or 'all'!r} is given two conditions{where}; give each face one."
                )
        return found

    found = by_patch(given)
    back = by_patch(backs, " by --screen-back")
    thin = [key(patch) for patch in screens] + [name for name in back if name is not None]
    if None in back and not screens:
        thin.append(None)
    for name in thin:
        found.setdefault(name, found.get(None, Rigid()))
    found = {
        name: Screen(own, back.get(name, back.get(None))) if name in thin or None in thin else own
        for name, own in found.items()
    }
    rest = found.get(None)
    named = {name: own for name, own in found.items() if name is not None}
    if rest is None or not named:
        return mesh, named or rest
    whole, others = _remaining_patches(mesh, list(named))
    return whole, named | dict.fromkeys(others, rest)


def _given(flags: SimpleNamespace, *names: str) -> dict[str, Any]:
    values = {name: getattr(flags, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not False and value not in (None, ())}


def _flag_name(name: str) -> str:
    return "--" + name.replace("_", "-")


def check_flags(flags: SimpleNamespace) -> None:
    for name in _given(flags, *_EXCLUDES):
        for other in _given(flags, *_EXCLUDES[name]):
            raise BnmError(f"{_flag_name(name)} and {_flag_name(other)} do not go together; leave one out.")
    for name in _given(flags, *_NEEDS):
        if not _given(flags, *_NEEDS[name]):
            raise BnmError(
                f"{_flag_name(name)} needs {' or '.join(map(_flag_name, _NEEDS[name]))}; add that."
            )
    if not (flags.frequency or flags.laplace):
        raise BnmError("There is no frequency; give one in hertz, as --frequency 1000, or give --laplace.")
    if flags.hrtf and not (flags.left_ear and flags.right_ear):
        raise BnmError("--hrtf needs --left-ear and --right-ear, each a patch or a point X,Y,Z in metres.")
    if flags.right_mesh and (is_cad(flags.file) or is_cad(flags.right_mesh)):
        raise BnmError("--right-mesh is for two mesh files; give a CAD model alone, which serves both ears.")
    drives = ("plane_wave", "point_source", *_DRIVES, "backscatter", "hrtf")
    if not (flags.laplace or _drives_a_back(flags) or _given(flags, *drives)):
        raise BnmError("The problem has no source; give --plane-wave, --point-source or --velocity.")


def options_from(flags: SimpleNamespace) -> Options:
    given = _given(flags, *(entry.name for entry in fields(Options) if entry.name != "points"))
    if flags.as_meshed:
        given["accuracy"] = None
    return Options(**given)


def _sources(flags: SimpleNamespace, dim: int) -> list[Source]:
    found: list[Source] = []
    for name, kind in (("plane_wave", PlaneWave), ("point_source", PointSource)):
        for text in getattr(flags, name):
            where, equals, amplitude = text.partition("=")
            if (number := parse_complex(amplitude) if equals else 1.0) is None:
                raise BnmError(
                    f"{_flag_name(name)} has the amplitude {amplitude!r}; give one such as 2 or 1-1j."
                )
            found.append(kind(vector(where, dim, _flag_name(name)), number))
    return found


def _problem_on(
    loaded: Mesh,
    flags: SimpleNamespace,
    given: list[tuple[str, Condition]],
    backs: list[tuple[str, Condition]],
    frequencies: list[float],
) -> Problem:
    mesh, boundary = boundary_of(loaded, given, flags.screen, backs)
    shared = {"boundary": boundary, **_given(flags, "side", "symmetry", *_MEDIUM)}
    if flags.laplace:
        return Laplace(mesh, **shared)
    half_space = half_space_of(flags.half_space, mesh.dim)
    return Helmholtz(
        mesh, frequencies[0], incident=_sources(flags, mesh.dim), half_space=half_space, **shared
    )


def right_problem(flags: SimpleNamespace, frequencies: list[float]) -> Problem:
    """The problem on --right-mesh, under the same flags as the first file."""
    right_flags = SimpleNamespace(**vars(flags) | {"file": flags.right_mesh})
    try:
        return problem_from(right_flags, frequencies, None)[0]
    except BnmError as error:
        raise BnmError(f"With --right-mesh: {error.message.marked}") from None


def problem_from(
    flags: SimpleNamespace, frequencies: list[float], store: Store | None
) -> tuple[Problem, Mesh]:
    """The problem at the first of the rising `frequencies`, and its mesh before any patch was added to it.

    If the sweep in `store` was begun on a mesh of a CAD file, that mesh is taken.
    """
    given = list(given_conditions(flags))
    backs = list(_given_backs(flags))
    speed = Helmholtz.sound_speed if flags.sound_speed is None else flags.sound_speed
    media = filter(None, (medium_behind(condition) for _, condition in given))
    slowest = min([positive_number(speed, "--sound-speed"), *(medium.sound_speed for medium in media)])
    if store and is_cad(flags.file) and (manifest := store.resumed_manifest()):
        mesh = started_mesh(flags, manifest.identity.get("mesh", ""), slowest, frequencies[-1])
        if mesh is None:
            store.refuse_other_problem(["mesh"])
    else:
        wavelength = slowest / frequencies[-1] if frequencies else math.inf
        mesh = new_mesh(flags, wavelength, options_from(flags).accuracy is None)
    return _problem_on(mesh, flags, given, backs, frequencies), mesh
