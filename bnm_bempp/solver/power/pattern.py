"""The far-field pattern of a solution and its mean square, without the multipoles that errors make.

On a body of radius R, a multipole of degree n radiates as (kR)^n. So at low frequency a net flux or a dipole
moment that is only the error of the mesh or of the solve is louder than a true quadrupole.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._base.errors import BnmError, argument, warn
from ...formulation.boundary_data import area_errors
from ...formulation.regions import SURROUNDING
from ...formulation.representation import Representation
from ...operators.green import green_function
from ...operators.space import Space, creased_space

# The accuracy of quadrature on a body with kR < 1. A quadrupole's far field is (kR)^2 of its terms, so this
# leaves it two digits at kR = 0.001.
_COMPACT_ACCURACY = 1e-8
# The step of the central difference that gives the dipole moment. Its relative error (step kR)^2 / 6 is under
# 2e-5, and the quadrature's error is divided by it.
_STEP = _COMPACT_ACCURACY**0.25
# The quadrupole term of exp(-ik d . y) is (kR)^2 P2 / 3, and P2 has the root mean square 1 / sqrt(5).
_QUADRUPOLE_TERM = 1 / (3 * np.sqrt(5))
# Spurious multipoles are reported if they would change the power by more than this share, which is 0.2 dB.
_REPORTED = 0.05
# A pattern that is folded at a plane has a crease, on which a rule of degree n has an error of about 1 / n^2.
_CREASE_DEGREE = 30
_CANCELLING = 0.1  # A net flux above this share of its modulus's integral is louder than any error.

# These four are fitted. tests/solver/test_power.py checks them on spheres, ellipsoids and circles.
_MOMENT_ERROR = 0.05  # A moment's error over its size without cancellation, in units of (h / R)^(order + 1).
_AREA_MARGIN = 1.5  # On the error in a given net flux that the cells' areas cause.
_NORMAL_MARGIN = 4.0  # On that which their normals cause, where the flux depends on them.
_DATA_QUADRATURE = 1e-6  # The relative error of integrating smooth boundary data.


def sphere_rule(dim: int, size: float, turns: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Directions, and weights that sum to 1, for the square of the far field of a body with kR = `size`.

    The far field's harmonics decay beyond the degree kR + O((kR)^(1/3)), as in the fast multipole method. The
    number of azimuths is a multiple of `turns`.
    """
    degree = int(size + 3 * size ** (1 / 3)) + 4
    count = int(np.ceil((2 * degree + 1) / turns)) * turns
    azimuths = np.linspace(0, 2 * np.pi, count, endpoint=False)
    heights, weights = np.polynomial.legendre.leggauss(degree + 1 if dim == 3 else 1)
    radii = np.sqrt(1 - heights**2)[:, None]
    x, y, z = np.broadcast_arrays(radii * np.cos(azimuths), radii * np.sin(azimuths), heights[:, None])
    directions = np.stack([x, y, z], axis=-1).reshape(-1, 3)[:, :dim]
    return directions, np.repeat(weights / (2 * count), count)


def spurious_share(solved: Representation, samples: Sequence[Representation]) -> float:
    """The far field of the multipoles that are no larger than their errors, over the rest. Both are norms."""
    if solved.sign < 0 or not solved.k or not solved.partition.cells_of(SURROUNDING).any():
        return 0.0
    return float(np.sqrt(Pattern(solved, samples).left_out))


def may_cancel(solved: Representation) -> bool:
    """Whether it is a small source with so little net flux that errors may outweigh its far field."""
    cells = solved.partition.cells_of(SURROUNDING)
    if solved.sign < 0 or not solved.k or solved.sources or not cells.any():
        return False
    space = solved.partition.space_of(SURROUNDING)
    if abs(solved.k) * space.extent > 2 * np.sqrt(space.dim):  # No box of this diagonal has kR < 1.
        return False
    rule = space.sample()
    fluxes = rule.weights * (solved.flux[cells] @ rule.shapes.T)
    return bool(abs(fluxes.sum()) <= _CANCELLING * abs(fluxes).sum())


