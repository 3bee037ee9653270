"""The result of a solve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import one_of, one_point, point_rows, positive_number, unit_rows
from .._base.errors import BnmError
from .._base.files import as_path, require_free
from .._base.wording import html_summary
from ..formulation.gradients import gradient_at
from ..formulation.regions import Location
from ..formulation.representation import Representation, far_fields
from ..mesh.discretisation import lifted
from ..mesh.mesh import cells_and_points
from ..mesh.patches import patch_cells
from ..operators.space import continuous_space
from ..physics.levels import decibels, pressure_level, reference_pressure
from ..physics.problems import Helmholtz
from ..physics.sources import Source, as_sources, only_plane_wave
from ..storage.archive import Archive, read_archive, write_archive
from .contributions import contributions, normal_intensity
from .field_error import POINT_OVER_RMS, crude_samples, errors_at, far_levels_around, levels_around
from .power.balance import Power
from .power.edges import check_edges
from .power.pattern import Pattern, may_cancel
from .record import SolutionData, as_solved, flux_of_both_sides
from .saving import solution_arrays, solution_attributes

if TYPE_CHECKING:
    from bempp_cl.api import GridFunction
    from matplotlib.axes import Axes
    from pyvista import Plotter, UnstructuredGrid
    from typing_extensions import Unpack

    from ..viewing.plot import PlotKeywords


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(SolutionData):
    """A solved field. `solve` and `load_solution` make it.

    Attributes:
        mesh: The problem's mesh, without its mirror images. The solve may have refined it.
        surface: (N,) the total field at `mesh.points`; on a screen, at the side that its normals point to.
        error_estimate: The relative L2 error of the boundary unknown against the full solution on the mesh
            that was solved.
        converged: Whether that estimate met `tol`, and `total_error` met `accuracy`.
        neurons: The number of neurons whose weights were solved for. By default the solution also holds
            Krylov vectors.
        history: The neurons and the estimate in each round of growth.
        frequency: In Hz; None for Laplace.
        mesh_error: The relative error that the mesh that was solved causes in fields and far fields. It is
            None only in a file of an earlier release.
        interpolated: Whether a sweep interpolated it between solved frequencies. `error_estimate` then
            counts the interpolation, and `neurons` are those of the nearest solved one.
    """

    @property
    def flux(self) -> np.ndarray:
        """The derivative of the total field along the mesh normal at `mesh.points`.

        Where it jumps, at an edge or between patches, this is the mean. On a screen with a given value it
        is the sum of the outward derivatives on both sides.
        """
        return continuous_space(self.mesh).average(flux_of_both_sides(self._record))

    @cached_property
    def _solved(self) -> Solution:
        """With the mesh on which it was solved, which all integrals take."""
        return as_solved(self)

    def total_flux(self, patch: str | int | None = None) -> complex:
        """The integral of `flux`, without mirror images.

        Args:
            patch: A patch's name or number. Without it, the whole of `mesh` counts.

        Returns:
            The integral, in the field's unit times metres. It is a float if the field is real.
        """
        cells = self._cells(patch)
        check_edges(self._solved, cells, of_square=False)
        return self._flux_integrals[cells].sum().item()

    @cached_property
    def _flux_integrals(self) -> np.ndarray:
        rule = continuous_space(self._solved.mesh).sample()
        return (rule.weights @ rule.shapes * flux_of_both_sides(self._solved._record)).sum(axis=1)

    def _cells(self, patch: str | int | None) -> np.ndarray | slice:
        return slice(None) if patch is None else patch_cells(self._solved.mesh, patch)

    def field(self, points: ArrayLike, part: str = "total") -> np.ndarray:
        """The field anywhere, right up to the boundary.

        Args:
            points: (N, d) in metres, or one point.
            part: "total", or "scattered" for the field less the incident one.

        Returns:
            (N,) values: for sound, the complex peak pressure in Pa. NaN outside the domain.
        """
        total = one_of(part, "part", ("total", "scattered")) == "total"
        rows, located = self._in_fluid(points)
        return self._record.representation.at(rows, total, located)

    def gradient(self, points: ArrayLike, part: str = "total") -> np.ndarray:
        """The gradient of the field, right up to the boundary and on it.

        Within about half a cell of the boundary it is smoothed, since the mesh's edges would show in it.

        Args:
            points: (N, d) in metres, or one point.
            part: "total", or "scattered" for the field less the incident one.

        Returns:
            (N, d) values: for sound, in Pa/m. NaN outside the domain.
        """
        return self._gradient(*self._in_fluid(points), part)

    def _gradient(self, points: np.ndarray, located: Location, part: str) -> np.ndarray:
        total = one_of(part, "part", ("total", "scattered")) == "total"
        return gradient_at(self._record.representation, points, total, located, self.mesh.smooth)

    def particle_velocity(self, points: ArrayLike, part: str = "total") -> np.ndarray:
        """The velocity of the fluid: `gradient` over i omega rho, with the density at each point.

        Args:
            points: (N, d) in metres, or one point.
            part: "total", or "scattered" for the field less the incident one.

        Returns:
            (N, d) complex peak velocities in m/s. NaN outside the domain.
        """
        self._require_sound("particle velocity")
        return self._velocity(*self._in_fluid(points), part)

    @property
    def _angular_frequency(self) -> complex:
        """That of the time factor, which is complex for a mode that decays."""
        return 2 * np.pi * (self.frequency or 0.0)

    def _velocity(self, points: np.ndarray, located: Location, part: str) -> np.ndarray:
        record = self._record
        assert record.density is not None
        # Negative regions index the last two: no fluid, and the surrounding one.
        densities = record.density * np.append(record.representation.relative_densities, [1, 1])
        inertias = 1j * self._angular_frequency * densities[located.region]
        return self._gradient(points, located, part) / inertias[:, None]

    def intensity(self, points: ArrayLike, part: str = "total") -> np.ndarray:
        """The active intensity, which is the mean flow of power: half the real part of p conj(v).

        Args:
            points: (N, d) in metres, or one point.
            part: "total", or "scattered" for that of the field less the incident one.

        Returns:
            (N, d) real vectors in W/m^2. NaN outside the domain.
        """
        self._require_sound("intensity")
        rows, located = self._in_fluid(points)
        velocity = self._velocity(rows, located, part)
        pressure = self._record.representation.at(rows, part == "total", located)
        return (pressure[:, None] * velocity.conj()).real / 2

    def _in_fluid(self, points: ArrayLike) -> tuple[np.ndarray, Location]:
        """The `points` and where they lie. Those between the user's cells and the true shape move onto it."""
        whole, refined = self._record.representation, self._record.refined
        rows = point_rows(points, self.mesh.dim)
        located = whole.locate(rows)
        if refined is not None and len(buried := np.flatnonzero(located.share == 0)):
            rows = rows.copy()
            rows[buried] = lifted(rows[buried], refined.mesh, refined.bulges, whole.partition.space.signs)
            located.share[buried], located.region[buried] = whole.locate(rows[buried])
        return rows, located

    def far_field(self, directions: ArrayLike) -> np.ndarray:
        """The far-field pattern f: the scattered field tends to f exp(ikr) / r, or / sqrt(r) in 2D.

        Args:
            directions: (N, d) vectors of any length, or one vector.

        Returns:
            (N,) values of f, in Pa m for sound in 3D. NaN behind the plane of a half space.
        """
        whole = self._record.representation
        rows = self._far_directions(directions)
        if (pattern := self._cancelling_pattern) is not None:
            return pattern.far_field(rows)
        values = far_fields([whole], rows)[:, 0]
        return values if whole.k or np.iscomplexobj(self.surface) else values.real

    @cached_property
    def _cancelling_pattern(self) -> Pattern | None:
        """That of a small source whose parts cancel, so that the multipoles of its errors must be removed."""
        whole = self._record.representation
        return Pattern(whole, self._error_samples if self.neurons else ()) if may_cancel(whole) else None

    @cached_property
    def _error_samples(self) -> tuple[Representation, ...]:
        samples = tuple(self._record.error_samples or ())
        return samples or crude_samples(self._record.representation, self.error_estimate)

    def field_error(self, points: ArrayLike) -> np.ndarray:
        """An estimate of the error of `field`, from the solver and from the mesh.

        Args:
            points: (N, d) in metres, or one point.

        Returns:
            (N,) absolute errors, in the field's unit. NaN outside the domain.
        """
        whole, rows = self._record.representation, self._in_fluid(points)[0]
        errors = errors_at(self._error_samples, whole, rows)
        if not self.mesh_error:
            return errors
        return np.hypot(errors, POINT_OVER_RMS * self.mesh_error * levels_around(whole, rows))

    def far_field_error(self, directions: ArrayLike) -> np.ndarray:
        """An estimate of the error of `far_field`, from the solver and from the mesh.

        Args:
            directions: (N, d) vectors of any length, or one vector.

        Returns:
            (N,) absolute errors, in the far field's unit.
        """
        rows = self._far_directions(directions)
        errors = np.linalg.norm(far_fields(self._error_samples, rows), axis=1)
        if not self.mesh_error:
            return errors
        levels = far_levels_around(self._record.representation, rows)
        return np.hypot(errors, POINT_OVER_RMS * self.mesh_error * levels)

    def _far_directions(self, directions: ArrayLike) -> np.ndarray:
        whole = self._record.representation
        if whole.sign < 0:
            raise BnmError("An interior problem has no far field; use field(points).")
        if not whole.k and self.mesh.dim == 2:
            raise BnmError("A potential in the plane has no far field; use field(points) or total_flux().")
        return unit_rows(directions, self.mesh.dim)

    def _require_sound(self, quantity: str) -> None:
        if self.frequency is None:
            raise BnmError(f"A Laplace problem has no {quantity}; use field(points) or total_flux().")

    def spl(self, points: ArrayLike, *, reference: float | None = None) -> np.ndarray:
        """The sound pressure level of the total field. In air, a peak of 1 Pa gives 90.97 dB.

        Args:
            points: (N, d) in metres, or one point.
            reference: The RMS pressure of 0 dB, in Pa. By default it is that of the surrounding medium:
                20e-6 in a gas, and 1e-6 in a liquid.

        Returns:
            (N,) levels in dB.
        """
        self._require_sound("sound pressure level")
        if reference is None:
            record = self._record
            assert record.sound_speed is not None and record.density is not None
            reference = reference_pressure(record.sound_speed, record.density.real).pascals
        return pressure_level(self.field(points), positive_number(reference, "reference"))

    def directivity(self, directions: ArrayLike) -> np.ndarray:
        """The directivity index: |far_field|^2 over its mean in all directions.

        The mean takes in the images of `symmetry`. With `half_space` no sound goes behind the plane, so a
        small piston has 3.01 dB, and 9.03 dB in a corner.

        Args:
            directions: (N, d) vectors of any length, or one vector.

        Returns:
            (N,) indices in dB.
        """
        self._require_sound("directivity")
        rows = self._far_directions(directions)
        pattern = self._power.pattern
        pattern.check("directivity")
        planes = self._record.representation.planes
        indices = decibels(np.sqrt(planes.copies) * pattern.directivity(rows))
        return np.where(planes.hidden(rows), np.nan, indices)

    def target_strength(self, directions: ArrayLike | None = None) -> np.ndarray:
        """20 log10 of |far_field| over the amplitude of the one plane wave.

        Args:
            directions: (N, d) vectors of any length. Without them, the direction back to the source.

        Returns:
            (N,) values in dB re 1 m^2 (1 m in 2D), or one value without `directions`.
        """
        if (wave := only_plane_wave(self._record.representation.given_sources)) is None:
            raise BnmError("Target strength needs one plane wave; solve with incident=PlaneWave(direction).")
        if directions is None:
            return self.target_strength(-np.array(wave.direction))[0]
        return decibels(self.far_field(directions) / wave.amplitude)

    @cached_property
    def _power(self) -> Power:
        self._require_sound("radiated power or impedance")
        return Power(self._solved, self._error_samples)

    def radiated_power(self, patch: str | int | None = None) -> float:
        """The mean power that the boundary gives the fluid.

        Mirror images are left out, so a quarter model gives a quarter. The patches' powers add up to the
        whole. A power that is too uncertain is refused.

        Args:
            patch: A patch's name or number. Without it, the whole of `mesh` counts.

        Returns:
            The power in W, or W/m in 2D. It is negative where the boundary absorbs.
        """
        return self._power.of(self._cells(patch))

    def radiation_impedance(self, patch: str | int | None = None) -> complex:
        """The specific impedance of a moving patch: for a piston, the mean pressure over the velocity.

        In general it is the integral of p conj(v) over that of |v|^2.

        Args:
            patch: A patch's name or number. Without it, the whole of `mesh` counts.

        Returns:
            The impedance in Pa s/m. A mass has a negative imaginary part.
        """
        cells = self._cells(patch)
        power = self._power
        squares = power.square_velocity[cells].sum()
        if not squares:
            what = "The surface" if patch is None else f"The patch {patch!r}"
            raise BnmError(
                f"{what} does not move, so it has no radiation impedance; drive it with a Velocity."
            )
        check_edges(self._solved, cells, of_square=True)
        return complex(2 * power.of(cells), power.work[cells].sum().imag) / float(squares)

    def contributions(self, point: ArrayLike, *, problem: Helmholtz | None = None) -> dict[str, complex]:
        """Each patch's share of the pressure at a microphone, by reciprocity. It takes one more solve.

        A share is the pressure that the patch would make if all other drives were off, so a passive wall has
        none. A face that is in several patches counts for the smallest.

        Args:
            point: In metres, in the fluid.
            problem: The problem that was solved. Only a solution from `load_solution` needs it.

        Returns:
            Complex pressures in Pa by patch, which add up to `field(point)`. Driven faces in no patch are
            under "rest", and the field of the sources is under "incident".
        """
        self._require_sound("contributions")
        rows = self._in_fluid(one_point(point, "The microphone's position"))[0]
        return contributions(self, rows[0], complex(self.field(rows)[0]), problem)

    @cached_property
    def normal_intensity(self) -> np.ndarray:
        """The active intensity from the surface into the fluid at `mesh.points`, in W/m^2.

        It is negative where the surface takes power back. A screen's is that of both its sides.
        """
        self._require_sound("intensity")
        return normal_intensity(self)

    def grid_function(self) -> GridFunction:
        """`surface` as a bempp-cl grid function in P1 on `mesh.to_bempp()`."""
        grid = self.mesh.to_bempp()
        import bempp_cl.api as api

        space = api.function_space(grid, "P", 1, include_boundary_dofs=True)
        coefficients = np.zeros(space.global_dof_count, self.surface.dtype)
        coefficients[space.local2global] = self.surface[grid.elements.T]
        return api.GridFunction(space, coefficients=coefficients)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the solution to a file that `load_solution` reads.

        Args:
            path: The file, usually named .npz. It appears whole or not at all.
            overwrite: Whether it may replace an existing file.
        """
        require_free(as_path(path), overwrite)
        write_archive(as_path(path), "solution", solution_arrays(self))

    # These two are shortcuts to folders further down, which they import when called.

    def plot(self, plotter: Plotter | Axes | None = None, **options: Unpack[PlotKeywords]) -> Plotter | Axes:
        """Show the field, as `bnm_bempp.plot` does.

        Args:
            plotter: A PyVista plotter, or Matplotlib axes for a chart or a 2D problem, to draw in. Without
                it, a window opens.
            **options: Those of `bnm_bempp.plot`.

        Returns:
            The plotter or the axes.
        """
        from ..viewing.plot import plot

        return plot(self, plotter, **options)

    def to_pyvista(self, *, vectors: bool = False) -> UnstructuredGrid:
        """The mesh with the surface field and its flux, as PyVista data.

        Args:
            vectors: Whether to add `velocity_real`, `velocity_imag` and `intensity`, or a
                potential's `gradient`.
        """
        from ..export.surfaces import solution_dataset

        return solution_dataset(self, vectors)

    def __repr__(self) -> str:
        at = "" if self.frequency is None else f" at {self.frequency:g} Hz"
        state = ", interpolated" if self.interpolated else ""
        if not self.converged:
            state += ", not converged"
        return f"<Solution{at}: {self.neurons:,} neurons, error {self.total_error:.2g}{state}>"

    def _repr_html_(self) -> str:
        record = self._record
        title = "Solution: a potential" if self.frequency is None else f"Solution at {self.frequency:g} Hz"
        rows = {
            "Mesh": cells_and_points(self.mesh),
            "Symmetry": record.symmetry,
            "Neurons": f"{self.neurons:,}",
            "Solved on": cells_and_points(record.refined.mesh) if record.refined else "",
            "Total error": f"{self.total_error:.2g}",
            "Solver's error": f"{self.error_estimate:.2g}, for tol={record.tol:g}",
            "Mesh error": "not estimated" if self.mesh_error is None else f"{self.mesh_error:.2g}",
        }
        faults = {
            "Not converged": "" if self.converged else "tol or accuracy was not met",
            "Warnings": record.warnings,
        }
        if self.interpolated:
            title += ", interpolated"
        return html_summary(title, rows, faults)


def read_solution(archive: Archive, incident: Sequence[Source] = ()) -> Solution:
    return Solution(**solution_attributes(archive, incident))


def load_solution(
    path: str | PathLike[str], *, incident: Source | Sequence[Source] | None = None
) -> Solution:
    """Read a solution that `Solution.save`, a sweep or the command wrote.

    Args:
        path: The .npz file.
        incident: The problem's `IncidentField`, or all its sources. A file cannot hold functions, so without
            them such a solution gives only its `surface`, its far field and its scattered field.

    Returns:
        The solution, which evaluates fields anywhere.
    """
    with read_archive(as_path(path), "solution") as archive:
        dim = archive.array("points", "f", None, None).shape[1]
        return read_solution(archive, as_sources(incident, dim))
