"""All eigenvalues of a small analytic matrix function inside a circle, by Beyn's contour integrals.

Near a simple eigenvalue s, the inverse of T(z) is v w^H / (z - s) plus an analytic function. Its integrals
times 1, z, z^2 and z^3 around the circle therefore hold the eigenvalues inside and nothing else. With the
trapezoidal rule, those just outside remain too, with small weights, and are found as well.

See Beyn, An integral method for solving nonlinear eigenvalue problems, Linear Algebra Appl. 436 (2012).
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..._base.resources import in_parallel

_POINTS = 24
_POINTS_AT_ONCE = 6
_RANK = 1e-8  # A singular value of the moments counts above this share of the inverse's size on the circle.
_SPARE = 0.8  # The rank must be under this share of the most that the probes can show.

Matrices = Callable[[np.ndarray], np.ndarray]  # The matrix (n, n) at each of several complex numbers.


def _moments(
    matrices: Matrices, centre: complex, radius: float, probes: np.ndarray
) -> tuple[np.ndarray, float]:
    """The four integrals (4, n, probes), and the usual norm of what is integrated."""
    circle = np.exp(2j * np.pi * (np.arange(_POINTS) + 0.5) / _POINTS)
    solved = np.empty((_POINTS, *probes.shape), complex)

    def solve(start: int, stop: int) -> None:
        solved[start:stop] = np.linalg.solve(matrices(centre + radius * circle[start:stop]), probes[None])

    in_parallel(solve, _POINTS, _POINTS_AT_ONCE)
    powers = circle ** np.arange(1, 5)[:, None] / _POINTS
    return np.tensordot(powers, solved, 1), float(np.median(np.linalg.norm(solved, axis=(1, 2))))


def eigenpairs(
    matrices: Matrices, size: int, centre: complex, radius: float, probes: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The eigenvalues inside the circle, each as often as it repeats, and their unit vectors as columns.

    It begins with so many random `probes`, and doubles them until they suffice. Their number is returned too.
    Two blocks of moments also tell apart eigenvalues that share a vector, as a sphere's radial modes do.
    """
    while True:
        probes = min(probes, size)
        random = np.random.default_rng(0).standard_normal((size, probes))
        moments, scale = _moments(matrices, centre, radius, random)
        first, second = (np.block([[*moments[n : n + 2]], [*moments[n + 1 : n + 3]]]) for n in (0, 1))
        left, values, right = linalg.svd(first, full_matrices=False, lapack_driver="gesvd")
        rank = np.count_nonzero(values > _RANK * scale)
        if rank < _SPARE * len(values) or probes == size:
            break
        probes *= 2
    left = left[:, :rank]
    found, mixes = np.linalg.eig(left.conj().T @ second @ right[:rank].conj().T / values[:rank])
    is_inside = abs(found) < 1
    vectors = left[:size] @ mixes[:, is_inside]
    return centre + radius * found[is_inside], vectors / np.linalg.norm(vectors, axis=0), probes
