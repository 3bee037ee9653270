"""Rational interpolation of a vector over frequency, with an estimate of its error.

If x(f) solves (f - A) x = b, then a sum of samples c_j x_j with sum c_j = 1 leaves the residual
sum c_j (f - f_j) x_j, which needs no A. The weights c_j that minimise it give a rational function of f whose
poles are near the system's. This is Pradovera's minimal rational interpolation, with the weights chosen anew
at each f.

Two penalties are added to the squared residual. One keeps the samples' own errors from being magnified. The
other is the error variance of Gaussian-process regression, so that smooth functions are interpolated well
too. It decides the weights where the samples span few directions.

The error is estimated by the spread of all sums whose penalty is nearly as small. That spread is calibrated
by leave-one-out cross-validation at the two neighbouring samples.

Only the samples' inner products are needed. A vector may have several components, such as a field and a flux,
and each is measured against its own size.
"""

from typing import NamedTuple

import numpy as np

_WINDOW = 20  # The number of nearest samples that serve a frequency. More distant ones add only noise.
_SPACING_SAMPLES = 4  # The local spacing is the mean distance to this many samples.
_SMOOTH_SIZE = 0.5  # The standard deviation of the Gaussian process, over the norm of the nearest sample.
_SMOOTH_WIDTH = 10.0  # Its correlation length, in local spacings.
_NOISE_WEIGHT = 0.5  # The samples' errors are given as bounds, and are usually about this share of them.
_ROUNDING = 1e-7  # The least relative error of a sample, which keeps the small systems regular.
_FLOOR_RATIO = 2.0  # A size that exceeds its component's norm by this factor was set as a floor.
SAFETY = 2.5  # Leaving a sample out doubles a gap, and the spread then grows faster than the error does.


class Samples(NamedTuple):
    """What is known at S rising `frequencies` of a vector with P components."""

    frequencies: np.ndarray  # (S,)
    grams: np.ndarray  # (P, S, S): each component's Gram matrix, conjugate in the first sample.
    sizes: np.ndarray  # (P, S): what the error of each component is measured against.
    errors: np.ndarray  # (S,): the relative error of each sample.
    slack: np.ndarray  # (P,): by what factor each component's error may exceed the tolerance.


class Interpolant(NamedTuple):
    """At each of F frequencies, a sum of the samples `chosen` (F, window) with `weights`."""

    chosen: np.ndarray
    weights: np.ndarray
    own_errors: np.ndarray  # (F,): the estimated relative error of interpolation, in the worst component.
    inherited_errors: np.ndarray  # (F,): the relative error that the samples' errors cause.
    variations: np.ndarray  # (F, window, 2): the weights of two random sums that are shaped like the error.
    norms: np.ndarray  # (P, F)
    left_out_errors: np.ndarray  # (S,): the relative error at each sample when it is left out.

    @property
    def errors(self) -> np.ndarray:
        return np.hypot(self.own_errors, self.inherited_errors)


class _Fit(NamedTuple):
    chosen: np.ndarray  # (F, window): the numbers of the samples, nearest first.
    weights: np.ndarray
    covariance: np.ndarray  # That of the weights whose penalty is nearly as small.
    spread: np.ndarray  # The standard deviation of the sums with those weights.


def _correlation(distances: np.ndarray) -> np.ndarray:
    return 1 / (1 + (distances / _SMOOTH_WIDTH) ** 2)


