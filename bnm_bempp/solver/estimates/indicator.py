"""Where a discretisation loses accuracy, from one solution and no further solve.

By reciprocity, the error of the field at a listener is the energy product of two errors on the boundary: that
of the solution, and that of a source at the listener (Aubin and Nitsche's argument). The second is taken to
be like the first. So each cell loses an energy, and the relative error of the field is that energy over the
reaction, which is the work that the sources do on the body's response. At a resonance the energy grows as the
square of the amplitude and the reaction as the amplitude, so the quotient holds the magnification.

The energy of an error e in the field is the integral of |xi| |e(xi)|² over the wavenumbers xi along the
surface, and that of an error in the flux has 1 / |xi| in its place.
"""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

from ...formulation.equations import Equations
from ...formulation.inclusions import density_ratios, flux_length
from ...formulation.surface import Kind, Surface
from ...formulation.traces import layers_of
from ...mesh.discretisation import Discretisation
from ...mesh.geometry import lagrange
from ...mesh.geometry.measures import lengths, unit
from ...mesh.geometry.topology import first_equal_pair
from ...operators.space import Space
from ...physics.sources import PointSource, Source, distances_from, sampled, singular_points

# Linear cells of the length h miss a parabola in each cell. By its Fourier series, the energy of that error
# is 3 zeta(3) / pi³ h times the integral of its squared slope in a field, and 3 zeta(5) / (4 pi⁵) h³ times
# that in a flux. Higher orders take the spacing of their nodes for h.
_FIELD_ENERGY = 0.1163
_FLUX_ENERGY = 0.00254
# A wave along the surface stands for a listener. A body in a plane wave holds twice the energy of its echo.
_ENERGY_OVER_REACTION = 2.0
# A mode's waves meet the walls from all sides, and lose this share of what one along the longest edges would.
_OBLIQUE_SHARE = 0.2
_AT_A_JUNCTION = 1.5 * np.pi  # The wedge that is taken where three regions meet, as at a recess's mouth.
# The indicator is found for at most this many right-hand sides. They are spread from the loudest, where a
# resonance would show, to the quietest.
_MOST_CASES = 6
_ECHO_ACCURACY = 1e-3  # Of an incident field that is a sum or an integral, where it only scales the estimate.


class StandIn(PointSource):
    """A source clear of the wall, by which the mesh is judged for a source on the wall.

    The peak at a source on the wall is never resolved, and yet it leaves distant fields right. So if some
    cases hold a stand-in, the indicator takes those alone.
    """


def stand_in_cases(cases: Sequence[Sequence[Source]]) -> np.ndarray:
    """A mask of the cases that hold a `StandIn`. They are no results, and need only a rough solution."""
    return np.array([StandIn in map(type, sources) for sources in cases])


@dataclass(frozen=True)
class Indicator:
    """Shares of the relative error of the field, for each cell of the discretisation."""

    unresolved: np.ndarray  # (cells,) where a smooth solution varies too quickly for the polynomials.
    slopes: np.ndarray  # (cells, edges) how much of that variation runs along each edge, on any scale.
    singular: np.ndarray  # (cells, d) at the corners that lie on a sharp edge or a rim.
    geometry: np.ndarray  # (cells,) where the cell is off the true shape.
    waves: float  # What a wave along the surface would lose in all. It is part of `unresolved`.
    doubt: float  # What the true shape's own uncertainty may cause. No refinement reduces it.

    @property
    def error(self) -> float:
        return float(self.unresolved.sum() + self.singular.sum() + self.geometry.sum())

    def scaled(self, factor: float) -> "Indicator":
        """The same with every error multiplied."""
        return Indicator(*(factor * part for part in astuple(self))) if factor != 1 else self

    def share_of(self, coarser: "Indicator") -> float:
        """The share of the `coarser` discretisation's error that this one has left, on the safe side.

        Jumps of the gradient miss up to half of the error of an even order (Babuška and Yu, Finite Elem.
        Anal. Des. 3, 1987). A peak at a source may dominate both, so the waves' own share counts too.
        """
        error = self.error + float(self.unresolved.sum())
        return max(error / (coarser.error or 1), 2 * self.waves / (coarser.waves or 1))


