"""The interface between an operator's near matrix and its far field.

A 3D operator is the sum of the two. The far field chooses the blocks that it leaves to quadrature, and
supplies the rest. `planner` chooses between `h2.H2FarField`, `grid_field.GridFarField` and none; another
scheme is a subclass of `FarField`, passed to `assembly.boundary_operator`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from . import rules
from .algebra import Operator
from .clusters import Layout
from .form import Form
from .plane import Plane
from .space import Space
from .split import Split

SINGLE_ACCURACY = 2e-5  # Single precision serves down to this accuracy, and to this error of a far field.


class Sources(NamedTuple):
    """The trial functions, or their image in one of the `mirrors` after the other."""

    layout: Layout
    mirrors: tuple[Plane, ...] = ()

    @property
    def weight(self) -> float:
        return math.prod((mirror.reflection for mirror in self.mirrors), start=1.0)


def with_images(space: Space, layout: Layout, mirrors: tuple[Plane, ...]) -> tuple[Sources, ...]:
    """The `layout` of `space`, and then all its images. The last is that in all the `mirrors`."""
    sources = [Sources(layout)]
    for mirror in mirrors:
        for own, earlier in tuple(sources):
            image = space.cached((own, mirror), partial(own.mirrored, mirror))
            sources.append(Sources(image, (*earlier, mirror)))
    return tuple(sources)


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
    accuracy: float  # That which is asked of solutions.
    near_error: float  # The relative error allowed in quadrature.
    far_error: float  # The relative error allowed in far blocks.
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

    def gauss_rules(self, k: complex, error: float) -> rules.GaussRules:
        """The fixed rule if there is one, and else the rules for the side with the largest element."""
        coarser = max(self.layouts, key=lambda side: side.elements.radii.max())
        if self.orders:
            return rules.fixed_rule(coarser.order, self.orders[0], self.precision)
        radius, order = coarser.elements.radii.max(), coarser.order
        return rules.gauss_rules(
            order, radius, coarser.bend, k, error, self.precision, rules.CLOSE, is_paired=True
        )

    def in_tiles(self) -> "OperatorSetup":
        """The same, with single tiles as the leaves of its clusters."""
        x, y = (layout.with_tiles_as_leaves for layout in self.layouts)
        return replace(self, targets=x, sources=with_images(self.trial, y, self.sources[-1].mirrors))

    def precise_to(self, error: float) -> "OperatorSetup":
        """The same, in double precision if single cannot give `error`."""
        return self if error >= SINGLE_ACCURACY else replace(self, precision=np.dtype(np.float64))


class FarField(ABC):
    """A plan for an operator's far field. Making one must be quick, since the memory is checked afterwards.

    Attributes:
        setup: That which was given, or the same with other leaves or more precision.
        near: For each of the sources, the pairs (test leaf, trial leaf) of clusters that are left to the
            near matrix, as (pairs, 2). They must hold all pairs of elements that touch or nearly touch.
        split: If there is one, the near matrix holds its rest in place of G.
        is_empty: Whether the near matrix is the whole operator.
        stored_bytes: The memory that the finished far field holds.
        scratch_bytes: The further memory that building it takes.
    """

    near: list[np.ndarray]
    split: Split | None = None
    is_empty = False
    stored_bytes = 0.0
    scratch_bytes = 0.0

    def __init__(self, setup: OperatorSetup) -> None:
        self.setup = setup

    @abstractmethod
    def build(self) -> Operator:
        """The operator less its near matrix, on the spaces' own unknowns and with `scale` included.

        Its `near_entries` must be known, at least roughly, and `is_compressed` be true if it is an
        approximation. A `TiledOperator` must have the layouts' orders and the setup's scale and precision.
        """


def all_leaf_pairs(targets: Layout, sources: Layout) -> np.ndarray:
    """The near blocks of an operator that has no far field."""
    rows, columns = np.flatnonzero(targets.tree.is_leaf), np.flatnonzero(sources.tree.is_leaf)
    return np.column_stack([rows.repeat(len(columns)), np.tile(columns, len(rows))])
