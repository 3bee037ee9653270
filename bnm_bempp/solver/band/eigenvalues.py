"""The complex frequencies at which a band's operator is singular, and its null vectors there.

The band is searched in windows. In each, the operator is projected onto the band's neurons, and contour
integrals give every eigenvalue of that small matrix. The corrections that their residuals ask for then join
the neurons, and the search is repeated until the residuals are small. This is a nonlinear Arnoldi method
(Voss, BIT 44, 2004) that starts from the neurons.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ..._base.errors import BnmError
from ..._base.resources import serial_blas, threaded_blas
from ...formulation.equations import Equations
from ...neurons.system import RightHandSide, column_norms
from .contour import eigenpairs
from .operator import AtFrequency, BandOperator
from .solver import in_step, solvers_of

EquationsAt = Callable[[float], Equations]

LEAST_QUALITY = 2.0  # A resonance with a lower Q has died away within a period.
OVERLAP = 0.02  # A window is searched this share of its frequency beyond its end, to be cut in a gap there.
_WINDOW_RADIANS = 3.0  # The width of a window, as dk times the body's size.
_CLEARANCE = 1.15  # The radius of a window's circle, over the distance to its corners.
_PROBES = 3  # Random right-hand sides, whose solutions hold any mode that the neurons have missed.
_RESIDUAL = 3e-3  # That of a finished mode, after division by the diagonal. It is about its shape's error.
_LEFT_OF_CHANGE = 0.2  # A further round moves an eigenvalue by at most about this share of the last change.
_MOST_ROUNDS = 6
_STEP = 1e-4  # The relative step of a difference quotient in the frequency.
_SMOOTH = 1e-6  # Walls that a window's polynomial follows within this need no correction.


class Eigenpair(NamedTuple):
    frequency: complex
    unknowns: np.ndarray
    residual: float
    error: float  # The relative error that the iteration has left in the frequency.


def _free_operator(band: BandOperator, equations_at: EquationsAt, frequency: float) -> AtFrequency:
    """Without the balances of mass, which follow from the other equations and come and go with frequency."""
    operator = band.at(equations_at(frequency))
    if operator is None:
        raise BnmError(
            f"A wall has no admittance at some frequencies and has one at others, as at {frequency:g} Hz; "
            "seek the modes of those bands apart, or give it a little absorption everywhere."
        )
    return replace(operator, others=None)


class _Continuation:
    """The operator at complex frequencies, from polynomials through the walls and fluids at real ones.

    Attributes:
        misfit: Their largest relative distance from the values that they were fitted to.
    """

    def __init__(self, band: BandOperator, operators: list[AtFrequency], at: np.ndarray, degree: int) -> None:
        self._terms = [own for own in band.terms if own.has_unknowns]
        rows = []
        for operator in operators:
            pairs = [
                (own, term) for own, term in zip(band.terms, operator.terms, strict=True) if own.has_unknowns
            ]
            rows.append(np.concatenate([[term.form.k, *own.wall_weights(term)] for own, term in pairs]))
        values = np.array(rows)
        self._centre = at.mean()
        self._width = np.ptp(at)
        places = (at - self._centre) / self._width
        self._coefficients = polynomial.polyfit(places, values, degree)
        misfits = abs(polynomial.polyval(places, self._coefficients).T - values)
        self.misfit = float((misfits / (abs(values).max(axis=0) + _SMOOTH)).max())

    def weights(self, frequency: complex) -> np.ndarray:
        """Those of the band's images, as in `AtFrequency.image_weights`."""
        values = polynomial.polyval((frequency - self._centre) / self._width, self._coefficients)
        ends = np.cumsum([1 + own.image_count // len(own.nodes) for own in self._terms])
        parts = []
        for own, (k, *of_walls) in zip(self._terms, np.split(values, ends[:-1]), strict=True):
            parts.append(np.kron(own.nodes.weights(own.nodes.forms[0]._replace(k=k))[0], of_walls))
        return np.concatenate(parts)


class _Projection:
    """The band's images on an orthonormal basis of weighted values: the neurons, and further vectors.

    Attributes:
        matrices: (images, basis, basis), whose weighted sum is the projected operator.
    """

    def __init__(self, band: BandOperator, on_neurons: np.ndarray) -> None:
        self.matrices = on_neurons
        self._band = band
        self._vectors = np.zeros((band.weighting.size, 0), complex)
        self._images = np.zeros((len(on_neurons), *self._vectors.shape), complex)

    def add(self, columns: np.ndarray) -> None:
        neurons = self._band.neurons
        columns = columns / (column_norms(columns) + 1e-300)
        for _ in range(3):  # The neurons are orthonormal only to single precision.
            columns = columns - neurons.prolong(neurons.restrict(columns))
            columns -= self._vectors @ (self._vectors.conj().T @ columns)
        new, values, _ = np.linalg.svd(columns, full_matrices=False)
        if not (new := new[:, values > _RESIDUAL**2]).size:
            return
        images = self._band.images(new)
        self._vectors = np.hstack([self._vectors, new])
        with threaded_blas():
            adjoint = new.conj().T
            below = [adjoint.astype(np.complex64) @ self._band.neuron_images, adjoint @ self._images]
            beside = [
                np.array([neurons.restrict(image) for image in images]),
                self._vectors.conj().T @ images,
            ]
        old_columns = np.concatenate([self.matrices, np.concatenate(below, axis=2)], axis=1)
        self.matrices = np.concatenate([old_columns, np.concatenate(beside, axis=1)], axis=2)
        self._images = np.concatenate([self._images, images], axis=2)

    def expanded(self, coordinates: np.ndarray) -> np.ndarray:
        neurons = self._band.neurons
        count = neurons.dimension
        return neurons.prolong(coordinates[:count]) + self._vectors @ coordinates[count:]

    def residuals(self, weights: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """The whole operator times each column of `coordinates`, at the frequency of its row of `weights`."""
        count = self._band.neurons.dimension
        with threaded_blas():
            images = self._band.neuron_images @ coordinates[:count].astype(np.complex64)
            return np.einsum("inc,ci->nc", images + self._images @ coordinates[count:], weights)


def _middle_of_widest_gap(frequencies: np.ndarray, low: float, high: float) -> float:
    ends = np.sort([low, *frequencies[(frequencies > low) & (frequencies < high)], high])
    widest = np.diff(ends).argmax()
    return float(ends[widest : widest + 2].mean())


class Search:
    """The search of an assembled `band`, for modes that lie up to `depth` Hz below the real axis.

    Their frequencies are iterated to the relative `error`.
    """

    def __init__(self, band: BandOperator, equations_at: EquationsAt, depth: float, error: float) -> None:
        self._band = band
        self._equations_at = equations_at
        self._depth = depth
        self._error = error
        self._probes = 16
        self._rng = np.random.default_rng(0)
        self._on_neurons = np.array(
            [band.neurons.restrict(image.astype(complex)) for image in band.neuron_images]
        )

    def _continuation(self, low: float, high: float, degree: int) -> _Continuation:
        at = np.linspace(low, high, 2 * degree)
        operators = [_free_operator(self._band, self._equations_at, f) for f in at.tolist()]
        return _Continuation(self._band, operators, at, degree)

    def _solutions(self, operator: AtFrequency, weighted: np.ndarray) -> np.ndarray:
        """Rough solutions for these right-hand sides. If the solver stalls, they serve as they are."""
        sqrt_weights = self._band.weighting.sqrt_weights
        (solver,) = solvers_of(self._band, [operator])
        right = RightHandSide(weighted * sqrt_weights, slack=10.0)
        (result,) = in_step(self._band, [solver.system], [solver.steps(right, 1e-2)])
        return solver.preconditioner.apply(weighted) if result is None else result.values * sqrt_weights

    def _corrected(
        self, projection: _Projection, model: _Continuation, frequency: complex, vector: np.ndarray
    ) -> complex:
        """One step of Newton's method, with the walls and the fluids of the mode's own frequency."""
        band = self._band
        step = _STEP * frequency.real
        near = float(np.clip(frequency.real, band.lowest_frequency + step, band.highest_frequency - step))
        local = self._continuation(near - step, near + step, 1)
        images = projection.matrices @ vector
        residual = local.weights(frequency) @ images
        slope = (local.weights(frequency + step) - local.weights(frequency - step)) @ images / (2 * step)
        left = np.linalg.solve(np.tensordot(model.weights(frequency), projection.matrices, 1).conj().T, slope)
        return frequency - np.vdot(left, residual) / np.vdot(left, slope)

    def _window(self, low: float, high: float) -> list[Eigenpair]:
        """The eigenpairs between two real frequencies."""
        band = self._band
        depth = min(self._depth, high / (2 * LEAST_QUALITY))
        centre = (low + high - 1j * depth) / 2
        radius = _CLEARANCE * abs(high - low + 1j * depth) / 2
        ends = max(low, band.lowest_frequency), min(high, band.highest_frequency)
        model = self._continuation(*ends, 2 if ends[1] - ends[0] > radius / 2 else 1)
        projection = _Projection(band, self._on_neurons)

        def matrices(frequencies: np.ndarray) -> np.ndarray:
            return np.tensordot([model.weights(f) for f in frequencies.tolist()], projection.matrices, 1)

        found = np.zeros(0, complex)
        wanted = band.neurons.prolong(self._rng.standard_normal((band.neurons.dimension, _PROBES)))
        for _ in range(_MOST_ROUNDS):
            operator = _free_operator(band, self._equations_at, _middle_of_widest_gap(found.real, *ends))
            projection.add(self._solutions(operator, wanted))
            earlier = found
            found, vectors, self._probes = eigenpairs(
                matrices, projection.matrices.shape[1], centre, radius, self._probes
            )
            if not len(found):
                return []
            wanted = projection.residuals(np.array([model.weights(f) for f in found.tolist()]), vectors)
            diagonal = operator.diagonal()[:, None] / band.weighting.sqrt_weights**2
            residuals = column_norms(wanted / diagonal)
            changes = abs(found[:, None] - earlier).min(axis=1, initial=radius) / abs(found)
            errors = _LEFT_OF_CHANGE * changes
            # One just outside the window is improved too, in case it then moves in.
            is_inside = (found.real >= low) & (found.real <= high) & (abs(found.imag) <= depth)
            is_unfinished = (residuals > _RESIDUAL) | (errors > self._error)
            if len(earlier) and not (is_unfinished & is_inside).any():
                break
            wanted = wanted[:, is_unfinished]

        unknowns = projection.expanded(vectors) / band.weighting.sqrt_weights
        pairs = []
        for number in np.flatnonzero(is_inside).tolist():
            frequency = complex(found[number])
            if model.misfit > _SMOOTH:
                frequency = self._corrected(projection, model, frequency, vectors[:, number])
            pairs.append(Eigenpair(frequency, unknowns[:, number], residuals[number], errors[number]))
        return pairs

    def windows(self, low: float, high: float, is_last: bool) -> Iterator[tuple[list[Eigenpair], float]]:
        """The eigenpairs of one window after another, each with the frequency up to which the search is done.

        Unless this band `is_last`, the search ends in a gap between modes just below `high`.
        """
        highest = self._band.highest
        wavenumber = max(abs(k) for k in (highest.k, *(body.k for body in highest.inclusions)))
        per_radian = self._band.highest_frequency / (wavenumber * highest.surface.field_space.extent)
        width = max(_WINDOW_RADIANS * per_radian, self._depth)
        while True:
            count = np.ceil((high - low) / min(width, 0.8 * low))
            end = high if count == 1 else low + (high - low) / count
            margin = min(OVERLAP * end, (end - low) / 4)
            with serial_blas:
                pairs = self._window(low - margin, end + margin)
            reals = np.array([pair.frequency.real for pair in pairs])
            cut = end if count == 1 and is_last else _middle_of_widest_gap(reals, end - margin, end)
            yield [pair for pair in pairs if low <= pair.frequency.real < cut], cut
            if count == 1:
                return
            low = cut