class _Wedges(NamedTuple):
    """The sides of cells at which the solution is not smooth. A segment's sides are its ends."""

    cells: np.ndarray
    corners: np.ndarray  # The corner at which each side starts.
    neighbours: np.ndarray  # The cell on the other side of the wedge of fluid, or the same one at a rim.
    across: np.ndarray  # (sides, d) unit vectors into the cell, square to the side.
    widths: np.ndarray  # Of the cell in that direction.
    angles: np.ndarray  # Of the wedge of fluid.


def _added(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(np.add, arrays)


def _squares(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _first_sides(numbers: np.ndarray, dim: int) -> np.ndarray:
    """For each side of each cell, the first side that joins the same two of the `numbers` (cells, nodes)."""
    return first_equal_pair(numbers[:, :dim].ravel(), np.roll(numbers[:, :dim], 2 - dim, axis=1).ravel())


def _wedges(surface: Surface) -> _Wedges:
    """The sides at which the flux may jump: sharp edges, rims and the borders between conditions."""
    smooth, dim = surface.flux_space, surface.mesh.dim
    first = _first_sides(smooth.dofs, dim)
    is_wet = ~surface.has(Kind.DRY, Kind.BAFFLED).repeat(dim)
    sides = np.flatnonzero((np.bincount(first)[first] == 1) & is_wet)
    cells, corners = np.divmod(sides, dim)
    start, end, apex = (
        smooth.points[smooth.cells[cells, (corners + offset) % dim]] for offset in (0, dim - 2, -1)
    )
    along = unit(end - start)
    ends = smooth.dofs[cells, corners], smooth.dofs[cells, (corners + dim - 2) % dim]
    normals = unit(smooth.normals[ends[0]] + smooth.normals[ends[1]])
    across = apex - start
    for axis in (along, normals):
        across -= axis * (across * axis).sum(axis=1, keepdims=True)
    widths = lengths(across)
    across = unit(across)

    # The field is continuous within a wedge of fluid, so the two sides that bound it share their unknowns.
    wedge = np.unique(_first_sides(surface.field_space.dofs, dim)[sides], return_inverse=True)[1]
    counts = np.bincount(wedge)[wedge]
    own = np.arange(len(sides))
    partners = np.where(counts == 2, np.bincount(wedge, own)[wedge] - own, own).astype(np.int64)
    sines, cosines = ((across[partners] * axis).sum(axis=1) for axis in (normals, across))
    angles = np.arctan2(sines, cosines) % (2 * np.pi)
    is_two_sided = surface.has(Kind.THIN_FLUX, Kind.THIN_VALUE, Kind.FLUID)[cells]
    angles = np.where(is_two_sided, np.maximum(angles, 2 * np.pi - angles), angles)
    angles[(counts == 1) | (cells[partners] == surface.twin[cells])] = 2 * np.pi
    angles[counts > 2] = _AT_A_JUNCTION
    return _Wedges(cells, corners, cells[partners], across, widths, angles)


class _Cells:
    """What the indicator needs of the cells of a surface. None of it depends on the frequency."""

    def __init__(self, surface: Surface) -> None:
        space: Space = surface.flux_space
        self.space, self.rule, self.wedges = space, space.sample(), _wedges(surface)
        self.areas = self.rule.weights.sum(axis=1)
        positions = space.points[space.cells]
        corners = positions[:, : space.dim]
        self.edges = (np.roll(corners, -1, axis=1) - corners)[:, : 3 if space.dim == 3 else 1]
        # The gradient on a linear cell is the same at all its nodes, so one stands for them.
        nodes = lagrange.nodes(space.dim - 1, space.order if space.order > 1 else 0)
        self._derivatives = lagrange.shape_functions(space.order, nodes)[1:]
        tangents = self._derivatives[:, None] @ positions
        if space.dim == 2:
            self._duals = tangents / (tangents**2).sum(axis=3, keepdims=True)
            self.normals = unit(tangents[0, ..., ::-1] * [1, -1])
        else:
            normals = np.cross(*tangents)
            duals = np.array([np.cross(tangents[1], normals), np.cross(normals, tangents[0])])
            self._duals = duals / (normals**2).sum(axis=2, keepdims=True)
            self.normals = unit(normals)
        weights = self.rule.weights[0] / self.areas[0]
        self._mass = self.rule.shapes.T @ (weights[:, None] * self.rule.shapes)

    def gradients(self, values: np.ndarray) -> np.ndarray:
        """Along the surface, from `values` (cells, nodes): (cells, nodes, d), or (cells, 1, d) if linear."""
        parts = (values @ rows.T for rows in self._derivatives)
        return _added(part[..., None] * duals for part, duals in zip(parts, self._duals, strict=True))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Over each cell, of a scalar (cells, nodes) or a vector (cells, nodes, d)."""
        return values[:, 0] if values.shape[1] == 1 else np.tensordot(self._mass.sum(axis=0), values, (0, 1))

    def mean_product(self, values: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        """Over each cell, of two scalars (cells, nodes) or vectors (cells, nodes, d), or of one squared."""
        shape = *values.shape[:2], -1
        others = (values if others is None else others).reshape(shape)
        if values.shape[1] > 1:
            others = np.einsum("mn,cnd->cmd", self._mass, others, optimize=True)
        return np.einsum("cnd,cnd->c", values.reshape(shape), others)

    def mean_square(self, values: np.ndarray) -> np.ndarray:
        """The mean of the squared modulus over each cell."""
        return self.mean_product(values, values.conj()).real

    def roughness(self, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The error of the `gradients`, taken as their distance from their average (Zienkiewicz and Zhu).

        Returns:
            The integral of its square over each cell, and the shares (cells, edges) of that square along
            each edge, times the edge's squared length.
        """
        space = self.space
        gradients = np.broadcast_to(gradients, (*space.dofs.shape, space.dim))
        errors = space.average(gradients)[space.dofs] - gradients
        errors = errors - self.normals * np.einsum("cnd,cnd->cn", errors, self.normals)[..., None]
        along = _squares(errors @ self.edges.mT).sum(axis=1)
        along /= _squares(errors).sum(axis=(1, 2))[:, None] + 1e-300
        return self.areas * self.mean_square(errors), along


class _Media(NamedTuple):
    """The fluids on the two sides of each cell. Those behind are zero on a wall."""

    k: np.ndarray  # The modulus of the wavenumber in front.
    inner_k: np.ndarray
    heavy: np.ndarray  # The density behind over that in front.
    light: np.ndarray  # Its inverse.
    weights: np.ndarray  # Of an energy: one over the density in front. Zero if dry, or behind the plane.


def _media(equations: Equations) -> _Media:
    surface, regions = equations.surface, equations.inclusions
    # The regions are numbered from 0. Then come a solid, as -2, and the surrounding fluid, as -1.
    wavenumbers = abs(np.array([*(region.k for region in regions), equations.k, equations.k]))
    densities = np.array([*(abs(region.density) for region in regions), np.inf, 1.0])
    ratios, is_open = abs(density_ratios(surface, regions)), surface.behind >= 0
    return _Media(
        wavenumbers[surface.front],
        is_open * wavenumbers[surface.behind],
        is_open * ratios,
        is_open / ratios,
        ~surface.is_image / densities[surface.front],
    )


def _nearness(equations: Equations, case: int, cells: _Cells, length: float) -> np.ndarray:
    """Each cell's distance from the nearest point source over `length`, and at most 1.

    The solution has a peak beside a source, which a listener's lacks. It is smaller there by this factor, and
    each of its derivatives by one more.
    """
    sources = [source for cases in equations.sources.values() for source in cases[case]]
    positions = singular_points([own for own in sources if not len(own.outline())], cells.space.dim)
    points = cells.rule.points
    distances = distances_from(positions, points.reshape(-1, points.shape[2]), length)
    return distances.reshape(points.shape[:2]).mean(axis=1) / length


def _echo(equations: Equations, case: int, cells: _Cells, media: _Media, traces: list[np.ndarray]) -> float:
    """The work of the sources on the body's response: the larger of the backward and the forward echo."""
    surface, rule = equations.surface, cells.rule
    incident = np.zeros((2, *rule.weights.shape), complex)
    for region, cases in equations.sources.items():
        number, k = (region.number, region.k) if region else (-1, equations.k)
        is_behind = (surface.behind == number) & (region is not None)
        touching = np.flatnonzero((surface.front == number) | is_behind)
        points, normals = rule.points[touching], rule.normals[touching]
        if cases[case]:
            values = sampled(cases[case], points, k, _ECHO_ACCURACY)
            flux = np.einsum("cqd,cqd->cq", values[..., 1:], normals)
            incident[0, touching] += np.where(is_behind, -1, 1)[touching, None] * values[..., 0]
            incident[1, touching] += np.where(is_behind, -media.light, 1)[touching, None] * flux
    field, flux = (media.weights[:, None] * rule.weights * (values @ rule.shapes.T) for values in traces)
    backward = (field * incident[1] - flux * incident[0]).sum()
    forward = np.vdot(incident[1], field) - np.vdot(incident[0], flux)
    return max(abs(backward), abs(forward))


def _singular_energies(
    surface: Surface, cells: _Cells, media: _Media, gradients: np.ndarray, flux: np.ndarray
) -> np.ndarray:
    """The energy that is lost at each corner (cells, d) beside a sharp edge, a rim or a jump in the data.

    In a wedge of the angle a the field varies as r^s, with s = pi / a, or half that where a given value ends.
    A cell of the width w then holds the energy pi / 4 (w slope)² on each length of the edge. Polynomials of
    the order 1 miss about (1 - s)² / pi of it, and by Legendre's series that share falls as (p + 1/2)^(-4 s).
    A jump j in a given flux makes the term (j / pi) r log r, which is the limit of that as s tends to 1.
    """
    own, corners, neighbours, across, widths, angles = cells.wedges
    dim, order = cells.space.dim, cells.space.order
    is_held = surface.has(Kind.VALUE, Kind.THIN_VALUE)
    is_free = surface.has(Kind.FLUX, Kind.THIN_FLUX)
    is_mixed = is_held[own] != is_held[neighbours]
    if any(plane.reflection < 0 for plane in surface.planes):  # A wall in a recess meets a soft plane.
        is_mixed |= (angles == _AT_A_JUNCTION) & ~is_held[own]
    exponents = np.minimum(1, np.pi / np.maximum(angles, 1e-9) / (1 + is_mixed))
    slopes = _squares(np.einsum("sd,sd->s", cells.mean(gradients[own]), across))
    fluxes = cells.mean(flux[own])
    amplitudes = ~is_held[own] * slopes + ~is_free[own] * _squares(fluxes)
    contrasts = (1 - media.heavy[own]) / (1 + media.heavy[own])
    strengths = (contrasts * (1 - exponents)) ** 2 * amplitudes
    has_jump = is_free[own] & is_free[neighbours] & (angles > 0.75 * np.pi)
    strengths += has_jump * _squares(fluxes - cells.mean(flux[neighbours])) / np.pi**2
    energies = widths * cells.areas[own] * strengths / (4 * ((2 * order + 1) / 3) ** (4 * exponents))
    at_corners = np.zeros((len(flux), dim))
    for end in (corners, (corners + dim - 2) % dim):
        np.add.at(at_corners, (own, end), energies / 2)
    return at_corners


def _moved_wall(cells: _Cells, media: _Media, traces: list[np.ndarray], volumes: np.ndarray) -> np.ndarray:
    """The changes of the reaction if each cell sweeps these `volumes` (..., cells) along its normal.

    This is Hadamard's formula, for the `traces` of the field, its gradient and its flux. The forward echo
    takes each times its conjugate. The backward echo takes their squares, whose phases largely cancel, so it
    counts only where its sum is the larger, as on a small body.
    """
    factors = -(media.k**2 - media.light * media.inner_k**2), 1 - media.light, -(1 - media.heavy)
    terms = [(factor, trace) for factor, trace in zip(factors, traces, strict=True) if trace.any()]
    forward = abs(volumes * sum(factor * cells.mean_square(trace) for factor, trace in terms))
    backward = volumes * sum(factor * cells.mean_product(trace) for factor, trace in terms)
    net = abs(backward.sum(axis=-1, keepdims=True))
    shared = abs(backward) * net / (abs(backward).sum(axis=-1, keepdims=True) + 1e-300)
    return np.where(net > forward.sum(axis=-1, keepdims=True), shared, forward)


def wave_errors(phases: np.ndarray, order: int) -> np.ndarray:
    """The share of a wave's energy that is lost on cells that span `phases` radians of it.

    The error's slope is the part of the slope's Legendre series that the polynomials lack. Its mean square is
    the sum of (2n + 1) j_n(phase / 2)² from n = order on. That is its leading power times a factor whose
    logarithm is taken to the second power, up to where the sum has nearly reached 1.
    """
    decay = 2 * order / ((2 * order + 1) * (2 * order + 3))
    squares = np.minimum((phases / 2) ** 2, order / decay)
    leading = squares**order / prod(range(1, 2 * order, 2)) ** 2 / (2 * order + 1)
    return _FIELD_ENERGY * phases / order * leading * np.exp(-decay * squares)


def indicate(
    discretisation: Discretisation, equations: Equations, unknowns: np.ndarray, reaction: float | None = None
) -> Indicator:
    """The indicator of `equations` on the mesh of `discretisation`, whose solutions are `unknowns`.

    A mode has no source, and gives the `reaction` that makes this the relative error of its frequency.
    """
    by_level = np.argsort(-abs(unknowns).sum(axis=0), kind="stable")
    has_stand_in = stand_in_cases(equations.given_cases)
    if has_stand_in.any():
        by_level = by_level[has_stand_in[by_level]]
    cases = by_level[np.linspace(0, len(by_level) - 1, min(len(by_level), _MOST_CASES)).astype(int)]
    return worst_of(
        [_of_case(discretisation, equations, unknowns[:, case], case, reaction) for case in cases]
    )


def worst_of(each: list[Indicator]) -> Indicator:
    """The worst one's error, shared out over the places where any of them loses."""
    worst = max(each, key=lambda own: own.error)
    scale = worst.error / (sum(own.error for own in each) or 1)
    return Indicator(
        unresolved=scale * _added(own.unresolved for own in each),
        slopes=_added(own.slopes for own in each),
        singular=scale * _added(own.singular for own in each),
        geometry=scale * _added(own.geometry for own in each),
        waves=max(own.waves for own in each),
        doubt=max(own.doubt for own in each),
    )


def _of_case(
    discretisation: Discretisation,
    equations: Equations,
    unknowns: np.ndarray,
    case: int,
    of_mode: float | None,
) -> Indicator:
    surface, media = equations.surface, _media(equations)
    cells = surface.flux_space.cached("indicator", lambda: _Cells(surface))
    order, areas = cells.space.order, cells.areas
    field, flux = layers_of(equations, unknowns, case, total=True)
    gradients = cells.gradients(field)
    length = flux_length(equations.k, surface.field_space.extent)

    # The work of given data: a flux works against the field, and a value against the flux.
    loads = equations.data.loads_in(case)
    is_held = surface.has(Kind.VALUE, Kind.THIN_VALUE)
    work = abs((loads * np.where(is_held[:, None], flux, field).conj()).sum(axis=1))
    # The field on a source in a baffle is no unknown, and is about that of a plane wave.
    work += surface.has(Kind.BAFFLED) * length * _squares(loads.sum(axis=1)) / areas
    # On an interface between fluids, the error in the peak beside a source reaches the listener in full.
    nearness = np.where(media.light > 0, 1, _nearness(equations, case, cells, length))
    # A soft wall lets a source be heard in proportion to its distance, so there the peak does count.
    is_soft = is_held | (length * abs(equations.data.admittance).max(axis=1) > 1)
    fading = np.where(is_soft, 1, nearness)
    echo = _echo(equations, case, cells, media, [fading[:, None] * field, fading[:, None] * flux])
    reaction = echo + media.weights @ work if of_mode is None else of_mode
    weights = media.weights / (reaction or np.inf)

    unresolved, slopes = np.zeros(len(areas)), np.zeros(cells.edges.shape[:2])
    # Where the scattered field is the unknown, the error is that of its approximation.
    solved_for = layers_of(equations, unknowns, case, total=False) if equations.weak else (field, flux)
    kinds = (field, _FIELD_ENERGY * (1 + media.light), 1), (flux, _FLUX_ENERGY * (1 + media.heavy), 3)
    for (total, constant, power), solved in zip(kinds, solved_for, strict=True):
        if total.any():
            squares, along = cells.roughness(gradients if total is field else cells.gradients(total))
            if equations.weak:
                squares = np.sqrt(squares * cells.roughness(cells.gradients(solved))[0])
            energies = weights * constant * (np.sqrt(along.max(axis=1)) / order) ** power * squares
            energies *= nearness ** (order + 1)
            unresolved += energies
            slopes += energies[:, None] * along / (along.max(axis=1, keepdims=True) + 1e-300)

    field_squares, flux_squares = cells.mean_square(field), cells.mean_square(flux)
    loudness = media.weights * nearness**2 * areas * (field_squares + length**2 * flux_squares)
    loudness *= ~surface.has(Kind.BAFFLED) / (loudness.sum() or 1)
    edge_squares = (cells.edges**2).sum(axis=2)
    phases = media.k * np.sqrt(edge_squares.max(axis=1))
    # A resonance, or a duct with long walls and a small source, holds far more energy for its reaction. This
    # sum is about twice the usual figure on an open body, so only what lies beyond that is added.
    held = (weights * media.k * nearness**2 * areas) @ field_squares
    ratio = (
        max(_ENERGY_OVER_REACTION, held - _ENERGY_OVER_REACTION) if of_mode is None else _OBLIQUE_SHARE * held
    )
    waves = ratio * loudness * wave_errors(phases, order)
    if waves.sum() > unresolved.sum():
        unresolved, slopes = waves, edge_squares

    gaps, lost_areas, doubts = (
        np.where(surface.face >= 0, own[surface.face], 0) for own in discretisation.deviations
    )
    # A given flux or an impedance also acts on the area that is missing.
    acting = np.maximum(work, areas * np.sqrt(field_squares * flux_squares))
    acting *= surface.has(Kind.FLUX, Kind.THIN_FLUX, Kind.BAFFLED)
    moved, doubted = _moved_wall(
        cells, media, [field, gradients, flux], weights * fading**2 * areas * [gaps, doubts]
    )
    geometry = moved + weights * abs(lost_areas) * acting
    singular = weights[:, None] * _singular_energies(surface, cells, media, gradients, flux)
    return Indicator(
        unresolved=_on_given_cells(surface, unresolved),
        slopes=_on_given_cells(surface, slopes),
        singular=_on_given_cells(surface, singular),
        geometry=_on_given_cells(surface, geometry),
        waves=float(waves.sum()),
        doubt=float(doubted.sum()),
    )


def _on_given_cells(surface: Surface, shares: np.ndarray) -> np.ndarray:
    """Add up the two sides of each screen. What lies on mirror images and mouths is spread in proportion."""
    own = np.flatnonzero(surface.is_own & (surface.face >= 0))
    summed = np.zeros((surface.given_count, *shares.shape[1:]))
    np.add.at(summed, surface.face[own], shares[own])
    return summed * (shares.sum() / (summed.sum() or 1))
