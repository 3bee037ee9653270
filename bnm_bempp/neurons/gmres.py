"""One cycle of block GMRES, which stops on the error and not on the residual.

All columns share one Krylov space, so many cost little more each than a few. SciPy's GMRES takes one column
at a time, and hides the Hessenberg matrix that relates the error to the residual.

See Saad, Iterative Methods for Sparse Linear Systems, 2nd edition, sections 6.5 and 6.12.
"""

from collections.abc import Callable, Generator
from contextlib import nullcontext
from typing import TypeVar

import numpy as np

from .._base.resources import threaded_blas
from . import constants
from .system import column_norms

Answer = TypeVar("Answer")

ERROR_SAMPLES = 2  # The number of vectors that `Cycle.error_samples` gives for each column.


def _gram(block: np.ndarray) -> np.ndarray:
    """The inner products of C-ordered columns. As real pairs, they take BLAS half the work."""
    pairs = block.view(block.real.dtype)
    gram = pairs.T @ pairs
    if block.dtype.kind != "c":
        return gram
    return gram[::2, ::2] + gram[1::2, 1::2] + 1j * (gram[::2, 1::2] - gram[1::2, ::2])


def _orthonormalise(block: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Q and R with `block` = Q R, but for directions shorter than `least`. Q has orthonormal columns.

    This is SVQB (Stathopoulos and Wu, 2002). A Gram matrix resolves half the digits, so it may be repeated.
    """
    if block.shape[1] == 1 and (length := column_norms(block)) > least:
        return block * (1 / length).astype(block.real.dtype), length[:, None]
    # Lengths within this ratio of the longest leave Q orthonormal to about the block's own precision.
    resolved = 1e-4 if block.real.itemsize == 4 else 1e-2
    parts = np.eye(block.shape[1])
    for _ in range(3):
        wide = np.ascontiguousarray(block, np.result_type(block, float))
        squares, vectors = np.linalg.eigh(_gram(wide))
        if not len(squares):
            break
        lengths = np.sqrt(np.maximum(squares, 1e-14 * squares[-1]))
        kept = lengths * column_norms(parts.conj().T @ vectors) > least
        block = (wide @ (vectors[:, kept] / lengths[kept])).astype(block.dtype)
        parts = lengths[kept, None] * vectors[:, kept].conj().T @ parts
        if (lengths[kept] > resolved * lengths[-1]).all():
            break
    return block, parts


def _triangulate(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and the inverse of R, for a tall block. A singular one gives a huge inverse, not an exception."""
    tiny = 1e-15
    if block.shape == (2, 1) and (length := np.hypot(*abs(block[:, 0]))) > tiny:
        a, b = block[:, 0] / length
        givens = np.array([[a, -b.conjugate()], [b, a.conjugate()]])
        return givens, np.array([[1 / length]], block.dtype)
    q, r = np.linalg.qr(block, mode="complete")
    count = block.shape[1]
    return q, np.linalg.inv(r[:count] + tiny * np.eye(count, dtype=r.dtype) * (abs(r.diagonal()) < tiny))


class _Hessenberg:
    """The Hessenberg matrix as Q R, held as Q's adjoint and R's inverse. It grows by blocks of columns."""

    def __init__(self, rows: int, dtype: np.dtype) -> None:
        self.dtype = dtype
        self.q_adjoint = np.eye(rows, dtype=dtype)
        self.r_inverse = np.zeros((0, 0), dtype)
        self._singular_vector = np.zeros(0, dtype)

    def append(self, overlaps: np.ndarray, below: np.ndarray) -> None:
        """Add columns that hold `overlaps` in the rows so far, and `below` in new rows."""
        old = len(self.r_inverse)
        rows, count = overlaps.shape
        rotated = self.q_adjoint @ overlaps
        q, corner = _triangulate(np.concatenate([rotated[old:], below]))

        q_adjoint = np.eye(rows + len(below), dtype=self.dtype)
        q_adjoint[:rows, :rows] = self.q_adjoint
        q_adjoint[old:] = q.conj().T @ q_adjoint[old:]
        self.q_adjoint = q_adjoint

        r_inverse = np.zeros((old + count, old + count), self.dtype)
        r_inverse[:old, :old] = self.r_inverse
        r_inverse[:old, old:] = -self.r_inverse @ (rotated[:old] @ corner)
        r_inverse[old:, old:] = corner
        self.r_inverse = r_inverse

    def inverse_norm(self) -> float:
        """The norm of R's inverse, by three steps of a power iteration that goes on from the last call."""
        added = len(self.r_inverse) - len(self._singular_vector)
        z = np.append(self._singular_vector, np.full(added, 1 / 3, self.dtype))
        for _ in range(3):
            z = ((self.r_inverse @ z).conj() @ self.r_inverse).conj()
            z /= np.linalg.norm(z)
        self._singular_vector = z
        return float(np.linalg.norm(self.r_inverse @ z))


class Cycle:
    """The Krylov space of one cycle for B x = `residual`, and the best x in it. B is near the identity.

    The error of each column is estimated as its residual times `inverse_norm`. That starts as a guess at the
    norm of B's inverse, and rises to that of the Hessenberg matrix's inverse, which is a lower bound.
    """

    def __init__(self, residual: np.ndarray, goals: np.ndarray, inverse_norm: float, capacity: int) -> None:
        size, count = residual.shape
        many = count > constants.MANY_COLUMNS
        self.inverse_norm = inverse_norm
        self.dimension = 0  # Of the Krylov space.
        self.residual_norms = [column_norms(residual)]  # At the start, and after each step.
        self._dimensions = [0]  # At the start, and after each step.
        if not np.isfinite(self.residual_norms[0]).all():  # A singular preconditioner has overflowed.
            residual = np.zeros_like(residual)
            goals = np.ones(count)
            self.residual_norms = [np.full(count, np.inf)]
        self._residual = residual
        self._rounding = float(np.finfo(residual.dtype).eps)
        self._blas = threaded_blas if many else nullcontext

        # Directions of the residual that are far below every column's goal are left out of the space.
        units = np.maximum(goals, self._rounding * column_norms(residual)) + 1e-300
        negligible = (
            constants.NEGLIGIBLE_RESIDUAL * np.sqrt(count) / max(inverse_norm, constants.USUAL_INVERSE_NORM)
        )
        with self._blas():
            self._next, start = _orthonormalise((residual / units).astype(residual.dtype), negligible)
            self._start = (start * units).astype(residual.dtype)
            self._left_out = column_norms(residual - self._next @ self._start)

        self._basis = np.empty((size, capacity + 2 * self._next.shape[1]), residual.dtype, order="F")
        self._hessenberg = _Hessenberg(
            len(start), residual.dtype if many else np.result_type(residual, float)
        )
        self._rotated = self._start  # Q's adjoint times the residual's coordinates.
        self._weights = np.zeros((0, count), residual.dtype)  # The coordinates of x.

    @property
    def errors(self) -> np.ndarray:
        """The estimated norm of each column's error."""
        return self.inverse_norm * self.residual_norms[-1]

    @property
    def solution_norms(self) -> np.ndarray:
        """The norm of each column of x, which is that of its coordinates in the orthonormal basis."""
        return column_norms(self._weights)

    @property
    def can_improve(self) -> np.ndarray:
        """Whether further steps can lower each column's residual, of which a part was left out."""
        reducible = column_norms(self._rotated[self.dimension :])
        return (reducible > self._left_out / 2) & (self._next.shape[1] > 0)

    @property
    def next_block(self) -> np.ndarray:
        """The columns that B must multiply for the next step."""
        return self._next

    def step(self, apply: Callable[[np.ndarray], np.ndarray]) -> None:
        """One step, with the function that multiplies by B."""
        self.add(apply(self._next))

    def add(self, image: np.ndarray) -> None:
        """One step of Arnoldi's process, given B times `next_block`, and its least-squares problem."""
        block = self._next
        first = self.dimension
        self.dimension += block.shape[1]
        self._basis[:, first : self.dimension] = block
        basis = self._basis[:, : self.dimension]
        hessenberg = self._hessenberg

        # The identity's part of the image is known. Taking it off first spares most of the cancellation.
        image = image - block
        overlaps = np.eye(self.dimension, block.shape[1], -first, hessenberg.dtype)
        with self._blas():
            # Classical Gram-Schmidt is repeated once if most of a column cancels (Daniel et al., 1976).
            for _ in range(2):
                before = column_norms(image)
                overlap = (image.conj().T @ basis).conj().T
                image -= basis @ overlap
                overlaps += overlap
                if (column_norms(image) > constants.CANCELLATION * before).all():
                    break
            self._next, below = _orthonormalise(image, 10 * self._rounding)
            hessenberg.append(overlaps, below.astype(hessenberg.dtype))
            self._rotated = hessenberg.q_adjoint[:, : len(self._start)] @ self._start
            self._weights = hessenberg.r_inverse @ self._rotated[: self.dimension]
            self.inverse_norm = max(self.inverse_norm, hessenberg.inverse_norm())
        self._dimensions.append(self.dimension)
        self.residual_norms.append(np.hypot(column_norms(self._rotated[self.dimension :]), self._left_out))

    def _combine(self, weights: np.ndarray) -> np.ndarray:
        """The vectors that have the coordinates `weights` in the Krylov basis."""
        with self._blas():
            return self._basis[:, : self.dimension] @ weights.astype(self._basis.dtype)

    def solution(self) -> np.ndarray:
        """The x in the Krylov space that has the least residual: (unknowns, columns)."""
        return self._combine(self._weights)

    def inverse_norms(self, columns: np.ndarray) -> np.ndarray:
        """The norms of B's inverse times `columns`. Outside the Krylov space, B is taken as the identity."""
        q_adjoint = self._hessenberg.q_adjoint[: self.dimension, : self.dimension]
        with self._blas():
            inside = (columns.conj().T @ self._basis[:, : self.dimension]).conj().T
            solved = self._hessenberg.r_inverse @ (q_adjoint @ inside)
        outside_squares = np.maximum(0, column_norms(columns) ** 2 - column_norms(inside) ** 2)
        return np.sqrt(column_norms(solved) ** 2 + outside_squares)

    def error_samples(self) -> np.ndarray:
        """Two vectors like the error of each column: (2, unknowns, columns).

        The first is the residual, which is the error but for its slow modes. The second shows those: it is
        the change over the last steps, scaled as if the error fell in proportion to the residual.
        """
        hessenberg = self._hessenberg
        image = hessenberg.q_adjoint[: self.dimension].conj().T @ self._rotated[: self.dimension]
        residual = self._residual - self._combine(image[: self.dimension])
        residual -= self._next @ image[self.dimension :].astype(residual.dtype)

        changes = self._weights.copy()
        for column, norms in enumerate(np.transpose(self.residual_norms)):
            step = max(0, int(np.count_nonzero(norms >= constants.EARLIER_RESIDUAL * norms[-1])) - 1)
            earlier = slice(self._dimensions[step])
            changes[earlier, column] -= (
                hessenberg.r_inverse[earlier, earlier] @ self._rotated[earlier, column]
            )
            if norms[step] > 2 * norms[-1]:
                changes[:, column] *= norms[-1] / (norms[step] - norms[-1])
        return np.array([residual, self._combine(changes)])


def gmres(
    precondition: Callable[[np.ndarray], np.ndarray],
    residual: np.ndarray,
    goal: Callable[[np.ndarray], np.ndarray],
    inverse_norm: float,
    capacity: int,
    patience: float = np.inf,
) -> Generator[np.ndarray, np.ndarray, Cycle]:
    """Solve `precondition(A x) = residual`, until each column's error is within `goal(norms of x)`.

    It yields columns, and is sent their product with A; see `with_products`. So several systems can share
    their products. `inverse_norm` is a first guess at the norm of the preconditioned operator's inverse. The
    error is estimated as that norm times the residual's.

    It stops early when the Krylov space has `capacity` columns. After half of `patience` steps, it also stops
    if its rate of convergence predicts more than `patience` further ones.

    Returns:
        The cycle, whose `solution()` is x and whose `errors` show whether the goal was met.
    """
    cycle = Cycle(residual, goal(column_norms(residual)), inverse_norm, capacity)
    unmet = cycle.can_improve
    for step in range(1, constants.LONGEST_CYCLE + 1):
        if not unmet.any() or cycle.dimension > capacity:
            break
        cycle.add(precondition((yield cycle.next_block)))
        goals = goal(cycle.solution_norms)
        unmet = (cycle.errors > goals) & cycle.can_improve
        if step >= max(constants.RATE_STEPS, patience / 2):
            earlier = cycle.residual_norms[-1 - constants.RATE_STEPS][unmet]
            rates = np.log(earlier / cycle.residual_norms[-1][unmet]) / constants.RATE_STEPS
            log_excess = np.log(cycle.errors[unmet] / (goals[unmet] + 1e-300))
            if (log_excess > patience * rates).any():
                break
    return cycle


def with_products(
    steps: Generator[np.ndarray, np.ndarray, Answer], apply: Callable[[np.ndarray], np.ndarray]
) -> Answer:
    """Run `steps` to their end, and answer each block of columns that they yield with `apply(columns)`."""
    try:
        columns = next(steps)
        while True:
            columns = steps.send(apply(columns))
    except StopIteration as end:
        return end.value
