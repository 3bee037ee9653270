"""The power that each cell of the boundary gives the fluid.

It is Re(p conj(v)) / 2 integrated over the cell. But where the load is mostly reactive, as at low frequency,
that real part is smaller than the error of p. Then the power is counted where it goes: to infinity, into
absorbing walls, and into lossy fluids. Each of these is a sum of squares, in which nothing cancels.

The faces of a `Fluid` together take what it dissipates. Sound that only passes through them counts where it
is made or absorbed, and so counts once.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.errors import warn
from ...formulation.boundary.faces import SURROUNDING
from ...formulation.representation import Representation
from ...formulation.traces import Traces
from ..record import SolutionData, record_of
from .emission import emission
from .pattern import Pattern
from .shares import moves_in_phase, reciprocal_shares
from .sides import sides_of
from .volumes import VOLUME_ERROR, enclosed_square, exterior_square

_LEAST_ERROR = 3e-3  # However tight the solve, a usual mesh turns the pressure's phase by about this much.
_TRUSTED = 0.01  # A surface integral whose estimated relative error is under this stands as it is.
_SHARED = 0.03  # Above this, patches share the power by reciprocity, which may cost a solve.
_DOUBTFUL = 0.1  # Above this a result warns. The estimates are several times the usual true error.
_NOTICED = 0.05  # Spurious multipoles of more than this share of the power are reported.
_ROUNDING = 1e-9


class _Estimate(NamedTuple):
    """A power and its absolute error. `radiated` is the part of it that the far field gave."""

    value: float
    error: float
    radiated: float = 0.0


def _sum(parts: Sequence[_Estimate]) -> _Estimate:
    return _Estimate(*np.sum([_Estimate(0.0, 0.0), *parts], axis=0))


def warn_of_spurious_multipoles(pattern: Pattern, quantity: str) -> None:
    if pattern.left_out > _NOTICED:
        warn(
            f"The {quantity} leaves out a monopole or a dipole that lies under the error of the mesh and the "
            f"solve, and would add {pattern.left_out:.2g} times the power. If the source does have so weak a "
            "one, use a finer mesh of higher order and a smaller tol."
        )


class Power:
    """The powers of a solution for sound, in W. `samples` are its error samples.

    Private arrays and masks have the rows of its `Sides`.
    """

    def __init__(self, solution: SolutionData, samples: Sequence[Representation]) -> None:
        record, mesh = record_of(solution), solution.mesh
        whole = self._whole = record.representation
        self._mesh, self._symmetry, self.pattern = mesh, record.symmetry, Pattern(whole, samples)
        traces = Traces(whole, solution.surface, record.cell_flux, record.backs)
        sides = self._sides = sides_of(mesh, record.symmetry, traces)
        self._inertia = 2 * np.pi * (solution.frequency or 0) * (record.density or 0)
        self._relative_error = max(solution.error_estimate, _LEAST_ERROR)

        inertias = np.full(len(sides.cells), self._inertia)
        for region in np.unique(sides.front[sides.front >= 0]):
            inertias[sides.front == region] = self._inertia_in(region)
        pressure, velocity = sides.pressure, sides.flux / (1j * inertias[:, None])
        p, v = sides.sampled(pressure), sides.sampled(velocity)
        work, squares = sides.integrals(p * v.conj()), sides.integrals(abs(v) ** 2)
        self._errors = self._relative_error * sides.integrals(abs(p * v)) / 2

        admittance = np.divide(velocity, pressure, out=np.zeros_like(velocity), where=pressure != 0)
        driven = _seems_driven(admittance, velocity)
        if record.driven is not None:
            driven[: len(mesh.cells)] = record.driven
        if (backs := record.backs) is not None:
            rows = len(mesh.cells) + np.arange(len(backs.faces))
            driven[rows], gaps = backs.driven, abs(velocity[rows] + velocity[backs.faces]).max(axis=1)
            # Sides that move together are one moving sheet, as those of a free screen are.
            squares[rows[gaps <= _LEAST_ERROR * abs(velocity[rows]).max(axis=1)]] = 0
        self.work = sides.on_faces(work)  # The integral of p conj(v) on each of the user's cells.
        self.square_velocity = sides.on_faces(squares)
        self._driven, walls = driven & (sides.behind < 0), ~driven & (sides.behind < 0)
        absorbed = sides.integrals(sides.sampled(admittance.real) * abs(p) ** 2)
        self._direct = np.where(walls, np.minimum(absorbed, 0), work.real) / 2
        self._errors[walls] = 0

    def _inertia_in(self, region: int) -> float:
        """omega rho. A file without densities has them in the jump of the flux."""
        whole, sides = self._whole, self._sides
        if whole.body_densities is not None:
            return float(self._inertia * whole.body_densities[region])
        rows = sides.behind == region
        inner = whole.inner_flux[np.cumsum(whole.body >= 0)[sides.cells[rows]] - 1]
        return float(self._inertia * np.linalg.norm(inner) / np.linalg.norm(sides.flux[rows]))

    def _integral(self, cells: np.ndarray) -> _Estimate:
        return _Estimate(self._direct[cells].sum(), self._errors[cells].sum())

    def _spread(self, powers: np.ndarray, cells: np.ndarray, total: float) -> None:
        """Make the masked `cells` add up to `total`, changing each in proportion to its error."""
        if errors := self._errors[cells].sum():
            powers[cells] += (total - powers[cells].sum()) * self._errors[cells] / errors

    @cached_property
    def _symmetric(self) -> bool:
        """Whether the mirror images carry the same field, which an incident one need not give them."""
        sizes = abs(self._whole.field).sum(axis=1) + abs(self._whole.flux).sum(axis=1)
        spread = np.ptp(sizes[self._sides.tiles], axis=0).max()
        return not self._whole.given_sources or bool(spread <= _LEAST_ERROR * sizes.max())

    @cached_property
    def _fluids(self) -> dict[int, int]:
        """For each numbered region, the one that its fluid's faces enclose, or the surrounding.

        A recess has the fluid before its mouth, and a room behind a screen has that before the screen.
        """
        sides, given = self._sides, len(self._mesh.cells)
        found = {region: region for region in [SURROUNDING, *np.unique(sides.behind[:given]).tolist()]}
        beyond = np.where(sides.face < 0, sides.behind, sides.front[sides.face])
        links = np.unique(np.column_stack([sides.front, beyond])[given:], axis=0).tolist()
        for _ in links:
            for one, other in links + [link[::-1] for link in links]:
                if one in found:
                    found.setdefault(other, found[one])
        return {region: found.get(region, SURROUNDING) for region in {*found, *sides.front} if region >= 0}

    def _emitted(self, region: int) -> _Estimate:
        """By the sources in a numbered region."""
        if not self._whole.sources_in(region):
            return _Estimate(0.0, 0.0)
        value, size = np.divide(emission(self._whole, self._sides, region), 2 * self._inertia_in(region))
        return _Estimate(value, self._relative_error * size)

    def _dissipated(self, region: int) -> _Estimate:
        """What the user's share of a numbered region takes, in whichever form has the smaller error."""
        whole, sides, k = self._whole, self._sides, self._whole.body_wavenumbers[region]
        boundary = whole.partition.cells_of(region)
        shared_evenly = self._symmetric or not boundary[sides.tiles[1:]].any()
        if shared_evenly and not k.imag:
            return _Estimate(0.0, 0.0)
        entering, leaving = self._integral(sides.front == region), self._integral(sides.behind == region)
        emitted = self._emitted(region)
        value = entering.value - leaving.value + emitted.value
        error = entering.error + leaving.error + emitted.error
        if shared_evenly and error > VOLUME_ERROR * abs(value):
            part = boundary[sides.cells].sum() / boundary.sum()
            value = part * (k**2).imag * enclosed_square(whole, region) / (2 * self._inertia_in(region))
            error = VOLUME_ERROR * value
        return _Estimate(value, error)

    def _lost_in(self, fluid: int) -> _Estimate:
        """The sum over the numbered regions that `_fluids` gives to `fluid`."""
        return _sum([self._dissipated(region) for region, own in self._fluids.items() if own == fluid])

    @cached_property
    def _passive(self) -> tuple[np.ndarray, float]:
        """The powers, with each fluid body taking just what it dissipates; and the error of these losses."""
        given = self._sides.face >= 0
        powers, error = self._direct * given, 0.0
        for fluid in set(self._fluids.values()) - {SURROUNDING}:
            lost = self._lost_in(fluid)
            self._spread(powers, given & (self._sides.behind == fluid), -lost.value)
            error += lost.error
        return powers, error

    def _scattered(self) -> _Estimate:
        """The integral of Im(conj(p) dp/dn) over the surrounding's boundary, for the scattered field."""
        whole, loss = self._whole, (self._whole.k**2).imag
        if whole.sign < 0:
            value = loss * enclosed_square(whole, SURROUNDING) if loss else 0.0
            return _Estimate(value, VOLUME_ERROR * value)
        if loss:
            far, near = (loss * part for part in exterior_square(whole, self.pattern))
        else:
            far, near = whole.k.real * 2 * np.pi * (whole.mesh.dim - 1) * self.pattern.mean_square, 0.0
        # A large body's far field has no multipoles that cancel, and its error samples would cost much.
        error = self.pattern.relative_error if self.pattern.compact else self._relative_error
        return _Estimate(far + near, 2 * error * far + VOLUME_ERROR * abs(near), far)

    def _interference(self) -> _Estimate:
        """What the incident field adds to `_scattered`."""
        whole = self._whole
        rule, cells = whole.partition.space_of(SURROUNDING).sample(), whole.partition.cells_of(SURROUNDING)
        p = sum(source.field(rule.points, whole.k) for source in whole.sources)
        q = sum((source.gradient(rule.points, whole.k) * rule.normals).sum(-1) for source in whole.sources)
        field, flux = whole.field[cells] @ rule.shapes.T, whole.flux[cells] @ rule.shapes.T
        own = whole.closed[cells, None] * (1 if whole.scattered else -1) * np.conj(p) * q
        terms = rule.weights * np.array([np.conj(p) * flux, field.conj() * q])
        value = (terms.sum() + (rule.weights * own).sum()).imag
        return _Estimate(value, self._relative_error * abs(terms).sum())

    @cached_property
    def _total(self) -> _Estimate:
        """The power of all cells, in whichever form has the smaller error."""
        powers, error = self._passive
        direct = _Estimate(powers.sum(), error + self._errors[self._driven].sum())
        if not self._driven.any() or not self._symmetric or direct.error <= _TRUSTED * abs(direct.value):
            return direct
        parts = [self._scattered(), *([self._interference()] if self._whole.sources else [])]
        outer = _Estimate(*np.divide(_sum(parts), 2 * self._inertia * self._sides.copies))
        emitted = _sum([self._emitted(region) for region in self._fluids])
        balanced = _sum([outer, self._lost_in(SURROUNDING), emitted._replace(value=-emitted.value)])
        impossible = direct.value <= 0 and not self._whole.given_sources
        return balanced if impossible or balanced.error < direct.error else direct

    @cached_property
    def _balanced(self) -> np.ndarray:
        powers = self._passive[0].copy()
        self._spread(powers, self._driven, self._total.value - powers[~self._driven].sum())
        return powers

    def _balanced_part(self, cells: np.ndarray) -> _Estimate:
        total, driven = self._total, self._driven[cells]
        error = self._errors[cells][driven].sum()
        # It is also the total less the other cells' power, and is no less certain than these are.
        error = min(error, self._errors[self._driven].sum() - error + total.error + self._passive[1])
        return _Estimate(self._balanced[cells].sum(), error, total.radiated)

    @cached_property
    def _by_reciprocity(self) -> np.ndarray | None:
        """The cells' powers, if some patch needs this form and it applies. All take it, so they add up."""
        patches = (np.isin(self._sides.face, cells) for cells in self._mesh.patches.values())
        shared = (rows for rows in patches if 0 < self._driven[rows].sum() < self._driven.sum())
        doubtful = any(error > _SHARED * abs(value) for value, error, _ in map(self._balanced_part, shared))
        if not (doubtful and self._total.value and moves_in_phase(self._whole, self._sides)):
            return None
        shares = reciprocal_shares(self._mesh, self._symmetry, self._whole, self._sides, self.pattern)
        powers = self._total.value * shares * self._driven
        self._spread(powers, self._driven, self._total.value)
        return powers

    def _of_part(self, cells: np.ndarray) -> _Estimate:
        if not self._driven[cells].any():
            return _Estimate(self._passive[0][cells].sum(), 0.0)
        if self._by_reciprocity is None:
            return self._balanced_part(cells)
        value, total = self._by_reciprocity[cells].sum(), self._total
        return _Estimate(value, abs(value / total.value) * total.error, abs(value))

    def of(self, cells: np.ndarray | slice) -> float:
        """The power of the numbered `cells`, or with a slice of all. It warns if that is in doubt."""
        every = isinstance(cells, slice) or len(cells) == len(self._mesh.cells)
        value, error, radiated = (
            self._total if every else self._of_part(np.isin(self._sides.face, np.asarray(cells)))
        )
        if radiated and self.pattern.left_out * radiated > _NOTICED * abs(value):
            warn_of_spurious_multipoles(self.pattern, "power")
        if error > _DOUBTFUL * abs(value):
            what = "The power" if every else "A patch's power"
            warn(
                f"{what} of {value:.3g} W is uncertain by {error:.2g} W, since it is a small difference of "
                "large terms; use a smaller tol and a mesh of higher order, and see whether it changes."
            )
        return float(value)


def _seems_driven(admittance: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """For a file that does not say: all cells but those of one passive admittance, and the soft ones."""
    size = abs(admittance).max(axis=1)
    uniform = abs(admittance - admittance[:, :1]).max(axis=1) <= _ROUNDING * size
    return velocity.any(axis=1) & ~(uniform & (admittance.real.max(axis=1) <= _ROUNDING * size))
