"""Preconditioners: a direct solve on a trial space of neurons, and a diagonal scaling of the rest.

`Deflation` scales by the operator's own diagonal, and costs a few products to set up. `Multilevel` scales in
the hierarchy's basis, which costs twenty or more, but needs nothing of the operator except its products.
"""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Protocol

import numpy as np
from scipy import linalg

from .._base.resources import available_memory, in_parallel, interruptible, threaded_blas
from ..operators.algebra import times
from . import constants
from .features import TrialSpace, patch_neurons, smooth_neurons
from .hierarchy import NeuronBasis
from .system import System


class Preconditioner(Protocol):
    """An approximate inverse M^-1 of a system, between weighted values."""

    @property
    def neurons(self) -> int:
        """The dimension of its trial space."""

    @property
    def is_exact(self) -> bool:
        """Whether that space holds every function on the mesh."""

    @property
    def least_inverse_norm(self) -> float:
        """What the norm of (M^-1 A)^-1 is taken to be, until GMRES has seen more."""

    def apply(self, residual: np.ndarray) -> np.ndarray:
        """M^-1 times columns, in the system's working precision."""

    def apply_to_operator_error(self, x: np.ndarray) -> np.ndarray:
        """M^-1 E x, where the diagonal matrix E stands for an error as large as the operator itself."""

    def patience(self, columns: int) -> float:
        """The steps of GMRES with so many columns that cost as much as `stronger` does."""

    def stronger(self) -> "Preconditioner | None":
        """One with more neurons, if there are more and they fit in memory."""

    def patches(self) -> np.ndarray:
        """For each unknown, a number for the smallest patch around it that has neurons in use."""


def _has_costly_columns(system: System) -> bool:
    """Whether each neuron costs about as much as a step of GMRES, as on an FFT grid."""
    return system.operator.column_cost > constants.COSTLY_COLUMN


def _outgrows_its_neurons(system: System) -> bool:
    """Whether it is an open body of so many wavelengths that neurons would not repay their products."""
    radians = system.bandwidth * np.linalg.norm(np.ptp(system.fields[0].positions, axis=0))
    return _has_costly_columns(system) and not system.trapped_waves and radians > constants.UNRESOLVED_RADIANS


def _neurons_for_waves(system: System) -> float:
    """So many keep resonances and other slow modes from stalling GMRES."""
    return max(constants.NEURONS_PER_WAVE * system.trapped_waves, system.slow_modes)


class _LU:
    """The factors of a matrix, which is overwritten. A singular one gives a huge inverse, and not NaN."""

    def __init__(self, matrix: np.ndarray) -> None:
        getrf, self._getrs = linalg.get_lapack_funcs(("getrf", "getrs"), (matrix,))
        with threaded_blas():
            self._factors, self._pivots, _ = interruptible(lambda: getrf(matrix, overwrite_a=True))
        diagonal = abs(self._factors.diagonal())
        zero = np.flatnonzero(diagonal == 0)
        self._factors[zero, zero] = np.finfo(matrix.dtype).eps * (diagonal.max() or 1.0)

    def solve(self, right: np.ndarray) -> np.ndarray:
        if right.dtype.kind == "c" and self._factors.dtype.kind != "c":
            return self.solve(right.real) + 1j * self.solve(right.imag)
        # SciPy shifts the pivots in place during the call, so threads must not share them.
        return self._getrs(self._factors, self._pivots.copy(), right.astype(self._factors.dtype))[0]


def _times_neurons(system: System, space: TrialSpace) -> np.ndarray:
    """The system times the neurons of `space`, in its working precision."""
    image = np.empty((system.size, space.dimension), system.working_type())

    def fill(number: int, _: int) -> None:
        image[:, space.slices[number]] = system.apply(space.columns(number))

    in_parallel(fill, len(space.patches), 1)
    return image


