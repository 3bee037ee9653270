"""The flags of `bnm solve` become conditions, sources, a problem and options."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import fields
from os.path import isfile
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._base.errors import BnmError, collected_warnings
from ...mesh.load import is_cad
from ...mesh.mesh import Mesh, rebuilt
from ...mesh.patches import patch_name
from ...physics.conditions import (
    Boundary,
    Condition,
    Dirichlet,
    Fluid,
    Impedance,
    Neumann,
    Porous,
    PorousFluid,
    Rigid,
    Screen,
    Soft,
    Velocity,
)
from ...physics.media import Properties
from ...physics.problems import Helmholtz, Laplace, Problem
from ...physics.sources import PlaneWave, PointSource, Source
from ...physics.transducers import BowlSource, PistonSource
from ...physics.walls import Absorption, BoundaryLayer, TransferImpedance
from ...solver.options import Options
from ...studies.store import Store
from .meshing import new_mesh, started_mesh
from .parsing import (
    half_space_of,
    number_or_table,
    parse_complex,
    parse_numbers,
    patch_and_value,
    points_in_file,
    vector,
)

_DRIVES = ("velocity", "dirichlet", "neumann")
# The flags of conditions: those without a value, those with a number or a table, and those with a list. For
# the last: the class, how many values it takes, what they are, and an example.
_BARE = {"rigid": Rigid, "soft": Soft}
_VALUED: dict[str, Callable[..., Condition]] = {
    "velocity": Velocity,
    "impedance": Impedance,
    "absorption": Absorption,
    "dirichlet": Dirichlet,
    "neumann": Neumann,
    "transfer_impedance": lambda value: Screen(TransferImpedance(value)),
}
_LISTED: dict[str, tuple[Callable[..., Condition], tuple[int, ...], str, str]] = {
    "fluid": (Fluid, (2, 3), "its sound speed and density", "1480,1000"),
    "porous": (Porous, (2,), "its flow resistivity in Pa s/m^2 and its thickness in metres", "10000,0.05"),
    "porous_fluid": (PorousFluid, (1,), "its flow resistivity in Pa s/m^2", "10000"),
    "boundary_layer": (BoundaryLayer, (0, 3), "its viscosity, Prandtl number and gamma", "1.82e-5,0.71,1.4"),
}
_BACK = re.compile(
    r"((?P<patch>.*?)=)??((?P<bare>rigid|soft|boundary-layer)|"
    r"(?P<kind>velocity|impedance|absorption|dirichlet|neumann|porous|boundary-layer):(?P<value>.*))"
)

_MEDIUM = ("sound_speed", "density", "attenuation")

_SOURCES = ("plane_wave", "point_source", "piston_source", "bowl_source")
# Each kind of transducer, with its lengths. The last of them may be left out.
_TRANSDUCERS: dict[str, tuple[Callable[..., Source], tuple[str, ...]]] = {
    "piston_source": (PistonSource, ("radius", "hole_radius")),
    "bowl_source": (BowlSource, ("radius", "focal_length", "hole_radius")),
}
_OF_FIELDS = ("points", "vectors", "far_field", "bands", "contributions", "impulse_response")
# Each flag, with those that mean nothing beside it.
_EXCLUDES = {
    "laplace": (
        *("frequency", "backscatter", "hrtf", "inlet", "vibration", "scheduler", "half_space"),
        *("bands", "contributions", "impulse_response", *_SOURCES, *_MEDIUM),
    ),
    "backscatter": ("hrtf", "inlet", *_SOURCES, *_OF_FIELDS),
    "hrtf": ("inlet", *_SOURCES, *_OF_FIELDS),
    "inlet": (*_SOURCES, *_OF_FIELDS),
    "overwrite": ("resume",),
    "as_meshed": ("accuracy",),
}
# Each flag, with those of which it needs one.
_NEEDS = {
    **dict.fromkeys(("left_ear", "right_ear", "right_mesh", "distance"), ("hrtf",)),
    **{
        f"vibration_{name}": ("vibration",)
        for name in ("unit", "case", "quantity", "frequencies", "modes", "gap")
    },
    **dict.fromkeys(("contributions", "impulse_response"), ("points",)),
    "points_unit": ("points", "hrtf", "point_source"),
    "inlet": ("outlet",),
    "outlet": ("inlet",),
}


def _condition(kind: str, text: str, flag: str, example: str = "PATCH=") -> Condition:
    """The condition of the flag --`kind` with the value `text`. `example` goes before a value in a cure."""
    if kind in _BARE:
        return _BARE[kind]()
    if kind in _VALUED:
        return _VALUED[kind](number_or_table(text, flag, example))
    make, counts, meaning, numbers = _LISTED[kind]
    found: list[Any] | None = parse_numbers(text) if text else []
    if found is None and kind == "fluid" and text.count(",") + 1 in counts:
        found = [number_or_table(word, flag) for word in text.split(",")]
    if found is None or len(found) not in counts:
        raise BnmError(f"{flag} has {text!r}; give {meaning}, as {example}{numbers}.")
    return make(*found)


def given_conditions(flags: SimpleNamespace) -> Iterator[tuple[str, Condition]]:
    for kind in (*_BARE, *_VALUED, *_LISTED):
        for text in getattr(flags, kind, ()):
            is_bare = kind in _BARE or (kind == "boundary_layer" and not re.search("[=,]", text))
            patch, value = (text, "") if is_bare else patch_and_value(text)
            yield patch, _condition(kind, value, _flag_name(kind))
    for patch, vibration in getattr(flags, "structures", ()):
        yield patch, Velocity(vibration)


def _patch_kind_and_value(text: str) -> tuple[str, str, str]:
    """Split the PATCH=KIND:VALUE of --screen-back."""
    if not (found := _BACK.fullmatch(text)):
        raise BnmError(
            f"--screen-back is {text!r}; give a condition as PATCH=rigid, PATCH=soft, PATCH=impedance:400 or "
            "PATCH=porous:10000,0.05."
        )
    return found["patch"] or "", (found["bare"] or found["kind"]).replace("-", "_"), found["value"] or ""


def _given_backs(flags: SimpleNamespace) -> Iterator[tuple[str, Condition]]:
    for patch, kind, value in map(_patch_kind_and_value, flags.screen_back):
        yield patch, _condition(kind, value, "--screen-back", f"PATCH={kind}:")


def table_files(flags: SimpleNamespace) -> list[str]:
    fronts = [patch_and_value(text)[1] for kind in (*_VALUED, "vibration") for text in getattr(flags, kind)]
    fronts += [word for text in flags.fluid for word in patch_and_value(text)[1].split(",")]
    fronts += [text.rpartition("=")[0] or text for text in flags.point_source]
    fronts += [getattr(flags, name) or "" for name in _MEDIUM]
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

    def is_plain_screen(name: str | None, own: Condition) -> bool:
        if own.is_thin and name in back:
            raise BnmError(
                "--transfer-impedance joins the two sides of a screen; leave out its --screen-back."
            )
        return (name in thin or None in thin) and not own.is_thin

    found = by_patch(given)
    back = by_patch(backs, " by --screen-back")
    thin = [key(patch) for patch in screens] + [name for name in back if name is not None]
    if None in back and not screens:
        thin.append(None)
    for name in thin:
        found.setdefault(name, found.get(None, Rigid()))
    found = {
        name: Screen(own, back.get(name, back.get(None))) if is_plain_screen(name, own) else own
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
    if not (flags.frequency or flags.laplace or flags.vibration):
        raise BnmError("There is no frequency; give one in hertz, as --frequency 1000, or give --laplace.")
    if flags.hrtf and not (flags.left_ear and flags.right_ear):
        raise BnmError("--hrtf needs --left-ear and --right-ear, each a patch or a point X,Y,Z in metres.")
    if flags.right_mesh and (is_cad(flags.file) or is_cad(flags.right_mesh)):
        raise BnmError("--right-mesh is for two mesh files; give a CAD model alone, which serves both ears.")
    drives = (*_SOURCES, *_DRIVES, "vibration", "backscatter", "hrtf", "inlet")
    if not (flags.laplace or _drives_a_back(flags) or _given(flags, *drives)):
        raise BnmError(
            "The problem has no source; give --plane-wave, --point-source, --velocity or --vibration."
        )


def options_from(flags: SimpleNamespace) -> Options:
    given = _given(flags, *(entry.name for entry in fields(Options) if entry.name != "points"))
    if flags.as_meshed:
        given["accuracy"] = None
    return Options(**given)


def medium_from(flags: SimpleNamespace) -> dict[str, Any]:
    """The arguments of `Helmholtz` that state its fluid."""
    return {
        name: number_or_table(str(text), _flag_name(name)) for name, text in _given(flags, *_MEDIUM).items()
    }


def slowest_speed(flags: SimpleNamespace, given: list[tuple[str, Condition]], frequency: float) -> float:
    """The lowest speed of sound at this frequency, in the problem's own fluid and those of its conditions."""
    air = {name: getattr(Helmholtz, name) for name in _MEDIUM}
    material = Properties(**air | medium_from(flags))
    material.check()
    own = material.at(frequency)
    with collected_warnings():  # The solve gives them.
        media = [filling.at(frequency, own) for _, condition in given if (filling := condition.filling())]
    return min(medium.sound_speed for medium in [own, *media])


