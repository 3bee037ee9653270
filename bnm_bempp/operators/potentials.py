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
from .quadrature.field_integrals import add_integrals, scratch
from .space import Space

# From this many points and elements on, equivalent charges repay the time that it takes to find them.
_MANY_POINTS, _MANY_ELEMENTS = 3000, 500
# Nothing averages the errors of single basis functions, and the inverse mass matrix magnifies them. So
# `moments` are this many times more exact for each order of the elements.
_MOMENT_MARGIN = 30.0
# A thread's task, large enough to hide the cost of a call: pairs of a pack and an element, or points.
_PAIRS_AT_ONCE, _POINTS_AT_ONCE = 20_000, 2048
_STACK_SIZE = 128  # More than the depth of any cluster tree, since each level halves the clusters.
_NEVER_FAR = 1e150  # A distance that no point reaches, and whose square is finite.
_WINDING_ACCURACY = 1e-3  # Enough to tell 0 from -1.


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
    """S[single] + D[double] for densities given at the nodes of each cell of `space`: (cells, nodes).

    In 2D, `green` replaces the free-space Green's function of the wavenumber `k`.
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
        self._densities = np.stack(np.broadcast_arrays(single, double, space.dofs)[:2], axis=-1).astype(
            complex
        )

    @cached_property
    def _layout(self) -> Layout:
        """With one unknown to each element, clusters of unknowns are clusters of elements."""
        space = self._space

        def constants() -> Space:
            dofs = np.repeat(np.arange(len(space.cells))[:, None], space.cells.shape[1], axis=1)
            return Space(space.points, space.cells, space.ids, dofs, len(dofs), space.signs)

        return arrange(space.remember("constants", constants), natural_unit(space))

    def _directly(self, points: np.ndarray, plane: bool) -> np.ndarray:
        if self._space.dim == 3:
            rows = np.zeros((len(self._densities), 1), np.int64)
            layout = arrange(self._space, natural_unit(self._space))
            densities = self._densities[layout.element_tree.order]
            return _integrals(layout, densities, rows, points, self._k, self._accuracy, plane)[:, 0]

        out = np.empty(len(points), complex)

        def take(rows: slice, local: np.ndarray) -> None:
            out[rows] = local.reshape(len(local), -1) @ self._densities.ravel()

        planar_integrals(self._space, points, self._green, self._accuracy, plane, take)
        return out

    def far(self, directions: np.ndarray) -> np.ndarray:
        """f along unit `directions`, where the potential tends to f exp(ikr) / r, or / sqrt(r) in 2D."""
        return self._green.far_field_factor() * self._directly(-directions, plane=True)

    @cached_property
    def _charges(self) -> tuple[Elements, np.ndarray, tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
        """The first four arguments of `sum_tree`."""
        layout, k = self._layout, self._k * self._layout.unit
        densities = self._densities[layout.element_tree.order] * [layout.unit, 1]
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

    def at(self, points: np.ndarray) -> np.ndarray:
        """The potential at `points` (P, d); its principal value at those on the boundary."""
        if self._space.dim == 2 or len(points) == 0:
            return self._directly(points, plane=False)
        order, out = _morton_order(points), np.empty(len(points), complex)
        if len(points) < _MANY_POINTS or len(self._densities) < _MANY_ELEMENTS:
            out[order] = self._directly(points[order], plane=False)
            return out
        sources, unit = self._charges, self._layout.unit
        gauss = _gauss_rules(self._layout, self._k, self._accuracy)

        def fill(start: int, stop: int) -> None:
            packs = in_packs(points[order[start:stop]] / unit)
            lanes, pending = np.empty((len(packs), 1, 2, WIDTH)), np.zeros(_STACK_SIZE, np.int64)
            sum_tree(*sources, packs, self._k * unit, gauss, lanes, scratch(sources[0]), pending)
            out[order[start:stop]] = _complex_rows(lanes)[: stop - start, 0]

        in_parallel(fill, len(points), _POINTS_AT_ONCE)
        return out


def winding(space: Space) -> Potential:
    """For closed cells: -1 behind their normals and 0 in front if these point outward; a fraction on them."""
    return Potential(space, np.zeros(1), np.ones(1), 0, _WINDING_ACCURACY)
