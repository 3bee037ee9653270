"""A system at its nodes, deflated by one level of neurons and scaled by its own diagonal.

It costs a few products to set up, where the hierarchy of `projected` costs twenty or more. The neurons
live on patches, so the operator skips most of its work for them, and their images are kept for every step.
"""

import numpy as np
from scipy import linalg

from .._base.resources import available_memory, in_parallel
from ..operators.algebra import times
from .correction import Solved
from .krylov import MANY_COLUMNS, SAMPLES, gmres
from .patches import Patch, patches_of
from .system import System, column_norms

# The counts are those that were quickest in benchmarks/ablation.py.
_GLOBAL_NEURONS = 4  # So few ride along in about one product.
_NEURONS_PER_PATCH = 16
_FEWEST_PATCHES, _MOST_PATCHES = 8, 32
_NEURONS_PER_WAVE = 2.0
_STIFF = 6.0  # Where the diagonal is this many times what smooth functions feel, patches repay their cost.
_FINEST_SHARE = 0.1  # That is judged on this share of the unknowns, with the largest diagonal.
_UNKNOWNS_PER_NEURON = 4  # With fewer, the hierarchy soon factorises the whole system.
# Over the radius of a body or a patch. The global neurons are as rough as the hierarchy's, against which
# amplifications were calibrated.
_GLOBAL_RADIANS, _PATCH_RADIANS = 6.0, 0.7
_SPECTRUM_SHARE = 0.3  # Of the wavenumber. Leading singular vectors reach well beyond their features' mean.
_PATIENCE = 60  # Further steps that would cost more than the hierarchy does.
_LEAST_INVERSE_NORM = 2.0  # That of a linear element's mass matrix over its diagonal.
# A start over its own image bounds the inverse's norm from below. On a graded head that was half the truth.
_BEYOND_THE_START = 3.0
_HIDDEN_AMPLIFICATION = 30.0  # As in `projected`.


def _patch_count(system: System) -> int:
    """For each field: a power of two, and enough for the waves that may resonate."""
    wanted = max(_FEWEST_PATCHES, _NEURONS_PER_WAVE * system.trapped_waves / _NEURONS_PER_PATCH)
    return 2 ** max(0, round(np.log2(wanted / len(system.fields))))


def can_deflate(system: System, columns: int) -> bool:
    """Many columns or trapped waves, grading and high orders repay the hierarchy. Curves hardly notice it."""
    diagonal, patches = system.diagonal, _patch_count(system)
    if diagonal is None or columns > MANY_COLUMNS or not (abs(diagonal) > 0).all():
        return False
    # On a graded head, one level of neurons judged the amplification twice as high as the hierarchy does,
    # which would have the operator built again for nothing.
    if system.is_graded and not system.trapped_waves:
        return False
    neurons = patches * _NEURONS_PER_PATCH
    return (
        all(part.order == 1 and part.positions.shape[1] == 3 for part in system.fields)
        and min(len(part.weights) for part in system.fields) >= _UNKNOWNS_PER_NEURON * neurons
        and patches * len(system.fields) <= _MOST_PATCHES
        and 32 * len(diagonal) * (neurons * len(system.fields) + 2 * _PATIENCE * columns) < available_memory()
    )


