"""Layer potentials and far fields, in two and three dimensions, accurate right up to the boundary."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.resources import in_parallel, serial_blas
from .algebra import times
from .clusters import Elements, Layout, layout_of, natural_unit
from .field_integrals import DistantField, bisection_scratch, element_integrals
from .form import Functional
from .green import green_function
from .kernels.fields import sum_tree
from .kernels.lanes import WIDTH
from .planar.fields import planar_integrals
from .rules import POINT_SEPARATION, GaussRules, fixed_rule
from .skeleton import PROXY_RADIUS, build_skeleton, compressible
from .space import Space, common_order, interpolation
from .tiles import from_packs, in_packs, zero_vectors

# From this many points and elements on, equivalent charges repay the time that it takes to find them.
_MANY_POINTS = 3000
_MANY_ELEMENTS = 500
_MANY_DISTANT_POINTS = 50_000  # The same for each column, against the quicker sum that serves distant points.
_COSTLY_ACCURACY = 1e-6  # Beyond this, that time grows as log(accuracy)^6, and both counts with it.
# Nothing averages the errors of single basis functions, and the inverse mass matrix magnifies them. So
# `moments` are this many times more exact for each order of the elements.
_MOMENT_MARGIN = 30.0
# The sizes of a thread's task, large enough to hide the cost of a call.
_PAIRS_AT_ONCE = 20_000  # Pairs of a pack of points and an element.
_POINTS_AT_ONCE = 2048
_STACK_SIZE = 128  # More than the depth of any cluster tree, since each level halves the clusters.
_NEVER_FAR = 1e150  # A distance that no point reaches, and whose square is finite.
_GRADIENT_MARGIN = 10.0  # A Gauss rule is this many times less exact for the derivative of a kernel.
_FINEST_ACCURACY = 1e-11  # Rounding leaves no more digits of a gradient.
_WINDING_ACCURACY = 1e-3  # Enough to tell 0 from -1.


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


def _morton_order(points: np.ndarray) -> np.ndarray:
    """The order of points along a Morton curve, so that the lanes of a pack lie together."""
    offsets = points - [axis.min() for axis in points.T]
    cells = (offsets * ((2**20 - 1) / max(offsets.max(), 1e-300))).astype(np.int64)
    # The table puts two zeros between the bits of a 10-bit number.
    table = sum(((np.arange(1024) >> bit) & 1) << 3 * bit for bit in range(10))
    spread = np.take(table, cells & 1023) | np.take(table, cells >> 10) << 30
    return np.argsort(spread[:, 0] | spread[:, 1] << 1 | spread[:, 2] << 2)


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
        """
        if self._space.dim == 2:
            values = self._planar(points, plane=False)
        elif degree and len(points):
            values = self._distant(degree).at(points / self._layout.unit)
        else:
            values = self._spatial(points, gradient=False)
        return values.reshape(len(points), *self._columns)

    def with_gradient(self, points: np.ndarray, degree: int | None = None) -> np.ndarray:
        """As `at`, the potential and then its gradient: (P, 1 + d). The points must be off the boundary."""
        exact = self._for_gradients
        if self._space.dim == 2:
            values = exact._planar(points, plane=False, gradient=True)
        else:
            if degree and len(points):
                values = self._distant(degree).with_gradient(points / self._layout.unit)
            else:
                values = exact._spatial(points, gradient=True)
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

    def _spatial(self, points: np.ndarray, gradient: bool) -> np.ndarray:
        """Distant points take one shared sum, and the others the tree or all elements, by their number.

        The result is (points, 1 or 4, columns), with the gradient in the layout's unit of length.
        """
        columns = self._densities.shape[3]
        is_large = len(self._densities) >= _MANY_ELEMENTS
        tree_cost = max(1.0, np.log(self._accuracy) / np.log(_COSTLY_ACCURACY)) ** 6
        out = np.empty((len(points), 4 if gradient else 1, columns), complex)
        remaining = np.arange(len(points))
        if len(points) and not (is_large and len(points) >= _MANY_DISTANT_POINTS * tree_cost * columns):
            distant = self._distant()
            scaled = points / self._layout.unit
            far = distant.holds_at(scaled)
            if far.any():
                out[far] = (
                    distant.with_gradient(scaled[far]) if gradient else distant.at(scaled[far])[:, None]
                )
                remaining = remaining[~far]
        if len(remaining):
            remaining = remaining[_morton_order(points[remaining])]
            are_many = is_large and len(remaining) >= _MANY_POINTS * tree_cost
            evaluate = self._by_tree if are_many else self._by_elements
            for column in range(columns):
                out[remaining, :, column] = evaluate(points[remaining], column, gradient)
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
            pending = np.zeros(_STACK_SIZE, np.int64)
            sum_tree(
                *sources, packs, self._k * unit, gauss, lanes, bisection_scratch(sources.elements), pending
            )
            out[start:stop] = from_packs(lanes, stop - start)

        in_parallel(fill, len(points), _POINTS_AT_ONCE)
        return out


def winding(space: Space) -> Potential:
    """The double layer of 1. For closed cells with outward normals it is -1 inside and 0 outside."""
    return Potential(space, np.zeros(1), np.ones(1), 0, _WINDING_ACCURACY)
