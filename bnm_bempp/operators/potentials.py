"""Layer potentials and far fields, in two and three dimensions, accurate right up to the boundary."""

from functools import cached_property

import numpy as np

from .._base.errors import BnmError
from .._base.resources import in_parallel, serial_blas
from .compression import block_sparse, skeleton
from .compression.layout import Elements, Layout, arrange, in_packs, natural_unit
from .form import Functional
from .green import GreenFunction, green_function
from .kernels.lanes import WIDTH
from .kernels.points import sum_tree
from .planar.fields import planar_integrals
from .planar.panels import default_green
from .quadrature import selection
from .quadrature.distant_fields import DistantField
from .quadrature.field_integrals import add_integrals, scratch
from .space import Space

# From this many points and elements on, equivalent charges repay the time that it takes to find them.
_MANY_POINTS, _MANY_ELEMENTS = 3000, 500
_MANY_DISTANT_POINTS = 50_000  # The same for each column, against the quicker sum that serves distant points.
# Nothing averages the errors of single basis functions, and the inverse mass matrix magnifies them. So
# `moments` are this many times more exact for each order of the elements.
_MOMENT_MARGIN = 30.0
# A thread's task, large enough to hide the cost of a call: pairs of a pack and an element, or points.
_PAIRS_AT_ONCE, _POINTS_AT_ONCE = 20_000, 2048
_STACK_SIZE = 128  # More than the depth of any cluster tree, since each level halves the clusters.
_NEVER_FAR = 1e150  # A distance that no point reaches, and whose square is finite.
_WINDING_ACCURACY = 1e-3  # Enough to tell 0 from -1.

# The first four arguments of `sum_tree`.
_TreeSources = tuple[Elements, np.ndarray, tuple[np.ndarray, ...], tuple[np.ndarray, ...]]


def _checked_green(space: Space, k: complex, green: GreenFunction | None) -> GreenFunction:
    """`green`, if the integrals can honour it, or by default the free-space function."""
    default = default_green(space, k) if space.dim == 2 else green_function(3, k)
    if green is None:
        return default
    if space.dim == 3 and green != default:
        raise BnmError(f"The compiled 3D kernels evaluate {default!r} only; they cannot use {green!r}.")
    if green.k != k:
        raise BnmError(f"The potential has k = {k} and its Green's function {green.k}; make them equal.")
    return green


def _gauss_rules(layout: Layout, k: complex, accuracy: float) -> selection.GaussRules:
    return selection.gauss_rules(layout, k * layout.unit, accuracy, np.float64, selection.POINT_SEPARATION)


def _complex_rows(lanes: np.ndarray) -> np.ndarray:
    """(packs, rows, 2, lanes) as (points, rows)."""
    return (lanes[:, :, 0] + 1j * lanes[:, :, 1]).transpose(0, 2, 1).reshape(-1, lanes.shape[1])


