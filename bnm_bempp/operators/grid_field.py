"""A far field for large, compact bodies: the smooth part of G between all Gauss points, on an FFT grid.

The near matrix holds the rest of the `split`, which only joins elements within its reach. Each part is a
Galerkin operator of its own. So the grid may take W from its pointwise kernel while the near matrix
integrates it by parts.
"""

from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base.resources import in_parallel, thread_count
from ..mesh.geometry.measures import bounds
from . import rules
from .algebra import Operator
from .clusters import Balls, Layout, partition
from .far_field import FarField, OperatorSetup
from .form import Functional
from .grid import Grid, GridShape, Sites
from .kernels import layers
from .split import CLOSE_REACH, Split, widest_spacing
from .tiles import TiledOperator, Vectors

# The coarsest grid's error, over the accuracy. Solutions were then up to 0.4 times the accuracy off on curved
# bodies, and up to 0.9 times on boxes, along whose faces the errors add up.
_ERROR_SHARE = 0.15
# An entry is stored if its two unknowns are within these shares of the split's radius and reach. A basis
# function is narrower than its elements, and whole tiles add a margin. Errors first rose at a radius of 0.75.
_STORED_RADIUS = 0.9
_STORED_REACH = 0.5
_SINGLE_ERROR = 1e-6  # The least error of a grid in single precision.
_ELEMENTS_AT_ONCE = 2048  # A thread's task: a few tenths of a millisecond.
_PAIRS_AT_ONCE = 4096  # The same, in pairs of tiles that may be within reach.
_SMALL_GRID = 64e6  # Bytes. Up to this size, each thread takes whole columns through a grid of its own.
_POINT_BYTES = 32  # For its coordinates and its place in their order.


def grid_error(setup: OperatorSetup, spacing: float) -> float:
    """The error of a grid that gives solutions to the accuracy.

    Its errors vary on the scale of the spacing, and solutions on the scale of a wavelength or of the body. W
    is small on smooth functions, and the inverse of V magnifies rough ones, both by the ratio of these
    scales.
    """
    radius = max(layout.element_balls.radii[0] for layout in setup.layouts)
    ratio = min(1.0, spacing * (abs(setup.reference_k) + 1 / radius) / 2)
    return _ERROR_SHARE * ratio * setup.accuracy


def coarsest_spacing(setup: OperatorSetup) -> float:
    """That of the coarsest grid that carries the wave, or infinity."""
    spacing = widest_spacing(setup.reference_k, setup.accuracy)
    for _ in range(4):  # The error depends only weakly on the spacing.
        spacing = widest_spacing(setup.reference_k, grid_error(setup, spacing))
    return spacing


def _box_around(points: Iterable[np.ndarray]) -> np.ndarray:
    corners = np.concatenate([bounds(own) for own in points])
    return np.array(bounds(corners))


def bounding_box(setup: OperatorSetup) -> np.ndarray:
    """The lowest and the highest corner of a box around the centres of all elements."""
    sides = setup.targets, *(sources.layout for sources in setup.sources)
    return _box_around([side.elements.centres for side in sides])


def wave_rules(gauss: rules.GaussRules, radii: np.ndarray) -> np.ndarray:
    """The first of the rules that resolves the smooth part on elements of these `radii`."""
    return np.minimum(np.searchsorted(np.maximum.accumulate(gauss.radii), radii), len(gauss.radii) - 1)


