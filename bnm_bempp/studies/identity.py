"""Digests of all that a sweep's results depend on, by which a store knows its own problem."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np

from .._base.errors import BnmError
from ..formulation.wetting import surface_of
from ..mesh.mesh import Mesh, parts_of_merge, recipe_of
from ..operators.space import continuous_space
from ..physics.conditions import Porous, tables_of, values_of
from ..physics.identity import Identified
from ..physics.problems import (
    Helmholtz,
    conditions_of,
    half_spaces_of,
    media_at,
    medium_at,
    medium_tables,
    planes_of,
    sources_of,
)
from ..physics.sources import fingerprint, singular_points
from ..physics.values import Table, evaluate, varies_with_frequency
from .band_model import table_values
from .ears import EarResponses
from .jobs import Job

# Users' folders hold these digests. Changing the digest of any job would disown its folder, so it takes a new
# version, beside the old one. A new aspect may be added under a name of its own.
IDENTITY_VERSION = 1

# The options that count, each with the value at which it is left out of the digest.
_USUAL_OPTIONS = {
    "tol": 1e-2,
    "seed": 0,
    "neurons": None,
    "activation": "cos",
    "rows": "auto",
    "max_neurons": None,
    "weight_range": None,
    "gamma": None,
    "collocation": None,
    "assembler": "tuned",
    "mesh_error": False,
    "accuracy": None,
}
# In sizes of the mesh. Farther out, as in map coordinates, single precision would hide that something moved.
_FAR_FROM_ORIGIN = 100
_RELEASED_POROUS_DENSITY = 1.21  # In kg/m^3. Earlier releases took every porous layer to hold this air.


def digest(*parts: Any) -> str:
    """A hash of texts, numbers and arrays. Floats count in single precision, so rounding changes nothing."""
    found = hashlib.sha256()
    for part in parts:
        if isinstance(part, str):
            found.update(ascii(part).encode())
            continue
        array = np.asarray(part)
        found.update(str(array.shape).encode())
        is_indices = array.dtype.kind in "iu" and array.ndim
        found.update((array.astype("<i8") if is_indices else array.astype("<c8") + 0).tobytes())
    return found.hexdigest()[:32]


def mesh_digest(mesh: Mesh) -> str:
    return digest(mesh.points, mesh.cells)


def stamp(identity: Mapping[str, str], place: str) -> str:
    """The digest by which a file names its problem, and its `place` in the folder."""
    return digest(*(f"{aspect}={own}" for aspect, own in sorted(identity.items())), place)


def _digest_of(thing: Any, problem: Helmholtz, cells: np.ndarray | None = None) -> str:
    """The digest of a condition, a source, a task or a value. A function counts by its values on `cells`."""
    if isinstance(thing, Table):
        return "table"
    if isinstance(thing, Identified):
        name, *values = thing.identity()
        return digest(name, *(_digest_of(value, problem, cells) for value in values))
    if isinstance(thing, Number | str | tuple | list | np.ndarray):
        return digest(thing)
    if varies_with_frequency(thing):
        return "function of frequency"  # Its values count at each frequency, in `tables_at`.
    return _digest_of_values(thing, problem.mesh, cells, None)


def _digest_of_values(function: Any, mesh: Mesh, cells: np.ndarray | None, frequency: float | None) -> str:
    rule = continuous_space(mesh, cells=cells).sample(2 * mesh.order + 3 if frequency is None else 2)
    return digest(evaluate(function, rule.points, rule.normals, frequency, "a boundary condition"))


def _medium_digest(problem: Helmholtz) -> str:
    loss = complex(problem.wavenumber or 0).imag
    attenuation = problem.attenuation
    if not isinstance(attenuation, Table):
        attenuation += loss
    values = problem.sound_speed, problem.density, attenuation
    return digest(*("table" if isinstance(value, Table) else value for value in values))


def _conditions_digest(problem: Helmholtz) -> str:
    """The digest of each condition with its cells, whatever the patches are called."""
    conditions, condition_index = conditions_of(problem)
    found = []
    for number in np.unique(condition_index):
        cells = condition_index == number
        found.append(digest(_digest_of(conditions[number], problem, cells), np.flatnonzero(cells)))
    return digest(*sorted(found))


def _relative_coordinates(problem: Helmholtz) -> list[Any]:
    """The places of the mesh, the sources and the planes, measured from the mesh's first point."""
    origin = problem.mesh.points[0]
    places = [problem.mesh.points - origin, singular_points(sources_of(problem), len(origin)) - origin]
    return places + [plane.at - origin[plane.axis] for plane in planes_of(problem)]


