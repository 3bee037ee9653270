"""A problem's unknowns, data and side conditions."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.errors import BnmError
from ..mesh.geometry.topology import parts
from ..physics.conditions import medium_behind
from ..physics.problems import Helmholtz, Problem, conditions_of, wavenumber_of
from .boundary_data import data_of
from .densities import balance, densities_of, is_weak
from .incident import Cases
from .regions import regions
from .surface import CLOSED, Kind, surface_of
from .unknowns import unknowns_of


@dataclass(frozen=True)
class Inclusion:
    """A connected part with a fluid inside."""

    cells: np.ndarray  # A mask.
    k: complex
    density_ratio: float


class Equations:
    """All that `assembly.assemble` needs of `problem` for each of `cases`, with data good to `accuracy`.

    `symmetric` says whether the cases share the problem's symmetry.
    """

    def __init__(self, problem: Problem, cases: Cases, symmetric: bool, accuracy: float) -> None:
        self.problem, self.cases, self.k = problem, cases, wavenumber_of(problem)
        surface = self.surface = surface_of(problem)
        self.data, self.weak = data_of(problem, surface), is_weak(surface, cases, self.k)
        if not (any(cases) or self.data.value.any() or self.data.loads.any()) and self.k:
            raise BnmError(
                "The problem has no source, so its field is zero; give incident=PlaneWave(...) or "
                "PointSource(...), or a Velocity, Dirichlet or Neumann value that is not zero."
            )
        # The cells that tie the level of a potential down.
        held = surface.has(Kind.VALUE, Kind.THIN_VALUE) | self.data.admittance.any(axis=1)
        self._region = np.full(len(held), -1) if self.k else regions(surface)
        # In the plane, an exterior potential tends to a constant, which is one more unknown.
        self._in_plane = not self.k and surface.mesh.dim == 2 and bool((self._region < 0).any())
        self.unknowns = unknowns_of(surface, symmetric, int(self._in_plane and held[self._region < 0].any()))
        self.field, self.flux = densities_of(
            surface, self.data, self.unknowns, cases, self.k, accuracy, self.weak
        )
        self._floating = [
            self._region == number
            for number in np.unique(self._region)
            if number >= 0 and not held[self._region == number].any()
        ]
        for cells in self._floating if self.flux is not None else []:
            balance(surface, self.flux.known, cells)  # type: ignore[union-attr]

    @cached_property
    def inclusions(self) -> list[Inclusion]:
        surface, problem, found = self.surface, self.problem, []
        if isinstance(problem, Helmholtz) and surface.has(Kind.FLUID).any():
            conditions, part = conditions_of(problem)[0], parts(surface.mesh)
            for number in np.unique(part[surface.has(Kind.FLUID)]):
                fluid = medium_behind(conditions[surface.owner[part == number][0]])
                assert fluid is not None
                k = self.k.real * problem.sound_speed / fluid.sound_speed + 1j * fluid.attenuation
                found.append(Inclusion(part == number, k, fluid.density / problem.density))
        return found

    @property
    def contrast(self) -> float:
        """How much the weakest inclusion scatters, from 1 down. The operators' errors grow by its inverse."""
        size = min(1.0, abs(self.k) * self.surface.values.extent)
        each = (abs(body.k / self.k - 1) * size + abs(body.density_ratio - 1) for body in self.inclusions)
        return float(np.clip(3 * min(filter(None, each), default=1.0), 1e-6, 1))

    @cached_property
    def constant(self) -> complex:
        """A known term of the field, which takes out the length in the plane's Green's function."""
        if not self._in_plane or self.unknowns.extra or self.flux is None:
            return 0.0
        from ..operators.planar.panels import laplace_scale

        net = self.flux.space.integrals(self._region < 0) @ self.flux.known[:, 0]
        return net * np.log(laplace_scale(self.flux.space)) / (2 * np.pi)

    def constraints(self) -> Iterator[tuple[np.ndarray, np.ndarray, complex]]:
        """Each `row @ unknowns = value` that makes the solution unique, after where it joins the rows."""
        for cells in self._floating:
            row = self.field.space.integrals(cells & self.surface.has(*CLOSED)) @ self.field.linear
            yield -0.5 * row / row.sum(), row, 0.0
        if self.unknowns.extra and self.flux is not None:
            areas = self.flux.space.integrals(self._region < 0) * self.surface.values.extent
            yield (
                np.eye(1, self.unknowns.size, self.unknowns.size - 1)[0],
                areas @ self.flux.linear,
                -areas @ self.flux.known[:, 0],
            )