def _integrals(
    layout: Layout,
    factors: np.ndarray,
    rows: np.ndarray,
    points: np.ndarray,
    k: complex,
    accuracy: float,
    plane: bool,
) -> np.ndarray:
    """`add_integrals` over all elements, in metres: (points, rows)."""
    unit, height, every = layout.unit, int(rows.max()) + 1, np.arange(len(rows))
    gauss, scaled = _gauss_rules(layout, k, accuracy), factors * [unit, 1 + 0j] * (unit if plane else 1)
    out = np.empty((len(points), height), complex)

    def fill(start: int, stop: int) -> None:
        packs = in_packs(points[start:stop] / (1 if plane else unit))
        lanes = add_integrals(layout.elements, every, scaled, rows, height, packs, k * unit, gauss, plane)
        out[start:stop] = _complex_rows(lanes)[: stop - start]

    in_parallel(fill, len(points), WIDTH * max(1, _PAIRS_AT_ONCE // len(rows)))
    return out


def moments(
    space: Space,
    functional: Functional,
    points: np.ndarray,
    k: complex,
    accuracy: float,
    plane: bool = False,
    green: GreenFunction | None = None,
) -> np.ndarray:
    """The integral of each basis function times `functional` of a field: (points, unknowns).

    The fields are G about each of `points`, or exp(ik d . y) along each if `plane`. So a row is a
    right-hand side, and also the potential of every basis function at a point. In 2D, `green` replaces
    the free-space G.
    """
    factors, green = np.array(functional, complex), _checked_green(space, k, green)
    if space.dim == 3:
        layout = arrange(space, natural_unit(space))
        return _integrals(
            layout, factors, layout.dofs, points, k, accuracy / _MOMENT_MARGIN**space.order, plane
        )

    out = np.empty((len(points), space.size), complex)

    def take(rows: slice, local: np.ndarray) -> None:
        out[rows] = space.gather((local @ factors).transpose(1, 2, 0)).T

    planar_integrals(space, points, green, accuracy, plane, take)
    return out


def _morton_order(points: np.ndarray) -> np.ndarray:
    """The order of points along a Morton curve, so that the lanes of a pack lie together."""
    low = np.array([axis.min() for axis in points.T])
    cells = ((points - low) * ((2**20 - 1) / max((points - low).max(), 1e-300))).astype(np.int64)
    table = sum(((np.arange(1024) >> bit) & 1) << 3 * bit for bit in range(10))
    spread = np.take(table, cells & 1023) | np.take(table, cells >> 10) << 30
    return np.argsort(spread[:, 0] | spread[:, 1] << 1 | spread[:, 2] << 2)


class Potential:
    """S[single] + D[double] for densities given at the nodes of each cell of `space`.

    The densities are (cells, nodes), or (cells, nodes, columns) for several potentials at once; the values
    then have a last axis of columns too. In 2D, `green` replaces the free-space Green's function of the
    wavenumber `k`.
    """

    def __init__(
        self,
        space: Space,
        single: np.ndarray,
        double: np.ndarray,
        k: complex,
        accuracy: float,
        green: GreenFunction | None = None,
    ) -> None:
        self._green = _checked_green(space, k, green)
        self._space, self._k, self._accuracy = space, complex(k), accuracy
        self._columns = np.broadcast_shapes(np.shape(single), np.shape(double))[2:]
        self._densities = np.empty((*space.dofs.shape, 2, *(self._columns or (1,))), complex)
        for layer, density in enumerate((single, double)):
            self._densities[:, :, layer] = density if np.ndim(density) == 3 else np.expand_dims(density, -1)
        self._charges: dict[int, _TreeSources] = {}

    @cached_property
    def _layout(self) -> Layout:
        """With one unknown to each element, clusters of unknowns are clusters of elements."""
        space = self._space

        def constants() -> Space:
            dofs = np.repeat(np.arange(len(space.cells))[:, None], space.cells.shape[1], axis=1)
            return Space(space.points, space.cells, space.ids, dofs, len(dofs), space.signs)

        return arrange(space.remember("constants", constants), natural_unit(space))

    def _distant(self) -> tuple[DistantField, float]:
        """The sum over the quadrature points, and its unit of length."""
        layout = arrange(self._space, natural_unit(self._space))
        densities = self._densities.take(layout.element_tree.order, axis=0)
        densities[:, :, 0] *= layout.unit
        gauss = _gauss_rules(layout, self._k, self._accuracy)
        return DistantField(layout, densities, self._k * layout.unit, gauss, self._accuracy), layout.unit

    def _planar(self, points: np.ndarray, plane: bool) -> np.ndarray:
        columns = self._densities.shape[3]
        out = np.empty((len(points), columns), complex)

        def take(rows: slice, local: np.ndarray) -> None:
            out[rows] = local.reshape(len(local), -1) @ self._densities.reshape(-1, columns)

        planar_integrals(self._space, points, self._green, self._accuracy, plane, take)
        return out

    def far(self, directions: np.ndarray) -> np.ndarray:
        """f along unit `directions`, where the potential tends to f exp(ikr) / r, or / sqrt(r) in 2D."""
        if self._space.dim == 2:
            integrals = self._planar(-directions, plane=True)
        elif len(directions) == 0:
            integrals = np.empty(0, complex)
        else:
            distant, unit = self._distant()
            integrals = unit * distant.along(-directions)
        return self._green.far_field_factor() * integrals.reshape(len(directions), *self._columns)

    def _equivalent_charges(self, column: int) -> _TreeSources:
        layout, k = self._layout, self._k * self._layout.unit
        densities = self._densities[layout.element_tree.order, :, :, column] * [layout.unit, 1]
        allowed, (centres, radii) = skeleton.compressible(layout, k), layout.balls
        with serial_blas:
            points = skeleton.build_skeleton(
                layout, np.flatnonzero(allowed), [densities], k, self._accuracy, np.float64
            )
        charges = block_sparse.zeros(len(points.origins), 1, np.float64)
        charges.values[: points.unknown_tiles, :, 0] = charges.nonzero[: points.unknown_tiles] = True
        points.transfer(0, charges, upward=True)
        order = np.argsort(layout.slots[:, 0])
        elements = Elements(*(array[order] for array in layout.elements[:4]), layout.elements.lattice)  # type: ignore[call-arg]
        tree = (
            layout.tree.spans,
            layout.tree.children,
            centres,
            np.where(allowed, skeleton.PROXY_RADIUS * radii, _NEVER_FAR),
        )
        return (
            elements,
            densities[order],
            tree,
            (points.spans, points.origins, points.offsets, charges.values),
        )

    def _by_tree(self, points: np.ndarray, column: int) -> np.ndarray:
        if column not in self._charges:
            self._charges[column] = self._equivalent_charges(column)
        sources, unit, out = self._charges[column], self._layout.unit, np.empty(len(points), complex)
        gauss = _gauss_rules(self._layout, self._k, self._accuracy)

        def fill(start: int, stop: int) -> None:
            packs = in_packs(points[start:stop] / unit)
            lanes, pending = np.empty((len(packs), 1, 2, WIDTH)), np.zeros(_STACK_SIZE, np.int64)
            sum_tree(*sources, packs, self._k * unit, gauss, lanes, scratch(sources[0]), pending)
            out[start:stop] = _complex_rows(lanes)[: stop - start, 0]

        in_parallel(fill, len(points), _POINTS_AT_ONCE)
        return out

    def _by_elements(self, points: np.ndarray, column: int) -> np.ndarray:
        rows = np.zeros((len(self._densities), 1), np.int64)
        layout = arrange(self._space, natural_unit(self._space))
        densities = np.ascontiguousarray(self._densities[layout.element_tree.order, :, :, column])
        return _integrals(layout, densities, rows, points, self._k, self._accuracy, plane=False)[:, 0]

    def _spatial(self, points: np.ndarray) -> np.ndarray:
        columns, large = self._densities.shape[3], len(self._densities) >= _MANY_ELEMENTS
        out, left = np.empty((len(points), columns), complex), np.arange(len(points))
        if len(points) and not (large and len(points) >= _MANY_DISTANT_POINTS * columns):
            distant, unit = self._distant()
            far = distant.holds_at(points / unit)
            if far.any():
                out[far], left = distant.at(points[far] / unit), left[~far]
        if len(left):
            left = left[_morton_order(points[left])]
            evaluate = self._by_tree if large and len(left) >= _MANY_POINTS else self._by_elements
            for column in range(columns):
                out[left, column] = evaluate(points[left], column)
        return out

    def at(self, points: np.ndarray) -> np.ndarray:
        """The potential at `points` (P, d); its principal value at those on the boundary."""
        values = self._planar(points, plane=False) if self._space.dim == 2 else self._spatial(points)
        return values.reshape(len(points), *self._columns)


def winding(space: Space) -> Potential:
    """For closed cells: -1 behind their normals and 0 in front if these point outward; a fraction on them."""
    return Potential(space, np.zeros(1), np.ones(1), 0, _WINDING_ACCURACY)
