"""Build an operator between two bases: a dense matrix, or near blocks plus a far field."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._base.errors import argument
from ..._base.resources import available_memory, require_memory, serial_blas
from ..algebra import Matrix, Operator, Sum, between
from ..assembly import SINGLE_ACCURACY, Reference
from ..clusters import Layout, natural_unit
from ..form import Form
from ..split import FINEST_ERROR
from ..tiles import StoredTiles, TiledOperator, TiledSum, Vectors
from .basis import Basis
from .close import CloseQuadrature
from .entries import Entries, choose_quadrature
from .smooth import GridPlan, SmoothField, grid_plans
from .terms import DIVERGENCE, MaxwellForm, Terms, terms_of
from .tree import TreeField, TreePlan

# The errors allowed, as multiples of the accuracy: those of V in `operators.assembly`.
_NEAR_ERROR = 0.02
_FAR_ERROR = 0.7
# The same for the rule on a barycentric cell. Its error model is for single basis functions. Their sums in a
# solution are nearly polynomials on each cell, which the rule integrates much better.
_CELL_ERROR = 6.0
# The cells in a leaf. Those on its rim are summed again for its neighbours, so a dense matrix takes more.
_LEAF_CELLS = 64
_DENSE_LEAF_CELLS = 128
_GRID_ERROR = 0.3  # The same for the FFT grid, and ten times less if the terms have gradients.
# The charges' term of E gets an operator of its own if it is this many times the currents' across a leaf.
_LARGEST_IMBALANCE = 10.0
_COMPLEX_BYTES = 16

# The choice among a dense matrix, the tree and the grid minimises the time of assembly and so many products.
_PRODUCTS = 100
_FEWEST_COMPRESSED = 2000  # With fewer unknowns on a side, a dense matrix is always the quickest.
# Processor seconds in double precision on the machine of docs/performance.md. Only their ratios matter.
_SUM_SECONDS = 1.5e-8  # To sum an entry, for each basis function on a cell.
_REST_FACTOR = 8.0  # How much more an entry of the split's rest takes, with the zeros round it.
_MAP_SECONDS = 1e-7  # To find an entry of the tree's maps.
_STORED_SECONDS = 8e-10  # For a stored entry in a product.
_SPARSE_SECONDS = 1.3e-9  # The same in a sparse matrix.
_GREEN_SECONDS = 1.2e-9  # For G between two equivalent points.
_POINTS_PER_CELL = 6


class _NearBlocks(TiledOperator):
    def __init__(self, tiles: StoredTiles, layouts: tuple[Layout, Layout], scale: float) -> None:
        x, y = layouts
        super().__init__((x.tree.order, y.tree.order), scale, tiles.values.dtype, is_real=False)
        self._tiles = tiles

    def add_product(self, x: Vectors, y: Vectors, transposed: bool) -> None:
        self._tiles.add_product(x, y, transposed)


class _RealPart(Operator):
    """An operator whose entries are real, though they are stored as complex numbers."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self.shape = operator.shape
        self.dtype = np.dtype(float)
        self.is_compressed = operator.is_compressed

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        image = self._operator.apply(columns, transposed)
        return image if columns.dtype.kind == "c" else image.real


class _Choice(NamedTuple):
    """One way to build an operator."""

    seconds: float
    size: float  # In bytes.
    build: Callable[[], Operator]


