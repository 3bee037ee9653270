"""What the neurons need to know of a linear system: its operator, and where its unknowns live."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..operators.algebra import Operator

# A field this much smaller than the whole solution is measured against that share of the whole.
_SMALL_FIELD = 0.02
_GRADED = 9.0  # The ratio of areas between the coarsest and the finest tenth of a graded mesh.


def column_norms(columns: np.ndarray) -> np.ndarray:
    """As `np.linalg.norm(columns, axis=0)`, without its temporary arrays."""
    if columns.shape[1] == 1:
        return np.sqrt([np.vdot(columns, columns).real], dtype=float)
    parts = (columns.real, columns.imag) if columns.dtype.kind == "c" else (columns,)
    return np.sqrt(sum(np.einsum("ij,ij->j", part, part) for part in parts), dtype=float)


@dataclass(frozen=True, eq=False)
class Field:
    """A run of unknowns that sample one function on the boundary.

    `weights` make the sum of squares an L2 norm, in a unit common to all fields. `graph` joins neighbours
    along the surface. A field with `normals` is a normal derivative. `memory` outlives a solve, and keeps
    the patches and neurons for the next.
    """

    positions: np.ndarray
    weights: np.ndarray
    graph: sparse.csr_array
    normals: np.ndarray | None = None
    memory: dict[Any, Any] = field(default_factory=dict, repr=False)
    mass: Callable[[], sparse.csr_array] | None = None  # Up to a scaling of its rows and columns.
    order: int = 1  # Of its elements. Up to 1, the weights give no less than the true norm.


@dataclass(frozen=True, eq=False)
class System:
    """A square operator whose rows are tested with the functions of its unknowns, or with ones like them.

    `bandwidth` is the wavenumber that the solution is expected to hold. `accuracy` is the relative error
    that the operator's own approximations cause in a well-conditioned problem. `trapped_waves` is the
    number of independent waves on the boundary if they may resonate, as in a room or a cavity, and else 0.
    `diagonal` is the operator's, if that is known and its rows are tested with its unknowns' own functions.
    """

    operator: Operator
    fields: Sequence[Field]
    bandwidth: float
    accuracy: float
    trapped_waves: float = 0.0
    diagonal: np.ndarray | None = None

    @property
    def roots(self) -> np.ndarray:
        """The square roots of all weights, as a column."""
        return np.sqrt(np.concatenate([part.weights for part in self.fields]))[:, None]

    @property
    def is_graded(self) -> bool:
        low, high = np.quantile(self.fields[0].weights, [0.1, 0.9])
        return bool(high > _GRADED * low)

    @property
    def slices(self) -> list[slice]:
        ends = np.cumsum([0] + [len(part.weights) for part in self.fields])
        return [slice(start, stop) for start, stop in zip(ends[:-1], ends[1:], strict=True)]

    def norms(self, columns: np.ndarray) -> np.ndarray:
        """The norm of each field of each weighted column: (fields, columns)."""
        return np.array([column_norms(columns[part]) for part in self.slices])

    @cached_property
    def gram(self) -> sparse.csr_array:
        """x^H gram x is the squared L2 norm of weighted values."""
        blocks = []
        for part in self.fields:
            matrix = sparse.eye_array(len(part.weights)) if part.mass is None else part.mass()
            roots = np.sqrt(part.weights)
            scales = sparse.diags_array(matrix.diagonal() ** -0.5)
            matrix = scales @ matrix @ scales
            blocks.append(matrix * (part.weights.sum() / (roots @ matrix @ roots)))
        return sparse.csr_array(sparse.block_diag(blocks))

    def sizes(self, norms: np.ndarray, floor: float) -> np.ndarray:
        """What each field's error is measured against: its norm, unless that is next to nothing."""
        return np.maximum(norms, _SMALL_FIELD * np.maximum(column_norms(norms), floor) + 1e-300)
