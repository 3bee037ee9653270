"""How a 3D operator will be built: its precision, its near and far blocks, and the memory that it takes."""

from typing import NamedTuple

import numpy as np

from ..._base.resources import require_memory
from ..form import Form
from ..space import Space
from . import skeleton
from .clusters import partition
from .layout import Layout, arrange, natural_unit


class Plan(NamedTuple):
    """The operator is `scale` times `form`, which is in the layouts' unit of length."""

    layouts: tuple[Layout, Layout]
    form: Form
    scale: float
    error: float  # Allowed in quadrature.
    threshold: float  # Allowed in interpolation from equivalent points.
    precision: np.dtype
    far: np.ndarray  # Pairs of clusters.
    near: np.ndarray  # Pairs of leaves.
    kept: float  # The bytes that the finished operator holds.
    transient: float  # The further bytes that building it takes.


def _budget(layouts: tuple[Layout, Layout], form: Form, accuracy: float) -> tuple[float, float]:
    """The errors allowed in quadrature, and in interpolation from equivalent points.

    Interpolation errors are rough, on the scale of a leaf, and solutions are smooth, on the scale of a
    wavelength or of the body. W cancels on what is smooth, and the inverse of V magnifies what is rough,
    so both feel the ratio of these scales. Rows with no derivative in x may be V's, and feel it most.
    The constants are fitted, with a margin, to solutions with much tighter settings.
    """
    ratio = 1.0
    for layout in layouts:
        radii = layout.balls[1]
        ratio = min(ratio, np.percentile(radii[layout.tree.children < 0], 10) * (abs(form.k) + 1 / radii[0]))
    if not (form.adjoint or form.hypersingular):
        return 0.02 * ratio * accuracy, 0.7 * ratio * accuracy
    return min(2, 6 * accuracy**0.14) * accuracy, min(6e-3, (2 if form.single else 5) * ratio * accuracy)


def _blocks(x: Layout, y: Layout, k: complex, compress: bool) -> tuple[np.ndarray, np.ndarray]:
    (here, r), (there, s) = x.balls, y.balls
    rows, columns = (skeleton.compressible(layout, k) & compress for layout in (x, y))

    def is_far(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        gap = np.linalg.norm(here[a] - there[b], axis=1) - r[a] - s[b]
        return rows[a] & columns[b] & (gap > (skeleton.PROXY - 1) * np.maximum(r[a], s[b]))

    return partition(x.tree, y.tree, (np.where(rows, r, 1e9 * r), np.where(columns, s, 1e9 * s)), is_far)


def plan_operator(test: Space, trial: Space, form: Form, accuracy: float, compress: bool = True) -> Plan:
    unit = natural_unit(test)
    x, y = layouts = arrange(test, unit), arrange(trial, unit)
    weights = np.array(form[1:]) * unit ** np.array([3.0, 2, 2, 1])
    scale = float(abs(weights).max())
    form = Form(complex(form.k * unit), *weights / scale)
    error, threshold = _budget(layouts, form, accuracy)
    # Compression pays once the matrix is much wider than the near field and the ranks, which grow like the
    # square of the number of digits.
    digits = np.log(threshold) ** 2
    compress = compress and min(test.size, trial.size) > 50 * digits
    single = error >= 1e-6 and (threshold if compress else accuracy) >= 2e-5
    far, near = _blocks(x, y, form.k, compress)
    entries = np.diff(x.tree.spans[near[:, 0]])[:, 0] @ np.diff(y.tree.spans[near[:, 1]])[:, 0]
    rank = min(1.4 * digits, 0.03 * digits**2 + 20) * compress
    maps = sum(side.size * rank * (1 + 2 * rank / layout.leaf) for side, layout in ((test, x), (trial, y)))
    size = 8 if single else 16
    kept = size * (1.1 * entries + maps / (1 + (x is y)))
    transient = size * (maps / 2 + 25 * x.dofs.size * x.dofs.shape[1])
    precision = np.dtype(np.float32 if single else np.float64)
    return Plan(layouts, form, scale, error, threshold, precision, far, near, kept, transient)


def require_room(plans: list[Plan]) -> None:
    """Refuse operators that do not fit in memory together."""
    unknowns = max(len(layout.positions) for plan in plans for layout in plan.layouts)
    require_memory(
        sum(plan.kept for plan in plans) + max(plan.transient for plan in plans),
        f"A problem of {unknowns:,} unknowns",
        "use a coarser mesh, symmetry, a larger tol or a higher memory limit",
    )