def _ear_corrections(job: Job) -> tuple[Any, ...]:
    """What an HRTF depends on that earlier releases ignored."""
    return job.task.corrections if isinstance(job.task, EarResponses) else ()


def _identity_of(job: Job, with_positions: bool) -> dict[str, str]:
    problem = job.task.identified(job.problem) if isinstance(job.task, EarResponses) else job.problem
    planes = [_digest_of(half_space, problem) for half_space in half_spaces_of(problem)]
    sources = sorted(_digest_of(source, problem) for source in sources_of(problem))
    task = job.task
    if isinstance(task, EarResponses) and not with_positions:
        task = replace(task, positions=np.empty((0, 3)))
    options = [
        f"{name}={getattr(job.options, name)}"
        for name, usual in _USUAL_OPTIONS.items()
        if getattr(job.options, name) != usual
    ]
    identity = {
        "mesh": mesh_digest(problem.mesh),
        "side or symmetry": digest(problem.side, "".join(sorted(problem.symmetry.lower())), *planes),
        "medium": _medium_digest(problem),
        "conditions": _conditions_digest(problem),
        "sources": digest(*sources, _digest_of(task, problem) if isinstance(task, Identified) else ""),
        "options": digest(*sorted(options)),
    }
    if job.options.accuracy is not None:
        mesh = job.problem.mesh
        has_model = recipe_of(mesh) is not None or bool(parts_of_merge(mesh))
        identity["true shape"] = digest(float(mesh.smooth), float(has_model))
    points = problem.mesh.points
    if abs(points).max() > _FAR_FROM_ORIGIN * np.ptp(points, axis=0).max():
        identity["coordinates"] = digest(*_relative_coordinates(problem))
    if isinstance(job.task, EarResponses):
        identity["ears"] = digest(*(_digest_of(value, problem) for value in _ear_corrections(job)))
    return identity


def identity_of(jobs: Sequence[Job], with_positions: bool = False) -> dict[str, str]:
    """A digest of each aspect of the jobs that share a folder, by the name that a refusal gives it.

    Earlier releases knew HRTFs `with_positions` of their sources.
    """
    each = [_identity_of(job, with_positions) for job in jobs]
    if len(each) == 1:
        return each[0]
    aspects = dict.fromkeys(aspect for own in each for aspect in own)
    return {aspect: digest(*(own.get(aspect, "") for own in each)) for aspect in aspects}


def tables_at(problem: Helmholtz, frequency: float, as_released: bool = False) -> str:
    """A digest of what the problem's tables and functions give at one frequency. A table may be extended.

    `as_released` interpolates as earlier releases did: the real and imaginary parts, whatever the table.
    """
    conditions, condition_index = conditions_of(problem)
    found = []
    for number in np.unique(condition_index):
        first_cell = np.argmax(condition_index == number)
        for side, table in enumerate(tables_of(conditions[number])):
            if as_released:
                value = np.interp(frequency, table.frequencies, table.values)
            else:
                value = table_values(table, frequency)
            label = {0: "", 1: " back"}.get(side, f" {side}")
            found.append(digest(value, f"{first_cell}{label}"))
        for function in values_of(conditions[number]):
            if not isinstance(function, Table | Identified):
                with suppress(BnmError):  # The solve at this frequency says why.
                    found.append(
                        _digest_of_values(function, problem.mesh, condition_index == number, frequency)
                    )
    for number, table in enumerate(medium_tables(problem)):
        found.append(digest(table_values(table, frequency), f"medium {number}"))
    with suppress(BnmError):
        k = medium_at(problem, frequency).wavenumber(frequency)
        if len(values := fingerprint(sources_of(problem), problem.mesh.points, k)):
            found.append(digest(values, "incident"))
    return digest(*sorted(found))


def was_solved_wrongly(job: Job) -> bool:
    """Whether the releases before folders of version 3 gave wrong results for this job.

    Those that come from a table's interpolation are found at each frequency, by `tables_at`.
    """
    problem = job.problem
    conditions = conditions_of(problem)[0]
    has_porous = any(isinstance(side, Porous) for condition in conditions for side in condition.sides())
    has_wrong_porous = has_porous and any(
        own.density != _RELEASED_POROUS_DENSITY for own in media_at(problem)
    )
    has_sealed_fluid = bool(surface_of(problem).is_sealed.any())
    return has_wrong_porous or has_sealed_fluid or bool(_ear_corrections(job))
