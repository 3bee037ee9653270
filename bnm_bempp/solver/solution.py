"""The result of a solve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import BnmError
from ..mesh.mesh import Mesh
from ..mesh.patches import patch_cells
from ..physics.arguments import one_of, point_rows, unit_rows
from ..physics.representation import Representation
from ..physics.surface import continuous_space


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A solved field. `solve` makes it.

    `surface` is the total field at `mesh.points`; on a screen, at the side that its normals point to.
    `error_estimate` is the relative L2 error of the boundary unknown against the full solution on the same
    mesh, and `converged` says whether it met `tol`. `mesh_error` is the mesh's own error, if it was asked
    for. `history` holds the neurons and the estimate of each round of growth.
    """

    mesh: Mesh
    surface: np.ndarray
    error_estimate: float
    converged: bool
    neurons: int
    history: tuple[tuple[int, float], ...]
    frequency: float | None
    mesh_error: float | None = None

    _representation: Representation
    _cell_flux: np.ndarray  # Along the mesh normals, at the nodes of each cell.
    _defect: np.ndarray  # The estimated error at each point, over the root mean square of its field.
    _neuron_patches: np.ndarray  # For each point, the smallest patch around it with neurons in use, or -1.
    _sound_speed: float | None
    _density: float | None
    _symmetry: str
    _tol: float
    _seconds: float

    @property
    def flux(self) -> np.ndarray:
        """The derivative of the total field along the mesh normal at `mesh.points`.

        Where it jumps, at an edge or between patches, this is the mean. On a screen with a given value it
        is the sum of the outward derivatives on both sides.
        """
        return continuous_space(self.mesh).average(self._cell_flux)

    def total_flux(self, patch: str | int | None = None) -> Any:
        """The integral of `flux` over a patch or over `mesh`, without its mirror images."""
        rule = continuous_space(self.mesh).sample()
        cells = slice(None) if patch is None else patch_cells(self.mesh, patch)
        return (rule.weights @ rule.shapes * self._cell_flux)[cells].sum().item()

    def field(self, points: Any, part: str = "total") -> np.ndarray:
        """The "total" or the "scattered" field at `points` (N, d), in metres; NaN outside the domain."""
        total = one_of(part, "part", ("total", "scattered")) == "total"
        return self._representation.at(point_rows(points, self.mesh.dim), total)

    def far_field(self, directions: Any) -> np.ndarray:
        """f along `directions` (N, d): the scattered field tends to f exp(ikr) / r, or / sqrt(r) in 2D."""
        whole = self._representation
        if whole.sign < 0:
            raise BnmError("An interior problem has no far field; use field(points).")
        if not whole.k and self.mesh.dim == 2:
            raise BnmError("A potential in the plane has no far field; use field(points) or total_flux().")
        values = whole.potential.far(unit_rows(directions, self.mesh.dim))
        return values if whole.k or np.iscomplexobj(self.surface) else values.real

    def grid_function(self) -> Any:
        """`surface` as a bempp-cl grid function in P1 on `mesh.to_bempp()`."""
        grid = self.mesh.to_bempp()
        import bempp_cl.api as api

        space = api.function_space(grid, "P", 1, include_boundary_dofs=True)
        coefficients = np.zeros(space.global_dof_count, self.surface.dtype)
        coefficients[space.local2global] = self.surface[grid.elements.T]
        return api.GridFunction(space, coefficients=coefficients)

    # These three only hand over to `output`, which they import when called.

    def save(self, path: Any, *, overwrite: bool = False) -> None:
        """Write the solution to an .npz file that `load_solution` reads."""
        from ..output.saving import save_solution

        save_solution(self, path, overwrite=overwrite)

    def plot(self, plotter: Any = None, **options: Any) -> Any:
        """Show the field, in `plotter` if one is given, and return the plotter."""
        from ..output.plotting import plot_solution

        return plot_solution(self, plotter, **options)

    def to_pyvista(self) -> Any:
        """The mesh with the surface field and its flux, as PyVista data."""
        from ..output.datasets import solution_dataset

        return solution_dataset(self)

    def __repr__(self) -> str:
        at = "" if self.frequency is None else f" at {self.frequency:g} Hz"
        state = "" if self.converged else ", not converged"
        return f"<Solution{at}: {self.neurons:,} neurons, error estimate {self.error_estimate:.2g}{state}>"
