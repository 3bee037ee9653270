"""A linear system as the neurons see it, its right-hand sides, and the result of solving it.

The solver works with weighted values: nodal values times the square roots of their quadrature weights. The
Euclidean norm of these is the L2 norm on the boundary, with a lumped mass matrix.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..operators.algebra import Operator
from ..operators.space import Space, mass
from . import constants


def column_norms(columns: np.ndarray) -> np.ndarray:
    """As `np.linalg.norm(columns, axis=0)`, without its temporary arrays."""
    if columns.shape[1] == 1:
        return np.sqrt([np.vdot(columns, columns).real], dtype=float)
    parts = (columns.real, columns.imag) if columns.dtype.kind == "c" else (columns,)
    return np.sqrt(sum(np.einsum("ij,ij->j", part, part) for part in parts), dtype=float)


def norm_ratios(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """The quotients `above / below`, or 0 where the denominator is 0."""
    return above / np.where(below > 0, below, np.inf)


def is_graded(areas: np.ndarray) -> bool:
    """Whether the areas of a mesh's cells or nodes differ widely."""
    low, high = np.quantile(areas, [0.1, 0.9])
    return bool(high > constants.GRADED_RATIO * low)


@dataclass(frozen=True, eq=False)
class Field:
    """Consecutive unknowns that sample one function on the boundary."""

    positions: np.ndarray
    weights: np.ndarray  # They make a sum of squares an L2 norm, in a unit that all fields share.
    graph: sparse.csr_array  # It joins neighbours along the surface.
    normals: np.ndarray | None = None  # Given if the function is a normal derivative.
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)  # Keeps patches between solves.
    mass: Callable[[], sparse.csr_array] | None = None  # Up to a scaling of its rows and columns.
    order: int = 1  # Of its elements. Up to order 1, the lumped norm is no less than the true one.
    # Given for a surface current, which is n x H: its unknowns are their products with H at `positions`.
    directions: np.ndarray | None = None

    def unit_mass(self) -> sparse.csr_array:
        """The mass matrix, scaled to a diagonal of ones."""
        matrix = sparse.eye_array(len(self.weights)) if self.mass is None else self.mass()
        scales = sparse.diags_array(matrix.diagonal() ** -0.5)
        return sparse.csr_array(scales @ matrix @ scales)


def field_of(space: Space, weights: np.ndarray, derivative: bool = False) -> Field:
    """The unknowns of `space` as a field. `weights` are the space's own, or a multiple of them."""
    return Field(
        positions=space.positions,
        weights=weights,
        graph=space.graph,
        normals=space.normals if derivative else None,
        cache=space.cached("neurons", dict),
        mass=lambda: mass(space, space),
        order=space.order,
    )


