"""A problem's unknowns, its data, and the side conditions that join its integral equations."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.errors import BnmError, argument
from ..operators.space import Space, touched
from ..physics.conditions import makes_sound
from ..physics.problems import Problem, conditions_of, wavenumber_of
from .boundary_data import Cases, Excitation, boundary_data_of, project
from .closed_air import holds_closed_air
from .densities import (
    Densities,
    densities_inside,
    densities_outside,
    field_density,
    flux_density,
    is_weak,
    without_net_flux,
)
from .incident import cases_by_region, incident_loads
from .inclusions import Inclusion, flux_length, inclusions_of
from .regions import SURROUNDING
from .surface import CLOSED, Kind
from .unknowns import unknowns_of
from .wetting import surface_of

# A closed region is small if its diagonal spans fewer radians. Without a neck, it resonates only beyond that.
_SMALL_REGION = 2.0
# The accuracy of quadrature for an incident field's net flux, which is a tiny part of its flux.
_NET_FLUX_ACCURACY = 1e-10
_DEPENDENT = 1e-6  # Balances of mass count as one if they are linearly dependent within this.


class MassBalance(NamedTuple):
    """The conservation of mass in a closed region that is small against the wavelength.

    The integral equations hold a uniform pressure there only through terms of the order (kL)^2, which any
    error of the operators outweighs. Green's identity with a standing wave phi = 1 - O((kr)^2),

        integral of (u dphi/dn - q phi) = 0,

    says the same without cancellation. It follows from the region's equations, so adding a multiple of it to
    them keeps their solution, and removes their near singularity.

    Attributes:
        cells: A mask of the region's boundary.
        body: The region, or None for a room of the surrounding fluid.
        row: With `values`, the identity `row @ unknowns = values[case]`, scaled like an equation at a point.
        values: (cases,)
        direction: The change of the unknowns, uniform on that boundary, that raises the left side by 1.
    """

    cells: np.ndarray
    body: Inclusion | None
    row: np.ndarray
    values: np.ndarray
    direction: np.ndarray


class Constraint(NamedTuple):
    """`row @ unknowns = value` makes a potential unique. `column` times it is added to the system."""

    column: np.ndarray
    row: np.ndarray
    value: complex


class Equations:
    """All that `assembly.assemble` needs of `problem`, for each case of `excitation`.

    Attributes:
        symmetric: Whether the cases share the problem's symmetry.
        given_cases: The sources of each case.
        sources: Those that sound in each region, with their images. None is the surrounding fluid.
        cases: Those of the surrounding fluid.
        weak: Whether the unknown is the scattered field, in place of the total one.
        field: The field on the whole surface.
        flux: The flux there, or None if it is zero.
    """

    def __init__(self, problem: Problem, excitation: Excitation, symmetric: bool) -> None:
        self.problem = problem
        self.symmetric = symmetric
        self.given_cases = excitation.cases
        k = self.k = wavenumber_of(problem)
        surface = self.surface = surface_of(problem)
        data = self.data = boundary_data_of(problem, surface, excitation)
        inclusions = self.inclusions = inclusions_of(problem, surface, k)
        self.sources = cases_by_region(problem, surface, inclusions, excitation.cases, k)
        self.cases = self.sources[None]
        if k and not (excitation.is_free or any(excitation.cases) or data.value.any() or data.loads.any()):
            raise BnmError(
                f"The problem has no source, so its field is zero; give an incident {argument('PlaneWave')} "
                f"or {argument('PointSource')}, or a {argument('Velocity')}, {argument('Dirichlet')} or "
                f"{argument('Neumann')} value that is not zero."
            )
        has_inner_sources = any(any(self.sources[body]) for body in inclusions if not body.is_sealed)
        self.weak = not has_inner_sources and is_weak(surface, inclusions, self.cases, k)

        # A potential is fixed only up to a constant in a closed region with Neumann data alone. Outside a
        # curve in the plane it tends to a constant, which is a further unknown if some value is given.
        sets_level = surface.has(Kind.VALUE, Kind.THIN_VALUE) | data.admittance.any(axis=1)
        rooms = [] if k else [surface.enclosure == room for room in np.unique(surface.enclosure) if room >= 0]
        self._floating_rooms = [cells for cells in rooms if not sets_level[cells].any()]
        self._planar_exterior = (surface.enclosure < 0) & (not k and surface.mesh.dim == 2)
        has_constant = bool(sets_level[self._planar_exterior].any())
        active = np.ones(len(surface.kinds), bool) if excitation.is_free else self._active_cells()
        self.unknowns = unknowns_of(surface, symmetric, has_constant, active)

        subtracted = self.cases if self.weak else [()] * len(self.cases)
        self.field = field_density(surface, data, self.unknowns, inclusions, subtracted, k)
        self.flux = flux_density(surface, data, self.unknowns, inclusions, self.field, subtracted, k)
        for cells in self._floating_rooms:
            self.flux = self.flux and without_net_flux(surface, self.flux, cells)

    @property
    def form(self) -> tuple[object, ...]:
        """What may change abruptly with frequency. While it stays the same, the solution varies smoothly."""
        return self.weak, self.symmetric, len(self.mass_balances), self.has_closed_air

    @cached_property
    def has_closed_air(self) -> bool:
        """Whether W is to hold the nearly uniform pressure in a cavity or a duct; see `closed_air`."""
        only_fields = self.unknowns.flux is None and not self.inclusions
        return only_fields and holds_closed_air(self.surface, self.k, self.unknowns.size)

    @cached_property
    def unknown_densities(self) -> tuple[np.ndarray, np.ndarray]:
        """The density at each unknown is a scale (unknowns,) times it, plus a constant (unknowns, cases)."""
        scales = []
        known = []
        for block, density in ((self.unknowns.field, self.field), (self.unknowns.flux, self.flux)):
            if block is not None and density is not None:
                scales.append(density.linear.multiply(block.spread).sum(axis=1)[block.chosen])
                known.append(density.known[block.chosen])
        return np.concatenate(scales), np.concatenate(known)

    @cached_property
    def densities(self) -> dict[Inclusion | None, Densities]:
        """The densities of each region on its own boundary. None is the surrounding fluid."""
        whole = Densities(self.field, self.flux)
        found: dict[Inclusion | None, Densities] = {None: densities_outside(self.surface, whole)}
        for body in self.inclusions:
            found[body] = densities_inside(self.surface, self.inclusions, body, whole, self.cases, self.k)
        return found

    def wavenumber_in(self, body: Inclusion | None) -> complex:
        return body.k if body else self.k

    def driving_sources(self, body: Inclusion | None) -> Cases:
        """The sources in a region's equations on closed cells. A weak scatterer has them in its densities."""
        if self.weak and not (body and body.is_sealed):
            return [()] * len(self.cases)
        return self.sources[body]

    def conserving(self, unknowns: np.ndarray, is_change: bool = False) -> np.ndarray:
        """Correct a solution (size, cases), or a change of one, where exact values are known.

        A chamber without a source is silent, and a small body conserves its mass. The corrections are under
        the solution's error, but a small body's net flux, which is tiny, carries its far field.
        """
        if self.surface.is_sealed.any() and not is_change:
            unknowns = unknowns * np.column_stack([self.unknowns.on(cells) for cells in self._sounding.T])
        balances = [balance for balance in self.mass_balances if balance.body]
        if not balances:
            return unknowns
        rows = np.array([balance.row for balance in balances])
        directions = np.column_stack([balance.direction for balance in balances])
        wanted = 0 if is_change else np.array([balance.values for balance in balances])
        # Neighbours share a face, so they are corrected together. Mirror images repeat one balance.
        steps = np.linalg.lstsq(rows @ directions, wanted - rows @ unknowns, rcond=_DEPENDENT)[0]
        return unknowns + directions @ steps

    # Sealed chambers.

    @cached_property
    def _sounding(self) -> np.ndarray:
        """(cells, cases): whether the cell's chamber has a source, or boundary data that are not zero."""
        chamber = self.surface.chamber
        sounds = np.zeros((chamber.max() + 1, len(self.cases)), bool)
        np.logical_or.at(sounds, chamber, self.data.loads.any(axis=1))
        for body, cases in self.sources.items():
            sounds[chamber[body.boundary.argmax()] if body else 0] |= [bool(sources) for sources in cases]
        return sounds[chamber]

    def _active_cells(self) -> np.ndarray:
        """A mask of the cells of the chambers that may hold sound. The others need no unknowns.

        A driven wall counts even while its data are zero, so that a band has one set of unknowns.
        """
        surface = self.surface
        if not surface.is_sealed.any():
            return np.ones(len(surface.kinds), bool)
        is_driven = np.array([makes_sound(condition) for condition in conditions_of(self.problem)[0]])
        active = self._sounding.any(axis=1) | (is_driven[surface.condition_index] & (surface.face >= 0))
        return np.isin(surface.chamber, surface.chamber[active | active[surface.original]])

    # Small closed regions.

    @cached_property
    def mass_balances(self) -> list[MassBalance]:
        """One for each small closed region, unless a given field or a soft plane sets its level."""
        if not self.k:
            return []
        surface = self.surface
        rooms = np.unique(surface.enclosure[surface.enclosure >= 0])
        regions: list[tuple[np.ndarray, Inclusion | None]] = [
            (surface.enclosure == room, None) for room in rooms
        ]
        regions += [(body.boundary, body) for body in self.inclusions]
        sets_level = surface.has(Kind.VALUE, Kind.THIN_VALUE) | (surface.parity < 0)
        balances = []
        for cells, body in regions:
            extent = np.linalg.norm(np.ptp(surface.mesh.points[surface.mesh.cells[cells]], axis=(0, 1)))
            is_small = abs(self.wavenumber_in(body)) * extent <= _SMALL_REGION
            if is_small and not sets_level[cells].any() and self.unknowns.on(cells).any():
                balances.append(self._mass_balance(cells, body))
        return balances

    def _mass_balance(self, cells: np.ndarray, body: Inclusion | None) -> MassBalance:
        k = self.wavenumber_in(body)
        field, flux = self.densities[body]
        terms = [(_standing_wave(field.space, cells, k)[1], field)]
        if flux is not None:
            terms.append((-_standing_wave(flux.space, cells, k)[0], flux))
        row_parts = [density.tested(loads) for loads, density in terms]
        row = np.sum(row_parts, axis=0)
        values = self._incident_imbalance(cells, body) - sum(
            loads @ density.known for loads, density in terms
        )

        # These changes of the unknowns are a uniform field, and a uniform flux out of the region.
        uniforms = [1.0 * touched(self.unknowns.field.basis, cells)]
        if (block := self.unknowns.flux) is not None:
            is_inward = touched(block.space, cells & ~body.cells) if body else False
            outward = np.sign((touched(block.space, cells) - 2.0 * is_inward) @ block.spread)
            uniforms.append(outward / flux_length(self.k, self.surface.part_extent))
        direction = np.sum([np.conj(row @ uniform) * uniform for uniform in uniforms], axis=0)
        size = sum(abs(part @ uniform) for part in row_parts for uniform in uniforms)
        scale = 0.5 * (body.field_scale if body else 1) / size  # That is the size of the double layer's jump.
        return MassBalance(cells, body, scale * row, scale * values, direction / (scale * row @ direction))

    def _incident_imbalance(self, cells: np.ndarray, body: Inclusion | None) -> np.ndarray:
        """The integral of `MassBalance` for each case's incident field, which the total field shares."""
        cases = self.driving_sources(body)
        if not any(cases):
            return np.zeros(len(cases), complex)
        k = self.wavenumber_in(body)
        space = self.surface.partition.space_of(body.number if body else SURROUNDING, self.surface.flux_space)
        closed = cells & self.surface.has(*CLOSED)  # The incident field has no jump across a free screen.
        wave, wave_flux = project(space, np.column_stack(_standing_wave(space, closed, k))).T
        field_loads = incident_loads(space, (1, 0), cases, k, _NET_FLUX_ACCURACY)
        flux_loads = incident_loads(space, (0, 1), cases, k, _NET_FLUX_ACCURACY)
        return wave_flux @ field_loads - wave @ flux_loads

    # Potentials.

    @cached_property
    def constant(self) -> complex:
        """A known term of a potential in the plane, which cancels the length scale in its logarithm."""
        if not self._planar_exterior.any() or self.unknowns.has_constant or self.flux is None:
            return 0.0
        from ..operators.planar.panels import laplace_scale

        net_flux = self.flux.space.integrals(self._planar_exterior) @ self.flux.known[:, 0]
        return net_flux * np.log(laplace_scale(self.flux.space)) / (2 * np.pi)

    def constraints(self) -> Iterator[Constraint]:
        """A floating room has the mean 0 on its walls. A bounded potential in the plane has no net flux."""
        for cells in self._floating_rooms:
            row = self.field.space.integrals(cells & self.surface.has(*CLOSED)) @ self.field.linear
            yield Constraint(-0.5 * row / row.sum(), row, 0.0)
        if self.unknowns.has_constant and self.flux is not None:
            weights = self.flux.space.integrals(self._planar_exterior) * self.surface.field_space.extent
            yield Constraint(
                self.unknowns.of_constant, weights @ self.flux.linear, -weights @ self.flux.known[:, 0]
            )


def _standing_wave(space: Space, cells: np.ndarray, k: complex) -> tuple[np.ndarray, np.ndarray]:
    """The integrals of the basis times phi, and times dphi/dn, over the masked cells of the whole surface.

    phi is j0(kr) in 3D and J0(kr) in 2D, about the centre of those cells.
    """
    from scipy import special  # It is slow to import, and most problems do not need it.

    rule = space.sample(2 * space.order + 2)
    is_own = cells[space.ids][:, None]
    weights = rule.weights * is_own
    offsets = rule.points - np.einsum("cq,cqd->d", weights, rule.points) / weights.sum()
    # Other cells may be so far away that the function would overflow there.
    z = -((k / 2) ** 2) * (offsets**2).sum(axis=2) * is_own
    value = special.hyp0f1(space.dim / 2, z)
    slope = -(k**2) / space.dim * special.hyp0f1(space.dim / 2 + 1, z) * (offsets * rule.normals).sum(axis=2)
    return space.gather(weights * value @ rule.shapes), space.gather(weights * slope @ rule.shapes)