class _Problem:
    """What an operator is built from. Every choice is made for the `reference`, in the layouts' unit."""

    def __init__(
        self,
        bases: tuple[Basis, Basis],
        k: complex,
        accuracy: float,
        orders: Any,
        reference: Reference,
        may_be_single: bool,
        is_smooth: bool,
    ) -> None:
        self._is_smooth = is_smooth  # It must bear finite differences, which a grid's rounding does not.
        self._accuracy = accuracy
        self._orders = orders
        self._points = reference.points
        self._may_be_single = may_be_single
        self.unit = natural_unit(bases[0].space)
        self._k = complex(k * self.unit)
        self._reference_k = complex(reference.k * self.unit)

        # The errors vary on the scale of a leaf, and solutions on that of a wavelength or of the body.
        layouts = self._layouts(bases, _LEAF_CELLS)
        radius = min(np.percentile(layout.balls.radii[layout.tree.is_leaf], 10) for layout in layouts)
        extent = max(layout.balls.radii[0] for layout in layouts)
        self._leaf_phase = float(abs(self._reference_k) * radius)
        self._ratio = min(1.0, self._leaf_phase + radius / extent)

    def _layouts(self, bases: tuple[Basis, Basis], leaf_cells: int) -> tuple[Layout, Layout]:
        x, y = (
            basis.layout(points, self.unit, leaf_cells)
            for basis, points in zip(bases, self._points, strict=True)
        )
        return x, y

    def _entries(self, bases: tuple[Basis, Basis], terms: Terms, leaf_cells: int) -> Entries:
        layouts = self._layouts(bases, leaf_cells)
        errors = _NEAR_ERROR * self._ratio * self._accuracy, _CELL_ERROR * self._accuracy
        quadrature = choose_quadrature(bases, layouts, self._points, self._reference_k, errors, self._orders)
        return Entries(bases, layouts, terms, self._k, quadrature)

    def _precision(self, error: float) -> np.dtype:
        return np.dtype(np.float32 if self._may_be_single and error >= SINGLE_ACCURACY else np.float64)

    def _sum_seconds(self, bases: tuple[Basis, Basis]) -> float:
        """For one entry."""
        x, y = self._layouts(bases, _LEAF_CELLS)
        cells = len(x.dofs) * len(y.dofs) / (x.size * y.size)
        return _SUM_SECONDS * cells * (3 + (x.dofs >= 0).sum(axis=1).mean())

    def _dense(self, bases: tuple[Basis, Basis], terms: Terms) -> _Choice:
        entries = bases[0].size * bases[1].size
        seconds = entries * (self._sum_seconds(bases) + _PRODUCTS * _STORED_SECONDS)
        return _Choice(
            seconds,
            _COMPLEX_BYTES * entries,
            lambda: Matrix(self._entries(bases, terms, _DENSE_LEAF_CELLS).dense()),
        )

    def _trees(self, bases: tuple[Basis, Basis], terms: Terms) -> Iterator[_Choice]:
        """The H2-matrix, unless it would have no far blocks.

        The charges' term of E is zero on loops of current, but its error in an H2-matrix is not. Across a
        leaf of radius R, it is 1 / (kR)^2 times the currents' term. So the far field is made finer by that
        factor, or else the term becomes D' V D with the sparse divergence D, which is exactly zero on loops.
        """
        error = _FAR_ERROR * self._ratio * self._accuracy
        is_charge = (terms.test_fields == DIVERGENCE) & bases[0].is_current
        if is_charge.any() and self._leaf_phase**2 * _LARGEST_IMBALANCE < 1:
            yield self._with_charges_apart(bases, terms.take(~is_charge), terms.weights[is_charge][0])
            return
        if is_charge.any():
            error *= min(1.0, self._leaf_phase**2)
        fields = len(np.unique(terms.trial_fields))
        plan = TreePlan(self._layouts(bases, _LEAF_CELLS), self._reference_k, error, fields)
        if not len(plan.far):
            return
        precision = self._precision(error)
        share = precision.itemsize / 8
        assembly = plan.near_entries * self._sum_seconds(bases) + plan.map_entries * _MAP_SECONDS * share
        product = (
            plan.near_entries + fields * plan.map_entries
        ) * _STORED_SECONDS + plan.far_entries * _GREEN_SECONDS

        def build() -> Operator:
            scale = float(abs(terms.weights).max())
            entries = self._entries(bases, terms._replace(weights=terms.weights / scale), _LEAF_CELLS)
            near = _NearBlocks(
                entries.tiles(plan.near, precision), (entries.test.layout, entries.trial.layout), scale
            )
            return TiledSum(near, TreeField(entries, plan, scale, precision))

        size = _COMPLEX_BYTES * share * (1.1 * plan.near_entries + 1.5 * plan.map_entries)
        yield _Choice(assembly + _PRODUCTS * share * product, size, build)

    def _with_charges_apart(self, bases: tuple[Basis, Basis], terms: Terms, weight: complex) -> _Choice:
        """The `terms` of the currents, plus `weight` times that of their divergences."""
        (test, left), (trial, right) = (basis.charges for basis in bases)
        # The densities are in metres, and the divergence was in the layouts' unit.
        charges = self.cheapest((test, trial), terms_of(Form(0, single=weight / self.unit), self.unit))
        currents = self.cheapest(bases, terms)
        return _Choice(
            currents.seconds + charges.seconds,
            currents.size + charges.size,
            lambda: Sum([currents.build(), between(left.T, charges.build(), right)]),
        )

    def _grids(self, bases: tuple[Basis, Basis], terms: Terms) -> Iterator[_Choice]:
        error = _GRID_ERROR * self._accuracy / (10 if terms.kernels.any() else 1)
        if error < FINEST_ERROR or self._is_smooth:
            return
        layouts = self._layouts(bases, _LEAF_CELLS)
        fields = len(np.unique(terms.trial_fields))
        points = _POINTS_PER_CELL * (len(layouts[0].dofs) + len(layouts[1].dofs)) / 2
        stored = 0.5 if bases[0] is bases[1] and terms.is_symmetric else 1.0
        rest_seconds = stored * _REST_FACTOR * self._sum_seconds(bases) + _PRODUCTS * _SPARSE_SECONDS

        def build(plan: GridPlan) -> Operator:
            entries = self._entries(bases, terms, _LEAF_CELLS)
            return Sum([entries.rest(plan.near(), plan.shape.split), SmoothField(entries, plan)])

        for plan in grid_plans(layouts, self._k, self._reference_k, error, self._precision(error)):
            shape = plan.shape
            product = fields * (shape.convolution_seconds + points * shape.point_seconds)
            seconds = shape.setup_seconds + plan.entries * rest_seconds + _PRODUCTS * product
            # The sparse matrix has an index for each entry, and is copied once.
            size = shape.stored_bytes + shape.cell_bytes + 2.5 * _COMPLEX_BYTES * stored * plan.entries
            yield _Choice(seconds, size, partial(build, plan))

    def cheapest(self, bases: tuple[Basis, Basis], terms: Terms, compress: bool = True) -> _Choice:
        """The quickest that fits in memory, or else the smallest."""
        choices = [self._dense(bases, terms)]
        if compress and min(basis.size for basis in bases) >= _FEWEST_COMPRESSED:
            choices += [*self._trees(bases, terms), *self._grids(bases, terms)]
        room = max(available_memory(), min(choice.size for choice in choices))
        return min((choice for choice in choices if choice.size <= room), key=lambda choice: choice.seconds)