def _fit(samples: Samples, targets: np.ndarray, leave_out: bool) -> _Fit:
    """Minimise the penalty c^H M c subject to sum c = 1. With `leave_out`, the nearest sample is not used."""
    offsets = targets[:, None] - samples.frequencies
    first = 1 if leave_out else 0
    chosen = np.argsort(abs(offsets), axis=1, kind="stable")[:, first : first + _WINDOW]
    offsets = np.take_along_axis(offsets, chosen, axis=1)
    offsets /= abs(offsets[:, :_SPACING_SAMPLES]).mean(axis=1, keepdims=True)
    # Every component counts alike, at the size that it has at the nearest sample.
    scaled_grams = np.tensordot((samples.sizes.T * samples.slack) ** -2, samples.grams, 1)
    gram = scaled_grams[chosen[:, :1, None], chosen[:, :, None], chosen[:, None]]
    squared_norms = np.einsum("fii->fi", gram).real

    rows = offsets[:, :, None]
    columns = offsets[:, None]
    smoothness = _correlation(rows - columns) - _correlation(rows) - _correlation(columns) + 1
    penalty = rows * gram * columns + _SMOOTH_SIZE**2 * squared_norms[:, :1, None] * smoothness
    noise = (_NOISE_WEIGHT * samples.errors[chosen]) ** 2 + _ROUNDING**2 * (1 + offsets**2)
    np.einsum("fii->fi", penalty)[:] += noise * squared_norms

    inverse = np.linalg.inv(penalty)
    row_sums = inverse.sum(axis=2)
    least_penalty = 1 / row_sums.sum(axis=1).real
    weights = row_sums * least_penalty[:, None]
    covariance = inverse * least_penalty[:, None, None] - weights[:, :, None] * weights[:, None].conj()
    spread = np.sqrt(abs(np.einsum("fij,fji->f", covariance, gram)))
    return _Fit(chosen, weights, covariance, spread)


def _norms(samples: Samples, weights: np.ndarray) -> np.ndarray:
    """The norm (P, F) of each component of the sums with `weights` (F, S)."""
    return np.sqrt(abs(((weights.conj() @ samples.grams) * weights).sum(axis=2)))


def _weights_of_all(fit: _Fit, count: int) -> np.ndarray:
    """The weights (F, S), with zeros for the samples outside the window."""
    weights = np.zeros((len(fit.weights), count), complex)
    np.put_along_axis(weights, fit.chosen, fit.weights, axis=1)
    return weights


def interpolate(samples: Samples, targets: np.ndarray) -> Interpolant:
    """The interpolant at `targets`, which lie between the samples. It takes at least three samples."""
    count = len(samples.frequencies)
    sizes = samples.sizes
    slack = samples.slack[:, None]

    # Cross-validation gives the ratio of the true error to the spread, at each sample.
    trial = _fit(samples, samples.frequencies, leave_out=True)
    trial_errors = _norms(samples, _weights_of_all(trial, count) - np.eye(count)) / slack
    calibration = (trial_errors / sizes[:, trial.chosen[:, 0]]).max(axis=0) / (trial.spread + 1e-300)

    fit = _fit(samples, targets, leave_out=False)
    weights = _weights_of_all(fit, count)
    norms = _norms(samples, weights)
    nearest = fit.chosen[:, 0]
    # A component's size at a target is in proportion to its norm, but not below a floor that was set for it.
    size_ratios = (sizes / (np.sqrt(np.einsum("pii->pi", samples.grams).real) + 1e-300))[:, nearest]
    floors = np.where(size_ratios > _FLOOR_RATIO, sizes[:, nearest], 1e-300)
    target_sizes = np.maximum(norms * np.minimum(size_ratios, 1), floors)

    above = np.searchsorted(samples.frequencies, targets)
    spread = np.maximum(calibration[above - 1], calibration[above]) * fit.spread
    inherited = np.sqrt((sizes * samples.errors) ** 2 @ abs(weights.T) ** 2) / target_sizes
    random_phases = np.exp(2j * np.pi * np.random.default_rng(0).random((fit.chosen.shape[1], 2)))
    return Interpolant(
        chosen=fit.chosen,
        weights=fit.weights,
        own_errors=SAFETY * spread * (sizes[:, nearest] / target_sizes).max(axis=0),
        inherited_errors=(inherited / slack).max(axis=0),
        variations=fit.covariance @ random_phases,
        norms=norms,
        left_out_errors=(trial_errors / sizes).max(axis=0),
    )
