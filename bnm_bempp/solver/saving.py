"""Solutions as named arrays. docs/format.md describes the arrays, whose names and meanings never change."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from ..formulation.regions import NOWHERE
from ..formulation.representation import Representation, error_sample
from ..formulation.traces import Backs
from ..mesh.geometry.lagrange import order_of
from ..mesh.mesh import Mesh, file_numbers, trusted_mesh
from ..operators.plane import Plane
from ..physics.planes import Planes
from ..physics.sources import Source
from ..storage.archive import Archive
from .record import Record, Refined, SolutionData, as_solved, record_of
from .saved_sources import read_sources, source_arrays, source_count

_VERSION = 4
_SOLVED = "solved_"  # Before the names of the values on a finer mesh, if one was solved.


def mesh_arrays(mesh: Mesh) -> dict[str, Any]:
    return {
        "points": mesh.points,
        "cells": mesh.cells,
        "patch_names": np.array(list(mesh.patches), str),
        "patch_sizes": np.array([len(cells) for cells in mesh.patches.values()], np.int64),
        "patch_cells": np.concatenate([np.empty(0, np.int64), *mesh.patches.values()]),
        "patch_numbers": np.array(list(file_numbers(mesh)), np.int64),
        "patch_number_names": np.array(list(file_numbers(mesh).values()), str),
        "faceted": None if mesh.smooth else True,
        "repairs": np.array(mesh.repairs, str),
    }


def _read_cells(archive: Archive, prefix: str = "") -> tuple[np.ndarray, np.ndarray]:
    points = archive.array(prefix + "points", "f", None, None)
    cells = archive.indices(prefix + "cells", len(points), None, None)
    dim = points.shape[1]
    if (
        dim not in (2, 3)
        or not len(cells)
        or not order_of(dim, cells.shape[1])
        or not np.isfinite(points).all()
    ):
        raise ValueError(f"{prefix}points and {prefix}cells are no mesh")
    return points, cells


def read_mesh(archive: Archive, prefix: str = "") -> Mesh:
    """The mesh of `mesh_arrays`. A `prefix` selects other points and cells with the same patches."""
    points, cells = _read_cells(archive, prefix)
    names = archive.texts("patch_names")
    sizes = archive.indices(prefix + "patch_sizes", len(cells) + 1, len(names))
    listed = archive.indices(prefix + "patch_cells", len(cells), sizes.sum())
    members = np.split(listed, np.cumsum(sizes))[:-1]
    numbers = archive.array("patch_numbers", "i", None).tolist()
    return trusted_mesh(
        points,
        cells,
        dict(zip(names, members, strict=True)),
        archive.texts("repairs"),
        dict(zip(numbers, archive.texts("patch_number_names"), strict=True)),
        smooth="faceted" not in archive,
    )


def _region_arrays(record: Record) -> dict[str, Any]:
    """The entries that version 1 lacks. A solution from such a file does not know its fluids' densities."""
    whole = record.representation
    densities = whole.body_densities if len(whole.body_wavenumbers) else np.zeros(0)
    sources = [(region, source) for region, own in enumerate(whole.inner_sources) for source in own]
    wavenumbers = [whole.wavenumber_in(region) for region, _ in sources]
    return {
        "front_of_cell": whole.partition.front,
        "turned": whole.partition.space.signs != whole.sign,
        "fluid_densities": densities,
        "fluid_of_source": np.array([region for region, _ in sources], np.int64),
        **source_arrays([source for _, source in sources], whole.mesh.points, wavenumbers, "fluid_"),
        **{
            f"plane_{name}": np.array([getattr(plane, name) for plane in whole.planes])
            for name in (Plane._fields if whole.planes else ())
        },
        **({f"back_{name}": value for name, value in record.backs._asdict().items()} if record.backs else {}),
    }


def _read_planes(archive: Archive, dim: int) -> Planes:
    """Before version 4 there was at most one, whose entries are scalars."""
    if "plane_axis" not in archive:
        return Planes()
    is_scalar = archive.scalar("version", "iu") < 4
    axes = archive.indices("plane_axis", dim, *(() if is_scalar else (None,)))
    columns = [axes, *(archive.array(name, "f", *axes.shape) for name in ("plane_at", "plane_reflection"))]
    return Planes(map(Plane, *(column.ravel().tolist() for column in columns)))


