"""Block GMRES, which stops on the error and not on the residual.

All columns share one Krylov space, so many cost little more each than a few. SciPy's GMRES takes one column
at a time, and hides the Hessenberg matrix that relates error to residual.
"""

from collections.abc import Callable
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from .._base.resources import threaded_blas
from .system import column_norms

SAMPLES = 2
MANY_COLUMNS = 16  # Beyond this, the small matrices are worth BLAS's threads, and no error samples are made.
_EARLIER = 4.0  # An iterate with this many times the final residual shows the shape of the error.
_RATE_STEPS = 6  # The rate of convergence is judged over this many steps.


class Outcome(NamedTuple):
    correction: np.ndarray  # (n, columns)
    errors: np.ndarray  # The estimated norm of what each column still lacks.
    inverse_norm: float  # The largest norm of the inverse that has been seen.
    amplifications: np.ndarray  # How much the inverse magnifies each correction.
    samples: np.ndarray  # (SAMPLES, n, columns) like what each column lacks; zero if there are many columns.
    response: Callable[
        [np.ndarray], np.ndarray
    ]  # The norms of the inverse times columns, as far as it is seen.


def _gram(block: np.ndarray) -> np.ndarray:
    """The inner products of C-ordered columns. As real pairs, they take BLAS half the work."""
    pairs = block.view(block.real.dtype)
    gram = pairs.T @ pairs
    if block.dtype.kind != "c":
        return gram
    return gram[::2, ::2] + gram[1::2, 1::2] + 1j * (gram[::2, 1::2] - gram[1::2, ::2])