def _transducer(name: str, text: str, amplitude: complex, dim: int) -> Source:
    """A piston or a bowl, which is written as CENTRE:DIRECTION:LENGTHS."""
    flag = _flag_name(name)
    make, names = _TRANSDUCERS[name]
    *vectors, last = text.split(":")
    lengths = parse_numbers(last) or []
    if len(vectors) != 2 or len(lengths) not in (len(names) - 1, len(names)):
        wanted = ",".join(names[:-1]).upper()
        raise BnmError(
            f"{flag} is {text!r}; give its centre, its direction and metres, as X,Y,Z:X,Y,Z:{wanted}."
        )
    centre, direction = (vector(one, dim, flag) for one in vectors)
    return make(centre, direction, amplitude=amplitude, **dict(zip(names, lengths, strict=False)))


def _source(name: str, text: str, flags: SimpleNamespace, dim: int) -> Source:
    flag = _flag_name(name)
    where, equals, typed = text.rpartition("=")
    if not equals or isfile(text):
        where = text
        typed = "1"
    if (amplitude := parse_complex(typed)) is None:
        raise BnmError(f"{flag} has the amplitude {typed!r}; give one such as 2 or 1-1j.")
    if name in _TRANSDUCERS:
        return _transducer(name, where, amplitude, dim)
    if name == "plane_wave":
        return PlaneWave(vector(where, dim, flag), amplitude)
    return PointSource(
        points_in_file(where, flags, dim) if isfile(where) else vector(where, dim, flag), amplitude
    )


