"""Rational interpolation of vectors over frequency, with an estimate of its error.

If x(f) solves (f - A) x = b, then a sum of samples c_j x_j with sum c_j = 1 leaves the residual
sum c_j (f - f_j) x_j, which needs no A. The c_j that minimise it give a rational function of f whose poles
are near the system's: Pradovera's minimal rational interpolation, with the weights chosen anew at each f.
Two penalties join the residual. One keeps the samples' own errors from being magnified. The other asks that
smooth functions be interpolated well too, which decides the weights where the samples span few directions.

The error is estimated by the spread of all sums whose residual is nearly as small. That spread is scaled by
how it compares with the true error at the neighbouring samples, when each of these is left out in turn.

Only the samples' inner products are needed. A vector may have several parts, each measured against itself.
"""

from typing import NamedTuple

import numpy as np

_WINDOW = 20  # The nearest samples that serve a frequency. More distant ones add noise, and little else.
_SPACING_SAMPLES = 4  # The local spacing is the mean distance to this many samples.
# The smooth functions of the second penalty: their size beside the samples, and their width in spacings.
_SMOOTH_SIZE, _SMOOTH_WIDTH = 0.5, 10.0
_NOISE_WEIGHT = 0.5  # Of the first penalty. The samples' errors are given as bounds, and are usually less.
_ROUNDING = 1e-7  # The least relative error of a sample, which keeps the small systems regular.
_FLOORED = 2.0  # A size this far above its part's norm is a floor, and no mere difference between norms.
SAFETY = 2.5  # Leaving a sample out doubles a gap, where the spread grows faster than the error does.


class Samples(NamedTuple):
    """What is known at the rising `frequencies`."""

    frequencies: np.ndarray  # (S,)
    grams: np.ndarray  # (parts, S, S): the inner products of the samples' parts, conjugate in the first.
    sizes: np.ndarray  # (parts, S): what the error of each part is measured against.
    errors: np.ndarray  # (S,): the relative error of each sample.
    slack: np.ndarray  # (parts,): by what factor each part's error may exceed the others'.


class Interpolant(NamedTuple):
    """At each of F frequencies, a sum of the samples `chosen` (F, window) with `weights`."""

    chosen: np.ndarray
    weights: np.ndarray
    own_errors: np.ndarray  # (F,): the estimated relative error of interpolation, in the worst part.
    inherited_errors: np.ndarray  # (F,): that which the samples' errors cause.
    variations: np.ndarray  # (F, window, 2): weights of two sums that have the shape of the error.
    norms: np.ndarray  # (parts, F)
    left_out_errors: np.ndarray  # (S,): the relative error at each sample when it is left out.

    @property
    def errors(self) -> np.ndarray:
        return np.hypot(self.own_errors, self.inherited_errors)


class _Fit(NamedTuple):
    chosen: np.ndarray
    weights: np.ndarray
    covariance: np.ndarray  # Of the weights that are nearly as good.
    spread: np.ndarray


def _fit(samples: Samples, targets: np.ndarray, leave_out: bool) -> _Fit:
    offsets = targets[:, None] - samples.frequencies
    nearest_first = np.argsort(abs(offsets), axis=1, kind="stable")
    chosen = nearest_first[:, leave_out : _WINDOW + leave_out]
    offsets = np.take_along_axis(offsets, chosen, axis=1)
    offsets /= abs(offsets[:, :_SPACING_SAMPLES]).mean(axis=1, keepdims=True)
    # Every part counts alike, at the size that it has at the nearest sample.
    scaled = np.tensordot((samples.sizes.T * samples.slack) ** -2, samples.grams, 1)
    gram = scaled[chosen[:, :1, None], chosen[:, :, None], chosen[:, None]]
    squares = np.einsum("fii->fi", gram).real

    def correlation(distances: np.ndarray) -> np.ndarray:
        return 1 / (1 + (distances / _SMOOTH_WIDTH) ** 2)

    rows, columns = offsets[:, :, None], offsets[:, None]
    smoothness = correlation(rows - columns) - correlation(rows) - correlation(columns) + 1
    penalty = rows * gram * columns + _SMOOTH_SIZE**2 * squares[:, :1, None] * smoothness
    noise = (_NOISE_WEIGHT * samples.errors[chosen]) ** 2 + _ROUNDING**2 * (1 + offsets**2)
    np.einsum("fii->fi", penalty)[:] += noise * squares
    inverse = np.linalg.inv(penalty)
    sums = inverse.sum(axis=2)
    least = 1 / sums.sum(axis=1).real  # The penalty of the best weights.
    weights = sums * least[:, None]
    covariance = inverse * least[:, None, None] - weights[:, :, None] * weights[:, None].conj()
    spread = np.sqrt(abs(np.einsum("fij,fji->f", covariance, gram)))
    return _Fit(chosen, weights, covariance, spread)


def _part_norms(samples: Samples, weights: np.ndarray) -> np.ndarray:
    """The norm of each part of the sums with `weights` (F, S): (parts, F)."""
    return np.sqrt(abs(((weights.conj() @ samples.grams) * weights).sum(axis=2)))


def _on_all_samples(fit: _Fit, count: int) -> np.ndarray:
    weights = np.zeros((len(fit.weights), count), complex)
    np.put_along_axis(weights, fit.chosen, fit.weights, axis=1)
    return weights


def interpolate(samples: Samples, targets: np.ndarray) -> Interpolant:
    """The interpolant at `targets`, which lie between the samples. It takes at least three samples."""
    count, sizes, slack = len(samples.frequencies), samples.sizes, samples.slack[:, None]
    trial = _fit(samples, samples.frequencies, leave_out=True)
    misses = _part_norms(samples, _on_all_samples(trial, count) - np.eye(count)) / slack
    scales = (misses / sizes[:, trial.chosen[:, 0]]).max(axis=0) / (trial.spread + 1e-300)

    fit = _fit(samples, targets, leave_out=False)
    weights, nearest = _on_all_samples(fit, count), fit.chosen[:, 0]
    # A part's size follows its norm from the nearest sample, unless it was a floor under a vanishing part.
    ratios = (sizes / (np.sqrt(np.einsum("pii->pi", samples.grams).real) + 1e-300))[:, nearest]
    floors = np.where(ratios > _FLOORED, sizes[:, nearest], 1e-300)
    norms = _part_norms(samples, weights)
    here = np.maximum(norms * np.minimum(ratios, 1), floors)
    above = np.searchsorted(samples.frequencies, targets)
    spread = np.maximum(scales[above - 1], scales[above]) * fit.spread
    inherited = np.sqrt((sizes * samples.errors) ** 2 @ abs(weights.T) ** 2) / here
    noise = np.exp(2j * np.pi * np.random.default_rng(0).random((fit.chosen.shape[1], 2)))
    return Interpolant(
        fit.chosen,
        fit.weights,
        SAFETY * spread * (sizes[:, nearest] / here).max(axis=0),
        (inherited / slack).max(axis=0),
        fit.covariance @ noise,
        norms,
        (misses / sizes).max(axis=0),
    )