class Deflated:
    """Coefficients are weighted nodal values. After a stall, no result of this object is to be used."""

    def __init__(self, system: System, activation: str, seed: int) -> None:
        assert system.diagonal is not None
        self.system, self.size, self.stalled = system, len(system.diagonal), False
        self._real = np.dtype(np.float32 if system.accuracy >= 1e-4 else np.float64)
        self._dtype = (
            np.result_type(self._real, np.complex64) if system.operator.dtype.kind == "c" else self._real
        )
        self._unweight = 1 / system.roots
        diagonal = system.diagonal[:, None] * self._unweight**2
        self._unit = float(np.median(abs(diagonal)))  # Keeps single precision in range.
        self._jacobi, self._row_scales = (
            (self._unit / diagonal).astype(self._dtype),
            self._unweight / self._unit,
        )

        def drawn(count: int, kept: int, radians: float) -> list[list[Patch]]:
            rest = radians, _SPECTRUM_SHARE * system.bandwidth, activation, seed
            return [
                [Patch(own.start + rows, neurons) for rows, neurons in patches_of(part, count, kept, *rest)]
                for part, own in zip(system.fields, system.slices, strict=True)
            ]

        smooth = [whole for (whole,) in drawn(1, _GLOBAL_NEURONS, _GLOBAL_RADIANS)]
        if not system.trapped_waves:
            self._deflate(smooth, smooth)
        if (
            system.trapped_waves
            or np.quantile(1 / abs(self._jacobi * self._scales), 1 - _FINEST_SHARE) > _STIFF
        ):
            self._deflate(sum(drawn(_patch_count(system), _NEURONS_PER_PATCH, _PATCH_RADIANS), []), smooth)

    def _deflate(self, patches: list[Patch], smooth: list[Patch]) -> None:
        """With the matrix A, its diagonal D and the neurons P, keep (P'AP)^-1 and P - D^-1 A P."""
        ends = np.cumsum([0] + [patch.neurons.shape[1] for patch in patches])
        self.neurons, self.patches = int(ends[-1]), np.zeros(self.size, np.int64)
        self._patches = [Patch(rows, neurons.astype(self._real)) for rows, neurons in patches]
        self._lifts = np.empty((self.size, self.neurons), self._dtype)
        galerkin = np.empty((self.neurons, self.neurons), self.system.operator.dtype)

        def fill(number: int, _: int) -> None:
            (rows, neurons), own = patches[number], slice(*ends[number : number + 2])
            columns = np.zeros((self.size, neurons.shape[1]))
            columns[rows], self.patches[rows] = neurons * self._unweight[rows], number
            image = self.system.operator.apply(columns)
            image *= self._row_scales
            image = image.astype(self._dtype, copy=False)
            galerkin[:, own] = self._restrict(image)
            image *= -self._jacobi
            image[rows] += neurons
            self._lifts[:, own] = image

        in_parallel(fill, len(patches), 1)
        getrf, self._getrs = linalg.get_lapack_funcs(("getrf", "getrs"), (galerkin,))
        *self._factors, singular = getrf(galerkin)
        self.stalled = bool(singular)
        # What each row feels of a smooth function; or of a rough one, if that is less.
        self._scales = abs(1 / self._jacobi)
        for rows, neurons in smooth:
            columns = np.zeros((self.size, neurons.shape[1]))
            columns[rows] = neurons
            weights = self._restrict(columns)
            felt = abs(np.vdot(weights, galerkin @ weights)) / np.vdot(weights, weights)
            self._scales[rows] = np.minimum(self._scales[rows], felt + 1e-30)
        if (
            self.system.trapped_waves
        ):  # A resonance also feels the errors of near entries; this mean is calibrated.
            self._scales = np.sqrt(self._scales / abs(self._jacobi))
        # The iteration is slowest on functions a little rougher than the neurons, by about this ratio.
        means = np.concatenate([(1 / abs(self._jacobi[rows, 0])) @ neurons**2 for rows, neurons in patches])
        stiffness = float(np.median(means / (abs(galerkin.diagonal()) + 1e-30)))
        self.inverse_norm = max(_LEAST_INVERSE_NORM, stiffness)

    def _restrict(self, columns: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [times(neurons.T, columns.take(rows, axis=0)) for rows, neurons in self._patches]
        )

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        """Solve on the neurons, then divide what is left of the residual by the diagonal."""
        if residual.dtype.kind == "c" and self._dtype.kind != "c":
            return self._precondition(residual.real) + 1j * self._precondition(residual.imag)
        residual = residual.astype(self._dtype, copy=False)
        weights = self._getrs(*self._factors, self._restrict(residual))[0]
        return self._jacobi * residual + self._lifts @ weights.astype(self._dtype)

    def _apply(self, coefficients: np.ndarray) -> np.ndarray:
        return self._precondition(self.test(self.system.operator.apply(self.to_nodes(coefficients))))

    def to_nodes(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients * self._unweight

    def from_nodes(self, values: np.ndarray) -> np.ndarray:
        return values / self._unweight

    def test(self, rows: np.ndarray) -> np.ndarray:
        return rows * self._row_scales

    def norms(self, coefficients: np.ndarray, pick: np.ufunc = np.maximum) -> np.ndarray:
        return self.system.norms(coefficients)

    def solve(
        self, tested: np.ndarray, start: np.ndarray | None, tol: np.ndarray | float, least: np.ndarray
    ) -> Solved:
        """Solve to `tol` relative, or to an error of `least`."""
        if self.stalled:
            unknown = np.full(len(least), np.inf)
            return Solved(0 * tested, unknown, np.ones(len(least)), np.zeros((SAMPLES, *tested.shape)))
        units = abs(tested).max(axis=0) + 1e-290
        residual = self._precondition(tested / units)
        x, inverse_norm = np.zeros_like(residual), self.inverse_norm
        if start is not None:
            x = (start / units).astype(x.dtype)
            image = self._apply(x)
            residual = residual - image
            shown = (column_norms(x) / (column_norms(image) + 1e-30)).max()
            inverse_norm = max(inverse_norm, _BEYOND_THE_START * shown)
        sizes, guess = column_norms(x), x + residual
        hidden = column_norms(self._precondition(self._scales * guess)) / (column_norms(guess) + 1e-30)
        inverse_norm = max(
            inverse_norm, _LEAST_INVERSE_NORM * np.sqrt(min(hidden.max(), _HIDDEN_AMPLIFICATION))
        )

        def goal(norms: np.ndarray) -> np.ndarray:
            return np.maximum(tol * np.maximum(norms, sizes), least / units)

        steps = 2 * _PATIENCE
        outcome = gmres(self._apply, residual, goal, steps, steps * len(units), inverse_norm, _PATIENCE)
        self.stalled = not (outcome.errors <= goal(column_norms(outcome.correction))).all()
        x, self.inverse_norm = x + outcome.correction, outcome.inverse_norm
        # An error in the operator acts like a load of the solution's shape, times what smooth functions feel.
        responses = outcome.response(self._precondition(self._scales * x))
        amplifications = np.maximum(1, responses / (column_norms(x) + 1e-30))
        return Solved(x * units, outcome.errors * units, amplifications, outcome.samples * units)
