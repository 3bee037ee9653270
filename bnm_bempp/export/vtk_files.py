"""The surface field as files for ParaView."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .._base.files import atomically, write_text
from ..mesh.patches import cell_tags
from ..physics.levels import pressure_level
from ..solver.solution import Solution
from .wetted import wet_values

REFERENCE_NAME = "spl_reference_pa"  # The array or column that stands beside every sound pressure level.
_CELL_TYPES = {2: ("line", "VTK_LAGRANGE_CURVE"), 3: ("triangle", "VTK_LAGRANGE_TRIANGLE")}
_LEVEL_FLOOR = 1e-10  # 200 dB below the peak. A level of minus infinity would spoil ParaView's colour range.


def write_surface(path: Path, solution: Solution, reference: float) -> None:
    """A .vtu file. Levels are re `reference` Pa."""
    import meshio

    mesh, (values, flux) = solution.mesh, wet_values(solution)
    arrays = {"real": values.real, "flux_real": flux.real}
    if np.iscomplexobj(values):
        arrays |= {"imag": values.imag, "magnitude": abs(values), "flux_imag": flux.imag}
    if solution.frequency is not None:
        arrays["spl_db"] = pressure_level(
            np.maximum(abs(values), _LEVEL_FLOOR * np.nanmax(abs(values))), reference
        )
        arrays[REFERENCE_NAME] = np.full(len(values), reference)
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