def sampled_operator(
    test: Basis,
    trial: Basis,
    form: Form | MaxwellForm,
    accuracy: float,
    compress: bool = True,
    *,
    double_precision: bool = False,
    orders: tuple[int, int] | None = None,
    reference: Reference | None = None,
) -> Operator:
    """The Galerkin matrix of `form`. The arguments are those of `operators.assembly.plan_operator`."""
    is_smooth = reference is not None
    reference = reference or Reference((test.space.points, trial.space.points), form.k)
    problem = _Problem((test, trial), form.k, accuracy, orders, reference, not double_precision, is_smooth)
    choice = problem.cheapest((test, trial), terms_of(form, problem.unit), compress)
    require_memory(
        choice.size,
        f"An operator of {test.size:,} by {trial.size:,}",
        f"use a coarser grid, a larger {argument('tol')} or a higher memory limit",
    )
    with serial_blas:
        operator = choice.build()
    if not form.is_real:
        return operator
    return Matrix(operator.array.real.copy()) if isinstance(operator, Matrix) else _RealPart(operator)


def singular_part(test: Basis, trial: Basis, form: Form | MaxwellForm, order: int) -> sparse.csr_array:
    """The part of `form` that comes from triangles which touch, by bempp-cl's singular rules of `order`."""
    unit = natural_unit(test.space)
    terms = terms_of(form, unit)
    fields = np.arange(max(terms.test_fields.max(), terms.trial_fields.max()) + 1)
    layouts = test.triangle_layout(test.space.points, unit), trial.triangle_layout(trial.space.points, unit)
    quadrature = CloseQuadrature.as_in_bempp(test, layouts, test.space.points is trial.space.points, order)
    triangles = test.triangles(unit, fields), trial.triangles(unit, fields)
    matrix = quadrature.matrix((test, trial), triangles, terms, complex(form.k * unit), is_symmetric=False)
    return matrix.real if form.is_real else matrix