class Deflation:
    """M^-1 = D^-1 + (P - D^-1 A P) (P'AP)^-1 P', for the matrix A, its diagonal D and the neurons P.

    This solves on the neurons, and divides what is left of the residual by the diagonal. It is A-DEF1 in
    Tang, Nabben, Vuik and Erlangga (2009). `smooth` holds a few global neurons for each field, and `stronger`
    builds what takes over after a stall. `image` is A P if that is known, and is then overwritten.
    """

    is_exact = False

    def __init__(
        self,
        system: System,
        space: TrialSpace,
        smooth: TrialSpace,
        stronger: Callable[[], Preconditioner | None],
        image: np.ndarray | None = None,
    ) -> None:
        assert system.diagonal is not None
        dtype = system.working_type()
        diagonal = system.diagonal[:, None] / system.sqrt_weights**2
        self.neurons = space.dimension
        self._stronger = stronger
        self._system = system
        self._space = space.astype(system.real_type)
        self._inverse_diagonal = (1 / diagonal).astype(dtype)
        if image is None:
            image = _times_neurons(system, space)
        galerkin = self._space.restrict(image).astype(system.operator.dtype)  # P'AP
        image *= -self._inverse_diagonal.astype(image.dtype)
        for (rows, neurons), own in zip(space.patches, space.slices, strict=True):
            image[rows, own] += neurons
        self._corrected_neurons = image.astype(dtype, copy=False)  # P - D^-1 A P

        # An error in the operator scales as its Rayleigh quotient on smooth functions, or as its diagonal if
        # that is less. A resonance also magnifies the errors of near entries, which scale as the diagonal.
        diagonal = abs(diagonal)
        error_scales = diagonal.copy()
        for number, (rows, _) in enumerate(smooth.patches):
            weights = space.restrict(smooth.columns(number))
            quotient = abs(np.vdot(weights, galerkin @ weights)) / np.vdot(weights, weights)
            error_scales[rows] = np.minimum(diagonal[rows], quotient + 1e-30)
        self.is_stiff = bool(np.quantile(diagonal / error_scales, 0.9) > constants.STIFF_RATIO)
        if system.trapped_waves:
            error_scales = np.sqrt(error_scales * diagonal)
        self._error_scales = error_scales.astype(system.real_type)

        # GMRES is slowest on functions a little rougher than the neurons. The preconditioned operator is
        # about the neurons' Rayleigh quotient with A over that with D there.
        with_diagonal = np.concatenate([diagonal[rows, 0] @ neurons**2 for rows, neurons in space.patches])
        slowest = float(np.median(with_diagonal / (abs(galerkin.diagonal()) + 1e-30)))
        self.least_inverse_norm = max(constants.LEAST_INVERSE_NORM, slowest)
        self._lu = _LU(galerkin)

    def apply(self, residual: np.ndarray) -> np.ndarray:
        residual = residual.astype(self._system.working_type(residual.dtype), copy=False)
        weights = self._lu.solve(self._space.restrict(residual)).astype(residual.dtype)
        return self._inverse_diagonal * residual + times(self._corrected_neurons, weights)

    def apply_to_operator_error(self, x: np.ndarray) -> np.ndarray:
        return self.apply(self._error_scales * x)

    def patience(self, columns: int) -> float:
        if _has_costly_columns(self._system):
            return max(constants.PATIENCE, _neurons_for_waves(self._system) / columns)
        return constants.PATIENCE

    def stronger(self) -> Preconditioner | None:
        return self._stronger()

    def patches(self) -> np.ndarray:
        return self._space.labels()