def given_flux_error(space: Space, flux: np.ndarray) -> float:
    """How far the integral of a given `flux` (cells, nodes) may be from that over the true surface."""
    rule = space.sample()
    loads = (rule.weights * (flux @ rule.shapes.T)) @ rule.shapes

    # By the divergence theorem, a translation has no net flux on any closed mesh. So if the flux is exactly
    # the normal velocity of a translation plus a constant, that constant is real however small it is.
    motions = np.dstack([rule.normals, np.ones_like(rule.weights)]) * rule.weights[:, :, None]
    basis = space.gather(rule.shapes.T @ motions)
    fit = np.linalg.lstsq(basis, space.gather(loads), rcond=None)[0]
    misfit = abs(space.gather(loads) - basis @ fit).sum()

    errors = area_errors(creased_space(space, np.zeros(len(flux), int)))
    cell_fluxes = loads.sum(axis=1)
    by_areas = _AREA_MARGIN * _error_of_sum(cell_fluxes, errors)
    by_normals = _NORMAL_MARGIN * _error_of_sum(cell_fluxes - motions.sum(axis=1) @ fit, errors)
    return float(min(misfit, by_areas + by_normals) + _DATA_QUADRATURE * abs(loads).sum())


def _error_of_sum(terms: np.ndarray, errors: np.ndarray) -> float:
    """The error of a sum whose `terms` have these relative `errors`. Their mean only scales the sum."""
    changes = (errors - np.average(errors, weights=abs(terms) + 1e-300)) * terms
    return float(abs(changes.sum()) + np.linalg.norm(changes))


