"""Layer potentials and far fields, in two and three dimensions, accurate right up to the boundary."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._base.resources import in_parallel, serial_blas
from ..mesh.geometry.measures import lengths
from .algebra import times
from .clusters import Balls, Elements, Layout, layout_of, natural_unit
from .field_integrals import (
    SECONDS_PER_PAIR,
    STACK_SIZE,
    DistantField,
    bisection_scratch,
    element_integrals,
    morton_order,
)
from .form import Functional
from .green import green_function
from .grid_sums import LEAST_SECONDS, Plan, Sum, add_rests, quickest_sum, smooth_sum
from .kernels.fields import sum_tree
from .kernels.lanes import WIDTH
from .kernels.rests import add_element_rests
from .planar.fields import planar_integrals
from .rules import POINT_SEPARATION, GaussRules, fixed_rule
from .skeleton import PROXY_RADIUS, build_skeleton, compressible
from .space import Space, common_order, interpolation
from .tiles import from_packs, in_packs, zero_vectors
from .voxels import free_parts

# From this many points and elements on, equivalent charges repay the time that it takes to find them.
_MANY_POINTS = 3000
_MANY_ELEMENTS = 500
_MANY_DISTANT_POINTS = 50_000  # The same for each column, against the quicker sum that serves distant points.
_COSTLY_ACCURACY = 1e-6  # Beyond this, that time grows as log(accuracy)^6, and both counts with it.
# A point sees about this many equivalent charges, and this many more for each square radian of the surface.
_TREE_CHARGES = 1500, 0.5
_TREE_SECONDS = 5e-5  # To find the equivalent charges, for each element.
_SINGLE_PRECISION_GAIN = 3  # The sum for distant points is this many times quicker than one in double.
# Nothing averages the errors of single basis functions, and the inverse mass matrix magnifies them. So
# `moments` are this many times more exact for each order of the elements.
_MOMENT_MARGIN = 30.0
# The sizes of a thread's task, large enough to hide the cost of a call.
_PAIRS_AT_ONCE = 20_000  # Pairs of a pack of points and an element.
_POINTS_AT_ONCE = 2048
_NEVER_FAR = 1e150  # A distance that no point reaches, and whose square is finite.
_GRADIENT_MARGIN = 10.0  # A Gauss rule is this many times less exact for the derivative of a kernel.
_FINEST_ACCURACY = 1e-11  # Rounding leaves no more digits of a gradient.
_WINDING_ACCURACY = 1e-3  # Enough to tell 0 from -1.
_MANY_WINDING_POINTS = 1000  # From this many points on, voxels tell the sides more quickly.
_BULGE_MARGIN = 1.1  # A curved cell reaches no farther than this many times the distance of its nodes.


def _gauss_rules(layout: Layout, k: complex, accuracy: float, gradient: bool = False) -> GaussRules:
    """For a `gradient` they go on to the highest degree, which the smallest pieces of an element need."""
    if not gradient:
        return layout.gauss_rules(k * layout.unit, accuracy, np.float64, POINT_SEPARATION)
    rules = layout.gauss_rules(k * layout.unit, accuracy / _GRADIENT_MARGIN, np.float64, closest=0)
    return rules._replace(separations=np.maximum(rules.separations, POINT_SEPARATION))


def _integrals(
    layout: Layout,
    factors: np.ndarray,
    rows: np.ndarray,
    points: np.ndarray,
    k: complex,
    accuracy: float,
    plane: bool,
    gradient: bool = False,
) -> np.ndarray:
    """`element_integrals` over all elements, at points in metres: (points, rows)."""
    unit = layout.unit
    gauss = _gauss_rules(layout, k, accuracy, gradient)
    factors = factors * [unit, 1 + 0j]
    if plane:
        factors = factors * unit
    else:
        points = points / unit
    every = np.arange(len(rows))
    out = np.empty((len(points), 4 if gradient else int(rows.max()) + 1), complex)

    def fill(start: int, stop: int) -> None:
        packs = in_packs(points[start:stop])
        lanes = element_integrals(
            layout.elements, every, factors, rows, out.shape[1], packs, k * unit, gauss, plane, gradient
        )
        out[start:stop] = from_packs(lanes, stop - start)

    in_parallel(fill, len(points), WIDTH * max(1, _PAIRS_AT_ONCE // len(rows)))
    return out


def moments(
    space: Space, functional: Functional, points: np.ndarray, k: complex, accuracy: float, plane: bool = False
) -> np.ndarray:
    """The integral of each basis function times `functional` of a field: (points, unknowns).

    The fields are G about each of `points`, or exp(ik d . y) along each if `plane`. So a row is a
    right-hand side, and also the potential of every basis function at a point.
    """
    nodal, matrix = space.factors(common_order(space))
    factors = np.array(functional, complex)
    if space.dim == 3:
        layout = layout_of(nodal)
        out = _integrals(
            layout, factors, layout.dofs, points, k, accuracy / _MOMENT_MARGIN**nodal.order, plane
        )
    else:
        out = np.empty((len(points), nodal.size), complex)

        def take(rows: slice, local: np.ndarray) -> None:
            out[rows] = nodal.gather((local @ factors).transpose(1, 2, 0)).T

        planar_integrals(nodal, points, k, accuracy, plane, take)
    return out if matrix is None else times(matrix.T, out.T).T


class _TreeSources(NamedTuple):
    """The first four arguments of the kernel `sum_tree`."""

    elements: Elements
    densities: np.ndarray
    tree: tuple[np.ndarray, ...]
    charges: tuple[np.ndarray, ...]


class Potential:
    """S[single] + D[double] for densities given at the nodes of each cell of `space`, as by `Space.scatter`.

    The densities are (cells, nodes), or (cells, nodes, columns) for several potentials at once; the values
    then have a last axis of columns too.
    """

    def __init__(
        self, space: Space, single: np.ndarray, double: np.ndarray, k: complex, accuracy: float
    ) -> None:
        self._k = complex(k)
        self._accuracy = accuracy
        self._columns = np.broadcast_shapes(np.shape(single), np.shape(double))[2:]
        densities = np.empty((*space.dofs.shape, 2, *(self._columns or (1,))), complex)
        for layer, density in enumerate((single, double)):
            densities[:, :, layer] = density if np.ndim(density) == 3 else np.expand_dims(density, -1)
        order = common_order(space)
        if order > space.order:
            densities = np.einsum("mn,cn...->cm...", interpolation(space.dim, space.order, order), densities)
        self._densities = densities
        self._space = space.nodal.raised(order).nodal
        self._tree_sources: dict[int, _TreeSources] = {}

    def at(self, points: np.ndarray, degree: int | None = None) -> np.ndarray:
        """The potential at `points` (P, d); its principal value at those on the boundary.

        In 3D, a `degree` takes bempp-cl's fixed rule of that degree on every element, however near it is.
        The accuracy is then that of the sum over its points.
        """
        if self._space.dim == 2:
            values = self._planar(points, plane=False)
        else:
            values = self._spatial(points, degree, False, self._accuracy)
        return values.reshape(len(points), *self._columns)

    def with_gradient(self, points: np.ndarray, degree: int | None = None) -> np.ndarray:
        """As `at`, the potential and then its gradient: (P, 1 + d). The points must be off the boundary."""
        exact = self._for_gradients
        if self._space.dim == 2:
            values = exact._planar(points, plane=False, gradient=True)
        else:
            values = exact._spatial(points, degree, True, self._accuracy)
            values[:, 1:] /= self._layout.unit
        return values.reshape(len(points), 1 + self._space.dim, *self._columns)

    @cached_property
    def _for_gradients(self) -> "Potential":
        """The same potential, so exact that its gradient has the accuracy.

        An element's share of the gradient is about its double layer over its width. These shares cancel
        down to the single layer, and to the slope of the double layer.
        """
        single, double = self._densities.transpose(2, 0, 1, 3)
        widths = self._space.node_weights.sum(axis=1)[:, None, None] ** (1 / (self._space.dim - 1))
        slopes = abs(single) + abs(double - double.mean(axis=1, keepdims=True)) / widths
        net = slopes.mean(axis=(0, 1))
        gross = net + (abs(double) / widths).mean(axis=(0, 1))
        share = np.divide(net, gross, out=np.ones(len(net)), where=gross > 0).min()
        accuracy = max(self._accuracy * share, _FINEST_ACCURACY)
        return Potential(self._space, single, double, self._k, accuracy)

    def far(self, directions: np.ndarray, degree: int | None = None) -> np.ndarray:
        """f along unit `directions`, where the potential tends to f exp(ikr) / r, or / sqrt(r) in 2D."""
        factor = green_function(self._space.dim, self._k).far_field_factor()
        if self._space.dim == 2:
            integrals = self._planar(-directions, plane=True)
        elif len(directions) == 0:
            integrals = np.empty(0, complex)
        else:
            integrals = self._layout.unit * self._distant(degree).along(-directions)
        return factor * integrals.reshape(len(directions), *self._columns)

    def _planar(self, points: np.ndarray, plane: bool, gradient: bool = False) -> np.ndarray:
        columns = self._densities.shape[3]
        out = np.empty((len(points), 3 if gradient else 1, columns), complex)

        def take(rows: slice, local: np.ndarray) -> None:
            for part in range(out.shape[1]):
                pairs = local[..., 2 * part : 2 * part + 2].reshape(len(local), -1)
                out[rows, part] = pairs @ self._densities.reshape(-1, columns)

        planar_integrals(self._space, points, self._k, self._accuracy, plane, take, gradient)
        return out

    def _spatial(self, points: np.ndarray, degree: int | None, gradient: bool, accuracy: float) -> np.ndarray:
        """(points, 1 or 4, columns), with the gradient in the layout's unit of length.

        A grid serves the points for which it is quicker, if its result has the `accuracy`.
        """
        columns = self._densities.shape[3]
        if not len(points):
            return np.empty((0, 4 if gradient else 1, columns), complex)
        layout = self._layout
        distant = self._distant(degree)
        scaled = points / layout.unit
        directly = partial(self._without_grid, distant, is_fixed=bool(degree), gradient=gradient)
        count = distant.source_count
        if 4 * SECONDS_PER_PAIR * count * columns * len(points) < LEAST_SECONDS:
            return directly(scaled)
        sum_ = Sum(
            places=layout.elements.centres,
            reach=layout.elements.radii.max(),
            size=count,
            columns=columns,
            k=self._k * layout.unit,
            directly=directly,
            by_grid=partial(self._by_grid, distant, gradient=gradient),
        )
        seconds = (1 + gradient) * self._direct_seconds(distant, scaled, bool(degree), gradient)
        return quickest_sum(sum_, scaled, seconds, accuracy, gradient)

    def _direct_seconds(
        self, distant: DistantField, points: np.ndarray, is_fixed: bool, gradient: bool
    ) -> np.ndarray:
        """What `_without_grid` takes for the value at each of the `points`."""
        columns = self._densities.shape[3]
        count = distant.source_count
        shared = SECONDS_PER_PAIR * count * (3 + columns) / 4
        if is_fixed:
            return np.full(len(points), shared)
        near = 1.5 * SECONDS_PER_PAIR * count * columns
        if self._takes_tree(len(points), _MANY_POINTS):
            charges = _TREE_CHARGES[0] + _TREE_CHARGES[1] * abs(self._k) ** 2 * self._space.weights.sum()
            building = _TREE_SECONDS * self._tree_cost * len(self._densities) / len(points)
            near = columns * (SECONDS_PER_PAIR * min(count, charges) + building)
        far = min(near, shared if gradient else shared / _SINGLE_PRECISION_GAIN)
        return np.where(distant.holds_at(points), far, near)

    def _by_grid(self, distant: DistantField, plan: Plan, points: np.ndarray, gradient: bool) -> np.ndarray:
        """The Gauss points go to the grid. Near elements add the rest, and correct their rules."""
        layout = self._layout
        charges, starts, clearances = distant.charges_beyond(plan.split.radius / 2)
        sums = smooth_sum(plan, charges, points)
        elements = layout.elements
        gauss = _gauss_rules(layout, self._k, self._accuracy, gradient)
        densities = np.ascontiguousarray(np.moveaxis(distant.densities, 3, 0))
        reaches = Balls(elements.centres, np.maximum(clearances, plan.split.radius + elements.radii))

        def further() -> tuple[Any, ...]:
            return elements, starts, clearances, densities, gradient, gauss, bisection_scratch(elements)

        add_rests(add_element_rests, plan.split, layout.element_tree, reaches, charges, points, sums, further)
        return sums

    @property
    def _tree_cost(self) -> float:
        return max(1.0, np.log(self._accuracy) / np.log(_COSTLY_ACCURACY)) ** 6

    def _takes_tree(self, count: int, many: int) -> bool:
        return len(self._densities) >= _MANY_ELEMENTS and count >= many * self._tree_cost

    def _without_grid(
        self, distant: DistantField, points: np.ndarray, is_fixed: bool, gradient: bool
    ) -> np.ndarray:
        """Distant points take one shared sum, and the others the tree or all elements, by their number.

        The `points` are in the layout's unit.
        """
        columns = self._densities.shape[3]
        out = np.empty((len(points), 4 if gradient else 1, columns), complex)
        is_far = np.full(len(points), is_fixed)
        if not is_fixed and not self._takes_tree(len(points), _MANY_DISTANT_POINTS * columns):
            is_far = distant.holds_at(points)
        if is_far.any():
            far = points[is_far]
            out[is_far] = distant.with_gradient(far) if gradient else distant.at(far)[:, None]
        if len(near := np.flatnonzero(~is_far)):
            near = near[morton_order(points[near])]
            evaluate = self._by_tree if self._takes_tree(len(near), _MANY_POINTS) else self._by_elements
            for column in range(columns):
                out[near, :, column] = evaluate(self._layout.unit * points[near], column, gradient)
        return out

    @cached_property
    def _layout(self) -> Layout:
        return layout_of(self._space)

    def _distant(self, degree: int | None = None) -> DistantField:
        layout = self._layout
        densities = self._densities.take(layout.element_tree.order, axis=0)
        densities[:, :, 0] *= layout.unit
        gauss = (
            fixed_rule(layout.order, degree, np.float64)
            if degree
            else _gauss_rules(layout, self._k, self._accuracy)
        )
        return DistantField(layout, densities, self._k * layout.unit, gauss, 0 if degree else self._accuracy)

    def _by_elements(self, points: np.ndarray, column: int, gradient: bool) -> np.ndarray:
        rows = np.zeros((len(self._densities), 1), np.int64)
        densities = np.ascontiguousarray(self._densities[self._layout.element_tree.order, :, :, column])
        return _integrals(self._layout, densities, rows, points, self._k, self._accuracy, False, gradient)

    @cached_property
    def _element_layout(self) -> Layout:
        """The layout with one unknown on each element, so that its clusters are clusters of elements."""
        space = self._space

        def constants() -> Space:
            dofs = np.arange(len(space.cells))[:, None].repeat(space.dofs.shape[1], axis=1)
            return replace(space, dofs=dofs, size=len(dofs))

        return layout_of(space.cached("constants", constants), natural_unit(space))

    def _equivalent_charges(self, column: int) -> _TreeSources:
        layout = self._element_layout
        k = self._k * layout.unit
        densities = self._densities[layout.element_tree.order, :, :, column] * [layout.unit, 1]
        allowed = compressible(layout, k)
        with serial_blas:
            skeleton = build_skeleton(
                layout, np.flatnonzero(allowed), [densities], k, self._accuracy, np.float64
            )
        # The densities are in the skeleton's maps, so each element's unknown is 1.
        charges = zero_vectors(skeleton.tile_count, 1, np.float64)
        charges.values[: skeleton.unknown_tiles, :, 0] = 1
        charges.nonzero[: skeleton.unknown_tiles] = True
        skeleton.transfer(0, charges, upward=True)
        reaches = np.where(allowed, PROXY_RADIUS * layout.balls.radii, _NEVER_FAR)
        order = np.argsort(layout.slots[:, 0])
        return _TreeSources(
            elements=layout.elements.take(order),
            densities=densities[order],
            tree=(layout.tree.spans, layout.tree.children, layout.balls.centres, reaches),
            charges=(skeleton.spans, *skeleton.points, charges.values),
        )

    def _by_tree(self, points: np.ndarray, column: int, gradient: bool) -> np.ndarray:
        if column not in self._tree_sources:
            self._tree_sources[column] = self._equivalent_charges(column)
        sources = self._tree_sources[column]
        unit = self._element_layout.unit
        gauss = _gauss_rules(self._element_layout, self._k, self._accuracy, gradient)
        out = np.empty((len(points), 4 if gradient else 1), complex)

        def fill(start: int, stop: int) -> None:
            packs = in_packs(points[start:stop] / unit)
            lanes = np.zeros((len(packs), out.shape[1], 2, WIDTH))
            pending = np.zeros(STACK_SIZE, np.int64)
            sum_tree(
                *sources, packs, self._k * unit, gauss, lanes, bisection_scratch(sources.elements), pending
            )
            out[start:stop] = from_packs(lanes, stop - start)

        in_parallel(fill, len(points), _POINTS_AT_ONCE)
        return out


class _Winding(Potential):
    """It is constant away from the boundary, so one point stands for all that it can be joined to."""

    def at(self, points: np.ndarray, degree: int | None = None) -> np.ndarray:
        if len(points) < _MANY_WINDING_POINTS:
            return super().at(points)
        nodes = self._space.node_positions
        centres = nodes.mean(axis=1)
        labels = free_parts(centres, _BULGE_MARGIN * lengths(nodes - centres[:, None]).max(axis=1), points)
        stand_ins = np.zeros(labels.max() + 1, np.int64)
        stand_ins[labels] = np.arange(len(points))
        stand_ins = np.where(labels > 0, stand_ins[labels], np.arange(len(points)))
        chosen = np.flatnonzero(stand_ins == np.arange(len(points)))
        values = np.empty(len(points), complex)
        values[chosen] = super().at(points[chosen])
        return values[stand_ins]


def winding(space: Space) -> Potential:
    """The double layer of 1. For closed cells with outward normals it is -1 inside and 0 outside."""
    return _Winding(space, np.zeros(1), np.ones(1), 0, _WINDING_ACCURACY)