def _span(block: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns for the directions of `block` that exceed `least`, and `block` in terms of them."""
    if block.shape[1] == 1 and (length := column_norms(block)) > least:
        return block * (1 / length).astype(block.real.dtype), length[:, None]
    parts = np.eye(block.shape[1])
    for _ in range(3):  # A Gram matrix resolves half the digits, so one pass may not do.
        wide = np.ascontiguousarray(block, np.result_type(block, float))
        values, vectors = np.linalg.eigh(_gram(wide))
        if not len(values):
            break
        lengths = np.sqrt(np.maximum(values, 1e-14 * values[-1]))
        kept = lengths * column_norms(parts.conj().T @ vectors) > least
        block = (wide @ (vectors[:, kept] / lengths[kept])).astype(block.dtype)
        parts = lengths[kept, None] * vectors[:, kept].conj().T @ parts
        if (lengths[kept] > (1e-4 if block.real.itemsize == 4 else 1e-2) * lengths[-1]).all():
            break
    return block, parts


def _triangulate(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and the inverse of R, for a tall block. A singular one gives a huge inverse, not an exception."""
    if block.shape == (2, 1) and (length := np.hypot(*abs(block[:, 0]))) > 1e-15:  # A Givens rotation.
        a, b = block[:, 0] / length
        return np.array([[a, -b.conjugate()], [b, a.conjugate()]]), np.array([[1 / length]], block.dtype)
    q, r = np.linalg.qr(block, mode="complete")
    count = block.shape[1]
    return q, np.linalg.inv(r[:count] + 1e-15 * np.eye(count, dtype=r.dtype) * (abs(r.diagonal()) < 1e-15))


class _LeastSquares:
    """The Hessenberg matrix as Q R, by Q's adjoint and R's inverse, growing a block of columns at a time."""

    def __init__(self, rows: int, dtype: np.dtype) -> None:
        self.q_adjoint, self.inverse = np.eye(rows, dtype=dtype), np.zeros((0, 0), dtype)
        self._strongest = np.zeros(0, dtype)

    def append(self, overlaps: np.ndarray, below: np.ndarray) -> None:
        old, (rows, count) = len(self.inverse), overlaps.shape
        rotated = self.q_adjoint @ overlaps
        q, corner = _triangulate(np.concatenate([rotated[old:], below]))
        earlier, self.q_adjoint = self.q_adjoint, np.eye(rows + len(below), dtype=self.q_adjoint.dtype)
        self.q_adjoint[:rows, :rows] = earlier
        self.q_adjoint[old:] = q.conj().T @ self.q_adjoint[old:]
        edge = -self.inverse @ (rotated[:old] @ corner)
        inverse = np.zeros((old + count, old + count), edge.dtype)
        inverse[:old, :old], inverse[:old, old:], inverse[old:, old:] = self.inverse, edge, corner
        self.inverse = inverse

    def inverse_norm(self) -> float:
        """By power iteration, which goes on from where it last stood."""
        z = np.append(
            self._strongest, np.full(len(self.inverse) - len(self._strongest), 0.3, self.inverse.dtype)
        )
        for _ in range(3):
            z = ((self.inverse @ z).conj() @ self.inverse).conj()
            z /= np.linalg.norm(z)
        self._strongest = z
        return float(np.linalg.norm(self.inverse @ z))


def gmres(
    apply: Callable[[np.ndarray], np.ndarray],
    residual: np.ndarray,
    goal: Callable[[np.ndarray], np.ndarray],
    steps: int,
    capacity: int,
    inverse_norm: float,
    patience: float = np.inf,
) -> Outcome:
    """Solve for `residual` until the errors meet `goal(norms of the corrections)`.

    It stops early after `steps` products, or when the space has `capacity` columns. It gives up when it
    has taken half of `patience` steps, and its rate of convergence promises over `patience` further ones.
    """
    lengths, rounding = column_norms(residual), float(np.finfo(residual.dtype).eps)
    many = residual.shape[1] > MANY_COLUMNS
    samples = np.zeros((SAMPLES, *residual.shape), residual.dtype)
    if not np.isfinite(lengths).all():
        unknown = np.full(len(lengths), np.inf)
        return Outcome(
            np.zeros_like(residual), unknown, inverse_norm, np.ones(len(lengths)), samples, column_norms
        )
    cores = threaded_blas if many else nullcontext
    units = np.maximum(goal(lengths), rounding * lengths) + 1e-300
    with cores():
        # Directions that are far below every column's goal are left out, and counted as residual.
        block, start = _span(
            (residual / units).astype(residual.dtype), 0.07 * np.sqrt(len(units)) / max(inverse_norm, 6)
        )
        start = (start * units).astype(residual.dtype)
        deflated = column_norms(residual - block @ start.astype(block.dtype))
    basis = np.empty((len(residual), capacity + 2 * block.shape[1]), residual.dtype, order="F")
    hessenberg, used = (
        _LeastSquares(len(start), residual.dtype if many else np.result_type(residual, float)),
        0,
    )
    weights, errors = np.zeros((0, len(lengths)), residual.dtype), inverse_norm * lengths
    rotated, sizes, residuals = start, [0], [lengths]  # The last two after each step.
    for step in range(1, steps + 1):
        if not block.shape[1] or used > capacity:
            break
        first, used = used, used + block.shape[1]
        basis[:, first:used] = block
        # The matrix is near the identity, whose part is known; taking it off spares most cancellation.
        known, image = basis[:, :used], apply(block) - block
        with cores():
            overlaps = np.eye(used, used - first, -first, hessenberg.q_adjoint.dtype)
            for _ in range(2):
                before, overlap = column_norms(image), (image.conj().T @ known).conj().T
                image -= known @ overlap
                overlaps += overlap
                if (column_norms(image) > 0.2 * before).all():
                    break
            block, below = _span(image, 10 * rounding)
            hessenberg.append(overlaps, below.astype(overlaps.dtype))
            rotated = hessenberg.q_adjoint[:, : len(start)] @ start
            weights, inverse_norm = (
                hessenberg.inverse @ rotated[:used],
                max(inverse_norm, hessenberg.inverse_norm()),
            )
        left = column_norms(rotated[used:])
        errors = inverse_norm * np.hypot(left, deflated)
        sizes.append(used)
        residuals.append(np.hypot(left, deflated))
        goals = goal(column_norms(weights))
        unmet = (errors > goals) & (left >= 0.5 * deflated)
        if not unmet.any():
            break
        if step >= max(_RATE_STEPS, patience / 2):
            rates = np.log(residuals[-1 - _RATE_STEPS] / residuals[-1])[unmet] / _RATE_STEPS
            if (np.log(errors[unmet] / (goals[unmet] + 1e-300)) > patience * rates).any():
                break
    with cores():
        amplifications = column_norms(hessenberg.inverse @ (hessenberg.q_adjoint[:used, :used] @ weights)) / (
            column_norms(weights) + 1e-300
        )
        correction = basis[:, :used] @ weights.astype(basis.dtype)
    if not many:
        # The preconditioned residual is the error but for the slow modes, which the last steps' change shows.
        taken = hessenberg.q_adjoint[:used].conj().T @ rotated[:used]
        samples[0] = residual - np.hstack([basis[:, :used], block]) @ taken.astype(basis.dtype)
        for column, history in enumerate(np.transpose(residuals)):
            step = max(0, int(np.count_nonzero(history >= _EARLIER * history[-1])) - 1)
            size, change = sizes[step], weights[:, column].copy()
            change[:size] -= hessenberg.inverse[:size, :size] @ rotated[:size, column]
            shrink = history[-1] / max(history[step] - history[-1], history[-1], 1e-300)
            samples[1, :, column] = basis[:, :used] @ (shrink * change).astype(basis.dtype)

    def response(columns: np.ndarray) -> np.ndarray:
        inside = (columns.conj().T @ basis[:, :used]).conj().T
        outside = column_norms(columns - basis[:, :used] @ inside)
        return np.hypot(
            column_norms(hessenberg.inverse @ (hessenberg.q_adjoint[:used, :used] @ inside)), outside
        )

    return Outcome(correction, errors, inverse_norm, amplifications, samples, response)