class Pattern:
    """The far field of `solved`, with phases measured from the body's `centre`.

    `samples` are fields that resemble its error. There are none if the solve had no unknowns. In a half space
    the pattern goes on behind the plane, as that of the body with its image.
    """

    def __init__(self, solved: Representation, samples: Sequence[Representation]) -> None:
        self._cells = solved.partition.cells_of(SURROUNDING)
        points = solved.mesh.points
        if self._cells.any():  # Other fluids may fill all of an enclosure.
            points = points[solved.mesh.cells[self._cells].ravel()]
        self.centre = (points.min(axis=0) + points.max(axis=0)) / 2
        self.radius = float(np.linalg.norm(points - self.centre, axis=1).max())
        self._size = abs(solved.k) * self.radius
        self.is_compact = self._size < 1  # Each degree of multipole is then weaker than the one before.
        if self.is_compact and solved.accuracy > _COMPACT_ACCURACY:
            solved = replace(solved, accuracy=_COMPACT_ACCURACY)
        self._solved = solved
        self._samples = samples
        # A scatterer's monopole and dipole are of one order in kR, so neither can drown in the other's error.
        self._is_compact_source = self.is_compact and not solved.sources
        self.directions, self.weights = sphere_rule(solved.mesh.dim, self._size)

    def at(self, directions: np.ndarray) -> np.ndarray:
        """The pattern along unit `directions`."""
        return self._far(self._solved, directions) - self._spurious_part(self._solved, directions)

    @cached_property
    def values(self) -> np.ndarray:
        """The pattern along `self.directions`."""
        return self.at(self.directions)

    @property
    def mean_square(self) -> float:
        return self._mean_square(self.values)

    @property
    def left_out(self) -> float:
        """The mean square of the spurious multipoles, over that of the rest."""
        if not self._spurious.any():
            return 0.0
        return self._mean_square(self._spurious_part(self._solved, self.directions)) / (self.mean_square or 1)

    @cached_property
    def relative_error(self) -> float:
        """The solve's relative error in the root mean square of the pattern."""
        squares = sum(
            self._mean_square(
                self._far(sample, self.directions) - self._spurious_part(sample, self.directions)
            )
            for sample in self._samples
        )
        return float(np.sqrt(squares / (self.mean_square or 1)))

    def check(self, quantity: str, share: float = 1.0) -> None:
        """Refuse a pattern that the mesh's error drowns, and report the multipoles that were left out.

        `share` is the part of `quantity` that comes from the pattern.
        """
        if self._spurious.all() and self._samples:
            quadrupole_error = _QUADRUPOLE_TERM * self._size**2 * self._moment_error
            if share * quadrupole_error**2 > self.mean_square:
                raise BnmError(
                    f"The {quantity} cannot be found on this mesh: the source is so small against the "
                    "wavelength, and its parts cancel so nearly, that the mesh's error radiates more than it "
                    f"does. Use a finer mesh of a higher {argument('order')}."
                )
        if share * self.left_out > _REPORTED:
            warn(
                f"The {quantity} leaves out a monopole or a dipole that is no larger than the mesh's own "
                f"error in it, and would add {self.left_out:.2g} times the power. If the source does have so "
                f"weak a one, use a finer mesh of a higher {argument('order')}, and a smaller "
                f"{argument('tol')}."
            )

    def far_field(self, directions: np.ndarray) -> np.ndarray:
        """The pattern with phases measured from the origin. It is refused if the mesh's error drowns it."""
        self.check("far field")
        values = self.at(directions) * np.exp(-1j * self._solved.k * (directions @ self.centre))
        return np.where(self._solved.planes.hidden(directions), complex(np.nan, np.nan), values)

    def directivity(self, directions: np.ndarray) -> np.ndarray:
        """The far field about the origin, over its root mean square. NaN if no sound gets out."""
        loss = self._solved.k.imag
        if not self.mean_square:
            return np.full(len(directions), np.nan)
        if not loss:
            return self.at(directions) / np.sqrt(self.mean_square)
        # In a lossy medium, moving the origin changes the pattern's modulus.
        planes = self._solved.planes
        size = self._size + loss * np.linalg.norm(self.centre)
        if any(plane.at for plane in planes):
            size += _CREASE_DEGREE
        rule, weights = sphere_rule(len(self.centre), size)
        rule = planes.folded_directions(rule)
        wanted = self.at(directions) * np.exp(loss * (directions @ self.centre))
        around = self.at(rule) * np.exp(loss * (rule @ self.centre))
        return wanted / np.sqrt(weights @ abs(around) ** 2)

    def _far(self, field: Representation, directions: np.ndarray) -> np.ndarray:
        return field.potential.far(directions) * np.exp(1j * field.k * (directions @ self.centre))

    def _mean_square(self, values: np.ndarray) -> float:
        return float(self.weights @ abs(values) ** 2)

    def _moments(self, field: Representation) -> np.ndarray:
        """The vector m for which the net flux and the static dipole give the far field m[0] + d . m[1:].

        These are the value and the gradient of the far-field integral at the zero vector d.
        """
        dim = len(self.centre)
        values = self._far(field, _STEP * np.vstack([np.zeros(dim), np.eye(dim), -np.eye(dim)]))
        return np.append(values[0], (values[1 : 1 + dim] - values[1 + dim :]) / (2 * _STEP))

    def _spurious_part(self, field: Representation, directions: np.ndarray) -> np.ndarray:
        if not self._spurious.any():
            return np.zeros(len(directions))
        moments = self._spurious * self._moments(field)
        return moments[0] + directions @ moments[1:]

    @cached_property
    def _spurious(self) -> np.ndarray:
        """A mask of the `_moments` that are smaller than their own errors."""
        dim = len(self.centre)
        if not self._is_compact_source:
            return np.zeros(1 + dim, bool)
        moments = self._moments(self._solved)
        by_solve = np.linalg.norm([0 * moments, *map(self._moments, self._samples)], axis=0)
        # The dipole moment holds the field, which is exact only if there was nothing to solve.
        dipole_error = self._size * (self._moment_error if self._samples else self._net_flux_error)
        monopole = abs(moments[0]) < self._net_flux_error + by_solve[0]
        dipole = np.linalg.norm(moments[1:]) < dipole_error + np.linalg.norm(by_solve[1:])
        return np.append(monopole, [dipole] * dim)

    @property
    def _far_field_factor(self) -> float:
        return abs(green_function(len(self.centre), self._solved.k).far_field_factor())

    @cached_property
    def _moment_error(self) -> float:
        """An a priori bound on the mesh's error in a moment of the solution, as a monopole's far field."""
        solved = self._solved
        areas = solved.partition.space_of(SURROUNDING).rule_weights().sum(axis=1)
        jumps = ~solved.closed[:, None] * abs(solved.field)
        strengths = areas * (abs(solved.flux) + jumps / self.radius)[self._cells].mean(axis=1)
        dimension = solved.mesh.dim - 1
        widths = (dimension * areas) ** (1 / dimension) / self.radius
        return float(self._far_field_factor * _MOMENT_ERROR * widths ** (solved.mesh.order + 1) @ strengths)

    @cached_property
    def _net_flux_error(self) -> float:
        """The mesh's error in the monopole's far field. It is far smaller if the flux is given everywhere."""
        if any(sample.flux[self._cells].any() for sample in self._samples):
            return self._moment_error
        space = self._solved.partition.space_of(SURROUNDING)
        error = self._far_field_factor * given_flux_error(space, self._solved.flux[self._cells])
        return min(error, self._moment_error)
