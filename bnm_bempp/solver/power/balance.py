"""The power that each cell of the boundary gives the fluid.

It is the integral of Re(p conj(v)) / 2. But where the load is mostly reactive, as at low frequency, that real
part is smaller than the error of p. The power is then counted where it goes: to infinity, into absorbing
walls, and into lossy fluids. Each of these is a sum of squares, in which nothing cancels.

The faces of a `Fluid` together take what it dissipates. Sound that only passes through them is counted where
it is made or absorbed, and so counts once.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.errors import BnmError, argument
from ...formulation.regions import SURROUNDING
from ...formulation.representation import Representation
from ...formulation.traces import Traces
from ...physics.sources import USUAL_ACCURACY, incident_field, sampled
from ..record import SolutionData, record_of
from .pattern import Pattern
from .sides import ROUNDING, TARGET, moves_in_phase, reciprocal_shares, sides_of
from .volumes import VOLUME_ERROR, enclosed_square, exterior_square

# Fitted: however tight the solve, a usual mesh turns the pressure's phase by up to this many radians. It
# decides which formula is used. A power is refused only by its measured error, where that is known.
_PHASE_ERROR = 3e-3
# Error estimates are about this many times the usual true error, and a measured one gets the same margin.
_MARGIN = 3
# A power is refused above this estimated relative error. Its true one may then be 10%, which is 0.4 dB.
_REFUSED = _MARGIN * 0.1
_LOCAL = 0.2  # An admittance that varies by less over a cell is interpolated there within 1%.


class _Estimate(NamedTuple):
    """A power. Its error is `gross` times the relative error of the boundary solution, plus `error`."""

    value: float = 0.0
    gross: float = 0.0  # The integral of the moduli of the terms that cancel in `value`.
    error: float = 0.0  # The error of the far field and of volume integrals.
    radiated: float = 0.0  # The part of `value` that the far field gave.

    def bound(self, relative_error: float) -> float:
        return relative_error * self.gross + self.error

    def times(self, factor: float) -> "_Estimate":
        size = abs(factor)
        return _Estimate(factor * self.value, size * self.gross, size * self.error, size * self.radiated)


def _sum(parts: Iterable[_Estimate]) -> _Estimate:
    return _Estimate(*np.sum([_Estimate(), *parts], axis=0))


class Power:
    """The powers of a solution for sound, in W. `samples` are fields that resemble its error.

    Private arrays and masks have a row for each of its `Sides`.

    Attributes:
        pattern: The far field.
        work: The integral of p conj(v) on each of the user's cells.
        square_velocity: The integral of |v|^2 there.
    """

    def __init__(self, solution: SolutionData, samples: Sequence[Representation]) -> None:
        record = record_of(solution)
        self._solved = record.representation
        self._mesh = solution.mesh
        self._symmetry = record.symmetry
        self._samples = samples if solution.neurons else ()  # A source alone in a baffle has no unknowns.
        self._omega_rho: complex = 2 * np.pi * (solution.frequency or 0) * (record.density or 0)
        self._relative_error = max(solution.error_estimate, _PHASE_ERROR)
        self.pattern = Pattern(self._solved, self._samples)
        traces = Traces(self._solved, solution.surface, record.cell_flux, record.backs)
        sides = self._sides = sides_of(self._mesh, record.symmetry, traces)

        omega_rho = np.full(len(sides.cells), self._omega_rho, complex)
        for region in np.unique(sides.front[sides.front >= 0]):
            omega_rho[sides.front == region] = self._omega_rho_in(region)
        self._velocity_per_flux = 1 / (1j * omega_rho[:, None])
        velocity = sides.flux * self._velocity_per_flux
        p = sides.sampled(sides.pressure)
        v = sides.sampled(velocity)
        work = self._work = sides.integrals(p * v.conj())
        squares = sides.integrals(abs(v) ** 2)

        admittance = np.divide(
            velocity, sides.pressure, out=np.zeros_like(velocity), where=sides.pressure != 0
        )
        driven = _seems_driven(admittance, velocity)
        if record.driven is not None:
            driven[: len(record.driven)] = record.driven
        self._passes_sound = np.zeros(len(driven), bool)  # The sides of permeable screens.
        if (backs := record.backs) is not None:
            rows = len(self._mesh.cells) + np.arange(len(backs.faces))
            driven[rows] = backs.driven
            # Two sides that move together are one sheet, whose area counts once.
            gaps = abs(velocity[rows] + velocity[backs.faces]).max(axis=1)
            is_sheet = gaps < TARGET * abs(velocity[rows]).max(axis=1)
            squares[rows[is_sheet]] = 0
            is_permeable = is_sheet & ~backs.driven
            self._passes_sound[rows[is_permeable]] = self._passes_sound[backs.faces[is_permeable]] = True
        self.work = sides.on_faces(work)
        self.square_velocity = sides.on_faces(squares)

        self._driven = driven & (sides.behind < 0)
        is_passive_wall = ~driven & (sides.behind < 0)
        absorbed = np.minimum(sides.integrals(sides.sampled(admittance.real) * abs(p) ** 2), 0)
        # The flux of a boundary layer or a permeable screen makes its work a sum of squares by itself.
        is_local = is_passive_wall & _reacts_locally(admittance) & ~self._passes_sound
        self._integrals = np.where(is_local, absorbed, work.real) / 2
        self._gross = np.where(is_passive_wall, 0, sides.integrals(abs(p * v)) / 2)

    def of(self, cells: np.ndarray | slice) -> float:
        """The power of the numbered `cells`, or with a slice of all. It is refused if it is too uncertain."""
        is_whole = isinstance(cells, slice) or len(cells) == len(self._mesh.cells)
        power = self._total if is_whole else self._of_part(np.isin(self._sides.face, np.asarray(cells)))
        if power.radiated:
            self.pattern.check("power", power.radiated / (abs(power.value) or power.radiated))
        if self._exceeds(power, _REFUSED):
            self._require_measured_accuracy(power, is_whole)
        return float(power.value)

    def _require_measured_accuracy(self, power: _Estimate, is_whole: bool) -> None:
        error = power.bound(self._measured_error)
        if is_whole:
            error = min(error, _MARGIN * self._gap)
        if error <= _REFUSED * abs(power.value):
            return
        cure = f"use a smaller {argument('tol')}, and a finer mesh of a higher {argument('order')}"
        if not self._is_symmetric:
            cure = f"mesh the whole body, and leave out {argument('symmetry')}"
        what = "The power" if is_whole else "A patch's power"
        raise BnmError(
            f"{what} is a small difference of large terms, and is only known to be {power.value:.2g} W "
            f"within {error:.2g} W; {cure}."
        )

    def _exceeds(self, power: _Estimate, relative_error: float) -> bool:
        return bool(power.bound(self._relative_error) > relative_error * abs(power.value))

    def _better(self, one: _Estimate, other: _Estimate) -> _Estimate:
        return min(one, other, key=lambda power: power.bound(self._relative_error))

    def _integral(self, rows: np.ndarray) -> _Estimate:
        return _Estimate(self._integrals[rows].sum(), self._gross[rows].sum())

    def _adjust(self, powers: np.ndarray, rows: np.ndarray, total: float) -> None:
        """Make the masked `powers` add up to `total`, changing each in proportion to its error."""
        weights = self._gross[rows] if self._gross[rows].any() else self._sides.weights[rows].sum(axis=1)
        powers[rows] += (total - powers[rows].sum()) * weights / weights.sum()

    def _omega_rho_in(self, region: int) -> complex:
        """That of a region. A file without densities has their ratio in the jump of the flux."""
        solved = self._solved
        if region == SURROUNDING:
            return self._omega_rho
        if solved.body_densities is not None:
            return complex(self._omega_rho * solved.body_densities[region])
        rows = self._sides.behind == region
        inner_flux = solved.inner_flux[np.cumsum(solved.body >= 0)[self._sides.cells[rows]] - 1]
        return self._omega_rho * float(np.linalg.norm(inner_flux) / np.linalg.norm(self._sides.flux[rows]))

    def _taken_by(self, region: int, imaginary: _Estimate) -> _Estimate:
        """The power that enters a region, given the imaginary part of A, the integral of conj(p) dp/dn.

        That power is Im(A / 2 omega rho). With a complex density it holds the real part of A too, in which
        the reactive terms add up, so that the boundary gives it well.
        """
        omega_rho = self._omega_rho_in(region)
        factor = 1 / (2 * omega_rho)
        sides = self._sides
        signs = 1.0 * (sides.front == region) - ((sides.behind == region) & (region != SURROUNDING))
        real_parts = (1j * omega_rho * signs * self._work.conj()).real
        friction = _Estimate(real_parts.sum(), abs(signs * omega_rho * self._work).sum())
        return _sum([imaginary.times(factor.real), friction.times(factor.imag)])

    @cached_property
    def _is_symmetric(self) -> bool:
        """Whether the mirror images carry the same field. An incident field need not give them that."""
        sizes = abs(self._solved.field).sum(axis=1) + abs(self._solved.flux).sum(axis=1)
        spread = np.ptp(sizes[self._sides.mirror_cells], axis=0).max()
        return not self._solved.given_sources or bool(spread <= _PHASE_ERROR * sizes.max())

    def _users_share(self, region: int) -> float:
        """The part of a bounded region that is no mirror image."""
        boundary = self._solved.partition.cells_of(region)
        return boundary[self._sides.cells].sum() / boundary.sum()

    # The whole boundary.

    @cached_property
    def _total(self) -> _Estimate:
        """The power of all cells: their integral, or the balance of energy if that is more accurate."""
        if not self._exceeds(self._total_by_integral, TARGET) or self._total_by_balance is None:
            return self._total_by_integral
        if self._total_by_integral.value <= 0 and not self._solved.given_sources:  # That cannot be right.
            return self._total_by_balance
        return self._better(self._total_by_integral, self._total_by_balance)

    @cached_property
    def _total_by_integral(self) -> _Estimate:
        powers, losses = self._with_losses
        return _sum([self._integral(self._driven), losses])._replace(value=powers.sum())

    @cached_property
    def _total_by_balance(self) -> _Estimate | None:
        """What the problem's own medium takes, less what sources in the numbered regions give.

        It is None if the mirror images take unequal shares, and if nothing is driven, which needs no balance.
        """
        if not self._driven.any() or not self._is_symmetric:
            return None
        emitted = _sum(self._emitted(region) for region in self._fluids)
        return _sum([self._outflow(), self._lost_in(SURROUNDING), emitted.times(-1)])

    def _outflow(self) -> _Estimate:
        """The power that the user's share of the boundary gives the surrounding fluid."""
        sides = self._sides
        facing = sides.front == SURROUNDING
        if not (self._driven | self._passes_sound | (sides.behind >= 0))[facing].any():
            return self._integral(facing)  # Passive walls have no terms that cancel.
        share = 1 / sides.copies if self._solved.sign > 0 else self._users_share(SURROUNDING)
        return self._taken_by(
            SURROUNDING, _sum([self._scattered_outflow(), self._interference()]).times(share)
        )

    def _scattered_outflow(self) -> _Estimate:
        """The integral of Im(conj(p) dp/dn) for the scattered field, over the surrounding's boundary.

        By Green's identity it is Im(k^2) times the volume integral of |p|^2, plus what reaches infinity.
        """
        solved = self._solved
        loss = (solved.k**2).imag
        if solved.sign < 0:
            value = loss * enclosed_square(solved, SURROUNDING) if loss else 0.0
            return _Estimate(value, error=VOLUME_ERROR * value)
        if loss:
            far, near = (loss * part for part in exterior_square(solved, self.pattern))
        else:
            far = solved.k.real * 2 * np.pi * (solved.mesh.dim - 1) * self.pattern.mean_square
            near = 0.0
        # A large body's far field has no multipoles that cancel, and its error samples would cost much.
        far_error = self.pattern.relative_error if self.pattern.is_compact else self._relative_error
        return _Estimate(far + near, error=2 * far_error * far + VOLUME_ERROR * abs(near), radiated=far)

    def _interference(self) -> _Estimate:
        """What the incident field adds to the integral of `_scattered_outflow`."""
        solved = self._solved
        if not solved.sources:
            return _Estimate()
        rule = solved.partition.space_of(SURROUNDING).sample()
        cells = solved.partition.cells_of(SURROUNDING)
        traces = sampled(solved.sources, rule.points, solved.k, USUAL_ACCURACY)
        incident = traces[..., 0]
        incident_flux = (traces[..., 1:] * rule.normals).sum(axis=2)
        field = solved.field[cells] @ rule.shapes.T
        flux = solved.flux[cells] @ rule.shapes.T
        cross_terms = rule.weights * np.array([incident.conj() * flux, field.conj() * incident_flux])
        # If the densities are those of the total field, the cross terms hold the incident field's own twice.
        own_terms = rule.weights * solved.closed[cells, None] * incident.conj() * incident_flux
        value = cross_terms.sum() + (1 if solved.scattered else -1) * own_terms.sum()
        return _Estimate(value.imag, abs(cross_terms).sum())

    @property
    def _gap(self) -> float:
        """The difference between the two independent forms of the total."""
        balance = self._total_by_balance
        return np.inf if balance is None else abs(balance.value - self._total_by_integral.value)

    @cached_property
    def _measured_error(self) -> float:
        """The relative error of the surface integrals, by measurement where that is possible.

        The gap between the two totals measures the error that all patches share. The error samples give that
        of the solve on each patch, which may cancel in the total.
        """
        if self._total_by_balance is None:
            return self._relative_error
        sides = self._sides
        p = sides.sampled(sides.pressure)
        v = sides.sampled(sides.flux * self._velocity_per_flux)
        changes = np.zeros((len(self._samples), len(sides.cells)), complex)
        for change, sample in zip(changes, self._samples, strict=True):
            dp = sides.sampled(sample.field[sides.cells])
            dv = sides.sampled(sample.flux[sides.cells] * self._velocity_per_flux)
            change[:] = sides.integrals(dp * v.conj() + p * dv.conj()) / 2
        patches = [rows & self._driven for rows in [self._driven, *self._patches]]
        by_solve = [np.linalg.norm(changes @ rows) / (self._gross @ rows or 1) for rows in patches]
        return float(_MARGIN * self._gap / (self._total_by_integral.gross or 1) + max(by_solve))

    # The numbered regions.

    @cached_property
    def _fluids(self) -> dict[int, int]:
        """For each numbered region, the region that its `Fluid` faces enclose, or else `SURROUNDING`.

        A recess has the fluid in front of its mouth, and a room behind a screen has that in front of it.
        """
        sides = self._sides
        given = len(self._mesh.cells)
        fluids = {region: region for region in [SURROUNDING, *np.unique(sides.behind[:given]).tolist()]}
        across = np.where(sides.face < 0, sides.behind, sides.front[sides.face])
        links = np.unique(np.column_stack([sides.front, across])[given:], axis=0).tolist()
        for _ in links:  # No chain of links is longer than their number.
            for one, other in links + [link[::-1] for link in links]:
                if one in fluids:
                    fluids.setdefault(other, fluids[one])
        return {region: fluids.get(region, SURROUNDING) for region in {*fluids, *sides.front} if region >= 0}

    @cached_property
    def _with_losses(self) -> tuple[np.ndarray, _Estimate]:
        """The sides' integrals, adjusted so that each `Fluid` takes what it dissipates; and those losses."""
        is_given = self._sides.face >= 0
        powers = self._integrals * is_given
        losses = {fluid: self._lost_in(fluid) for fluid in set(self._fluids.values()) - {SURROUNDING}}
        for fluid, lost in losses.items():
            self._adjust(powers, is_given & (self._sides.behind == fluid), -lost.value)
        return powers, _sum(losses.values())

    def _lost_in(self, fluid: int) -> _Estimate:
        return _sum(self._dissipated(region) for region, own in self._fluids.items() if own == fluid)

    def _dissipated(self, region: int) -> _Estimate:
        """What the user's share of a numbered region dissipates: its net inflow, or a volume integral."""
        sides = self._sides
        k = self._solved.body_wavenumbers[region]
        boundary = self._solved.partition.cells_of(region)
        is_shared_evenly = self._is_symmetric or not boundary[sides.mirror_cells[1:]].any()
        omega_rho = self._omega_rho_in(region)
        if is_shared_evenly and not (k.imag or _has_friction(omega_rho)):
            return _Estimate()
        entering = self._integral(sides.front == region)
        leaving = self._integral(sides.behind == region)
        inflow = _sum([entering, leaving.times(-1), self._emitted(region)])
        is_known = (
            not self._exceeds(inflow, VOLUME_ERROR) and not self._passes_sound[sides.front == region].any()
        )
        if is_known or not is_shared_evenly:
            return inflow
        square = self._users_share(region) * enclosed_square(self._solved, region)
        value = (k**2).imag * square
        by_volume = self._taken_by(region, _Estimate(value, error=VOLUME_ERROR * value))
        return self._better(by_volume, inflow) if _has_friction(omega_rho) else by_volume

    def _emitted(self, region: int) -> _Estimate:
        """The power of the sources in a numbered region, from the pressure at each of them."""
        solved = self._solved
        sources = solved.sources_in(region)
        k = solved.wavenumber_in(region)
        omega_rho = self._omega_rho_in(region)
        if sources and _has_friction(omega_rho):
            raise BnmError(
                "A point source in a fluid with a complex density loses infinite power to friction; drive a "
                f"small body with a {argument('Velocity')} in its place."
            )
        # A source's own field is infinite at its position, but the imaginary part has a limit there.
        step = np.sqrt(np.finfo(float).eps) * min(1 / abs(k), solved.partition.space.extent)
        parts = []
        for source in sources:
            if (monopoles := source.waves()) is None:
                return _Estimate(error=np.inf)  # The pressure does not tell the power of other sources.
            _, positions, amplitudes = monopoles
            strengths = np.conj(amplitudes) * [self._share_of_point(region, own) for own in positions]
            reflected = solved.potential_in(region).at(positions)
            direct = incident_field(sources, positions + step, k)
            parts.append(_Estimate((strengths @ (reflected + direct)).imag, abs(strengths) @ abs(reflected)))
        return _sum(parts).times(1 / (2 * omega_rho.real))

    def _share_of_point(self, region: int, position: np.ndarray) -> float:
        """1 for a point on the user's side of all mirrors, a half in a mirror, and 0 among the images."""
        mesh = self._solved.mesh
        partition = self._solved.partition
        offsets = list((position * mesh.points[mesh.cells[0]].mean(axis=0))[self._sides.mirror_axes])
        if not partition.is_recess(region):
            offsets += list(partition.plane_heights(position[None])[0])
        return float(np.heaviside(offsets, 0.5).prod())

    # Patches.

    @property
    def _patches(self) -> list[np.ndarray]:
        return [np.isin(self._sides.face, cells) for cells in self._mesh.patches.values()]

    def _of_part(self, rows: np.ndarray) -> _Estimate:
        if not self._driven[rows].any():
            return _Estimate(self._with_losses[0][rows].sum())
        if self._shares is None:
            return self._adjusted_part(rows)
        part = self._total.times(self._shares[rows].sum())
        return part._replace(radiated=abs(part.value))

    @cached_property
    def _adjusted(self) -> np.ndarray:
        """The sides' powers, with the driven ones adjusted to the total."""
        powers = self._with_losses[0].copy()
        self._adjust(powers, self._driven, self._total.value - powers[~self._driven].sum())
        return powers

    def _adjusted_part(self, rows: np.ndarray) -> _Estimate:
        """A part's power is its own integral, and also the total less that of the other cells."""
        own = self._integral(self._driven & rows)
        others = _sum([self._integral(self._driven & ~rows), self._total, self._with_losses[1]])
        return self._better(own, others)._replace(
            value=self._adjusted[rows].sum(), radiated=self._total.radiated
        )

    @cached_property
    def _shares(self) -> np.ndarray | None:
        """The sides' shares of the total by reciprocity, if a patch needs that and it applies.

        It may cost a solve. All patches then take it, so that they add up.
        """
        driven = self._driven
        partial = [rows for rows in self._patches if 0 < driven[rows].sum() < driven.sum()]
        if not any(self._exceeds(self._adjusted_part(rows), _MARGIN * TARGET) for rows in partial):
            return None
        if not moves_in_phase(self._solved, self._sides):
            return None
        if not self._total.value:  # No sound leaves, and patches that move in phase exchange no power.
            return np.zeros(len(driven))
        if self._solved.sign < 0:
            return None
        shares = driven * reciprocal_shares(
            self._mesh, self._symmetry, self._solved, self._sides, self.pattern
        )
        self._adjust(shares, driven, 1.0)
        return shares


def _has_friction(omega_rho: complex) -> bool:
    """Whether the density is complex. A real one in a complex surrounding is so within rounding."""
    return abs(omega_rho.imag) > ROUNDING * abs(omega_rho)


def _reacts_locally(admittance: np.ndarray) -> np.ndarray:
    """The sides whose velocity over their pressure (sides, nodes) is nearly uniform, or purely reactive."""
    size = abs(admittance).max(axis=1)
    is_uniform = abs(admittance - admittance[:, :1]).max(axis=1) <= _LOCAL * size
    return is_uniform | (abs(admittance.real) <= ROUNDING * abs(admittance)).all(axis=1)


def _seems_driven(admittance: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The driven sides of a file that does not list them: those that move, without a passive admittance."""
    size = abs(admittance).max(axis=1)
    is_uniform = abs(admittance - admittance[:, :1]).max(axis=1) <= ROUNDING * size
    is_passive = admittance.real.max(axis=1) <= ROUNDING * size
    return velocity.any(axis=1) & ~(is_uniform & is_passive)