def _problem_on(
    loaded: Mesh,
    flags: SimpleNamespace,
    given: list[tuple[str, Condition]],
    backs: list[tuple[str, Condition]],
    frequencies: list[float],
) -> Problem:
    mesh, boundary = boundary_of(loaded, given, flags.screen, backs)
    shared = {"boundary": boundary, **_given(flags, "side", "symmetry"), **medium_from(flags)}
    if getattr(flags, "inlet", None):
        shared.setdefault("side", "interior")
    if flags.laplace:
        return Laplace(mesh, **shared)
    half_space = half_space_of(flags.half_space, mesh.dim)
    sources = [_source(name, text, flags, mesh.dim) for name in _SOURCES for text in getattr(flags, name)]
    return Helmholtz(mesh, frequencies[0], incident=sources, half_space=half_space, **shared)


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
    slowest = slowest_speed(flags, given, frequencies[-1]) if frequencies else math.inf
    if store and is_cad(flags.file) and (manifest := store.resumed_manifest()):
        mesh = started_mesh(flags, manifest.identity.get("mesh", ""), slowest, frequencies[-1])
        if mesh is None:
            store.refuse_other_problem(["mesh"])
    else:
        wavelength = slowest / frequencies[-1] if frequencies else math.inf
        mesh = new_mesh(flags, wavelength, options_from(flags).accuracy is None)
    return _problem_on(mesh, flags, given, backs, frequencies), mesh
