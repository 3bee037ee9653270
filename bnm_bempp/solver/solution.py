"""The result of a solve."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arguments import one_of, point_rows, positive_number, unit_rows
from .._base.errors import BnmError
from ..mesh.patches import patch_cells
from ..operators.continuity import continuous_space
from ..physics.sources import only_plane_wave
from ..storage.archive import Archive, read_archive, write_archive
from ..storage.files import as_path, require_free
from .radiation import AIR_REFERENCE, decibels, mean_square_far_field, pressure_level, surface_work
from .record import Record, SolutionData
from .saving import solution_arrays, solution_attributes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(SolutionData):
    """A solved field. `solve` makes it.

    `surface` is the total field at `mesh.points`; on a screen, at the side that its normals point to.
    `error_estimate` is the relative L2 error of the boundary unknown against the full solution on the same
    mesh, and `converged` says whether it met `tol`. `mesh_error` is the mesh's own error, if it was asked
    for. `history` holds the neurons and the estimate of each round of growth.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Early pickles hold the record's entries as attributes of their own."""
        if "_record" not in state:
            state["_local_error"] = state.pop("_defect")
            own = {entry.name: state.pop(f"_{entry.name}") for entry in fields(Record)}
            state["_record"] = Record(**own)
        self.__dict__.update(state)

    @property
    def flux(self) -> np.ndarray:
        """The derivative of the total field along the mesh normal at `mesh.points`.

        Where it jumps, at an edge or between patches, this is the mean. On a screen with a given value it
        is the sum of the outward derivatives on both sides.
        """
        return continuous_space(self.mesh).average(self._record.cell_flux)

    def total_flux(self, patch: str | int | None = None) -> Any:
        """The integral of `flux` over a patch or over `mesh`, without its mirror images."""
        return self._flux_integrals[self._cells(patch)].sum().item()

    @cached_property
    def _flux_integrals(self) -> np.ndarray:
        rule = continuous_space(self.mesh).sample()
        return (rule.weights @ rule.shapes * self._record.cell_flux).sum(axis=1)

    def _cells(self, patch: str | int | None) -> np.ndarray | slice:
        return slice(None) if patch is None else patch_cells(self.mesh, patch)

    def field(self, points: Any, part: str = "total") -> np.ndarray:
        """The "total" or the "scattered" field at `points` (N, d), in metres; NaN outside the domain."""
        total = one_of(part, "part", ("total", "scattered")) == "total"
        return self._record.representation.at(point_rows(points, self.mesh.dim), total)

    def far_field(self, directions: Any) -> np.ndarray:
        """f along `directions` (N, d): the scattered field tends to f exp(ikr) / r, or / sqrt(r) in 2D."""
        whole = self._record.representation
        if whole.sign < 0:
            raise BnmError("An interior problem has no far field; use field(points).")
        if not whole.k and self.mesh.dim == 2:
            raise BnmError("A potential in the plane has no far field; use field(points) or total_flux().")
        values = whole.potential.far(unit_rows(directions, self.mesh.dim))
        return values if whole.k or np.iscomplexobj(self.surface) else values.real

    def _require_sound(self, quantity: str) -> None:
        if self.frequency is None:
            raise BnmError(f"A Laplace problem has no {quantity}; use field(points) or total_flux().")

    def spl(self, points: Any, *, reference: float = AIR_REFERENCE) -> np.ndarray:
        """The level in dB of the total RMS pressure at `points`, re `reference` Pa (1e-6 in water).

        Fields and sources are peak amplitudes, so a field of 1 Pa gives 90.97 dB.
        """
        self._require_sound("sound pressure level")
        return pressure_level(self.field(points), positive_number(reference, "reference"))

    def directivity(self, directions: Any) -> np.ndarray:
        """The directivity index in dB: |far_field|^2 along `directions` over its mean in all directions.

        The mean takes in the mirror images. For the index in a half space before a baffle, add 3.01 dB.
        """
        self._require_sound("directivity")
        return decibels(
            self.far_field(directions) / np.sqrt(mean_square_far_field(self._record.representation))
        )

    def target_strength(self, directions: Any = None) -> np.ndarray:
        """20 log10 of |far_field| over the plane wave's amplitude, in dB re 1 m^2 (1 m in 2D).

        Without `directions`, it is the one value back towards the source.
        """
        if (wave := only_plane_wave(self._record.representation.sources)) is None:
            raise BnmError("Target strength needs one plane wave; solve with incident=PlaneWave(direction).")
        if directions is None:
            return self.target_strength(-np.array(wave.direction))[0]
        return decibels(self.far_field(directions) / wave.amplitude)

    @cached_property
    def _work(self) -> tuple[np.ndarray, np.ndarray]:
        """On each cell, the integrals of p conj(v) and of |v|^2."""
        self._require_sound("radiated power or impedance")
        inertia = 2j * np.pi * (self.frequency or 0) * (self._record.density or 0)
        return surface_work(
            self.mesh, self._record.representation, self.surface, self._record.cell_flux / inertia
        )

    def radiated_power(self, patch: str | int | None = None) -> float:
        """The mean power in W (W/m in 2D) that a patch, or `mesh`, gives the fluid; negative if it absorbs.

        Mirror images are left out, as befits a ground or a baffle. A quarter model gives a quarter.
        """
        return float(self._work[0][self._cells(patch)].sum().real / 2)

    def radiation_impedance(self, patch: str | int | None = None) -> complex:
        """The specific impedance, in Pa s/m, of a moving patch: for a piston, mean pressure over velocity.

        In general it is the integral of p conj(v) over that of |v|^2. A mass has a negative imaginary part.
        """
        work, squares = (integrals[self._cells(patch)].sum() for integrals in self._work)
        if not squares:
            what = "The surface" if patch is None else f"The patch {patch!r}"
            raise BnmError(
                f"{what} does not move, so it has no radiation impedance; drive it with a Velocity."
            )
        return complex(work / squares)

    def grid_function(self) -> Any:
        """`surface` as a bempp-cl grid function in P1 on `mesh.to_bempp()`."""
        grid = self.mesh.to_bempp()
        import bempp_cl.api as api

        space = api.function_space(grid, "P", 1, include_boundary_dofs=True)
        coefficients = np.zeros(space.global_dof_count, self.surface.dtype)
        coefficients[space.local2global] = self.surface[grid.elements.T]
        return api.GridFunction(space, coefficients=coefficients)

    def save(self, path: Any, *, overwrite: bool = False) -> None:
        """Write the solution to an .npz file that `load_solution` reads."""
        require_free(as_path(path), overwrite)
        write_archive(as_path(path), "solution", solution_arrays(self))

    # These two are shortcuts to folders further down, which they import when called.

    def plot(self, plotter: Any = None, **options: Any) -> Any:
        """Show the field, in `plotter` if one is given, and return the plotter."""
        from ..viewing.plot import plot

        return plot(self, plotter, **options)

    def to_pyvista(self) -> Any:
        """The mesh with the surface field and its flux, as PyVista data."""
        from ..export.pyvista_data import solution_dataset

        return solution_dataset(self)

    def __repr__(self) -> str:
        at = "" if self.frequency is None else f" at {self.frequency:g} Hz"
        state = "" if self.converged else ", not converged"
        return f"<Solution{at}: {self.neurons:,} neurons, error estimate {self.error_estimate:.2g}{state}>"


def read_solution(archive: Archive) -> Solution:
    return Solution(**solution_attributes(archive))


def load_solution(path: Any) -> Solution:
    """Read a file that `Solution.save`, a sweep or the command wrote. It evaluates fields anywhere."""
    with read_archive(as_path(path), "solution") as archive:
        return read_solution(archive)