class GridFarField(FarField):
    """The plan of a grid with this `spacing`, in the unit of the layouts."""

    split: Split

    def __init__(self, setup: OperatorSetup, spacing: float, box: np.ndarray | None = None) -> None:
        error = grid_error(setup, spacing)
        setup = setup.in_tiles().precise_to(setup.accuracy if error >= _SINGLE_ERROR else 0)
        super().__init__(setup)
        self.split = Split(setup.form.k, spacing, error, setup.reference_k)
        self.gauss = setup.gauss_rules(self.split.wavenumber, setup.near_error)
        low, high = bounding_box(setup) if box is None else box
        self.shape = GridShape(self.split, low, high + spacing, setup.precision)

    @cached_property
    def point_counts(self) -> tuple[int, int]:
        """The Gauss points of the test functions, and of the trial functions with their images."""
        counts = np.diff(self.gauss.starts)
        x, y = (int(counts[wave_rules(self.gauss, side.elements.radii)].sum()) for side in self.setup.layouts)
        return x, y * len(self.setup.sources)

    @property
    def stored_bytes(self) -> float:  # type: ignore[override]
        x, y = self.setup.layouts
        points = self.point_counts[1] if x is y else sum(self.point_counts)
        return self.shape.stored_bytes + points * (_POINT_BYTES + 2 * self.setup.entry_bytes)

    @property
    def scratch_bytes(self) -> float:  # type: ignore[override]
        """That of a product, which is more than that of building."""
        return self.shape.cell_bytes + 4 * self.setup.entry_bytes * max(self.point_counts)

    @cached_property
    def near(self) -> list[np.ndarray]:  # type: ignore[override]
        return [
            _within_reach(self.setup.targets, sources.layout, self.split) for sources in self.setup.sources
        ]

    def build(self) -> Operator:
        return GridOperator(self.setup, self.split, self.gauss)


def _unknown_balls(layout: Layout) -> Balls:
    """In the order of the tree: each unknown's position, and the radius of its largest element."""
    radii = np.zeros(layout.size + 1)
    np.maximum.at(radii, layout.slots.ravel(), layout.elements.radii.repeat(layout.slots.shape[1]))
    return Balls(layout.positions[layout.tree.order], radii[:-1])


def _within_reach(x: Layout, y: Layout, split: Split) -> np.ndarray:
    """The pairs of leaves that hold two unknowns within the reach of the split, or two close elements."""

    def is_far(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        offsets = x.balls.centres[a] - y.balls.centres[b]
        gaps = np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) - x.balls.radii[a] - y.balls.radii[b]
        return gaps > np.maximum(split.radius, (rules.CLOSE - 1) * np.maximum(x_largest[a], y_largest[b]))

    x_largest, y_largest = (np.minimum(side.balls.radii, side.elements.radii.max()) for side in (x, y))
    pairs = partition(x.tree, y.tree, (x.balls.radii, y.balls.radii), is_far)[1]
    unknowns = [(side.tree.spans, _unknown_balls(side)) for side in (x, y)]
    found = _reach(pairs, unknowns, (_STORED_RADIUS * split.radius) ** 2, _STORED_REACH * split.reach)
    found[~found] = _reach(pairs[~found], [x.members, y.members], 0.0, CLOSE_REACH)
    return pairs[found]


def _reach(pairs: np.ndarray, members: list[tuple[np.ndarray, Balls]], *limits: float) -> np.ndarray:
    """`layers.reach_each_other` for `pairs` of clusters. Each side's `members` are their ranges of balls."""
    (x_spans, x_balls), (y_spans, y_balls) = members
    spans = np.hstack([x_spans[pairs[:, 0]], y_spans[pairs[:, 1]]])
    found = np.empty(len(pairs), bool)

    def test(start: int, stop: int) -> None:
        layers.reach_each_other(x_balls, y_balls, spans[start:stop], *limits, found[start:stop])

    in_parallel(test, len(pairs), _PAIRS_AT_ONCE)
    return found


class _Layer:
    """The Gauss points of one layout. Its functions count `weight` times."""

    sites: Sites  # Set once there is a grid around the points of all layers.

    def __init__(self, layout: Layout, gauss: rules.GaussRules, weight: float) -> None:
        self.layout = layout
        self.weight = weight
        self._gauss = gauss
        numbers = wave_rules(gauss, layout.elements.radii)
        starts = np.append(0, np.cumsum(np.diff(gauss.starts)[numbers]))
        self._sampling = layers.Sampling(numbers, starts, np.empty((starts[-1], 4), gauss.table.dtype))

    def _on_all_elements(self, work: Any) -> None:
        in_parallel(work, len(self.layout.dofs), _ELEMENTS_AT_ONCE)

    def sample(self) -> np.ndarray:
        """Find the points' weights, and return their positions."""
        positions = np.empty((len(self._sampling.weights), 3))
        given = self.layout.elements, self._gauss, self._sampling
        self._on_all_elements(lambda start, stop: layers.sample(*given, start, stop, positions))
        return positions

    def spread(
        self, grid: Grid, cells: np.ndarray, x: np.ndarray, column: int, functional: Functional
    ) -> None:
        """Add the layer potential whose density is a `column` of the vectors `x`."""
        strengths = np.empty((len(self._sampling.weights), 4), grid.complex_type)
        weights = np.array(functional, grid.complex_type) * self.weight
        given = self._gauss, self._sampling, self.layout.slots
        self._on_all_elements(
            lambda start, stop: layers.to_points(*given, start, stop, x, column, weights, strengths)
        )
        grid.spread(cells, self.sites, strengths)

    def test(self, grid: Grid, cells: np.ndarray, y: np.ndarray, column: int, functional: Functional) -> None:
        """Add the integrals of a `functional` of the field in `cells` to a `column` of the vectors `y`."""
        fields = grid.interpolate(cells, self.sites)
        weights = np.array(functional, grid.complex_type) * self.weight
        integrals = np.empty(self.layout.dofs.shape, grid.complex_type)
        given = self._gauss, self._sampling
        self._on_all_elements(
            lambda start, stop: layers.from_points(*given, start, stop, fields, weights, integrals)
        )
        layers.add_integrals(integrals, self.layout.slots, y, column)


