"""A figure for the mesh's own error in fields and far fields, from one solution and no further solve.

By reciprocity, the error of a field at a point is a product of two solutions' errors on the boundary: this
one's, and that of a source at the listener. The second is taken to be like the first. Each fault of the mesh
then costs an energy, and the figure is that energy over the reaction: the work that the sources do on the
body's response. At a resonance the energy grows as the square of the amplitude and the reaction only as
the amplitude, so the quotient holds the magnification. A weak scatterer has a small reaction, so its echo is
measured against itself.
"""

from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...formulation.densities import Density
from ...formulation.equations import Equations
from ...formulation.regions import SURROUNDING
from ...formulation.surface import CLOSED, Kind, Surface
from ...physics.sources import incident_field, singular_points
from .cell_measures import cell_measures
from .cell_media import cell_media, incident_traces, soundings

# The energies of the unresolved field and flux, over those of the jumps in their slopes. For the best linear
# fit to a parabola these are 2 pi / 180 and 1 / (360 pi).
_FIELD_ENERGY, _FLUX_ENERGY = 0.025, 0.001
# The energy that cells at an edge miss, over their own times (1 - exponent)^2. From strips, discs and necks.
_EDGE_FIELD_ENERGY, _EDGE_FLUX_ENERGY = 0.25, 0.1
_ALONG_THE_WALL = 0.6  # Waves from all directions are this much as hard to resolve as one along the wall.
_AT_TWO_PER_WAVE = 0.12  # The least error at two nodes a wavelength, from pistons on boxes and cylinders.
_UNIFORM = 0.01  # A coupler's pressure varies by less than this share, and its slopes are the solver's noise.
_DIRECT_SHARE = 0.2  # In a room, this much of the direct field's energy stands in for an echo that cancels.
_GAUSS_SPACING = 0.3  # Every place in a cell is about this near to a Gauss point, in node spacings.
# To a source beside it, the mesh and the default tolerance blur a wall by this many node spacings.
_BLUR = 0.012
_PEAK = 4.0  # Beside a wall or in a corner, a source's own peak is up to this many times its direct sound.
_NEAR_FIELD = np.pi / 2  # A source's near field reaches a quarter of a wavelength, in radians.


class Cause(Enum):
    WAVES = auto()  # The solution varies too quickly for the cells.
    SOURCE = auto()  # The same, because a source is nearer than a cell is wide.
    EDGES = auto()
    FLAT_CELLS = auto()


class Indication(NamedTuple):
    error: float  # Relative, and good to a factor of about two.
    cause: Cause  # Of its largest part.
    cell: int  # Where that part is largest, on the user's mesh.
    amplification: float  # The boundary's largest amplitude over that which drives it.


def _nodal(density: Density | None, unknowns: np.ndarray, case: int) -> list[np.ndarray] | None:
    """At the nodes of each cell: the total, and then the scattered part if that is what was solved for."""
    if density is None:
        return None
    solved = density.linear @ unknowns + density.known[:, case]
    parts = [solved] if density.incident is None else [solved + density.incident[:, case], solved]
    return [density.space.scatter(part) for part in parts]