@dataclass(frozen=True, eq=False)
class System:
    """A square operator whose rows are tested with the functions of its unknowns, or with ones like them."""

    operator: Operator
    fields: Sequence[Field]
    bandwidth: float  # The wavenumber that the solution is expected to hold.
    accuracy: float  # The relative error that the operator's approximations cause, unless it is magnified.
    trapped_waves: float = 0.0  # The waves that fit on the boundary if they may resonate, and else 0.
    slow_modes: int = 0  # The neurons that are known to be needed against a stall, whatever the waves.
    diagonal: np.ndarray | None = None  # The operator's, if it is known and the system is Galerkin's.
    # The part of that error which a resonance magnifies. Less than all of it needs double precision.
    magnified_share: float = 1.0
    single_precision: float = constants.SINGLE_PRECISION  # It serves down to this `accuracy`.

    @cached_property
    def sqrt_weights(self) -> np.ndarray:
        """A column that turns nodal values into weighted values."""
        return np.sqrt(np.concatenate([part.weights for part in self.fields]))[:, None]

    @property
    def size(self) -> int:
        return len(self.sqrt_weights)

    @cached_property
    def slices(self) -> list[slice]:
        """The unknowns of each field."""
        ends = accumulate((len(part.weights) for part in self.fields), initial=0)
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @property
    def sqrt_areas(self) -> np.ndarray:
        """A column that turns each field's root mean square into its norm."""
        return np.sqrt([[part.weights.sum()] for part in self.fields])

    @property
    def is_graded(self) -> bool:
        return is_graded(self.fields[0].weights)

    @property
    def real_type(self) -> np.dtype:
        """The precision in which the system is iterated."""
        is_single = self.accuracy >= self.single_precision and self.magnified_share == 1
        return np.dtype(np.float32 if is_single else np.float64)

    def operator_errors(self, amplifications: np.ndarray) -> np.ndarray:
        """The relative errors that the operator causes in solutions with these amplifications."""
        usual = np.minimum(amplifications, constants.UNMAGNIFIED_ERROR)
        return self.accuracy * np.maximum(usual, self.magnified_share * amplifications)

    def working_type(self, *others: np.dtype) -> np.dtype:
        """`real_type`, made complex if the operator or any of `others` is."""
        if any(dtype.kind == "c" for dtype in (self.operator.dtype, *others)):
            return np.result_type(self.real_type, np.complex64)
        return self.real_type

    def apply(self, weighted: np.ndarray) -> np.ndarray:
        """The operator between weighted values: W^-1/2 A W^-1/2, for the diagonal matrix W of weights."""
        unweight = 1 / self.sqrt_weights
        return self.operator.apply(weighted * unweight) * unweight

    @cached_property
    def _gram(self) -> sparse.csr_array:
        """The matrix G for which x^H G x is the true squared L2 norm of weighted values x."""
        blocks = []
        for part, rows in zip(self.fields, self.slices, strict=True):
            matrix = part.unit_mass()
            one = self.sqrt_weights[rows, 0]
            blocks.append(matrix * (part.weights.sum() / (one @ matrix @ one)))
        return sparse.csr_array(sparse.block_diag(blocks))

    def norms(self, weighted: np.ndarray, pick: np.ufunc = np.maximum) -> np.ndarray:
        """The L2 norm of each field in each column: (fields, columns).

        Above order 1 the lumped norm may be on either side of the true one, and `pick` chooses between them.
        """
        lumped = np.array([column_norms(weighted[rows]) for rows in self.slices])
        if all(part.order == 1 for part in self.fields):
            return lumped
        squares = (weighted.conj() * (self._gram @ weighted)).real
        true = np.sqrt([abs(squares[rows].sum(axis=0)) for rows in self.slices])
        return pick(true, lumped)


@dataclass(frozen=True)
class RightHandSide:
    """The right-hand sides of a system, and what the errors of their solutions are measured against."""

    columns: np.ndarray  # (rows, columns)
    # The user reads both the unknown and its sum with this, as a scattered and a total field.
    offset: np.ndarray | None = None
    floor: float = 0.0  # The norm of the given data, which stands in for an unknown that all but vanishes.
    start: np.ndarray | None = None  # A guess at the unknowns.
    # Multiplies each column's tolerance. Above 1 the column is a probe, for which the operator's error does
    # not count.
    slack: np.ndarray | float = 1.0


@dataclass(frozen=True)
class Result:
    """The solutions of a system, and their errors against the full solution on the same mesh."""

    values: np.ndarray  # (unknowns, columns)
    estimates: np.ndarray  # The relative L2 error of each column's worst field.
    sizes: np.ndarray  # (fields, columns): the root mean squares against which errors are measured.
    operator_errors: np.ndarray  # The relative error that the operator's approximations cause in each column.
    uncertainty: float  # The largest estimate of the iterated solutions, which no sum of neurons can beat.
    # (samples, unknowns, columns): vectors like the error of `values` against this operator's exact solution.
    # None if there are many columns.
    error_samples: np.ndarray | None
    history: list[tuple[int, float]]  # The neurons and the largest estimate of each round.
    patches: np.ndarray  # For each unknown, the smallest patch around it that has neurons in use.
    point_error: float = 0.0  # The largest relative error of the field at the points that were asked for.
    # The largest of the `operator_errors`, divided by the accuracy to which the operator was assembled. It is
    # infinite where it was not measured.
    amplification: float = np.inf

    @property
    def neurons(self) -> int:
        return self.history[-1][0]