def _read_regions(
    archive: Archive, mesh: Mesh, wavenumbers: np.ndarray, incident: Sequence[Source]
) -> dict[str, Any]:
    if archive.scalar("version", "iu") < 2:
        return {}
    regions = len(wavenumbers)
    planes = _read_planes(archive, mesh.dim)
    owners = archive.indices("fluid_of_source", regions, source_count(archive, "fluid_"))
    sources = read_sources(archive, mesh.points, wavenumbers[owners].tolist(), planes, incident, "fluid_")
    return {
        "front": archive.indices("front_of_cell", regions, len(mesh.cells), least=NOWHERE),
        "turned": archive.array("turned", "b", len(mesh.cells)),
        "planes": planes,
        "inner_sources": tuple(tuple(compress(sources, owners == region)) for region in range(regions)),
        "body_densities": archive.array("fluid_densities", "fc", regions)
        if "fluid_densities" in archive
        else None,
    }


def _read_backs(archive: Archive, mesh: Mesh, whole: Representation) -> Backs | None:
    if "back_faces" not in archive:
        return None
    faces = archive.indices("back_faces", len(mesh.cells), None)
    return Backs(
        faces,
        archive.indices("back_cells", len(whole.closed), len(faces)),
        *(archive.array(f"back_{name}", "fc", len(faces), mesh.cells.shape[1]) for name in ("field", "flux")),
        *(archive.array(f"back_{name}", "b", len(faces)) for name in ("held", "driven")),
    )


def _field_arrays(whole: Representation) -> dict[str, Any]:
    return {
        "whole_points": whole.mesh.points,
        "whole_cells": whole.mesh.cells,
        "wavenumber": complex(whole.k),
        "normal_sign": float(whole.sign),
        **source_arrays(whole.sources, whole.mesh.points, [whole.k] * len(whole.sources)),
        "constant": complex(whole.constant),
        "layers_are_scattered": bool(whole.scattered),
        "closed": whole.closed,
        "double_layer": whole.field,
        "single_layer": whole.flux,
        "fluid_of_cell": whole.body,
        "fluid_wavenumbers": whole.body_wavenumbers,
        "fluid_field": whole.inner_field,
        "fluid_flux": whole.inner_flux,
        "quadrature_accuracy": float(whole.accuracy),
    }


def _read_field(archive: Archive, incident: Sequence[Source]) -> Representation:
    mesh = trusted_mesh(*_read_cells(archive, "whole_"))
    count, nodes = mesh.cells.shape
    wavenumbers = archive.array("fluid_wavenumbers", "c", None)
    body = archive.indices("fluid_of_cell", len(wavenumbers), count, least=-1)
    k = archive.scalar("wavenumber", "c")
    planes = _read_planes(archive, mesh.dim)
    return Representation(
        mesh=mesh,
        k=k,
        sign=archive.scalar("normal_sign"),
        sources=read_sources(archive, mesh.points, [k] * source_count(archive), planes, incident),
        constant=archive.scalar("constant", "c"),
        scattered=archive.scalar("layers_are_scattered", "b"),
        closed=archive.array("closed", "b", count),
        field=archive.array("double_layer", "fc", count, nodes),
        flux=archive.array("single_layer", "fc", count, nodes),
        body=body,
        body_wavenumbers=wavenumbers,
        inner_field=archive.array("fluid_field", "fc", (body >= 0).sum(), nodes),
        inner_flux=archive.array("fluid_flux", "fc", (body >= 0).sum(), nodes),
        accuracy=archive.scalar("quadrature_accuracy"),
        **_read_regions(archive, mesh, wavenumbers, incident),
    )


_SAMPLED = {
    "error_double_layer": "field",
    "error_single_layer": "flux",
    "error_fluid_field": "inner_field",
    "error_fluid_flux": "inner_flux",
}


def _sample_arrays(samples: tuple[Representation, ...]) -> dict[str, Any]:
    """Single precision is plenty for an estimate, and densities that are zero are left out."""
    if not samples:
        return {}
    stacks = {name: np.array([getattr(sample, own) for sample in samples]) for name, own in _SAMPLED.items()}
    scale = max(abs(stack).max(initial=0) for stack in stacks.values()) or 1.0
    return {
        "error_scale": float(scale),
        "error_constants": np.array([sample.constant for sample in samples], complex),
        **{name: (stack / scale).astype(np.complex64) for name, stack in stacks.items() if stack.any()},
    }


def _read_samples(archive: Archive, whole: Representation) -> tuple[Representation, ...] | None:
    if (scale := archive.optional("error_scale")) is None:
        return None
    constants = archive.array("error_constants", "c", None)
    stacks = {}
    for name, own in _SAMPLED.items():
        shape = (len(constants), *getattr(whole, own).shape)
        stacks[own] = (
            scale * archive.array(name, "c", *shape).astype(complex)
            if name in archive
            else np.broadcast_to(0j, shape)
        )
    return tuple(
        error_sample(whole, constant, **{own: stack[i] for own, stack in stacks.items()})
        for i, constant in enumerate(constants)
    )


