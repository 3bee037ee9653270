"""Build boundary operators: dense in 2D, and as a near matrix plus a far field in 3D.

The integrals are taken between nodal spaces of one order. Other spaces add a sparse matrix on each side.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import argument
from .._base.resources import require_memory, serial_blas
from .algebra import Matrix, Operator, Sum, between
from .clusters import Layout, layout_of, natural_unit
from .constants import constants_on, exact_on_constants, small_parts
from .far_field import SINGLE_ACCURACY as SINGLE_ACCURACY
from .far_field import FarField, OperatorSetup, all_leaf_pairs, with_images
from .form import Form
from .h2 import leaves_compress
from .near_field import NearMatrix, near_bytes
from .plane import Plane
from .planner import quickest_far_field
from .space import Space, common_order, is_conforming
from .tiles import TiledOperator, TiledSum

# The errors allowed, as multiples of the accuracy. They are fitted, with a margin, to solutions with much
# tighter settings; `_allowed_errors` says how they are used.
_V_NEAR_ERROR = 0.02  # For rows with no derivative in x.
_V_FAR_ERROR = 0.7
_MIXED_FAR_ERROR = 2  # For other rows that have a term in V.
_DERIVATIVE_FAR_ERROR = 5  # For other rows that have none.
_LARGEST_FAR_ERROR = 6e-3  # A cap on the error itself, whatever the accuracy.
_SINGLE_NEAR_ERROR = 1e-6  # Single precision serves down to this error in the near matrix.

Mirrors = Plane | tuple[Plane, ...] | None


class Reference(NamedTuple):
    """A slightly different problem, for which every discrete choice in building an operator is made.

    Operators that share a reference are smooth functions of the geometry and of the wavenumber.
    """

    points: tuple[np.ndarray, np.ndarray]  # In place of those of the test and of the trial space.
    k: complex


def _layouts(spaces: tuple[Space, Space], reference: Reference) -> list[Layout]:
    """The layouts of the test and the trial space, in the clusters of their `reference`."""
    unmoved = [
        # The cached space keeps the array alive, so no other can take its id.
        space if points is space.points else space.cached(id(points), partial(replace, space, points=points))
        for space, points in zip(spaces, reference.points, strict=True)
    ]
    unit = natural_unit(unmoved[0])
    layouts = []
    for space, other in zip(spaces, unmoved, strict=True):
        layout = layout_of(other, unit)
        layouts.append(layout if other is space else space.cached(layout, partial(layout.moved, space)))
    return layouts


def _allowed_errors(layouts: Sequence[Layout], form: Form, accuracy: float) -> tuple[float, float]:
    """The errors allowed in the near matrix and in the far field.

    The far field's errors vary on the scale of a leaf, and solutions on the scale of a wavelength or of the
    body. W is small on smooth functions, and the inverse of V magnifies rough ones. So the errors allowed
    shrink with the ratio of these scales, most of all for rows with no derivative in x, which may be V's.
    """
    ratio = 1.0
    for layout in layouts:
        radii = layout.balls.radii
        small_leaf = np.percentile(radii[layout.tree.is_leaf], 10)
        ratio = min(ratio, small_leaf * (abs(form.k) + 1 / radii[0]))
    if not (form.adjoint or form.hypersingular):
        return _V_NEAR_ERROR * ratio * accuracy, _V_FAR_ERROR * ratio * accuracy
    near = min(2, 6 * accuracy**0.14)  # From 2 at an accuracy of 4e-4 down to 0.5 at 2e-8.
    far = _MIXED_FAR_ERROR if form.single else _DERIVATIVE_FAR_ERROR
    return near * accuracy, min(_LARGEST_FAR_ERROR, far * ratio * accuracy)


@dataclass(frozen=True, eq=False)
class Plan:
    """A 3D operator before it is built: its blocks, its precision, and the memory that it will take."""

    setup: OperatorSetup
    near: list[np.ndarray]  # As in `FarField`.
    far: FarField | None
    test_matrix: Any  # From the test space into the setup's nodal one, or None if they are the same.
    trial_matrix: Any

    @property
    def is_compressed(self) -> bool:
        return self.far is not None

    @property
    def precision(self) -> np.dtype:
        return self.setup.precision

    @property
    def stored_bytes(self) -> float:
        """The memory that the finished operator holds."""
        return near_bytes(self.setup, self.near)[0] + (self.far.stored_bytes if self.far else 0)

    @property
    def scratch_bytes(self) -> float:
        """The further memory that building or applying it takes."""
        return max(near_bytes(self.setup, self.near)[1], self.far.scratch_bytes if self.far else 0)

    def build(self) -> Operator:
        _require_room([self])
        with serial_blas:
            # The near matrix comes first, so that its scratch arrays are freed before the far field grows.
            near = NearMatrix(self.setup, self.near, self.far.split if self.far else None)
            far = self.far.build() if self.far else None
        operator: Operator = near
        if isinstance(far, TiledOperator):
            operator = TiledSum(near, far)
        elif far:
            operator = Sum([near, far])
        return _on_spaces(self.test_matrix, operator, self.trial_matrix)


def _on_spaces(test_matrix: Any, nodal: Operator, trial_matrix: Any) -> Operator:
    """An operator between nodal spaces, taken to the spaces that the two matrices map into those."""
    return between(None if test_matrix is None else test_matrix.T, nodal, trial_matrix)


def _require_room(plans: Sequence[Plan]) -> None:
    """Refuse operators that do not fit in memory together."""
    unknowns = max(layout.size for plan in plans for layout in plan.setup.layouts)
    require_memory(
        sum(plan.stored_bytes for plan in plans) + max(plan.scratch_bytes for plan in plans),
        f"A problem of {unknowns:,} unknowns",
        f"use a coarser mesh, symmetry, a larger {argument('tol')} or a higher memory limit",
    )


def plan_operator(
    test: Space,
    trial: Space,
    form: Form,
    accuracy: float,
    compress: bool = True,
    *,
    double_precision: bool = False,
    mirror: Mirrors = None,
    columns: int = 1,
    far_field: Callable[[OperatorSetup], FarField] | None = None,
    orders: tuple[int, int] | None = None,
    reference: Reference | None = None,
) -> Plan:
    """The plan for a 3D `boundary_operator`.

    Args:
        compress: Whether the operator may have a far field.
        double_precision: Whether to use double precision even where single would meet the accuracy.
        mirror: Planes at right angles, which `trial` does not touch. Its images are added to the sources.
        columns: How many columns the operator will multiply at once.
        far_field: A subclass of `FarField`. By default, the quickest that fits in memory is used, or none.
        orders: Those of bempp-cl's regular and singular rules, which then give the near entries as bempp-cl
            does, whatever the accuracy.
        reference: What the rules, clusters and equivalent points are chosen for, if not this problem.
    """
    order = common_order(test, trial)
    test, test_matrix = test.factors(order)
    trial, trial_matrix = trial.factors(order)

    chosen_for = reference or Reference((test.points, trial.points), form.k)
    layouts = _layouts((test, trial), chosen_for)
    unit = layouts[0].unit
    weights = np.array(form[1:]) * unit ** np.array([3.0, 2, 2, 1])  # The dimensions of V, K, K' and W.
    scale = float(abs(weights).max())
    form = Form(complex(form.k * unit), *weights / scale)

    reference_k = complex(chosen_for.k * unit)
    near_error, far_error = _allowed_errors(layouts, form._replace(k=reference_k), accuracy)
    smaller = [layout.with_small_leaves for layout in layouts]
    if smaller != layouts and all(leaves_compress(layout, reference_k, far_error) for layout in smaller):
        layouts = smaller
        near_error, far_error = _allowed_errors(layouts, form._replace(k=reference_k), accuracy)
    if reference:  # All forms get V's skeletons, so that the far field is linear in their weights.
        far_error = _allowed_errors(layouts, Form(reference_k, single=1), accuracy)[1]

    is_single = near_error >= _SINGLE_NEAR_ERROR and not double_precision
    setup = OperatorSetup(
        test,
        trial,
        layouts[0],
        with_images(trial, layouts[1], (mirror,) if isinstance(mirror, Plane) else mirror or ()),
        form,
        scale,
        accuracy,
        near_error,
        far_error,
        np.dtype(np.float32 if is_single else np.float64),
        reference_k,
        orders,
    )

    def may_compress() -> bool:
        # A far field takes W from its pointwise kernel, and the near matrix integrates it by parts. The two
        # are equal only on conforming spaces.
        return not form.hypersingular or (is_conforming(test) and is_conforming(trial))

    far = None
    if compress and far_field is None:
        far = quickest_far_field(setup, columns, is_smooth=reference is not None)
    elif compress and far_field is not None:
        far = far_field(setup)
    if far is None or far.is_empty or not may_compress():
        setup = setup.in_tiles().precise_to(accuracy)
        near = [all_leaf_pairs(setup.targets, each.layout) for each in setup.sources]
        return Plan(setup, near, None, test_matrix, trial_matrix)
    return Plan(far.setup, far.near, far, test_matrix, trial_matrix)


def boundary_operator(
    test: Space, trial: Space, form: Form, accuracy: float, compress: bool = True, **options: Any
) -> Operator:
    """The Galerkin matrix of `form`, accurate enough to give solutions to about `accuracy`.

    In 2D it is dense, and in double precision. In 3D, `compress` and the `options` are those of
    `plan_operator`; with `double_precision`, W also maps constants to O(k^2), however small k is.
    """
    order = common_order(test, trial)
    test, test_matrix = test.factors(order)
    trial, trial_matrix = trial.factors(order)
    if test.dim == 2:
        from .planar.matrices import planar_matrix

        assert not options.get("mirror") and not options.get("far_field")
        return _on_spaces(test_matrix, Matrix(planar_matrix(test, trial, form, accuracy)), trial_matrix)
    plan = plan_operator(test, trial, form, accuracy, compress, **options)
    operator = None
    if options.get("double_precision") and form.hypersingular and plan.is_compressed:
        operator = _with_exact_constants((test, trial), form, accuracy, **options)
    return _on_spaces(test_matrix, operator or plan.build(), trial_matrix)


def _with_exact_constants(
    spaces: tuple[Space, Space],
    form: Form,
    accuracy: float,
    reference: Reference | None = None,
    **options: Any,
) -> Operator | None:
    """`form` with W built apart and made exact on constants, or None if no closed part is small enough."""
    k = reference.k if reference else form.k
    parts = small_parts(spaces[0], k), small_parts(spaces[1], k)
    if max(own.max() for own in parts) < 0:
        return None
    plan: Callable[..., Plan] = partial(plan_operator, accuracy=accuracy, reference=reference, **options)
    w = Form(form.k, hypersingular=1)

    def integrate(rows: int, columns: int) -> np.ndarray:
        constants = constants_on(spaces[columns], parts[columns])
        if not form.k:
            return np.zeros((spaces[rows].size, constants.size))
        own = reference and Reference((reference.points[rows], reference.points[columns]), reference.k)
        return plan(spaces[rows], constants, w, compress=False, reference=own).build().to_dense()

    operator = form.hypersingular * exact_on_constants(plan(*spaces, w).build(), spaces, parts, integrate)
    others = form._replace(hypersingular=0)
    return operator + plan(*spaces, others).build() if any(others[1:]) else operator


def takes_mirrors(dim: int, assembler: str) -> bool:
    """Whether `assemble_each` can add an image itself, which is quicker than having its cells."""
    return dim == 3 and assembler != "bempp"


def assemble_each(
    wanted: Sequence[tuple[Space, Space, Form, Mirrors]],
    accuracy: float,
    assembler: str,
    is_exact: bool = False,
    columns: int = 1,
) -> Iterator[Operator]:
    """The operator of each (test, trial, form, mirror) on one mesh, built when it is asked for.

    3D operators that would not fit in memory together are refused before the first is built. With
    `is_exact` they are dense and in double precision, so that W's curls vanish where they should.
    """
    if assembler == "bempp":
        from .bempp_assembler import bempp_operator

        return (bempp_operator(test, trial, form) for test, trial, form, _ in wanted)
    if wanted[0][0].dim == 2:
        return (boundary_operator(test, trial, form, accuracy) for test, trial, form, _ in wanted)
    plans = [
        plan_operator(
            test,
            trial,
            form,
            accuracy,
            not is_exact,
            double_precision=is_exact,
            mirror=mirror,
            columns=columns,
        )
        for test, trial, form, mirror in wanted
    ]
    _require_room(plans)
    return (plan.build() for plan in plans)
