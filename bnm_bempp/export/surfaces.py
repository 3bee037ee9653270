"""The field on a solution's surface, as files for ParaView and as PyVista data."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._base.files import atomically, write_text
from ..formulation.regions import NOWHERE
from ..mesh.patches import cell_tags
from ..physics.levels import pressure_level
from ..solver.record import as_solved, record_of
from ..solver.solution import Solution

REFERENCE_NAME = "spl_reference_pa"  # The array or column that stands beside every sound pressure level.
_CELL_TYPES = {2: ("line", "VTK_LAGRANGE_CURVE"), 3: ("triangle", "VTK_LAGRANGE_TRIANGLE")}
_LEVEL_FLOOR = 1e-10  # 200 dB below the peak. A level of minus infinity would spoil ParaView's colour range.

if TYPE_CHECKING:
    from pyvista import UnstructuredGrid


def wet_cells(solution: Solution) -> np.ndarray:
    """A mask of the mesh's cells that some fluid touches. The foot of a standing body is dry."""
    solved = as_solved(solution).mesh
    front = record_of(solution).representation.front
    is_wet = np.ones(len(solved.cells), bool) if front is None else front[: len(solved.cells)] != NOWHERE
    if solved is solution.mesh:
        return is_wet
    if is_wet.all():
        return np.ones(len(solution.mesh.cells), bool)
    from scipy.spatial import KDTree

    # Each of the user's cells is as wet as the part at its middle.
    parts, cells = (mesh.points[mesh.cells].mean(axis=1) for mesh in (solved, solution.mesh))
    return is_wet[KDTree(parts).query(cells)[1]]


def wet_values(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """Copies of `surface` and `flux`, with NaN at the points that no fluid touches."""
    dry = np.ones(len(solution.surface), bool)
    dry[solution.mesh.cells[wet_cells(solution)]] = False
    field = solution.surface.copy()
    flux = solution.flux
    for values in (field, flux):
        values[dry] *= np.nan  # Both parts of a complex number.
    return field, flux


def _vectors(solution: Solution) -> dict[str, np.ndarray]:
    """Real (N, 3) arrays at the mesh's points: the velocity and the intensity, or a potential's gradient."""
    points = solution.mesh.points
    if solution.frequency is None:
        gradient = solution.gradient(points)
        arrays = {"gradient": gradient.real}
        if np.iscomplexobj(gradient):
            arrays["gradient_imag"] = gradient.imag
    else:
        velocity = solution.particle_velocity(points)
        intensity = (solution.surface[:, None] * velocity.conj()).real / 2
        arrays = {"velocity_real": velocity.real, "velocity_imag": velocity.imag, "intensity": intensity}
    return {name: np.pad(array, ((0, 0), (0, 3 - solution.mesh.dim))) for name, array in arrays.items()}


def write_surface(path: Path, solution: Solution, reference: float, vectors: bool = False) -> None:
    """A .vtu file. Levels are re `reference` Pa. The `vectors` may cost a third of a solve."""
    import meshio

    mesh = solution.mesh
    values, flux = wet_values(solution)
    arrays = {"real": values.real, "flux_real": flux.real}
    if np.iscomplexobj(values):
        arrays |= {"imag": values.imag, "magnitude": abs(values), "flux_imag": flux.imag}
    if solution.frequency is not None:
        arrays["spl_db"] = pressure_level(
            np.maximum(abs(values), _LEVEL_FLOOR * np.nanmax(abs(values))), reference
        )
        arrays[REFERENCE_NAME] = np.full(len(values), reference)
    if vectors:
        arrays |= _vectors(solution)
    data = meshio.Mesh(
        np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dim))),
        [(_CELL_TYPES[mesh.dim][mesh.order > 1], mesh.cells)],
        {name: np.ascontiguousarray(array) for name, array in arrays.items()},
        {"patch": [cell_tags(mesh)]} if mesh.patches else {},
    )
    with atomically(path) as unfinished:
        meshio.vtu.write(unfinished, data, compression=None)


def write_collection(path: Path, files: Mapping[float, str]) -> None:
    """A .pvd file, in which the frequency plays the part of time. The names of `files` are our own."""
    entries = "".join(f'    <DataSet timestep="{f!r}" file="{name}"/>\n' for f, name in files.items())
    write_text(
        path,
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
        f"  <Collection>\n{entries}  </Collection>\n</VTKFile>\n",
    )


def solution_dataset(solution: Solution, vectors: bool = False) -> "UnstructuredGrid":
    """A grid of the mesh's own cells, with `surface`, `flux` and `magnitude` at its points, and `patch`."""
    import pyvista as pv

    mesh = solution.mesh
    kinds = pv.CellType
    flat = (kinds.LINE, kinds.TRIANGLE)
    curved = (kinds.LAGRANGE_CURVE, kinds.LAGRANGE_TRIANGLE)
    grid = pv.UnstructuredGrid(
        np.insert(mesh.cells, 0, mesh.cells.shape[1], axis=1).ravel(),
        np.full(len(mesh.cells), (curved if mesh.order > 1 else flat)[mesh.dim - 2], np.uint8),
        np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dim))),
    )
    values, flux = wet_values(solution)
    grid.point_data.update({"surface": values, "flux": flux, "magnitude": abs(values)})
    if vectors:
        grid.point_data.update(_vectors(solution))
    grid.cell_data["patch"] = cell_tags(mesh)
    grid.set_active_scalars("magnitude" if np.iscomplexobj(solution.surface) else "surface")
    return grid