def _repeats(labels: np.ndarray) -> np.ndarray:
    """How often each label has come before."""
    order, counts = np.argsort(labels, kind="stable"), np.empty_like(labels)
    counts[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return counts


class _Solved:
    """One case on the boundary. Arrays are (cells, Gauss points), and energies are for each cell."""

    def __init__(self, equations: Equations, unknowns: np.ndarray, case: int) -> None:
        self.equations, self.sounding, surface = equations, soundings(equations, case), equations.surface
        self.space, self.measures = surface.flux_space, cell_measures(surface)
        self.rule, self.media = self.measures.rule, cell_media(equations)
        self.k, self.inner_k, self.heavy, self.light, self.worth = self.media
        self.weights = self.rule.weights * self.worth
        # The two sides of a screen each hold half of its jump, and so together half of the jump's energy.
        self.two_sided = (surface.twin >= 0) & (
            surface.plane_original[surface.twin] != surface.plane_original
        )
        self.length = 1 / (self.k + 2 / surface.field_space.extent)  # Over which a smooth solution varies.
        self.fields, self.fluxes = (_nodal(d, unknowns, case) for d in (equations.field, equations.flux))
        self.u, self.q = (
            np.zeros(self.rule.weights.shape) if parts is None else parts[0] @ self.rule.shapes.T
            for parts in (self.fields, self.fluxes)
        )
        self.slopes = [self.measures.gradients(part) for part in self.fields or ()]
        if surface.sign < 0 and self.u.std() < _UNIFORM * abs(self.u.mean()):
            self.slopes = [0 * slope for slope in self.slopes]
        self.gradient = self.slopes[0] if self.space.order == 1 else self.rule.shapes @ self.slopes[0]
        self.spots = singular_points([s for own in self.sounding for s in own.sources], self.space.dim)
        self.distances, contrast = np.full(self.u.shape, np.inf), self.heavy.copy()
        for own in self.sounding:
            for spot in singular_points(own.sources, self.space.dim):
                away = np.where((own.in_front | own.behind)[:, None], self._distances(spot), np.inf)
                nearer = away.min(axis=1) < self.distances.min(axis=1)
                contrast[nearer] = np.where(own.behind[:, None], self.light, self.heavy)[nearer]
                self.distances = np.minimum(self.distances, away)
        self.held = surface.has(Kind.VALUE, Kind.THIN_VALUE)[:, None]
        self.loads = equations.data.loads_in(case)
        self.driven: np.ndarray = np.count_nonzero(self.loads, axis=1) > 0
        yielding = abs(equations.data.admittance[:, :1]) * np.minimum(self.length, self.distances.min())
        soft = self.soft = np.where(
            self.heavy > 0, np.maximum(0, 1 - contrast) ** 2, self.held + (yielding / (1 + yielding)) ** 2
        )
        # On a soft wall the peak counts, since all that is heard is the rest of a source and its image.
        self.fade = soft + (1 - soft) * self._without_peaks()

    def _distances(self, spot: np.ndarray) -> np.ndarray:
        offsets = self.rule.points - spot
        return np.sqrt(np.einsum("cqd,cqd->cq", offsets, offsets))

    def _without_peaks(self) -> np.ndarray:
        """A listener's solution over this one. It lacks the peak at a point source and at a small driver."""
        surface, reach, distances = self.equations.surface, _NEAR_FIELD * self.length, self.distances
        direct = abs(self.incident[0]) if len(self.spots) else np.zeros(self.u.shape)
        drivers = np.flatnonzero(self.driven & surface.has(Kind.FLUX) & ~self.two_sided)
        copies = _repeats(surface.original[drivers])  # Each image is a driver of its own.
        patches = (2 * surface.condition_index + surface.is_back)[drivers] * len(self.u) + copies
        for patch in np.unique(patches):
            cells = drivers[patches == patch]
            away = self._distances(self.rule.points[cells].mean(axis=(0, 1)))
            if (radius := max(away[cells].max(), self.measures.sizes[cells].max() / 2)) < reach[cells].min():
                away = np.maximum(away, radius)
                spreading = 1 / (4 * np.pi * away) if self.space.dim == 3 else np.log1p(reach / away) / np.pi
                direct = direct + abs(self.loads[cells]).sum() * spreading
                distances = np.minimum(distances, away)
        if (distances >= reach).all():
            return np.ones(self.u.shape)
        # What is much louder than the direct sound is no peak, but a duct's or a cavity's own field.
        peak, whole = (
            self.integral((distances < reach) * abs(field) ** 2).sum() for field in (direct, self.u)
        )
        guided = 1 - _PEAK * np.sqrt(peak / whole) if whole else 0.0
        return np.clip(distances / reach, guided, 1)

    def integral(self, values: np.ndarray) -> np.ndarray:
        return (self.weights * values).sum(axis=1)

    @cached_property
    def incident(self) -> tuple[np.ndarray, np.ndarray]:
        """The sources' field and its flux."""
        return incident_traces(self.sounding, self.rule, self.media)

    @cached_property
    def work(self) -> np.ndarray:
        """Field times flux. A driver at a node of its own response, or in a baffle, counts a plain wave's."""
        u, q = abs(self.u), abs(self.q)
        loudest = np.where(self.equations.surface.has(Kind.BAFFLED), np.inf, u.max())[:, None]
        plain = np.where(
            self.held, u * np.minimum(u / self.length, q.max()), q * np.minimum(q * self.length, loudest)
        )
        return self.integral(self.fade * np.maximum(u * q, plain * self.driven[:, None]))

    def reaction(self) -> float:
        """The larger of the backward and forward echoes, plus the work of data and of near sources."""
        (field, flux), weights = self.incident, self.weights * self.fade
        u, q = weights * self.u, weights * self.q
        echo = max(abs((u * flux - q * field).sum()), abs(np.vdot(flux, u) - np.vdot(field, q)))
        total = echo + self.work[self.driven].sum()
        surface, dim = self.equations.surface, self.space.dim
        for own in self.sounding:
            enclosed = own.region != SURROUNDING or (surface.sign < 0 and not self.held.all())
            near = own.worth * max(1 - self.fade.min(), _DIRECT_SHARE * enclosed)
            # The energy of the direct field beyond the near field, with which the echo is heard.
            radius = _NEAR_FIELD / (abs(own.k) + 2 / surface.field_space.extent)
            for source in own.sources if near else ():
                for spot in singular_points([source], dim):
                    slope = source.gradient(spot + radius * np.eye(dim), own.k)
                    total += near * 2 * np.pi * (dim - 1) * radius**dim * (abs(slope) ** 2).sum() / dim
        return float(total)

    def _jumps(self, slopes: list[np.ndarray]) -> np.ndarray:
        """The squared distance from the smoothed slope; of the total times that of what was solved for."""
        space, norms = self.space, []
        for slope in slopes:
            slope = np.broadcast_to(slope, (*space.dofs.shape, space.dim))
            jump = np.ascontiguousarray(slope - space.average(slope)[space.dofs]).view(float)
            norms.append(np.sqrt(np.einsum("cn,cnd,cnd->c", space.node_weights, jump, jump)))
        return (norms[0] * norms[-1])[:, None]

    def unresolved(self) -> np.ndarray:
        spacing, fade = self.measures.sizes[:, None] / self.space.order, self.fade.mean(axis=1, keepdims=True)
        energy = _FIELD_ENERGY * spacing * (1 + self.light) * fade**4 * self._jumps(self.slopes)
        if self.fluxes is not None:
            jumps = self._jumps([self.measures.gradients(part) for part in self.fluxes])
            energy += _FLUX_ENERGY * spacing**3 * (1 + self.heavy) * fade**4 * jumps
        return (energy * self.worth)[:, 0] * (1 + self.two_sided)

    def of_grazing_waves(self) -> np.ndarray:
        """The relative error of a listener's wave where it is loud, however smooth this solution is there."""
        order, solved = self.space.order, ~self.equations.surface.has(Kind.BAFFLED)
        loudness = solved * self.integral(self.fade**2 * (abs(self.u) ** 2 + abs(self.length * self.q) ** 2))
        coarseness = self.k[:, 0] * self.measures.sizes / (np.pi * order)
        return _AT_TWO_PER_WAVE * coarseness ** (2 * order) * loudness / (loudness.sum() or 1)

    def at_edges(self) -> np.ndarray:
        cells, across, widths, exponents = self.measures.edges
        held = self.held[cells]
        given = self.driven[cells, None] & ~held
        gradient, q, both = self.gradient[cells], self.q[cells], self.two_sided[cells]
        if both.any():  # Only the jump across a screen is singular.
            twins = self.equations.surface.twin[cells[both]]
            gradient[both] = (gradient[both] - self.gradient[twins]) / np.sqrt(2)
            q[both] = (q[both] + self.q[twins]) / np.sqrt(2)
        slopes = abs(np.einsum("sqd,sd->sq", gradient, across)) ** 2 * ~held
        fluxes = abs(q) ** 2 * ~given
        contrast = ((1 - self.heavy[cells, 0]) / (1 + self.heavy[cells, 0])) ** 2
        density = (_EDGE_FIELD_ENERGY * slopes + _EDGE_FLUX_ENERGY * fluxes) * self.fade[cells] ** 3
        energy = widths * (self.weights[cells] * density).sum(axis=1)
        energy *= contrast * (1 - exponents) ** 2 / self.space.order ** (4 * exponents)
        return np.bincount(cells, energy, len(self.u))

    def of_flat_cells(self) -> np.ndarray:
        """Hadamard's change of the reaction when the wall moves, and the work of the area that is missing."""
        if self.space.order > 1:
            return np.zeros(len(self.u))
        fade, changes = self.fade, []
        for other in (np.conj, np.positive):
            density = (
                (1 - self.light) * (self.gradient * other(self.gradient)).sum(axis=2) * fade**3
                - (self.k**2 - self.light * self.inner_k**2) * self.u * other(self.u) * fade
                - (1 - self.heavy) * self.q * other(self.q) * fade**3
            )
            changes.append(self.measures.gaps * self.integral(density))
        moved = max(changes, key=lambda change: abs(change.sum()))
        lost = self.measures.lost_areas * self.equations.surface.has(Kind.FLUX, Kind.BAFFLED) * self.work
        shares = abs(moved) + abs(lost)
        return shares * ((abs(moved.sum()) + abs(lost.sum())) / (shares.sum() or 1))

    def beside_sources(self) -> np.ndarray:
        """The relative error of a point source that is near enough to feel the faults of a single cell."""
        order, sizes, shares = self.space.order, self.measures.sizes, np.zeros(len(self.u))
        if not len(self.spots):
            return shares
        nearest = self.distances.min(axis=1)
        cell = np.argmin(nearest / sizes)
        point = self.distances[cell].argmin()
        offsets = self.spots - self.rule.points[cell, point]
        height = abs(offsets[np.argmin((offsets**2).sum(axis=1))] @ self.rule.normals[cell, point])
        distance = max(height, nearest[cell] - _GAUSS_SPACING * sizes[cell] / order, 1e-9 * sizes[cell])
        # The first term of a wave's Legendre series that the cell lacks.
        lacking = (self.k[cell, 0] * sizes[cell] / 2) ** (order + 1) / np.prod(
            np.arange(1.0, 2 * order + 2, 2)
        )
        nearness = np.exp(-2 * order * distance / sizes[cell])
        shares[cell] = _ALONG_THE_WALL * nearness * lacking / np.sqrt(2 * order + 3)
        # What a soft wall lets be heard is in proportion to the source's distance, which the cell blurs.
        blur = abs(self.measures.gaps[cell]) + _BLUR * nearness * sizes[cell] / order
        shares[cell] += self.soft[cell, 0] * blur / distance
        return shares

    def of_incident_data(self, case: int) -> np.ndarray:
        """The relative error of the incident field, where it is boundary data for the scattered one."""
        if (given := self.equations.field.incident) is None:
            return np.zeros(len(self.u))
        points, closed = self.rule.points, self.equations.surface.has(*CLOSED)[:, None]
        exact = incident_field(
            self.equations.cases[case], points.reshape(-1, self.space.dim), self.equations.k
        )
        exact = exact.reshape(self.u.shape) * closed
        fitted = self.equations.field.space.scatter(given[:, case]) @ self.rule.shapes.T
        return abs(self.integral(exact.conj() * (fitted - exact))) / (
            self.integral(abs(exact) ** 2).sum() or 1
        )

    def amplification(self) -> float:
        field, flux = self.incident
        given = self.driven[:, None] * np.where(self.held, abs(self.u), self.length * abs(self.q))
        drive = (given + self.fade * np.maximum(abs(field), self.fade * self.length * abs(flux))).max()
        response = self.fade * np.maximum(abs(self.u), self.fade * self.length * abs(self.q))
        return float(response.max() / (drive or 1))


def _users_cell(surface: Surface, cell: int) -> int:
    """That which `cell` stands for, or the nearest to one in the mouth of a recess."""
    if surface.face[cell] >= 0:
        return int(surface.face[cell])
    corners = surface.mesh.points[surface.mesh.cells[:, 0]]
    return int(
        np.linalg.norm(corners[: surface.given_count] - corners[surface.original[cell]], axis=1).argmin()
    )


def indicate(equations: Equations, unknowns: np.ndarray, case: int = 0) -> Indication:
    """The mesh's own error in one `case` of `equations`, whose solution is `unknowns` (size,)."""
    solved = _Solved(equations, unknowns, case)
    reaction = solved.reaction() or np.inf
    waves = max(solved.unresolved() / reaction, solved.of_grazing_waves(), key=np.sum)
    shares = {
        Cause.WAVES: waves + solved.of_incident_data(case),
        Cause.SOURCE: solved.beside_sources(),
        Cause.EDGES: solved.at_edges() / reaction,
        Cause.FLAT_CELLS: solved.of_flat_cells() / reaction,
    }
    totals = {cause: share.sum() for cause, share in shares.items()}
    cause = max(totals, key=lambda name: totals[name])
    cell = int((shares[cause] / solved.rule.weights.sum(axis=1)).argmax())
    if cause is not Cause.EDGES and solved.distances[cell].min() < solved.measures.sizes[cell]:
        cause = Cause.SOURCE
    error = float(np.linalg.norm(list(totals.values())))
    return Indication(error, cause, _users_cell(equations.surface, cell), solved.amplification())
