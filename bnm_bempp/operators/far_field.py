"""The interface between an operator's near matrix and its far field.

A 3D operator is the sum of the two. The far field chooses the blocks that it leaves to quadrature, and
supplies all other entries. `h2.H2FarField` is the default; another scheme is a subclass of `FarField`,
passed to `assembly.boundary_operator`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .algebra import Operator
from .clusters import Layout
from .form import Form
from .plane import Plane
from .space import Space


class Sources(NamedTuple):
    """The trial functions, or their image in one of the `mirrors` after the other."""

    layout: Layout
    mirrors: tuple[Plane, ...] = ()

    @property
    def weight(self) -> float:
        return math.prod((mirror.reflection for mirror in self.mirrors), start=1.0)


@dataclass(frozen=True, eq=False)
class OperatorSetup:
    """What both parts of an operator are built from.

    The operator is `scale` times the Galerkin matrix of `form` between `targets` and the sum of `sources`.
    `form` is in the layouts' unit of length.
    """

    test: Space  # Both spaces are nodal, and of one order.
    trial: Space
    targets: Layout
    sources: tuple[Sources, ...]  # The trial functions come first, and then any images.
    form: Form
    scale: float
    near_error: float  # The relative error allowed in quadrature.
    far_error: float  # The relative error allowed in the far field.
    precision: np.dtype
    reference_k: complex  # The wavenumber for which rules, blocks and ranks are chosen. It is near `form.k`.
    orders: tuple[int, int] | None  # Of bempp-cl's fixed rules, which then replace `near_error`.

    @property
    def layouts(self) -> tuple[Layout, Layout]:
        """Those of the test and of the trial functions."""
        return self.targets, self.sources[0].layout

    @property
    def entry_bytes(self) -> int:
        return 2 * self.precision.itemsize


class FarField(ABC):
    """A plan for an operator's far field. Making one must be quick, since the memory is checked afterwards.

    Attributes:
        near: For each of the sources, the pairs (test leaf, trial leaf) of clusters that are left to the
            near matrix, as (pairs, 2). They must hold all pairs of elements that touch or nearly touch.
        is_empty: Whether the near matrix is the whole operator.
        stored_bytes: The memory that the finished far field holds.
        scratch_bytes: The further memory that building it takes.
    """

    near: list[np.ndarray]
    is_empty = False
    stored_bytes = 0.0
    scratch_bytes = 0.0

    def __init__(self, setup: OperatorSetup) -> None:
        self.setup = setup

    @abstractmethod
    def build(self) -> Operator:
        """The operator less its near matrix, on the spaces' own unknowns and with `scale` included.

        Its `near_entries` must be known, and `is_compressed` be true if it is an approximation. A
        `TiledOperator` must have the layouts' orders and the setup's scale and precision.
        """


def all_leaf_pairs(targets: Layout, sources: Layout) -> np.ndarray:
    """The near blocks of an operator that has no far field."""
    rows, columns = np.flatnonzero(targets.tree.is_leaf), np.flatnonzero(sources.tree.is_leaf)
    return np.column_stack([rows.repeat(len(columns)), np.tile(columns, len(rows))])