class Multilevel:
    """A block-diagonal matrix in the basis of all the hierarchy's neurons.

    The block of the coarsest neurons is the Galerkin matrix. The others have one diagonal entry for each
    patch, as in the hierarchical-basis preconditioner of Yserentant (1986).
    """

    def __init__(self, system: System, activation: str, seed: int, has_stalled: bool = False) -> None:
        self.basis = NeuronBasis(system, activation, seed)
        self._system = system
        self._diagonal = self._probe_diagonal(np.random.default_rng(seed))
        self._active: np.ndarray | None = None
        wanted = min(_neurons_for_waves(system), constants.LARGEST_FIRST_FACTOR)
        if _has_costly_columns(system):  # Fewer neurons than the waves need would not repay their products.
            wanted = _neurons_for_waves(system) if has_stalled else 0
        count = self._whole_levels(wanted)
        if _outgrows_its_neurons(system):
            count = constants.GLOBAL_NEURONS
        self._factorise(count if self._fits(count) else self._whole_levels(1))

    def _in_basis(self, coefficients: np.ndarray) -> np.ndarray:
        """The system's matrix between the coefficients of neurons."""
        return self._analyse(self._system.apply(self.basis.synthesise(coefficients)))

    def _analyse(self, weighted: np.ndarray) -> np.ndarray:
        return self.basis.analyse(weighted.astype(self._system.working_type(weighted.dtype), copy=False))

    def _probe_diagonal(self, rng: np.random.Generator) -> np.ndarray:
        """The mean diagonal entry of each patch's neurons, by Hutchinson's estimator of the trace.

        Each field has its own probes. The blocks that couple two fields would drown a small diagonal, such as
        V's on the finest patches.
        """
        system = self._system
        signs = rng.choice([-1.0, 1.0], (system.size, constants.PROBES))
        probes = linalg.block_diag(*(signs[rows] for rows in system.slices))
        samples = (self._in_basis(probes) * probes).reshape(system.size, -1, constants.PROBES).sum(axis=1)
        firsts = self.basis.patch_starts()
        counts = np.diff(firsts, append=len(signs))
        means = np.add.reduceat(samples.mean(axis=1), firsts) / counts
        spreads = np.sqrt(np.add.reduceat((abs(samples) ** 2).mean(axis=1), firsts) / counts)
        # A mean that is lost in the estimator's noise is replaced by the noise.
        spreads[spreads == 0] = spreads.max() or 1.0
        noise = spreads / np.sqrt(constants.PROBES * constants.HIERARCHY_NEURONS[-1])
        entries = np.where(abs(means) > noise, means, noise)
        return np.repeat(entries, counts)[:, None].astype(self._system.working_type())

    def _whole_levels(self, count: float) -> int:
        """The number of neurons in the fewest levels that hold `count`; or all, if those are most of them."""
        totals = np.cumsum(np.bincount(self.basis.levels))
        total = totals[min(int(np.searchsorted(totals, count)), len(totals) - 1)]
        return int(totals[-1] if total > totals[-1] / 2 else total)

    def _fits(self, count: int) -> bool:
        """Whether a factorisation takes at most a third of the free memory, and is not too slow."""
        size = count**2 * self._diagonal.itemsize
        return count <= constants.LARGEST_FACTOR and size <= available_memory() / 3

    def _factorise(self, count: int) -> None:
        """Make the `count` coarsest neurons the trial space."""
        system = self._system
        coarse = np.argsort(self.basis.levels, kind="stable")[:count]
        galerkin = np.empty((count, count), self._diagonal.dtype, order="F")

        def fill(start: int, stop: int) -> None:
            units = np.zeros((system.size, stop - start), system.real_type)
            units[coarse[start:stop], np.arange(stop - start)] = 1
            galerkin[:, start:stop] = self._in_basis(units)[coarse] / self._diagonal[coarse]

        in_parallel(fill, count, constants.COLUMNS_AT_ONCE)
        self._coarse = coarse
        self._lu = _LU(galerkin)
        self.neurons = count
        self.is_exact = count == system.size
        # One entry for a patch misses the spread of the diagonal within it, which grows with the order.
        order = max(part.order for part in system.fields)
        self.least_inverse_norm = 1.0 if self.is_exact else max(constants.LEAST_INVERSE_NORM, order)

    def _solve_scaled(self, coefficients: np.ndarray) -> np.ndarray:
        """M^-1 times a residual that is in the neurons' basis, and already divided by the diagonal."""
        if self._active is not None:
            coefficients[~self._active] = 0
        coefficients[self._coarse] = self._lu.solve(coefficients[self._coarse])
        if self._active is not None:
            coefficients[~self._active] = 0
        return self.basis.synthesise(coefficients)

    def apply(self, residual: np.ndarray) -> np.ndarray:
        return self._solve_scaled(self._analyse(residual) / self._diagonal)

    def apply_to_operator_error(self, x: np.ndarray) -> np.ndarray:
        return self._solve_scaled(self._analyse(x))

    def _next_count(self) -> int | None:
        for_waves = _neurons_for_waves(self._system) if _has_costly_columns(self._system) else 0
        count = self._whole_levels(max(constants.GROWTH * self.neurons, for_waves))
        return count if self._active is None and not self.is_exact and self._fits(count) else None

    def patience(self, columns: int) -> float:
        count = self._next_count()
        if count is None:
            return np.inf
        column_cost = self._system.operator.column_cost
        steps = column_cost * count / (1 + column_cost * (columns - 1))
        # The Krylov space of many columns has far fewer new vectors in a step than that, and is dear to lose.
        is_patient = columns > constants.MANY_COLUMNS or _outgrows_its_neurons(self._system)
        return max(steps, constants.PATIENCE) if is_patient else steps

    def stronger(self) -> "Multilevel | None":
        count = self._next_count()
        if count is None:
            return None
        larger = copy(self)
        larger._factorise(count)
        return larger

    def patches(self) -> np.ndarray:
        in_use = np.zeros(self._system.size, bool)
        in_use[self._coarse] = True
        return self.basis.smallest_patches(in_use)

    def restricted_to(self, active: np.ndarray) -> "Multilevel":
        """The same between the `active` neurons alone. With it, GMRES finds Galerkin's solution on those."""
        restricted = copy(self)
        restricted._active = active
        restricted.is_exact = self.is_exact and bool(active.all())
        return restricted

    def row_scales(self) -> np.ndarray:
        """A column that gives the rows of every field a median diagonal entry of 1."""
        scales = np.empty((self._system.size, 1))
        for rows in self._system.slices:
            scales[rows] = 1 / np.median(abs(self._diagonal[rows]))
        return scales