class GridOperator(TiledOperator):
    """The Galerkin matrix of the smooth part. Each column takes one convolution for each term."""

    is_compressed = True
    column_cost = 0.8

    def __init__(self, setup: OperatorSetup, split: Split, gauss: rules.GaussRules) -> None:
        x, y = setup.layouts
        super().__init__((x.tree.order, y.tree.order), setup.scale, setup.precision, setup.form.is_real)
        self.setup = setup
        self._trials = [_Layer(sources.layout, gauss, sources.weight) for sources in setup.sources]
        self._tests = [self._trials[0] if x is y else _Layer(x, gauss, 1.0)]
        points = {layer: layer.sample() for layer in {*self._tests, *self._trials}}
        low, high = _box_around(points.values())
        self.grid = Grid(split, low, high, setup.precision)
        for layer, own in points.items():
            layer.sites = self.grid.sites(own)

    def _add_column(self, x: Vectors, y: Vectors, transposed: bool, column: int, _: int) -> None:
        sources, targets = (self._tests, self._trials) if transposed else (self._trials, self._tests)
        for functionals in self.setup.form.functionals():
            given, wanted = functionals if transposed else functionals[::-1]
            cells = self.grid.zeros()
            for layer in sources:
                layer.spread(self.grid, cells, x.values, column, given)
            self.grid.convolve(cells)
            for layer in targets:
                layer.test(self.grid, cells, y.values, column, wanted)
            del cells  # Before the next are made.

    def add_product(self, x: Vectors, y: Vectors, transposed: bool) -> None:
        add_column = partial(self._add_column, x, y, transposed)
        count = x.values.shape[1]
        shared = count - count % thread_count() if self.grid.cell_bytes <= _SMALL_GRID else 0
        in_parallel(add_column, shared, 1)
        for column in range(shared, count):
            add_column(column, column + 1)
        y.nonzero[:] = True

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Estimates, which serve preconditioners: each function counts as a small flat cloud of points."""
        form, split = self.setup.form, self.grid.split
        unit = self.setup.targets.unit
        test, trial = self.setup.test, self.setup.trial
        x_areas, y_areas = (space.cached("integrals", space.integrals) / unit**2 for space in (test, trial))
        # The mean squared radius of a linear function on even triangles is about 0.29 times its integral.
        widths = 0.29 * (test.weights[rows] + trial.weights[columns]) / unit**2
        entries = np.zeros(len(rows), complex)
        for sources in self.setup.sources:
            offsets = self.setup.targets.positions[rows] - sources.layout.positions[columns]
            y_normals = trial.normals[columns]
            for mirror in sources.mirrors:
                y_normals[:, mirror.axis] *= -1
            r = np.sqrt((offsets**2).sum(axis=1) + widths)
            layer = form.adjoint * test.normals[rows] - form.double * y_normals
            normal = form.hypersingular * (test.normals[rows] * y_normals).sum(axis=1)
            values = form.single * split.smooth(r) + split.slope(r) * (normal + (offsets * layer).sum(axis=1))
            entries += sources.weight * values
        entries *= self.scale * x_areas[rows] * y_areas[columns]
        return entries if self.dtype.kind == "c" else entries.real
