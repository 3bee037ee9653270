"""A problem's unknowns, data and side conditions."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._base.errors import BnmError
from ..physics.conditions import makes_sound
from ..physics.problems import Problem, conditions_of, wavenumber_of
from .boundary.faces import SURROUNDING
from .boundary.incident import Cases
from .boundary.regions import Inclusion, inclusions_of
from .boundary.sources import cases_by_region
from .boundary.surface import CLOSED, Kind
from .boundary.wetting import surface_of
from .boundary_data import Excitation, boundary_data_of
from .conservation import Conservation, law_of
from .densities import Density, balance, densities_inside, densities_of, densities_outside, is_weak
from .unknowns import unknowns_of

_REPEATED = 1e-6  # Laws of conservation that are this nearly dependent count as one.


class Equations:
    """All that `assembly.assemble` needs of `problem` for each of `cases`.

    `symmetric` says whether the cases share the problem's symmetry.
    `sources` holds each region's share of the `given_cases`, and `cases` is the surrounding fluid's.
    """

    def __init__(
        self,
        problem: Problem,
        excitation: Excitation | Cases,
        symmetric: bool,
        gains: np.ndarray | None = None,
    ) -> None:
        if not isinstance(excitation, Excitation):  # FORWARD: give an Excitation, and no gains.
            excitation = Excitation(excitation, gains, *getattr(excitation, "arrays", ()))
        cases = excitation.cases
        self.problem, self.given_cases, self.k = problem, cases, wavenumber_of(problem)
        self.symmetric = symmetric
        surface = self.surface = surface_of(problem)
        self.data, self.inclusions = (
            boundary_data_of(problem, surface, excitation),
            inclusions_of(problem, surface, self.k),
        )
        self.sources = cases_by_region(problem, surface, self.inclusions, cases, self.k)
        self.cases = self.sources[None]
        from_within = any(any(self.sources[body]) for body in self.inclusions if not body.is_sealed)
        self.weak = not from_within and is_weak(surface, self.inclusions, self.cases, self.k)
        if not (any(cases) or self.data.value.any() or self.data.loads.any()) and self.k:
            raise BnmError(
                "The problem has no source, so its field is zero; give incident=PlaneWave(...) or "
                "PointSource(...), or a Velocity, Dirichlet or Neumann value that is not zero."
            )
        # The cells that tie the level of a potential down.
        held = surface.has(Kind.VALUE, Kind.THIN_VALUE) | self.data.admittance.any(axis=1)
        self._region = np.full(len(held), -1) if self.k else surface.enclosure
        # In the plane, an exterior potential tends to a constant, which is one more unknown.
        self._in_plane = not self.k and surface.mesh.dim == 2 and bool((self._region < 0).any())
        extra = int(self._in_plane and held[self._region < 0].any())
        self.unknowns = unknowns_of(surface, symmetric, extra, self._active_cells())
        self.field, self.flux = densities_of(
            surface, self.data, self.unknowns, self.inclusions, self.cases, self.k, self.weak
        )
        self._floating = [
            self._region == number
            for number in np.unique(self._region)
            if number >= 0 and not held[self._region == number].any()
        ]
        for cells in self._floating if self.flux is not None else []:
            balance(surface, self.flux.known, cells)  # type: ignore[union-attr]

    @cached_property
    def _sounding(self) -> np.ndarray:
        """(cells, cases): whether the cell's chamber has a source, or boundary data that are not zero."""
        surface = self.surface
        sounds = np.zeros((surface.chamber.max() + 1, len(self.cases)), bool)
        np.logical_or.at(sounds, surface.chamber, self.data.loads.any(axis=1))
        for body, cases in self.sources.items():
            chamber = surface.chamber[body.boundary.argmax()] if body else 0
            sounds[chamber] |= [bool(sources) for sources in cases]
        return sounds[surface.chamber]

    def _active_cells(self) -> np.ndarray:
        """A mask of the cells of chambers that may hold sound. Others get no unknowns.

        A driven wall counts even while its data are zero, so that a band has one set of unknowns.
        """
        surface = self.surface
        if not surface.is_sealed.any():
            return np.ones(len(surface.kinds), bool)
        driven = np.array([makes_sound(condition) for condition in conditions_of(self.problem)[0]])
        active = self._sounding.any(axis=1) | (driven[surface.owner] & (surface.face >= 0))
        return np.isin(surface.chamber, surface.chamber[active[surface.original] | active])

    @property
    def form(self) -> tuple[object, ...]:
        """What may change abruptly with frequency. While it stays the same, the solution varies smoothly."""
        return self.weak, self.symmetric, len(self.conservation)

    @cached_property
    def unknown_densities(self) -> tuple[np.ndarray, np.ndarray]:
        """The density at each unknown is a scale (unknowns,) times it, plus a part (unknowns, cases)."""
        scales, known = [], []
        for block, density in ((self.unknowns.values, self.field), (self.unknowns.fluxes, self.flux)):
            if block is not None and density is not None:
                scales.append(density.linear.multiply(block.spread).sum(axis=1)[block.chosen])
                known.append(density.known[block.chosen])
        return np.concatenate(scales), np.concatenate(known)

    @cached_property
    def densities(self) -> dict[Inclusion | None, tuple[Density, Density | None]]:
        """The field and the flux of the fluid in each body, and under None those of the surrounding one."""
        field, flux = self.field, self.flux
        found: dict[Inclusion | None, tuple[Density, Density | None]] = {
            None: (densities_outside(self.surface, field), flux and densities_outside(self.surface, flux))
        }
        for body in self.inclusions:
            found[body] = densities_inside(
                self.surface, self.inclusions, body, (field, flux), self.cases, self.k
            )
        return found

    def driving_sources(self, body: Inclusion | None) -> Cases:
        """The sources in a region's equations on closed cells. A weak scatterer has them in its data."""
        if self.weak and not (body and body.is_sealed):
            return [()] * len(self.cases)
        return self.sources[body]

    @cached_property
    def conservation(self) -> list[Conservation]:
        """The conservation of mass in each closed region that is small against its wavelength."""
        if not self.k:
            return []
        surface, rooms = self.surface, self.surface.enclosure
        closed: list[tuple[np.ndarray, Inclusion | None]] = [
            ((rooms == number) & (surface.front == SURROUNDING), None)
            for number in np.unique(rooms[rooms >= 0])
        ]
        closed += [(body.boundary, body) for body in self.inclusions]
        laws = (
            law_of(
                surface,
                self.unknowns,
                cells,
                body,
                self.densities[body],
                self.driving_sources(body),
                self.k,
            )
            for cells, body in closed
            if self.unknowns.touching(cells[:, None]).any()
        )
        return [law for law in laws if law is not None]

    def conserving(self, unknowns: np.ndarray, is_change: bool = False) -> np.ndarray:
        """Make `unknowns` (size, cases), or a change of them, conserve the mass in small bodies exactly.

        They move by less than their error. But a small body's net flux, which is tiny, carries its far field.
        """
        if self.surface.is_sealed.any() and not is_change:
            sounding = self.unknowns.touching(self._sounding)
            unknowns = unknowns * sounding
        if not (laws := [law for law in self.conservation if law.body]):
            return unknowns
        rows, directions = (
            np.array([law.row for law in laws]),
            np.column_stack([law.direction for law in laws]),
        )
        lacking = (0 if is_change else np.array([law.values for law in laws])) - rows @ unknowns
        # Neighbours share a face, so they are corrected together. Mirror images repeat one law.
        return unknowns + directions @ np.linalg.lstsq(rows @ directions, lacking, rcond=_REPEATED)[0]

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