def _patch_count(system: System) -> int:
    """The patches of each field: a power of two, with enough neurons for the waves that may resonate."""
    for_waves = _neurons_for_waves(system) / constants.NEURONS_PER_PATCH
    wanted = max(constants.FEWEST_PATCHES, for_waves) / len(system.fields)
    return 2 ** max(0, round(np.log2(wanted)))


def _suits_deflation(system: System, columns: int) -> bool:
    """Whether one level of neurons is likely to be quicker than their hierarchy."""
    if system.diagonal is None or not (abs(system.diagonal) > 0).all():
        return False
    # The hierarchy repays its cost for many columns and at high orders, and costs next to nothing on curves.
    if columns > constants.MANY_COLUMNS:
        return False
    if _has_costly_columns(system):
        return not system.is_graded
    if any(part.order > 1 or part.positions.shape[1] == 2 for part in system.fields):
        return False
    # On an open graded mesh, one level overestimates the amplification, so the operator is built twice.
    if system.is_graded and not system.trapped_waves:
        return False
    patches = _patch_count(system)
    if patches * len(system.fields) > constants.MOST_PATCHES:
        return False
    # With few unknowns, the hierarchy's second factorisation is already that of the whole system.
    neurons = patches * constants.NEURONS_PER_PATCH
    if min(len(part.weights) for part in system.fields) < constants.GROWTH * neurons:
        return False
    vectors = neurons * len(system.fields) + 2 * constants.PATIENCE * columns
    return system.size * vectors * np.dtype(complex).itemsize < available_memory() / 2


def first_preconditioner(system: System, columns: int, activation: str, seed: int) -> Preconditioner:
    """The cheapest preconditioner that is likely to suffice for so many right-hand sides."""
    multilevel = partial(Multilevel, system, activation, seed)
    if not _suits_deflation(system, columns):
        return multilevel()
    smooth = smooth_neurons(system, activation, seed)
    if _has_costly_columns(system):
        deflation = Deflation(system, smooth, smooth, partial(multilevel, has_stalled=True))
        return multilevel() if deflation.is_stiff else deflation
    if not system.trapped_waves:
        deflation = Deflation(system, smooth, smooth, multilevel)
        if not deflation.is_stiff:
            return deflation
    patches = _patch_count(system)
    local = patch_neurons(
        system, patches, constants.NEURONS_PER_PATCH, constants.PATCH_RADIANS, activation, seed
    )
    return Deflation(system, local, smooth, multilevel)