def _refined_arrays(refined: Refined | None) -> dict[str, Any]:
    if refined is None:
        return {}
    mesh = mesh_arrays(refined.mesh)
    arrays = {name: mesh[name] for name in ("points", "cells", "patch_sizes", "patch_cells")}
    for name in ("surface", "cell_flux", "local_error", "neuron_patches", "driven", "bulges"):
        arrays[name] = getattr(refined, name)
    return {_SOLVED + name: array for name, array in arrays.items()}


def _read_values(archive: Archive, mesh: Mesh, prefix: str = "") -> dict[str, Any]:
    """The values at the points and the cells of `mesh`."""
    surface = archive.array(prefix + "surface", "fc", len(mesh.points))
    surface.flags.writeable = False
    has_driven = prefix + "driven" in archive
    return {
        "surface": surface,
        "cell_flux": archive.array(prefix + "cell_flux", "fc", *mesh.cells.shape),
        "local_error": archive.array(prefix + "local_error", "f", len(mesh.points)),
        "neuron_patches": archive.array(prefix + "neuron_patches", "i", len(mesh.points)),
        "driven": archive.array(prefix + "driven", "b", len(mesh.cells)) if has_driven else None,
    }


def _read_refined(archive: Archive, whole: Representation) -> Refined | None:
    if _SOLVED + "points" not in archive:
        return None
    mesh = read_mesh(archive, _SOLVED)
    return Refined(
        mesh=mesh,
        **_read_values(archive, mesh, _SOLVED),
        backs=_read_backs(archive, mesh, whole),
        bulges=archive.array(_SOLVED + "bulges", "f", len(mesh.cells)),
    )


def solution_arrays(solution: SolutionData) -> dict[str, Any]:
    record = record_of(solution)
    reals = {
        "frequency": solution.frequency,
        "error_estimate": solution.error_estimate,
        "mesh_error": solution.mesh_error,
        "sound_speed": record.sound_speed,
        "tol": record.tol,
        "seconds": record.seconds,
    }
    return {
        "version": _VERSION,
        **_region_arrays(record_of(as_solved(solution))),
        **_refined_arrays(record.refined),
        **mesh_arrays(solution.mesh),
        **_field_arrays(record.representation),
        **_sample_arrays(tuple(record.error_samples or ())),
        **{name: None if value is None else float(np.real(value)) for name, value in reals.items()},
        "density": record.density,
        "surface": solution.surface,
        "cell_flux": record.cell_flux,
        "driven": record.driven,
        "converged": bool(solution.converged),
        "interpolated": solution.interpolated or None,
        "neurons": int(solution.neurons),
        "history": np.array(solution.history, float).reshape(-1, 2),
        "local_error": record.local_error,
        "neuron_patches": record.neuron_patches,
        "symmetry": record.symmetry,
        "warnings": list(record.warnings) or None,
    }


def solution_attributes(archive: Archive, incident: Sequence[Source] = ()) -> dict[str, Any]:
    """The arguments that make a `Solution` of the archive. The user's functions are among `incident`."""
    mesh = read_mesh(archive)
    whole = _read_field(archive, incident)
    values = _read_values(archive, mesh)
    surface = values.pop("surface")
    refined = _read_refined(archive, whole)
    record = Record(
        representation=whole,
        **values,
        sound_speed=archive.optional("sound_speed"),
        density=archive.scalar("density", "fc") if "density" in archive else None,
        symmetry=archive.scalar("symmetry", "U"),
        tol=archive.scalar("tol"),
        seconds=archive.scalar("seconds"),
        error_samples=_read_samples(archive, whole),
        backs=None if refined else _read_backs(archive, mesh, whole),
        refined=refined,
        warnings=tuple(archive.texts("warnings")),
    )
    return {
        "mesh": mesh,
        "surface": surface,
        "error_estimate": archive.scalar("error_estimate"),
        "converged": archive.scalar("converged", "b"),
        "neurons": archive.scalar("neurons", "i"),
        "history": tuple((int(n), error) for n, error in archive.array("history", "f", None, 2).tolist()),
        "frequency": archive.optional("frequency"),
        "mesh_error": archive.optional("mesh_error"),
        "interpolated": "interpolated" in archive,
        "_record": record,
    }
