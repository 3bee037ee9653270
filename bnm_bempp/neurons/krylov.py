"""GMRES on several columns in step, which stops on the error and not on the residual.

SciPy's takes one column at a time, and hides the Hessenberg matrix that relates the two.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Outcome(NamedTuple):
    correction: np.ndarray  # (n, columns)
    errors: np.ndarray  # The estimated norm of what each column still lacks.
    inverse_norm: float  # The largest norm of the inverse that has been seen.
    gains: np.ndarray  # How much the inverse magnifies each correction.
    steps: int


def gmres(
    apply: Callable[[np.ndarray], np.ndarray],
    residual: np.ndarray,
    goal: Callable[[np.ndarray], np.ndarray],
    limit: int,
    inverse_norm: float,
) -> Outcome:
    """Solve for `residual` until the errors meet `goal(norms of the corrections)`, or for `limit` steps."""
    size, count = residual.shape
    lengths = np.linalg.norm(residual, axis=0).astype(float)
    basis = np.empty((count, limit + 1, size), residual.dtype)
    basis[:, 0] = (residual / np.where(lengths > 0, lengths, 1).astype(residual.real.dtype)).T
    hessenberg = np.zeros((count, limit + 1, limit), np.result_type(residual, float))
    for step in range(1, limit + 1):
        known, image = basis[:, :step], np.ascontiguousarray(apply(basis[:, step - 1].T).T)[:, None]
        for _ in range(2):  # Gram-Schmidt is repeated where it cancelled too much to trust.
            before = np.linalg.norm(image, axis=2)
            overlap = (image.conj() @ known.mT).conj()
            image -= overlap @ known
            hessenberg[:, :step, step - 1] += overlap[:, 0]
            length = np.linalg.norm(image, axis=2)
            if (length > 0.3 * before).all():
                break
        hessenberg[:, step, step - 1] = length[:, 0]
        basis[:, step] = image[:, 0] / np.where(length > 0, length, 1)
        if step > 30 and step % 4 and step < limit:
            continue
        left, values, right = np.linalg.svd(hessenberg[:, : step + 1, :step])
        seen = values > 1e-14 * values[:, :1]
        inverse = right.conj().mT @ (
            np.where(seen, 1 / np.where(seen, values, 1), 0)[..., None] * left[..., :step].conj().mT
        )
        weights = inverse[..., 0] * lengths[:, None]
        misfit = (hessenberg[:, : step + 1, :step] @ weights[..., None])[..., 0]
        misfit[:, 0] -= lengths
        inverse_norm = max(inverse_norm, 1 / values[seen].min(initial=np.inf))
        errors, norms = inverse_norm * np.linalg.norm(misfit, axis=1), np.linalg.norm(weights, axis=1)
        if (errors <= goal(norms)).all():
            break
    gains = np.linalg.norm(inverse[..., :step] @ weights[..., None], axis=(1, 2)) / np.maximum(norms, 1e-300)
    return Outcome((weights[:, None].astype(basis.dtype) @ known)[:, 0].T, errors, inverse_norm, gains, step)
